"""The tables that the periodic kernels read.

Only the retained wavenumbers are stored or transformed.

- Coefficients: a block holds eight ky ≥ 0, and has a complex line for each kx from -K to K.
- Mixed fields, transformed along x alone: the same blocks, with a line for each x.
- Nodal fields: a block holds sixteen x, and has a line for each y.

The last two have one line to spare, which takes stray writes and breaks cache aliasing.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...fields.workspace import Layout, aligned, aligned_zeros
from ...jit.compiling import Array, Indices
from ...simd.butterflies import LAST_RADIX, LINE
from ...simd.lanes import LANES
from .fft import Fft, is_smooth, plan_fft

DEALIASING = ("2/3", "3/2", "none")

# Rows of `PeriodicSpace.columns`.
KY, TO_SPECTRUM, FROM_SPECTRUM = range(3)


class PeriodicSpace(NamedTuple):
    """A periodic rectangle as the kernels see it."""

    layout: Layout
    x: Fft
    y: Fft
    kx: Array
    columns: Array  # For each ky, its value and two scale factors. All are zero in the padding.
    x_slots: Indices  # The lines of the retained kx, then the other lines.
    y_slots: Indices  # (writing or reading, ky, sign)
    y_gaps: Indices  # The lines of the ky that are not retained.
    inverse_laplacian: Array
    largest_ky: float
    is_padded: int = 0  # Whether it has other points than the grid, and so uses `Work.fine`.


def largest_wavenumber(n: int, dealias: str) -> int:
    """The largest retained wavenumber on n points.

    The Nyquist mode has no derivative, and is always dropped.
    """
    return (n - 1) // 3 if dealias == "2/3" else (n - 1) // 2


def product_points(n: int, dealias: str) -> int:
    """The number of points on which products are formed."""
    return fast_length(3 * largest_wavenumber(n, dealias) + 1) if dealias == "3/2" else n


def fast_length(least: int) -> int:
    """The first multiple of 8 from `least` on that `is_smooth`. Such lengths transform fastest."""
    return next(filter(is_smooth, itertools.count(least + -least % LAST_RADIX, LAST_RADIX)))


def quadratic_points(n: int, dealias: str) -> int:
    """A fast number of points for quadratic terms.

    Any number above three times the largest wavenumber gives a product the same coefficients.
    """
    if dealias != "2/3" or n == fast_length(n):
        return product_points(n, dealias)
    least = 3 * largest_wavenumber(n, dealias) + 1
    smooth = n if is_smooth(n) else next(filter(is_smooth, itertools.count(least)))
    return fast if (fast := fast_length(least)) <= 1.07 * smooth else smooth


def periodic_layout(points: tuple[int, int], kmax: tuple[int, int]) -> Layout:
    """The array shapes for these numbers of points and largest wavenumbers."""
    blocks, strips = kmax[1] // LANES + 1, -(-points[0] // LINE)
    return Layout(
        (blocks, 2 * kmax[0] + 1, LINE),
        (strips, points[1] + 1, LINE),
        (4, blocks, strips * LINE + 1, LINE),
    )


def pad(values: Array, layout: Layout) -> Array:
    """A field made from an array that is indexed [kx, ky, real or imaginary]."""
    blocks, lines, _ = layout.coefficients
    full = np.zeros((lines, blocks * LANES, 2))
    full[:, : values.shape[1]] = values
    return aligned(full.reshape(lines, blocks, LANES, 2).transpose(1, 0, 3, 2)).reshape(
        layout.coefficients
    )


def periodic_space(
    points: tuple[int, int], kmax: tuple[int, int], size: tuple[float, float]
) -> PeriodicSpace:
    """Plan the transforms between these points and the wavenumbers up to `kmax`."""
    layout = periodic_layout(points, kmax)
    (x, x_lines), (y, y_lines) = plan_fft(points[0]), plan_fft(points[1])
    mx, my = np.arange(-kmax[0], kmax[0] + 1), np.arange(kmax[1] + 1)
    kx, ky = 2 * np.pi / size[0] * mx, 2 * np.pi / size[1] * my

    # A coefficient with ky > 0 stands for its conjugate too, so it counts twice in a norm.
    norm = np.sqrt(size[0] * size[1] * np.where(my > 0, 2, 1))
    columns = aligned_zeros((3, layout.coefficients[0] * LANES))
    columns[:, : len(my)] = ky, 1 / norm, norm / (2 * points[0] * points[1])

    x_slots = np.concatenate([x_lines[mx], x_lines[kmax[0] + 1 : points[0] - kmax[0]]])
    x_slots = np.append(x_slots, np.arange(points[0], layout.spare[2]))
    y_slots = np.zeros((2, columns.shape[1], 2), np.int64)
    y_slots[0] = points[1]
    y_slots[:, : len(my)] = np.stack([y_lines[my], y_lines[-my]], axis=-1)
    y_gaps = np.sort(y_lines[kmax[1] + 1 : points[1] - kmax[1]])

    laplacian = kx[:, None] ** 2 + ky**2
    laplacian[kmax[0], 0] = np.inf
    inverse = pad(1 / laplacian[..., None], layout)
    return PeriodicSpace(
        layout, x, y, aligned(kx), columns, x_slots, y_slots, y_gaps, inverse, float(ky[-1])
    )
