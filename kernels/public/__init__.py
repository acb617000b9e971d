"""The public kernels, which other solvers import from `savns_numba.kernels`."""
