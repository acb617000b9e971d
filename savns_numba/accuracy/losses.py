"""The share of an input field that a grid loses to truncation and aliasing.

The field is compared with its spectral interpolant at points off the grid, where aliasing shows
too.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import Finding, InputError, ResolutionWarning
from ..inputs.fields import is_array, is_pointwise, portable, scalar_values
from ..inputs.starts import StreamFunction, Vorticity, generator
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import Rectangle
from ..solver.initial import mean_slope, stream_velocity

FIELD_LIMIT = 1e-2
"""The share of its norm that a field may lose without a warning."""

_MOST_POINTS = 400


def truncation(
    domain: Rectangle, name: str, share: float, limit: float = FIELD_LIMIT
) -> Iterator[Finding]:
    """A finding if the grid loses a larger share of an input's norm than the limit."""
    if share > limit:
        advice = "raise modes"
        if domain.reaches() != (None, None):
            advice += ", and see that it is smooth and periodic"
        yield Finding(
            ResolutionWarning,
            name,
            f"the grid cannot hold {name}: truncation and aliasing take {100 * share:.3g}% of its "
            "L2 norm",
            advice,
        )


class OffGridPoints:
    """Points that lie between those of a grid, with quadrature weights."""

    def __init__(self, domain: Rectangle) -> None:
        self.domain, self.points, self.weights = domain, [], []
        self._loss_of_text = functools.lru_cache(maxsize=32)(self._loss)
        for n, low, length in zip(domain.modes, domain.origin, domain.size, strict=True):
            angles = np.pi * (np.arange(count := min(2 * n + 1, _MOST_POINTS)) + 0.47) / count
            self.points.append(low + length * (1 - np.cos(angles)) / 2)
            self.weights.append(np.sin(angles))
        self.matrices = [
            domain.interpolation(k, self.points[k], domain.reaches()[k]) for k in (0, 1)
        ]

    def interpolated(self, values: Array) -> Array:
        """The resolved part of values on the grid, interpolated to these points."""
        return self.matrices[0] @ values @ self.matrices[1].T

    def relative_error(self, given: Array, resolved: Array) -> float:
        """The L² norm of the difference of two fields at these points, over that of the first."""
        if (scale := np.abs(given).max()) < np.finfo(float).tiny:  # Its digits have underflowed.
            return 0.0
        lost, total = (
            np.sum(self.weights[0] @ (f / scale) ** 2 @ self.weights[1])
            for f in (given - resolved, given)
        )
        return math.sqrt(lost / total)

    def loss(
        self, values_of: Callable[..., Array], field: object, less_mean: bool = False
    ) -> float:
        """The share of a field's norm that the grid loses, with or without the field's mean."""
        parts = field if isinstance(field, tuple) else [field]
        is_text = all(type(part) in (str, int, float) for part in parts)
        return (self._loss_of_text if is_text else self._loss)(values_of, field, less_mean)

    def _loss(self, values_of: Callable[..., Array], field: object, less_mean: bool) -> float:
        field = portable(field, self.domain)
        try:
            given = values_of(field, self.domain, generator(0, 0), self.points)
        except InputError:  # It is singular between the points.
            return 0.0
        offset = given.mean() if less_mean else 0.0
        if np.ptp(given) <= 1e-12 * abs(offset):
            return 0.0
        on_grid = values_of(field, self.domain, generator(0, 0))
        return self.relative_error(given - offset, self.interpolated(on_grid - offset))


_cached_points = functools.lru_cache(maxsize=1)(OffGridPoints)


def off_grid_points(domain: Rectangle) -> OffGridPoints:
    """The points for a domain. The last are cached, unless a lid is a function."""
    is_plain = isinstance(getattr(domain, "lid", 0), str | int | float)
    return _cached_points(domain) if is_plain else OffGridPoints(domain)


def stream_function_loss(off_grid: OffGridPoints, ops: FieldOps, psi: object) -> float:
    """The share of the velocity of ψ that the grid loses, found by central differences."""
    domain, (x, y) = off_grid.domain, off_grid.points
    own, psi = psi, portable(psi, domain)
    hx, hy = np.maximum(1e-7 * np.array(domain.size), 1e-13 * np.abs(domain.origin))
    dx, dy = ((x + hx) - (x - hx))[:, None], (y + hy) - (y - hy)  # As they are after rounding.

    def at(right: float, up: float) -> Array:
        return first_sample_of(scalar_values(psi, domain, generator(0, 0), (x + right, y + up)), 2)

    try:
        given = np.array([(at(0, hy) - at(0, -hy)) / dy, (at(-hx, 0) - at(hx, 0)) / dx])
    except InputError:
        return 0.0
    values = first_sample_of(scalar_values(psi, domain, generator(0, 0)), 2)
    is_series = is_array(psi) or psi is not own
    if is_series and any(mean_slope(domain, values, axis) for axis in (0, 1)):
        return 0.0  # A series cannot interpolate the ramp.
    return off_grid.relative_error(given, off_grid.interpolated(stream_velocity(ops, values)))


def slip_is_from_truncation(
    off_grid: OffGridPoints, ops: FieldOps, initial: object, change: float
) -> bool:
    """Whether truncation explains the `change` by which a start was fitted to the walls.

    A truncated ψ has a normal derivative at the walls even if the exact ψ has none.
    """
    if isinstance(initial, StreamFunction):
        return change <= 2 * stream_function_loss(off_grid, ops, initial.psi)
    if isinstance(initial, Vorticity):
        return change <= 4 * off_grid.loss(scalar_values, initial.omega)
    return False


def first_sample_of(values: Array, axes: int) -> Array:
    """A field that has so many axes, or the first sample's if there is one axis more."""
    return values[0] if values.ndim > axes else values


def line_losses(off_grid: OffGridPoints, axis: int, values: Callable[[Array], Array]) -> Array:
    """The squared shares that the grid loses of functions of one coordinate, given as columns."""
    grid, points = (off_grid.domain.x, off_grid.domain.y)[axis], off_grid.points[axis]
    if is_pointwise(lambda line: values(line).T, grid):
        given = values(points)
    else:
        given = off_grid.domain.interpolation(axis, points) @ values(grid)
    lost = off_grid.weights[axis] @ (given - off_grid.matrices[axis] @ values(grid)) ** 2
    return lost / np.maximum(off_grid.weights[axis] @ given**2, np.finfo(float).tiny)


def wall_loss(off_grid: OffGridPoints, axis: int, values: Callable[[Array], Array]) -> float:
    """The share that the grid loses of a wall's values, whose columns are at several times."""
    grid = (off_grid.domain.x, off_grid.domain.y)[axis]
    try:
        sizes = (values(grid) ** 2).sum(axis=0) + np.finfo(float).tiny
        return math.sqrt(np.average(line_losses(off_grid, axis, values), weights=sizes))
    except InputError:  # It is singular between the points.
        return 0.0
