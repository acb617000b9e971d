"""The box's Python class: its grid, its walls, and the construction of its tables."""

import functools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import legendre

from ....errors import InputError, chosen
from ....expressions.arguments import is_sequence
from ....features import Need
from ...fields.workspace import Layout, Shape, aligned
from ...jit.compiling import Array, Indices
from ..rectangle import SIDES, Factors, Rectangle, sines
from ..tables import Tables
from . import convection, transforms, vector_calculus, vorticity
from .basis import (
    basis,
    eigenfunctions,
    lobatto,
    orthonormal_legendre,
    scalar_basis,
    to_legendre,
    with_legendre,
)
from .bordered import bordered
from .space import BoxSpace, box_layout, box_space, pad
from .streams import BoxStreams, box_streams, fine_shapes

# Importing these modules registers their kernels.
_OPERATORS = convection, transforms, vector_calculus, vorticity


def mirrored_indices(n: int, length: int) -> Indices:
    """The order in which nodal fields hold n points: each beside its mirror image, then -1."""
    indices = np.full(length, -1)
    half = np.arange((n + 1) // 2)
    indices[2 * half], indices[2 * half + 1] = half, n - 1 - half
    return indices


def lobatto_quadrature(n: int) -> tuple[Array, Array]:
    """Gauss-Lobatto points on an interval of length 1, and their weights."""
    points, weights, _ = lobatto(n)
    return (points + 1) / 2, weights / 2


def legendre_interpolation(domain: Rectangle, axis: int, points: Array) -> Array:
    """The interpolation matrix from the Gauss-Lobatto points along an axis to `points`."""
    n, at = domain.modes[axis], domain._fractions(axis, points)
    slack = 1e-12 + 1e-15 * abs(domain.origin[axis]) / domain.size[axis]
    if (outside := np.abs(at - 0.5) > 0.5 + slack).any():
        low, name = domain.origin[axis], "xy"[axis]
        raise InputError(
            f"{name} = {points[outside][0]:.14g} is outside the "
            f"{'box' if len(domain.WALLS) > 2 else 'channel'}; "
            f"keep {name} from {low:.14g} to {low + domain.size[axis]:.14g}"
        )
    polynomials = orthonormal_legendre(n)
    values = legendre.legvander(2 * at - 1, n - 1) * polynomials[-1]  # Every Pₖ(1) is 1.
    return values @ polynomials.T * lobatto(n)[1]


@functools.lru_cache(maxsize=4)
def clamped_basis(
    n: int, length: float, ends: tuple[int, ...] = (0, -1)
) -> tuple[Array, Array, Array]:
    """An orthonormal basis of the polynomials that vanish at both ends and are flat at `ends`.

    The results are its values, its derivatives, and the squared norms of those derivatives.
    """
    basis_1d = basis(n, length)
    polynomials = orthonormal_legendre(n) * np.sqrt(2 / length)
    conditions = np.vstack([polynomials[[0, -1]], basis_1d.derivative[list(ends)] @ polynomials])
    clamped = polynomials @ np.linalg.svd(conditions)[2][len(conditions) :].T
    functions, eigenvalues = eigenfunctions(clamped, basis_1d.weights, basis_1d.derivative)
    return functions, basis_1d.derivative @ functions, eigenvalues


WALL_KINDS = ("no-slip", "free-slip")


def checked_walls(walls: Any, names: tuple[str, ...]) -> tuple[str, ...]:
    """The kind of each named wall.

    `walls` is one kind, a sequence of kinds, or a mapping by name.
    """
    if isinstance(walls, Mapping):
        named = {chosen("wall", name, names): kind for name, kind in walls.items()}
        walls = [named.get(name, "no-slip") for name in names]
    if is_sequence(walls) and len(walls) != len(names):
        raise InputError(
            f'walls takes one kind, some by name as in {{"top": "free-slip"}}, or {len(names)} '
            f"for the {', '.join(names[:-1])} and {names[-1]}"
        )
    kinds = walls if is_sequence(walls) else [walls] * len(names)
    return tuple(chosen("kind of wall", kind, WALL_KINDS) for kind in kinds)


def no_slip_ends(domain: Rectangle, axis: int) -> tuple[int, ...]:
    """The indices, 0 or -1, of the ends of an axis that have a no-slip wall."""
    return tuple(end for end, no_slip in zip((0, -1), domain.no_slip(axis), strict=True) if no_slip)


def _nearest_curl(domain: Rectangle, u: Array) -> Array:
    """Project u on the curls of polynomials that are 0 on all walls and flat at no-slip ones."""
    ends = (no_slip_ends(domain, axis) for axis in (0, 1))
    (x, dx, along_x), (y, dy, along_y) = map(clamped_basis, domain.modes, domain.size, ends)
    weighted = domain.weights * u
    psi = (x.T @ weighted[0] @ dy - dx.T @ weighted[1] @ y) / (along_x[:, None] + along_y)
    return np.array([x @ psi @ dy.T, -dx @ psi @ y.T])


@dataclass(frozen=True)
class WalledRectangle(Rectangle):
    """A rectangle with four walls, on Gauss-Lobatto-Legendre points that include the walls."""

    _: KW_ONLY
    walls: Any = "no-slip"

    MOST_MODES: ClassVar[int] = 512
    WALLS: ClassVar[tuple[str, ...]] = ("left", "right", "bottom", "top")
    OFFERS = (Need.WALLS,)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "walls", checked_walls(self.walls, self.WALLS))

    @property
    def layout(self) -> Layout:
        return box_layout(*self.modes)

    @property
    def step_cost(self) -> float:
        return 2.5 + math.prod(self.layout.nodal) * (6e-3 + 3.4e-4 * sum(self.modes))

    def tables(self, dirichlet: frozenset[str] | None = None) -> Tables:
        (nx, ny), (lx, ly) = self.modes, self.size
        bx, by = basis(nx, lx), basis(ny, ly)
        borders = bordered(bx, by, self.layout.coefficients[2])
        asymmetric, unconstrained = (0, 0), [1.0 * (np.arange(n) >= 2) for n in self.modes]
        if dirichlet is not None:
            ends = (
                ("left" in dirichlet, "right" in dirichlet),
                ("bottom" in dirichlet, "top" in dirichlet),
            )
            bx, unconstrained[0] = scalar_basis(bx, ends[0])
            by, unconstrained[1] = scalar_basis(by, ends[1])
            asymmetric = int(ends[0][0] != ends[0][1]), int(ends[1][0] != ends[1][1])
        space = box_space(bx, by, borders, asymmetric)
        blocks, lines, width = space.layout.nodal
        rows = mirrored_indices(nx, blocks * lines).reshape(blocks, lines, 1)
        i, j = np.broadcast_arrays(rows, mirrored_indices(ny, width))
        interior = np.outer(unconstrained[0], unconstrained[1])
        return Tables(
            space,
            space,
            np.where(np.minimum(i, j) < 0, -1, [i, j]).reshape(2, -1),
            aligned([self.x[i], self.y[j]]),
            pad(bx.velocity_eigenvalues[:, None] + by.velocity_eigenvalues, space.layout),
            pad(interior, space.layout),
        )

    def streams(self, tables: Tables) -> BoxStreams:
        return box_streams(self, tables)

    def fine_shapes(self) -> tuple[Shape, Shape]:
        return fine_shapes(self.modes)

    def positions(self) -> Indices:
        """The flat indices of the coefficients, as [x function, y function]."""
        blocks, lines, width = self.layout.coefficients
        flat = np.arange(blocks * lines * width).reshape(-1, width)
        return flat[: self.modes[0], : self.modes[1]]

    def interpolation(self, axis: int, points: Array, kmax: int | None = None) -> Array:
        return legendre_interpolation(self, axis, points)

    def mode_energies(self, coefficients: Array) -> Array:
        along_x, along_y = map(to_legendre, self.modes, self.size)
        return ((along_x @ coefficients @ along_y.T) ** 2).sum(axis=1)

    def modal_space(self, tables: Tables) -> BoxSpace:
        bx, by = (with_legendre(basis(*axis)) for axis in zip(self.modes, self.size, strict=True))
        return box_space(bx, by, tables.space.bordered, (0, 0))

    def most_sines(self) -> int:
        return min(self.modes) * 2 // 3

    def sine_factors(self, tables: Tables, count: int, at_nodes: bool) -> Factors:
        if at_nodes:
            x, y = (self._fractions(axis, tables.coordinates[axis]) for axis in (0, 1))
            return Factors(sines(x[:, :, 0], count), sines(y[:1, :1], count).swapaxes(2, 3))
        blocks, lines, width = self.layout.coefficients
        factors = np.zeros((blocks * lines, count)), np.zeros((width, count))
        for axis, factor in enumerate(factors):
            basis_1d = basis(self.modes[axis], self.size[axis])
            values = sines(self._quadrature(axis)[0], count)
            factor[: basis_1d.velocity.shape[1]] = basis_1d.velocity.T * basis_1d.weights @ values
        return Factors(factors[0].reshape(blocks, lines, count), factors[1].T[None, None])

    def without_slip(self, u: Array, tolerance: float = 1e-9) -> Array | None:
        largest = 0.0
        for wall, (axis, end) in SIDES.items():
            along = u[:, :, end] if axis else u[:, end, :-1]  # A lid may reach the corners.
            if wall in self.free_walls or (self.has_lid and wall == "top"):
                along = along[axis]
            elif self.has_lid and not axis:  # No grid resolves its corners, so slip counts little.
                along = along.copy()
                along[1] *= np.minimum(1, 10 - 10 * self._quadrature(1)[0][:-1])
            largest = max(largest, np.abs(along).max())
        return _nearest_curl(self, u) if largest > tolerance * np.abs(u).max() else None

    def _quadrature(self, axis: int) -> tuple[Array, Array]:
        return lobatto_quadrature(self.modes[axis])
