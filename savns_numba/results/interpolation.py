"""Interpolating the fields of a result to any points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, about
from ..inputs.labelled.grids import interpolation_matrix, real_array, within_walls
from ..inputs.sources import domain_of, sorted_on_grid
from .dataset import with_cf_attributes

if TYPE_CHECKING:
    import xarray as xr

_NEVER_NEGATIVE = "standard_error", "quantity_variance"  # Of a field in `mlmc`.


def interpolate(result: xr.Dataset, x: ArrayLike, y: ArrayLike, *, grid: bool = True) -> xr.Dataset:
    """Evaluate every field of a result at other points.

    It uses the solver's own polynomials or Fourier series, so samples and means come out exact.
    Standard deviations, standard errors and covariances are only approximated. Profiles, and all
    else that lacks x or y, are left out.

    Args:
        result: A dataset that a study returned, or a trajectory.
        x: The positions along x, in the problem's unit of length.
        y: The positions along y.
        grid: Whether the points are all pairs of an x and a y. Otherwise they are (x[i], y[i]),
            along the dimension `point`.

    Example:
        >>> result = sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.01)
        >>> uniform = sv.interpolate(result, np.linspace(0, 1, 101), np.linspace(0, 1, 101))
    """
    import xarray as xr

    domain, result = domain_of(result), sorted_on_grid(result)
    with about("points"):
        x, y = np.atleast_1d(real_array(x)), np.atleast_1d(real_array(y))
        if x.ndim != 1 or y.ndim != 1 or not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise InputError("x and y must be finite numbers or flat lists of them")
        if not grid and len(x) != len(y):
            raise InputError("with grid=False, give as many x as y")
        along_x, along_y = (
            interpolation_matrix(domain, k, within_walls(domain, k, z))
            for k, z in enumerate((x, y))
        )

    fields = {}
    for name, field in result.variables.items():
        if {"x", "y"} <= set(field.dims) and name != "weight":
            field = field.transpose(..., "x", "y")
            half = along_x @ field.values
            values = half @ along_y.T if grid else (half * along_y).sum(axis=-1)
            if str(name).endswith(("_std", "_se")) or name in _NEVER_NEGATIVE:
                values = np.maximum(values, 0)
            dims = *field.dims[:-2], *(("x", "y") if grid else ("point",))
            fields[name] = dims, values, field.attrs
    points = {"x": x, "y": y} if grid else {"x": ("point", x), "y": ("point", y)}
    axes = {"sample", "snapshot"}.union(*(dims for dims, _, _ in fields.values())) - {"x", "y"}
    kept = {n: c.variable.copy() for n, c in result.coords.items() if set(c.dims) <= axes}
    kept |= {name: fields.pop(name) for name in result.coords if name in fields}  # Parameters.
    return with_cf_attributes(xr.Dataset(fields, kept | points))
