"""The solver's kernels, batched over samples, for use in other solvers.

Fields are plain arrays indexed [sample, component, x, y], holding values at the points `grid.x`
and `grid.y`. Any real dtype and any strides are accepted; results are new float64 arrays. Every
function but `make_grid` can be called from `numba.njit` code, and raises ValueError for a wrong
shape. In a periodic domain, inputs are first cut to the wavenumbers that `dealias` retains.

The submodules are internal.
"""

from .public.batched import (
    brownian_increments,
    convection,
    inner_product,
    noise_term,
    project,
    solve_auxiliary,
    solve_helmholtz,
    solve_poisson,
)
from .public.grid import make_grid

__all__ = [
    "brownian_increments",
    "convection",
    "inner_product",
    "make_grid",
    "noise_term",
    "project",
    "solve_auxiliary",
    "solve_helmholtz",
    "solve_poisson",
]
