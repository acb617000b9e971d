"""Compilation: all that touches numba's private parts."""

from .expectations import check_numba

check_numba()
