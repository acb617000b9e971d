"""The periodic domain's Python class: its grid, and the construction of its tables."""

import functools
import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ....errors import chosen
from ....features import Need
from ...fields.workspace import Layout, Shape, aligned
from ...jit.compiling import Array, Indices
from ...simd.lanes import LANES
from ..rectangle import Factors, Rectangle, sines
from ..tables import Tables
from . import convection, transforms, vector_calculus, vorticity
from .space import (
    DEALIASING,
    FROM_SPECTRUM,
    KY,
    PeriodicSpace,
    fast_length,
    largest_wavenumber,
    pad,
    periodic_layout,
    periodic_space,
    product_points,
    quadratic_points,
)

# Importing these modules registers their kernels.
_OPERATORS = convection, transforms, vector_calculus, vorticity


def _strips(layout: Layout) -> tuple[Indices, ...]:
    """The x and the y index of each value of a nodal field."""
    strips, lines, width = layout.nodal
    i = np.arange(strips * width).reshape(strips, 1, width)
    return np.broadcast_arrays(i, np.arange(lines)[:, None])


@functools.lru_cache(maxsize=8)
def uniform_quadrature(n: int) -> tuple[Array, Array]:
    """Equally spaced points on a period of length 1, and their weights."""
    return np.arange(n) / n, np.full(n, 1 / n)


def fourier_interpolation(n: int, fractions: Array, kmax: int | None) -> Array:
    """The interpolation matrix from n equally spaced points to these fractions of the period."""
    k = np.arange(min(n // 2, n if kmax is None else kmax) + 1)
    return np.fft.irfft(np.exp(-2j * np.pi * np.outer(fractions % 1, k)), n)


@dataclass(frozen=True)
class PeriodicRectangle(Rectangle):
    """A doubly periodic rectangle, on equally spaced points that omit the far edges."""

    _: KW_ONLY
    dealias: str = "2/3"

    MOST_MODES: ClassVar[int] = 2048
    OFFERS = (Need.PERIODIC,)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "dealias", chosen("dealias rule", self.dealias, DEALIASING))

    def reaches(self) -> tuple[int, int]:
        kx, ky = (largest_wavenumber(n, self.dealias) for n in self.modes)
        return kx, ky

    def _fast_size(self, axis: int, n: int) -> int:
        return fast_length(n)

    def _product_points(self) -> tuple[int, int]:
        nx, ny = (product_points(n, self.dealias) for n in self.modes)
        return nx, ny

    @property
    def layout(self) -> Layout:
        return periodic_layout(self._product_points(), self.reaches())

    @property
    def step_cost(self) -> float:
        return 2.5 + 8e-3 * math.prod(self.layout.nodal)

    def tables(self, dirichlet: frozenset[str] | None = None) -> Tables:
        points, kmax = self._product_points(), self.reaches()
        space = display = periodic_space(points, kmax, self.size)
        if points != self.modes:
            display = periodic_space(self.modes, kmax, self.size)
        i, j = _strips(display.layout)
        axes = zip(self.origin, self.size, _strips(space.layout), points, strict=True)
        coordinates = [low + length * (index % n) / n for low, length, index, n in axes]
        laplacian = space.kx[:, None] ** 2 + space.columns[KY, : kmax[1] + 1] ** 2
        return Tables(
            space,
            display,
            np.where((i >= self.modes[0]) | (j >= self.modes[1]), -1, [i, j]).reshape(2, -1),
            aligned(coordinates),
            pad(laplacian[..., None], space.layout),
            pad(np.ones((*laplacian.shape, 1)), space.layout),
        )

    def _quadratic_points(self) -> tuple[int, int]:
        nx, ny = (quadratic_points(n, self.dealias) for n in self.modes)
        return nx, ny

    def quadratic(self, tables: Tables) -> PeriodicSpace:
        if (points := self._quadratic_points()) == self._product_points():
            return super().quadratic(tables)
        return periodic_space(points, self.reaches(), self.size)._replace(is_padded=1)

    def fine_shapes(self) -> tuple[Shape, Shape]:
        layout = periodic_layout(self._quadratic_points(), self.reaches())
        return layout.spare[1:], layout.nodal

    def positions(self) -> Indices:
        """The flat indices of the coefficients, as [kx, ky, real or imaginary]."""
        blocks, lines, width = self.layout.coefficients
        flat = np.arange(blocks * lines * width).reshape(blocks, lines, 2, -1)
        return flat.transpose(1, 0, 3, 2).reshape(lines, -1, 2)[:, : self.reaches()[1] + 1]

    def interpolation(self, axis: int, points: Array, kmax: int | None = None) -> Array:
        return fourier_interpolation(self.modes[axis], self._fractions(axis, points), kmax)

    def wavenumbers(self) -> tuple[Array, Array]:
        """The wavenumbers along the first two axes of `positions`, in units of 2π/size."""
        kx, ky = self.reaches()
        return np.arange(-kx, kx + 1.0), np.arange(ky + 1.0)

    def mode_energies(self, coefficients: Array) -> Array:
        return (coefficients[..., 0] ** 2 + coefficients[..., 1] ** 2).sum(axis=1)

    def most_sines(self) -> int:
        return 2 * min(self.reaches())

    def sine_factors(self, tables: Tables, count: int, at_nodes: bool) -> Factors:
        x: NDArray[np.inexact]
        y: NDArray[np.inexact]
        if at_nodes:
            x, y = (self._fractions(axis, tables.coordinates[axis]) for axis in (0, 1))
            return Factors(sines(y[:1, :, 0], count), sines(x[:, :1], count).swapaxes(2, 3), True)
        waves = [np.fft.fft(sines(np.arange(n) / n, count), axis=0) for n in self._product_points()]
        scale = 2 * tables.space.columns[FROM_SPECTRUM]
        x = waves[0][self.wavenumbers()[0].astype(int)]
        y = waves[1][np.arange(len(scale)) % len(waves[1])]
        y = (y * scale[:, None]).reshape(-1, LANES, count).swapaxes(1, 2)
        parts = [np.concatenate([z.real, z.imag], axis=-1) for z in (y, 1j * y)]
        return Factors(np.concatenate([x.real, x.imag], axis=-1)[None], np.stack(parts, axis=1))

    def _quadrature(self, axis: int) -> tuple[Array, Array]:
        return uniform_quadrature(self.modes[axis])
