"""The solver's kernels, batched over samples, for use in other solvers.

Fields are plain arrays indexed [sample, component, x, y], holding values at the points `grid.x`
and `grid.y`, or spectral fields from `to_spectral`. Values may have any real dtype and any strides;
results are float64. All but `make_grid` and `make_stokes` can be called from `numba.njit` code, and
raise ValueError for a wrong shape. Along a periodic axis, inputs are first cut to the wavenumbers
that `dealias` retains.

The submodules are internal.
"""

from .public.calculus import curl, divergence, gradient, laplacian
from .public.fields import combine, inner_product, make_scratch, to_spectral, to_values
from .public.grid import make_grid
from .public.paths import brownian_increments, levy_areas
from .public.solvers import project, solve_auxiliary, solve_helmholtz, solve_poisson
from .public.stokes import make_stokes, solve_stokes
from .public.terms import convection, force, noise_term

__all__ = [
    "brownian_increments",
    "combine",
    "convection",
    "curl",
    "divergence",
    "force",
    "gradient",
    "inner_product",
    "laplacian",
    "levy_areas",
    "make_grid",
    "make_scratch",
    "make_stokes",
    "noise_term",
    "project",
    "solve_auxiliary",
    "solve_helmholtz",
    "solve_poisson",
    "solve_stokes",
    "to_spectral",
    "to_values",
]
