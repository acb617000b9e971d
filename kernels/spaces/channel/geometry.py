"""The channel's Python class: its grid, its walls, and the construction of its tables."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ....errors import chosen
from ....expressions.arguments import whole
from ....features import Need
from ...fields.arithmetic import as_field
from ...fields.workspace import Layout, Shape, aligned, aligned_zeros
from ...jit.compiling import Array, Indices
from ...simd.lanes import LANES
from ..box.basis import (
    Basis,
    basis,
    scalar_basis,
    to_legendre,
    with_legendre,
)
from ..box.geometry import (
    WalledRectangle,
    checked_walls,
    clamped_basis,
    legendre_interpolation,
    lobatto_quadrature,
    mirrored_indices,
    no_slip_ends,
)
from ..modal_operators import StreamNorms
from ..periodic.geometry import fourier_interpolation, uniform_quadrature
from ..periodic.space import (
    DEALIASING,
    FROM_SPECTRUM,
    KY,
    fast_length,
    largest_wavenumber,
    product_points,
)
from ..rectangle import Factors, Rectangle, sines
from ..tables import Tables
from . import convection, transforms, vector_calculus, vorticity
from .space import ChannelSpace, by_wavenumber, channel_layout, channel_space
from .streams import ChannelStreams, channel_norms, channel_streams, fine_shapes

# Importing these modules registers their kernels.
_OPERATORS = convection, transforms, vector_calculus, vorticity


@dataclass(frozen=True)
class ChannelRectangle(Rectangle):
    """A channel, with equally spaced points along x and Gauss-Lobatto-Legendre points along y."""

    _: KW_ONLY
    walls: Any = "no-slip"
    dealias: str = "2/3"

    MOST_MODES: ClassVar[int] = 2048
    WALLS: ClassVar[tuple[str, ...]] = ("bottom", "top")
    OFFERS = (Need.WALLS,)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("modes along y", self.modes[1], 8, WalledRectangle.MOST_MODES)
        object.__setattr__(self, "walls", checked_walls(self.walls, self.WALLS))
        object.__setattr__(self, "dealias", chosen("dealias rule", self.dealias, DEALIASING))

    def reaches(self) -> tuple[int, None]:
        return largest_wavenumber(self.modes[0], self.dealias), None

    def _fast_size(self, axis: int, n: int) -> int:
        return min(n + n % 2, WalledRectangle.MOST_MODES) if axis else fast_length(n)

    @property
    def _y_basis(self) -> Basis:
        return basis(self.modes[1], self.size[1])

    @property
    def layout(self) -> Layout:
        return channel_layout(
            product_points(self.modes[0], self.dealias), self.reaches()[0], self.modes[1]
        )

    @property
    def step_cost(self) -> float:
        return 2.5 + math.prod(self.layout.nodal) * (1.5e-2 + 2e-4 * self.modes[1])

    def tables(self, dirichlet: frozenset[str] | None = None) -> Tables:
        (nx, ny), (kmax, _), basis_1d = self.modes, self.reaches(), self._y_basis
        unconstrained, ends = 1.0 * (np.arange(ny) >= 2), (True, True)
        if dirichlet is not None:
            ends = "bottom" in dirichlet, "top" in dirichlet
            basis_1d, unconstrained = scalar_basis(basis_1d, ends)
        points = product_points(nx, self.dealias)
        space, display = (
            channel_space(n, kmax, self.size[0], basis_1d, ends[0] != ends[1]) for n in (points, nx)
        )
        strips, lines, width = display.layout.nodal
        j = mirrored_indices(ny, strips * width).reshape(strips, 1, width)
        i, j = np.broadcast_arrays(np.arange(lines)[:, None], j)
        x = self.origin[0] + self.size[0] * (np.arange(points + 1)[:, None] % points) / points
        squares = space.fourier.columns[KY, : kmax + 1, None] ** 2
        return Tables(
            space,
            display,
            np.where((i >= nx) | (j < 0), -1, [i, j]).reshape(2, -1),
            aligned(np.broadcast_arrays(x, self.y[j[:, :1]])),
            by_wavenumber(squares + basis_1d.velocity_eigenvalues[:ny], space.layout),
            by_wavenumber(np.tile(unconstrained, (kmax + 1, 1)), space.layout),
        )

    def slip_terms(self, tables: Tables) -> tuple[Array, Array]:
        basis_1d = self._y_basis
        squares = tables.space.fourier.columns[KY, : self.reaches()[0] + 1, None] ** 2
        derivatives = basis_1d.derivative @ basis_1d.velocity
        shape = self.walls.count("free-slip"), *tables.laplacian.shape
        walls, laplacians = aligned_zeros(shape), aligned_zeros(shape)
        ends = [end for end, kind in zip((0, -1), self.walls, strict=True) if kind == "free-slip"]
        for wall, laplacian, end in zip(walls, laplacians, ends, strict=True):
            on_wall = basis_1d.velocity[end] * math.sqrt(basis_1d.weights[end])
            wall[:] = by_wavenumber(on_wall + 0 * squares, self.layout)
            laplacian[:] = by_wavenumber(
                squares * on_wall + derivatives.T * basis_1d.weights @ (derivatives @ on_wall),
                self.layout,
            )
        return walls, laplacians

    def streams(self, tables: Tables) -> ChannelStreams:
        return channel_streams(self, tables)

    def stream_norms(self, streams: ChannelStreams) -> StreamNorms:
        return channel_norms(self, streams)

    def fine_shapes(self) -> tuple[Shape, Shape]:
        return fine_shapes(self)

    def positions(self) -> Indices:
        """The flat indices of the coefficients, as [kx, y function, real or imaginary]."""
        blocks, lines, width = self.layout.coefficients
        flat = np.arange(blocks * lines * width).reshape(blocks, lines, 2, -1)
        by_mode = flat.transpose(0, 3, 1, 2).reshape(-1, lines, 2)
        return by_mode[: self.reaches()[0] + 1, : self.modes[1]]

    def interpolation(self, axis: int, points: Array, kmax: int | None = None) -> Array:
        if axis:
            return legendre_interpolation(self, axis, points)
        return fourier_interpolation(self.modes[0], self._fractions(0, points), kmax)

    def mode_energies(self, coefficients: Array) -> Array:
        along_y = to_legendre(self.modes[1], self.size[1])
        return ((along_y @ coefficients) ** 2).sum(axis=-1).sum(axis=1)

    def modal_space(self, tables: Tables) -> ChannelSpace:
        points, basis_1d = product_points(self.modes[0], self.dealias), with_legendre(self._y_basis)
        return channel_space(points, self.reaches()[0], self.size[0], basis_1d, False)

    def mean_flow_axes(self) -> int:
        return int("no-slip" not in self.walls)

    def noise_shapes(self, axis: int, fractions: Array, count: int) -> Array:
        """Sines along y. Along x, the periodic functions 1/√2, cos 2πx̂, sin 2πx̂, cos 4πx̂, …"""
        if axis:
            return sines(fractions, count)
        j = np.arange(count)
        phases = np.where(j, np.pi / 2 * (j % 2), np.pi / 4)
        return np.sin(2 * np.pi * fractions[..., None] * ((j + 1) // 2) + phases)

    def most_sines(self) -> int:
        return min(2 * self.reaches()[0] + 1, self.modes[1] * 2 // 3)

    def sine_factors(self, tables: Tables, count: int, at_nodes: bool) -> Factors:
        x, y = (self._fractions(axis, tables.coordinates[axis]) for axis in (0, 1))
        if at_nodes:
            return Factors(
                self.noise_shapes(0, x[:1, :, 0], count), sines(y[:, :1], count).swapaxes(2, 3)
            )
        rows, basis_1d = np.zeros((1, self.layout.coefficients[1], count)), self._y_basis
        rows[0, : basis_1d.velocity.shape[1]] = (
            basis_1d.velocity.T * basis_1d.weights @ sines(self._quadrature(1)[0], count)
        )
        spectrum = np.fft.fft(self.noise_shapes(0, x[0, :-1, 0], count), axis=0)
        scale = 2 * tables.space.fourier.columns[FROM_SPECTRUM]
        columns = (spectrum[np.arange(len(scale)) % len(spectrum)] * scale[:, None]).reshape(
            -1, LANES, count
        )
        return Factors(rows, as_field(columns.swapaxes(1, 2))[:, None], True)

    def without_slip(self, u: Array, tolerance: float = 1e-9) -> Array | None:
        """Project each Fourier mode on the curls of the ψ that meet the wall conditions."""
        ends = no_slip_ends(self, 1)
        at_rest = [end for end in ends if end == 0 or not self.has_lid]
        slip, leak = np.abs(u[0][:, at_rest]).max(initial=0), np.abs(u[1][:, [0, -1]]).max()
        if max(slip, leak) <= tolerance * np.abs(u).max():
            return None
        y, dy, eigenvalues = clamped_basis(self.modes[1], self.size[1], ends)
        spectrum = np.fft.rfft(u, axis=1)
        k = 2 * np.pi / self.size[0] * np.arange(spectrum.shape[1])[:, None]
        weighted = spectrum * self._y_basis.weights
        psi = (weighted[0] @ dy + 1j * k * weighted[1] @ y) / (k**2 + eigenvalues)
        kept = np.array([psi @ dy.T, -1j * k * psi @ y.T])
        kept[0, 0], kept[0, 0, at_rest] = spectrum[0, 0], 0  # The mean flow may carry any flux.
        return np.fft.irfft(kept, self.modes[0], axis=1)

    def _quadrature(self, axis: int) -> tuple[Array, Array]:
        return lobatto_quadrature(self.modes[1]) if axis else uniform_quadrature(self.modes[0])
