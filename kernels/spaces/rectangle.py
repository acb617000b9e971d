"""The geometry of the two domains: points, weights and interpolation. Nothing here compiles."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import legendre

from ..fields.workspace import Layout
from ..inputs.arguments import pair, real, whole
from ..inputs.errors import InputError, unknown
from ..jit.compiling import Array
from .box.basis import lobatto, orthonormal_legendre
from .box.space import box_layout
from .periodic.space import DEALIASING, periodic_layout, product_points, reach


@dataclass(frozen=True)
class Rectangle:
    """What the domains share. After construction every argument is a pair (x, y)."""

    modes: Any
    _: KW_ONLY
    size: Any = (1.0, 1.0)
    origin: Any = (0.0, 0.0)

    MOST_MODES: ClassVar[int]

    def __post_init__(self) -> None:
        modes = pair("modes", self.modes, lambda name, n: whole(name, n, 8, self.MOST_MODES))
        size = pair("size", self.size, lambda name, length: real(name, length, positive=True))
        if not 1e-30 <= min(size) <= max(size) <= 1e30:
            raise InputError(f"size must be from 1e-30 to 1e30, not {size}; change the units")
        object.__setattr__(self, "modes", modes)
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "origin", pair("origin", self.origin, real))

    @property
    def x(self) -> Array:
        """The grid points along x."""
        return self.origin[0] + self.size[0] * self._rule(0)[0]

    @property
    def y(self) -> Array:
        """The grid points along y."""
        return self.origin[1] + self.size[1] * self._rule(1)[0]

    @property
    def weights(self) -> Array:
        """Quadrature weights, indexed [x, y]."""
        return np.outer(self.size[0] * self._rule(0)[1], self.size[1] * self._rule(1)[1])

    def _rule(self, axis: int) -> tuple[Array, Array]:
        raise NotImplementedError

    def _fractions(self, axis: int, points: Array) -> Array:
        return (points - self.origin[axis]) / self.size[axis]


@dataclass(frozen=True)
class WalledRectangle(Rectangle):
    """Gauss-Lobatto-Legendre points, with the walls among them."""

    MOST_MODES: ClassVar[int] = 512

    def _rule(self, axis: int) -> tuple[Array, Array]:
        points, weights, _ = lobatto(self.modes[axis])
        return (points + 1) / 2, weights / 2


@dataclass(frozen=True)
class PeriodicRectangle(Rectangle):
    """Equally spaced points, without the far edges."""

    _: KW_ONLY
    dealias: str = "2/3"

    MOST_MODES: ClassVar[int] = 2048

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dealias not in DEALIASING:
            raise unknown("dealias rule", self.dealias, DEALIASING)

    def _rule(self, axis: int) -> tuple[Array, Array]:
        n = self.modes[axis]
        return np.arange(n) / n, np.full(n, 1 / n)


def reaches(domain: PeriodicRectangle) -> tuple[int, int]:
    """The largest retained wavenumbers, in units of 2π/size."""
    return reach(domain.modes[0], domain.dealias), reach(domain.modes[1], domain.dealias)


def product_grid(domain: PeriodicRectangle) -> tuple[int, int]:
    """The numbers of points on which products are formed."""
    nx, ny = (product_points(n, domain.dealias) for n in domain.modes)
    return nx, ny


def layout_of(domain: Rectangle) -> Layout:
    """The shapes of the solver's arrays."""
    if isinstance(domain, PeriodicRectangle):
        return periodic_layout(product_grid(domain), reaches(domain))
    return box_layout(*domain.modes)


def interpolation(domain: Rectangle, axis: int, points: Array, most: int | None = None) -> Array:
    """The matrix that takes grid values along an axis to the values at `points`.

    In a periodic domain it drops the wavenumbers above `most`.
    """
    n, at = domain.modes[axis], domain._fractions(axis, points)
    if isinstance(domain, PeriodicRectangle):
        k = np.arange(min(n // 2, n if most is None else most) + 1)
        count = np.where((k == 0) | (2 * k == n), 1, 2) / n
        waves = np.exp(2j * np.pi * np.outer(at % 1, k)) * count
        return (waves @ np.exp(-2j * np.pi * np.outer(k, np.arange(n)) / n)).real
    if (outside := np.abs(at - 0.5) > 0.5 + 1e-12).any():
        low, name = domain.origin[axis], "xy"[axis]
        raise InputError(
            f"{name} = {points[outside][0]:g} is outside the box; "
            f"keep {name} from {low:g} to {low + domain.size[axis]:g}"
        )
    polynomials = orthonormal_legendre(n)
    values = legendre.legvander(2 * at - 1, n - 1) * polynomials[-1]  # Every Pₖ(1) is 1.
    return values @ polynomials.T * lobatto(n)[1]
