"""The tables that the channel's kernels read.

- Coefficients: a block holds eight kx ≥ 0, and has a complex line for each function of y.
- Mixed fields: the same blocks, with a line for each y, each beside its mirror image. *Folded*
  ones hold even and odd parts instead, which halves every product.
- Nodal fields: a block holds sixteen y, and has a line for each x.

That is the periodic domain's layout with its axes exchanged, so its transforms serve along x.
"""

from typing import NamedTuple

import numpy as np

from ...fields.named import VectorField, stack_size
from ...fields.workspace import Layout, aligned
from ...jit.compiling import Array
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ..box.basis import Basis
from ..box.space import left_factors
from ..periodic.space import KY, PeriodicSpace, periodic_space


class ChannelSpace(NamedTuple):
    """A channel as the kernels see it."""

    layout: Layout
    fourier: PeriodicSpace  # For the transforms along x, which is this periodic space's y.
    y: Array  # (operator of the box, parity of the result, output pair, input pair)
    asymmetric: int  # Whether the basis lacks parity.
    inverse_laplacian: Array


class ChannelSpare(NamedTuple):
    """The channel's own scratch, of mixed fields."""

    plain: VectorField  # The terms of convection: underived, with ∂ₓ, and with ∂ᵧ.
    along_x: VectorField
    along_y: VectorField


def channel_layout(points: int, kmax: int, ny: int) -> Layout:
    """The array shapes for `points` along x, wavenumbers up to `kmax`, and ny points along y."""
    strips = -(-ny // LINE)
    shape = (kmax // LANES + 1, strips * LINE, LINE)
    return Layout(shape, (strips, points + 1, LINE), (stack_size(ChannelSpare), *shape))


def by_wavenumber(values: Array, layout: Layout) -> Array:
    """A field made from real factors that are indexed [kx, function of y]."""
    blocks, lines, _ = layout.coefficients
    full = np.zeros((blocks * LANES, lines))
    full[: values.shape[0], : values.shape[1]] = values
    return aligned(np.tile(full.reshape(blocks, LANES, lines).swapaxes(1, 2), 2))


def channel_space(
    points: int, kmax: int, length: float, basis_1d: Basis, asymmetric: bool
) -> ChannelSpace:
    """Plan the transforms along x, and pack the operators along y."""
    ny, fourier = len(basis_1d.weights), periodic_space((1, points), (0, kmax), (1.0, length))
    layout = channel_layout(points, kmax, ny)
    y = left_factors(basis_1d, layout.coefficients[1] // 2)
    laplacian = fourier.columns[KY, : kmax + 1, None] ** 2 + basis_1d.pressure_eigenvalues[: ny - 2]
    laplacian[0, 0] = np.inf
    return ChannelSpace(layout, fourier, y, int(asymmetric), by_wavenumber(1 / laplacian, layout))
