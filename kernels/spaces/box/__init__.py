"""Legendre-Galerkin operators on a rectangle with walls."""
