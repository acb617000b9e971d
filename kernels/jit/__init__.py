"""Compiling, linking, caching and threads. Only this folder touches numba's private parts."""
