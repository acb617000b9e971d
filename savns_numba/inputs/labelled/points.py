"""The points along one axis, which a file may hold to a few digits only."""

from collections.abc import Iterator

import numpy as np

from ...errors import warn
from ...kernels.jit.compiling import Array
from ...kernels.spaces.box.geometry import WalledRectangle
from ...kernels.spaces.rectangle import Rectangle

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


def _last_place(points: Array) -> float:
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
    unit = _last_place(points)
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
            f"the points along {'xy'[axis]} are so far from 0 that their rounding, by {error:.2g}, "
            "distorts the field; save them in double precision, or from a nearer origin"
        )
    return points


def mesh_line(mesh: Array) -> tuple[int, Array] | None:
    """The axis along which a 2-D coordinate varies and its points, or None if it is curved."""
    axis = int(np.ptp(mesh[0]) > np.ptp(mesh[:, 0]))
    lines = np.moveaxis(mesh, axis, 0)
    straight = np.ptp(lines, axis=1).max() <= 10 * _tolerance(lines)
    return (axis, lines[:, 0]) if straight and np.ptp(lines) > 0 else None
