"""The kernels that other solvers import."""
