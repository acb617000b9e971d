"""Compilation. Only this folder imports from numba's private modules."""

from .expectations import check_numba

check_numba()
