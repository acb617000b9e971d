"""Users' arrays on grids of their own: checking them, recognising their points, interpolating.

A file may hold its points to a few digits only, so points are compared up to their rounding.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, InputWarning, warn
from ...expressions.arguments import brief, unlabelled
from ...kernels.jit.compiling import Array
from ...kernels.spaces.box.geometry import WalledRectangle
from ...kernels.spaces.periodic.geometry import fourier_interpolation
from ...kernels.spaces.rectangle import Rectangle


def real_array(values: object) -> Array:
    """A float64 copy of an array of real numbers. Masked values become NaN."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return np.array(values, order="C")
    try:
        array: Any = np.ma.asarray(unlabelled(values))
        if array.dtype.kind in "biuf":
            return np.array(array.astype(np.float64).filled(np.nan), order="C")
    except (ValueError, TypeError):
        pass
    raise InputError(f"expected an array of real numbers, not {brief(values)}")


def finite_array(values: object) -> Array:
    """A read-only float64 copy of an array, after checking that no value is missing."""
    array = real_array(values)
    # 9.97e36 is what NetCDF holds where nothing was written.
    if missing := int((~(np.abs(array) < 9.9e36)).sum()):
        raise InputError(
            f"{missing} of {array.size} values are missing or not finite; fill them in"
        )
    array.flags.writeable = False
    return array


# Each is (the offset of the first point in cells, the number of cells minus that of points).
# In order: faces, near faces, centres, far faces, and centres with a ghost cell at each end.
_UNIFORM_LAYOUTS = ((0, -1), (0, 0), (0.5, 0), (1, 0), (-0.5, -2))


def _tolerance(points: Array) -> float:
    return float(1e-6 * np.ptp(points) + 4 * np.spacing(np.abs(points).max()))


def same_points(a: Array, b: Array) -> bool:
    """Whether two lists of points are equal, to a millionth of their range."""
    return a.shape == b.shape and bool(np.abs(a - b).max() <= _tolerance(b))


def is_uniform(points: Array) -> bool:
    """Whether points are equally spaced."""
    return same_points(points, np.linspace(points[0], points[-1], len(points)))


def is_monotonic(points: Array) -> bool:
    """Whether points strictly rise or strictly fall."""
    return bool((points[1:] > points[:-1]).all() or (points[1:] < points[:-1]).all())


def _unit_in_last_place(points: Array) -> float:
    """The unit in the last place to which points were stored, in single precision or as text."""
    largest = np.abs(points).max()
    single = np.array_equal(points.astype(np.float32), points)
    unit = float(np.spacing(np.float32(largest))) if single else 0.0
    for digits in range(2, 7 if single else 13):
        written = [float(f"{point:.{digits}g}") for point in points]
        if np.allclose(written, points, 1e-7 if single else 1e-15, 0):
            return unit + 10 ** (np.floor(np.log10(largest) - 1e-9) + 1 - digits)
    return unit


def _rounding_error(points: Array) -> float:
    """How far rounding may have moved points. Equal steps with few digits count as exact."""
    unit = _unit_in_last_place(points)
    return 0.0 if is_uniform(points) and unit > np.ptp(points) / len(points) / 100 else unit


def rounds_to(points: Array, exact: Array) -> bool:
    """Whether `points` may be the `exact` ones after rounding."""
    if points.shape != exact.shape:
        return False
    error = np.abs(points - exact).max()
    return same_points(points, exact) or bool(
        error <= np.ptp(exact) / len(exact) / 4
        and error <= _rounding_error(points) + _tolerance(exact)
    )


def _common_grids(points: Array, domain: Rectangle, axis: int) -> Iterator[Array]:
    """The grids that other programs commonly use with this many points, the likeliest first."""
    n, low, length = len(points), domain.origin[axis], domain.size[axis]
    index = np.arange(n)
    for start, extra in _UNIFORM_LAYOUTS:
        yield low + length * (index + start) / (n + extra)
    if 8 <= n <= WalledRectangle.MOST_MODES:
        yield WalledRectangle(n, size=length, origin=low).x
    yield low + length * (1 - np.cos(np.pi * index / (n - 1))) / 2
    for count in (n, n - 1):  # A period may begin anywhere.
        line = length * index / count
        yield line + (points - line).mean()
    yield points[0] + np.polyval(np.polyfit(index, points - points[0], 1), index)


def unrounded(points: Array, domain: Rectangle, axis: int) -> Array:
    """The common grid that rising points were rounded from, or else the points themselves."""
    if len(points) < 4 or same_points(points, (domain.x, domain.y)[axis]):
        return points
    for exact in _common_grids(points, domain, axis):
        if rounds_to(points, exact):
            return points if same_points(points, exact) else exact
    if (error := _rounding_error(points) / 2) > np.ptp(points) / len(points) / 20 and (
        error < 1e-5 * np.abs(points).max()
    ):
        warn(
            InputWarning,
            f"the points along {'xy'[axis]} are so far from 0 that their rounding, by {error:.2g}, "
            "distorts the field; save them in double precision, or from a nearer origin",
        )
    return points


def mesh_line(mesh: Array) -> tuple[int, Array] | None:
    """The axis along which a 2-D coordinate varies and its points, or None if it is curved."""
    axis = int(np.ptp(mesh[0]) > np.ptp(mesh[:, 0]))
    lines = np.moveaxis(mesh, axis, 0)
    straight = np.ptp(lines, axis=1).max() <= 10 * _tolerance(lines)
    return (axis, lines[:, 0]) if straight and np.ptp(lines) > 0 else None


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


def _spans_interval(points: Array, low: float, high: float, periodic: bool) -> bool:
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
    if not _spans_interval(points, low, low + length, periodic):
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
