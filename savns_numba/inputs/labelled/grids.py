"""Values on a grid of their own, and their interpolation."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...kernels.jit.compiling import Array
from ...kernels.spaces.box.geometry import WalledRectangle
from ...kernels.spaces.periodic.geometry import fourier_interpolation
from ...kernels.spaces.rectangle import Rectangle
from .points import is_uniform, same_points, unrounded
from .values import finite_array


def within_walls(domain: Rectangle, axis: int, points: Array) -> Array:
    """The points, with any that rounding to float32 put just behind a wall moved onto it."""
    if domain.reaches()[axis] is not None:
        return points
    low, length = domain.origin[axis], domain.size[axis]
    inside = np.clip(points, low, low + length)
    with np.errstate(over="ignore"):
        single, wall = points.astype(np.float32), inside.astype(np.float32)
    is_near = (single == wall) | (np.abs(points - inside) <= 2.0**-22 * length)
    return np.where((single == points) & is_near, inside, points)


def interpolation_matrix(
    domain: Rectangle, axis: int, points: Array, most: int | None = None
) -> Array:
    """A domain's `interpolation` matrix, tolerating rounding at walls far from the origin."""
    low, length = domain.origin[axis], domain.size[axis]
    inside = np.clip(points - low, 0, length)
    beyond = np.abs(points - low - inside).max(initial=0)
    if 1e-12 * length < beyond <= 4 * np.spacing(abs(low) + length):
        return dataclasses.replace(domain, origin=0).interpolation(axis, inside, most)
    return domain.interpolation(axis, points, most)


def _covers(points: Array, low: float, high: float, periodic: bool) -> bool:
    """Whether points span an interval, as cell centres do, or as the faces on one side do."""
    gaps = np.maximum([points[0] - low, high - points[-1]], 0)
    steps = np.diff(points)
    last, before = steps[[0, -1]], steps[[1, -2]]
    if periodic and is_uniform(points):  # Then the field's period is not the domain's.
        return bool((gaps <= 0.501 * last).all())
    return bool((gaps / (last * np.clip(last / before, 1, 2))).sum() <= 1.15)


def _matrix_from_points(
    points: Array, domain: Rectangle, axis: int, targets: Array, cut: bool
) -> Array:
    """The interpolation matrix from values at rising `points` to values at `targets`."""
    n, low, length, name = len(points), domain.origin[axis], domain.size[axis], "xy"[axis]
    if periodic := domain.reaches()[axis] is not None:
        for count in (n, n - 1):  # The far edge may repeat the near one.
            if count and same_points(points, points[0] + length * np.arange(n) / count):
                most = (domain.modes[axis] - 1) // 2 if cut else None
                matrix = fourier_interpolation(count, (targets - points[0]) / length, most)
                return np.pad(matrix, ((0, 0), (0, n - count)))
    if 8 <= n <= WalledRectangle.MOST_MODES:
        line = WalledRectangle(n, size=length, origin=low)
        if same_points(points, line.x):
            return interpolation_matrix(line, 0, targets)
    if n < 4:
        raise InputError(f"the field has {n} points along {name}; give at least 4")
    if not _covers(points, low, low + length, periodic):
        raise InputError(
            f"the field covers {name} from {points[0]:.12g} to {points[-1]:.12g}, and the domain "
            f"from {low:.12g} to {low + length:.12g}; match its size and origin to the field"
        )
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(points, np.eye(n), 5 if n > 5 else 3)(targets)


@dataclass(frozen=True, eq=False)
class GridField:
    """Values [..., x, y] with the points of the grid that they are on.

    They are interpolated by Fourier or Legendre series where the points allow it, else by splines.
    """

    x: Array
    y: Array
    values: Array
    time: float | None = None  # For a field of a result, its time, or NaN if that is unknown.

    def at(self, domain: Rectangle, x: Array, y: Array, cut: bool = False) -> Array:
        """The values at all pairs of an x and a y. `cut` drops waves that the grid would alias."""
        values = self.values
        for axis, (given, targets) in enumerate(((self.x, x), (self.y, y))):
            if not same_points(points := unrounded(given, domain, axis), targets):
                matrix = _matrix_from_points(points, domain, axis, targets, cut)
                values = values @ matrix.T if axis else matrix @ values
        return values

    def on(self, domain: Rectangle) -> Array:
        """The values on a domain's grid."""
        return self.at(domain, domain.x, domain.y, cut=True)


def regridded(values: Array, source: Rectangle, target: Rectangle) -> Array:
    """Values [..., x, y] interpolated to another grid of the same rectangle."""
    return GridField(source.x, source.y, values).on(target)


def grid_field(x: ArrayLike, y: ArrayLike, values: ArrayLike) -> GridField:
    """A `GridField` from points in any order, and values [..., x, y]."""
    x, y, values = finite_array(x), finite_array(y), finite_array(values)
    if len(np.unique(x)) < len(x) or len(np.unique(y)) < len(y):
        raise InputError("a coordinate has the same point twice; drop one")
    return GridField(np.sort(x), np.sort(y), values[..., np.argsort(x), :][..., np.argsort(y)])
