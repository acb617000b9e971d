"""The tables of the stream-function schemes in the channel.

The uniform part of the mean flow has no vorticity. It takes the place of function 1 at kx = 0.
"""

from typing import NamedTuple

import numpy as np

from ...fields.arithmetic import reciprocal
from ...fields.workspace import Shape, aligned
from ...jit.compiling import Array
from ...simd.butterflies import LINE
from ..box.basis import basis
from ..box.space import left_factor
from ..box.streams import (
    gauss_points,
    packed,
    padded,
    psi_basis,
    psi_functions,
    wall_vorticities,
)
from ..modal_operators import StreamNorms
from ..periodic.space import KY
from ..rectangle import Rectangle
from ..tables import Tables
from .space import ChannelSpace


class ChannelStreams(NamedTuple):
    """The channel's tables for the stream function. `BoxStreams` describes the fields."""

    space: ChannelSpace
    interior: Array
    laplacian: Array
    inverse: Array
    walls: Array
    to_y: Array
    from_y: Array
    eigenvalues: Array
    curvature: Array
    uniform: Array  # The coefficients of the constant of norm 1.
    kmax_x: float
    kmax_y: Array

    def capacitance(self, weight: Array, alpha: float) -> Array:
        """α(1 + αRᵀ·weight·R)⁻¹ for each kx, as (block, row, column, lane)."""
        within = np.einsum("kj,lj,bjw->bwkl", self.walls, self.walls, weight, optimize=True)
        return alpha * np.linalg.inv(np.eye(2) + alpha * within).transpose(0, 2, 3, 1)


def fine_shapes(domain: Rectangle) -> tuple[Shape, Shape]:
    """The shapes of `Work.halfway` and `Work.fine` in a channel."""
    layout, points = domain.layout, gauss_points(domain.modes[1], LINE)
    return (layout.coefficients[0], points, LINE), (points // LINE, *layout.nodal[1:])


def channel_streams(domain: Rectangle, tables: Tables) -> ChannelStreams:
    """Build the `ChannelStreams` of a channel."""
    n, length, lines = domain.modes[1], domain.size[1], tables.laplacian.shape[1]
    y, basis_1d = psi_basis(n, length, gauss_points(n, LINE)), basis(n, length)
    interior, laplacian = aligned(tables.interior), aligned(tables.laplacian * tables.interior)
    inverse = reciprocal(laplacian)
    interior[0, 1, 0] = inverse[0, 1, 0] = 1

    even = 1 - np.arange(len(y.curvature)) % 2
    return ChannelStreams(
        tables.space,
        interior,
        laplacian,
        inverse,
        padded(wall_vorticities(n, length, domain.no_slip(1)), lines),
        packed(left_factor, y.to_points, len(y.wavenumbers) // 2),
        packed(left_factor, y.from_points, lines // 2),
        padded(y.eigenvalues, lines),
        padded(y.curvature, lines),
        padded(basis_1d.weights @ basis_1d.velocity / np.sqrt(length) * even, lines),
        float(tables.space.fourier.columns[KY].max()),
        aligned(y.wavenumbers),
    )


def channel_norms(domain: Rectangle, streams: ChannelStreams) -> StreamNorms:
    """Build the `StreamNorms` of a channel.

    The mean of ψ stays 0, since the fluid keeps its volume. So ψ on each wall is free to change.
    """
    n, length = domain.modes[1], domain.size[1]
    weights, functions = basis(n, length).weights, np.zeros((n, len(streams.uniform)))
    functions[:, :n] = psi_functions(n, length)[:, :n]
    functions -= weights @ functions / length
    viscous = (
        np.diag(streams.laplacian[0, :, 0])
        + streams.walls.T @ streams.walls * streams.inverse[0, :, 0]
    )
    return StreamNorms(streams.inverse, functions.T * weights @ functions, viscous)
