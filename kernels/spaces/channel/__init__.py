"""Fourier along x and Legendre-Galerkin along y, between two walls."""
