"""The base class of the domains: what they share, and what each must implement.

It is plain Python.
"""

import copy
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...errors import InputError
from ...expressions.arguments import pair, real, whole
from ...features import Need
from ..fields.workspace import Layout, Shape, aligned_zeros
from ..jit.compiling import Array, Indices
from .modal_operators import StreamNorms
from .operators import Space
from .tables import Tables


class Factors(NamedTuple):
    """Separable modes, as one factor for each axis.

    Mode (a, b) of a field is Σ rows[block, line, (part, a)]·columns[block, part, b, :]. A table
    with one block applies to every block. Complex coefficients have two parts, and real ones one.
    """

    rows: Array
    columns: Array
    transposed: bool = False  # Whether the rows go with y.


def sines(fractions: Array, count: int) -> Array:
    """sin(jπ·fraction) for j = 1, …, count, along a new last axis."""
    return np.sin(np.pi * fractions[..., None] * np.arange(1, count + 1))


SIDES = {"left": (0, 0), "right": (0, -1), "bottom": (1, 0), "top": (1, -1)}
"""For each wall, the axis that it is normal to, and its index along that axis."""


@dataclass(frozen=True)
class Rectangle:
    """The base class of the domains. After construction, every argument is a pair (x, y)."""

    modes: Any
    _: KW_ONLY
    size: Any = (1.0, 1.0)
    origin: Any = (0.0, 0.0)

    MOST_MODES: ClassVar[int]
    WALLS: ClassVar[tuple[str, ...]] = ()
    OFFERS: ClassVar[tuple[Need, ...]] = ()

    @property
    def geometry(self) -> Self:
        """The same domain with all its walls at rest, which identifies its tables."""
        if not hasattr(self, "lid"):
            return self
        at_rest = copy.copy(self)
        object.__setattr__(at_rest, "lid", 0.0)
        return at_rest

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
        return self.origin[0] + self.size[0] * self._quadrature(0)[0]

    @property
    def y(self) -> Array:
        """The grid points along y."""
        return self.origin[1] + self.size[1] * self._quadrature(1)[0]

    @property
    def weights(self) -> Array:
        """Quadrature weights, indexed [x, y]."""
        along_x, along_y = (self.size[axis] * self._quadrature(axis)[1] for axis in (0, 1))
        return along_x[:, None] * along_y

    def scaled_modes(self, factor: float) -> tuple[int, int]:
        """At least `factor` times the modes, within the limits, and of a size that runs fast."""
        wanted = (min(max(math.ceil(factor * n), 8), self.MOST_MODES) for n in self.modes)
        nx, ny = (self._fast_size(axis, n) for axis, n in enumerate(wanted))
        return nx, ny

    def _fast_size(self, axis: int, n: int) -> int:
        """The first number of points from n on with which this axis runs fast."""
        return n + n % 2

    @property
    def layout(self) -> Layout:
        """The shapes of the solver's arrays."""
        raise NotImplementedError

    @property
    def step_cost(self) -> float:
        """Roughly the microseconds of a step, by which to compare grids without timing them."""
        raise NotImplementedError

    def tables(self, dirichlet: frozenset[str] | None = None) -> Tables:
        """All that compiled code knows of the domain.

        With `dirichlet`, the tables are for a scalar whose values are given on those `WALLS`. The
        velocity basis then takes the place of the pressure basis.
        """
        raise NotImplementedError

    def streams(self, tables: Tables) -> Space:
        """The struct that the operators of the vorticity form take as their space."""
        return tables.space

    def stream_norms(self, streams: Space) -> StreamNorms:
        """The operators that relate ψ to ω, given the result of `streams`."""
        inverse = streams.inverse if self.WALLS else streams.inverse_laplacian
        return StreamNorms(inverse, np.zeros((0, 0)), np.zeros((0, 0)))

    def quadratic(self, tables: Tables) -> Space:
        """The space for quadratic terms.

        It may have other points than `tables.space`, if those give the same convection faster.
        """
        return tables.space

    def fine_shapes(self) -> tuple[Shape, Shape]:
        """The shapes of `Work.halfway` and `Work.fine`.

        `quadratic` needs them, and so does `streams` between walls.
        """
        raise NotImplementedError

    @property
    def free_walls(self) -> tuple[str, ...]:
        """The names of the free-slip walls."""
        kinds = getattr(self, "walls", ())
        return tuple(
            wall for wall, kind in zip(self.WALLS, kinds, strict=False) if kind == "free-slip"
        )

    @property
    def no_slip_walls(self) -> tuple[str, ...]:
        """The names of the no-slip walls."""
        return tuple(wall for wall in self.WALLS if wall not in self.free_walls)

    @property
    def has_lid(self) -> bool:
        """Whether its top wall moves."""
        return bool(getattr(self, "lid", 0) != 0)

    def wall_weight(self, axis: int) -> float:
        """The quadrature weight of a wall point, along the axis that is normal to the wall."""
        return float(self.size[axis] * self._quadrature(axis)[1][0])

    def no_slip(self, axis: int) -> tuple[bool, bool]:
        """Whether each end of an axis has a no-slip wall."""
        low, high = (wall in self.no_slip_walls for wall in SIDES if SIDES[wall][0] == axis)
        return low, high

    def positions(self) -> Indices:
        """The flat index of each coefficient, in an order that is independent of the layout."""
        raise NotImplementedError

    def interpolation(self, axis: int, points: Array, kmax: int | None = None) -> Array:
        """The matrix from grid values along an axis to `points`, up to the wavenumber `kmax`."""
        raise NotImplementedError

    def reaches(self) -> tuple[int | None, int | None]:
        """The largest retained wavenumber along each periodic axis, in units of 2π/size."""
        return None, None

    def wavenumbers(self) -> tuple[Array, Array]:
        """The wavenumbers of the modes along x and y. Between walls, the polynomial degrees."""
        x, y = (
            np.arange(1.0 * n if k is None else k + 1.0)
            for n, k in zip(self.modes, self.reaches(), strict=True)
        )
        return x, y

    def mode_energies(self, coefficients: Array) -> Array:
        """‖u‖² by mode as [sample, x, y], up to a factor.

        u is given as [sample, component, …], in the order of `positions`.
        """
        raise NotImplementedError

    def modal_space(self, tables: Tables) -> Space:
        """A space in which the basis of `mode_energies` takes the place of the pressure basis."""
        return tables.space

    def mean_flow_axes(self) -> int:
        """The number of axes, from x on, along which a uniform flow changes nothing else."""
        return 0 if self.WALLS else 2

    def slip_terms(self, tables: Tables) -> tuple[Array, Array]:
        """For each free-slip wall, the basis function of y that lives on that wall, and -Δ of it.

        Both are fields, in which each column of a block belongs to one function of x.
        """
        return (aligned_zeros((0, *tables.laplacian.shape)),) * 2

    def noise_shapes(self, axis: int, fractions: Array, count: int) -> Array:
        """The one-dimensional factors of the modes of `SineNoise`, along an axis."""
        return sines(fractions, count)

    def most_sines(self) -> int:
        """The highest j for which the grid resolves sin(jπx̂) and sin(jπŷ)."""
        raise NotImplementedError

    def sine_factors(self, tables: Tables, count: int, at_nodes: bool) -> Factors:
        """The modes sin(aπx̂)·sin(bπŷ) up to `count`, as point values or as coefficients."""
        raise NotImplementedError

    def without_slip(self, u: Array, tolerance: float = 1e-9) -> Array | None:
        """The nearest velocity that meets the wall conditions, or None if u already does."""
        return None

    def _quadrature(self, axis: int) -> tuple[Array, Array]:
        """The quadrature points and weights along an axis, scaled to the length 1."""
        raise NotImplementedError

    def _fractions(self, axis: int, points: Array) -> Array:
        """Coordinates along an axis, as fractions of the domain's length."""
        return (points - self.origin[axis]) / self.size[axis]
