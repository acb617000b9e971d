"""Fourier-Galerkin operators on a doubly periodic rectangle."""
