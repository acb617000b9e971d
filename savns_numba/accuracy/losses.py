"""How much of a field a grid loses.

A field is compared with what the solver holds of it at points between those of the grid, where
aliasing shows too.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.fields import is_array, is_pointwise, portable, scalar_values
from ..inputs.starts import StreamFunction, Vorticity, generator
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import Rectangle
from ..solver.initial import mean_slope, stream_velocity

_MOST_POINTS = 400


class Between:
    """Points between those of a grid, with weights."""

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

    def held(self, values: Array) -> Array:
        """What the solver keeps of values on the grid, at these points."""
        return self.matrices[0] @ values @ self.matrices[1].T

    def share(self, given: Array, held: Array) -> float:
        """The norm of the difference over that of the given field."""
        if (scale := np.abs(given).max()) < np.finfo(float).tiny:  # Its digits have underflowed.
            return 0.0
        lost, total = (
            np.sum(self.weights[0] @ (f / scale) ** 2 @ self.weights[1])
            for f in (given - held, given)
        )
        return math.sqrt(lost / total)

    def loss(self, values_of: Any, field: Any, has_offset: bool = False) -> float:
        """The share that the grid loses of a field of position, or of that less its offset."""
        parts = field if isinstance(field, tuple) else [field]
        is_text = all(type(part) in (str, int, float) for part in parts)
        return (self._loss_of_text if is_text else self._loss)(values_of, field, has_offset)

    def _loss(self, values_of: Any, field: Any, has_offset: bool) -> float:
        field = portable(field, self.domain)
        try:
            given = values_of(field, self.domain, generator(0, 0), self.points)
        except InputError:  # It is singular between the points.
            return 0.0
        offset = given.mean() if has_offset else 0.0
        if np.ptp(given) <= 1e-12 * abs(offset):
            return 0.0
        on_grid = values_of(field, self.domain, generator(0, 0))
        return self.share(given - offset, self.held(on_grid - offset))


_last_between = functools.lru_cache(maxsize=1)(Between)


def between_of(domain: Rectangle) -> Between:
    """The last one is kept for the runs of a loop, unless its lid is a function or an array."""
    is_plain = isinstance(getattr(domain, "lid", 0), str | int | float)
    return _last_between(domain) if is_plain else Between(domain)


def stream_loss(between: Between, ops: FieldOps, psi: Any) -> float:
    """In the velocity, which central differences give."""
    domain, (x, y) = between.domain, between.points
    own, psi = psi, portable(psi, domain)
    hx, hy = np.maximum(1e-7 * np.array(domain.size), 1e-13 * np.abs(domain.origin))
    dx, dy = ((x + hx) - (x - hx))[:, None], (y + hy) - (y - hy)  # As they are after rounding.

    def at(right: float, up: float) -> Array:
        return first_of(scalar_values(psi, domain, generator(0, 0), (x + right, y + up)), 2)

    try:
        given = np.array([(at(0, hy) - at(0, -hy)) / dy, (at(-hx, 0) - at(hx, 0)) / dx])
    except InputError:
        return 0.0
    values = first_of(scalar_values(psi, domain, generator(0, 0)), 2)
    is_series = is_array(psi) or psi is not own
    if is_series and any(mean_slope(domain, values, axis) for axis in (0, 1)):
        return 0.0  # A series cannot interpolate the ramp.
    return between.share(given, between.held(stream_velocity(ops, values)))


def slip_is_from_truncation(between: Between, ops: FieldOps, initial: Any, change: float) -> bool:
    """Whether truncation explains the `change` by which a start was fitted to the walls.

    The slope of a ψ that is cut short does not vanish there, even if that of ψ does.
    """
    if isinstance(initial, StreamFunction):
        return change <= 2 * stream_loss(between, ops, initial.psi)
    if isinstance(initial, Vorticity):
        return change <= 4 * between.loss(scalar_values, initial.omega)
    return False


def first_of(values: Array, axes: int) -> Array:
    """The field of so many axes, or that of the first sample."""
    return values[0] if values.ndim > axes else values


def line_losses(between: Between, axis: int, values: Callable[[Array], Array]) -> Array:
    """The squared shares that the grid loses of functions of one coordinate, given as columns."""
    grid, points = (between.domain.x, between.domain.y)[axis], between.points[axis]
    if is_pointwise(lambda line: values(line).T, grid):
        given = values(points)
    else:
        given = between.domain.interpolation(axis, points) @ values(grid)
    lost = between.weights[axis] @ (given - between.matrices[axis] @ values(grid)) ** 2
    return lost / np.maximum(between.weights[axis] @ given**2, np.finfo(float).tiny)
