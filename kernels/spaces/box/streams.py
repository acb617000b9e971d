"""The tables of the stream-function schemes in the box, and the one-dimensional basis of ψ.

ψ is a sum of the functions φ of the velocity basis that vanish on the walls. Function 1 is replaced
by the straight line, which is the stream function of a channel's uniform flow.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...fields.arithmetic import reciprocal
from ...fields.workspace import Shape, aligned, aligned_zeros
from ...jit.compiling import Array, Indices
from ...simd.lanes import LANES
from ...simd.tiles import ROWS
from ..rectangle import Rectangle
from ..tables import Tables
from .basis import basis, lobatto, orthonormal_legendre, unfolding
from .space import BoxSpace, box_layout, left_factor, right_factor


class PsiBasis(NamedTuple):
    """The basis of ψ along one axis, with folded operators to and from the Gauss points."""

    # Each pair is for the `VALUES`, in the whole velocity basis, and for the `DERIVATIVES`.
    to_points: tuple[Array, Array]
    from_points: tuple[Array, Array]  # The quadrature against each function.
    eigenvalues: Array
    curvature: Array  # φ″ is -λφ, plus this multiple of the wall function of its parity.
    wavenumbers: Array  # The largest wavenumber at each Gauss point, in the order of nodal fields.


def gauss_points(n: int, multiple: int) -> int:
    """How many Gauss points integrate a product of three polynomials of degree n - 1 exactly.

    The number is rounded up to a multiple of `multiple`.
    """
    return -(-(3 * n - 3) // (2 * multiple)) * multiple


def psi_functions(n: int, length: float) -> Array:
    """The basis of ψ, as columns of grid values. The straight line's derivative has the norm 1."""
    functions = basis(n, length).velocity.copy()
    functions[:, 0], functions[:, 1] = 0, lobatto(n)[0] * np.sqrt(length) / 2
    return functions


@functools.lru_cache(maxsize=4)
def psi_basis(n: int, length: float, points: int) -> PsiBasis:
    """Build the `PsiBasis` for n grid points and an even number of Gauss `points`."""
    basis_1d, polynomials = basis(n, length), orthonormal_legendre(n)
    from scipy.special import roots_legendre  # Late, as it is slow to import.

    x, weights = roots_legendre(points)
    between = legendre.legvander(x, n - 1) * polynomials[-1] @ polynomials.T * lobatto(n)[1]
    unfold, functions = unfolding(points), psi_functions(n, length)
    derivatives = basis_1d.derivative @ functions
    fold, gather = unfold.T @ between / 2, between.T * (weights * length / 2) @ unfold / 2
    own_wall = basis_1d.velocity[0, np.arange(derivatives.shape[1]) % 2]
    on_wall = 2 * basis_1d.weights[0] * own_wall * (basis_1d.derivative[0] @ derivatives)
    on_wall[:2] = 0
    return PsiBasis(
        (fold @ basis_1d.velocity, fold @ derivatives),
        (basis_1d.velocity.T @ gather, derivatives.T @ gather),
        basis_1d.velocity_eigenvalues,
        on_wall,
        np.repeat((n - 1) * 2 / length / np.sqrt(1 - x[: points // 2] ** 2), 2),
    )


def wall_vorticities(n: int, length: float, no_slip: tuple[bool, bool]) -> Array:
    """The coefficients of the two wall functions in the weak vorticity of each φ.

    The weak vorticity is the ω with (ω, q) = (∇ψ, ∇q) for every q of the grid. It is large where
    the fluid slips along a no-slip wall, and 0 on a free-slip wall.
    """
    basis_1d = basis(n, length)
    ends = [end for end, is_no_slip in zip((0, -1), no_slip, strict=True) if is_no_slip]
    derivatives = basis_1d.derivative @ psi_functions(n, length)
    stiffness = basis_1d.derivative[:, ends].T * basis_1d.weights @ derivatives
    walls = basis_1d.velocity[ends, :2].T @ stiffness
    if no_slip[0] == no_slip[1]:  # Each wall function then couples to its own parity only.
        walls[0, 1::2] = walls[1, ::2] = 0
    return walls


def padded(values: Array, length: int) -> Array:
    """An aligned copy, with zeros appended to bring the last axis to this length."""
    out = aligned_zeros((*values.shape[:-1], length))
    out[..., : values.shape[-1]] = values
    return out


VALUES, DERIVATIVES = range(2)
EIGENVALUES, EVEN_CURVATURE, ODD_CURVATURE = range(3)


def packed(
    pack: Callable[[Array, bool, int], Array], pair: tuple[Array, Array], size: int
) -> Array:
    """A pair of a `PsiBasis`, as `left_factor` or `right_factor` packs each matrix."""
    return aligned([pack(pair[k], k == DERIVATIVES, size) for k in (VALUES, DERIVATIVES)])


class BoxStreams(NamedTuple):
    """The box's tables for the stream function. Rows and columns 0 and 1 belong to the walls."""

    space: BoxSpace
    interior: Array  # 1 for the functions that ψ has.
    laplacian: Array  # -Δ of ψ's functions, and 0 for the others.
    inverse: Array  # ψ/ω for each mode.
    walls_x: Array  # The `wall_vorticities`, by row and by column.
    walls_y: Array
    groups: Indices  # The flat indices of each set of coupled wall functions, padded with zeros.
    to_x: Array  # The operators to the `VALUES` and the `DERIVATIVES` at the Gauss points.
    to_y: Array
    from_x: Array  # The quadrature against the `VALUES` and the `DERIVATIVES` of each function.
    from_y: Array
    along_x: Array  # The `EIGENVALUES` and the curvatures of each parity, by row and by column.
    along_y: Array
    kmax_x: Array  # The highest wavenumbers at the Gauss points.
    kmax_y: Array

    def capacitance(self, weight: Array, alpha: float) -> Array:
        """α(1 + αRᵀ·weight·R)⁻¹ for each group, as (group, eight rows, column, row of those)."""
        width, size = weight.shape[2], self.groups.shape[1]
        weight, out = weight.reshape(-1, width), np.zeros((len(self.groups), size, size))
        x, y = self.walls_x, self.walls_y
        within_x = np.einsum("ki,li,ij->klj", x, x, weight, optimize=True)
        within_y = np.einsum("kj,lj,ij->kli", y, y, weight, optimize=True)
        for places, matrix in zip(self.groups, out, strict=True):
            i, j = np.divmod(places[places > 0], width)
            (k, column), (row, m) = (i[i < 2], j[i < 2]), (i[i >= 2], j[i >= 2])
            cross = x[np.ix_(k, row)] * weight[np.ix_(row, column)].T * y[np.ix_(m, column)].T
            first = within_x[k[:, None], k, column] * (column[:, None] == column)
            second = within_y[m[:, None], m, row] * (row[:, None] == row)
            system = np.eye(len(i)) + alpha * np.block([[first, cross], [cross.T, second]])
            matrix[: len(i), : len(i)] = alpha * np.linalg.inv(system)
        return out.reshape(len(out), size // LANES, LANES, size).swapaxes(2, 3)


def _groups(modes: tuple[int, int], walls: list[Array], width: int) -> Indices:
    """Group the wall functions that are coupled.

    Parity decouples them along each axis whose two walls are alike.
    """
    nx, ny = modes
    places = [(k, j) for k in (0, 1) if walls[0][k].any() for j in range(2, ny)]
    places += [(i, k) for k in (0, 1) if walls[1][k].any() for i in range(2, nx)]
    px, py = (1 if table[0, 1::2].any() else 2 for table in walls)
    groups = [
        [i * width + j for i, j in places if (i % px, j % py) == parities]
        for parities in itertools.product(range(px), range(py))
    ]
    size = -(-max(map(len, groups)) // LANES) * LANES
    return np.array([group + [0] * (size - len(group)) for group in groups], np.int64)


def fine_shapes(modes: tuple[int, int]) -> tuple[Shape, Shape]:
    """The shapes of `Work.halfway` and `Work.fine` in a box."""
    shape = box_layout(*(gauss_points(n, LANES) for n in modes)).nodal
    return shape, shape


def _second_derivative(basis_1d: PsiBasis) -> Array:
    """The rows `EIGENVALUES`, `EVEN_CURVATURE` and `ODD_CURVATURE`, which together give φ″."""
    odd = np.arange(len(basis_1d.curvature)) % 2
    return np.array(
        [basis_1d.eigenvalues, basis_1d.curvature * (1 - odd), basis_1d.curvature * odd]
    )


def box_streams(domain: Rectangle, tables: Tables) -> BoxStreams:
    """Build the `BoxStreams` of a box."""
    axes = list(zip(domain.modes, domain.size, strict=True))
    x, y = (psi_basis(n, length, gauss_points(n, LANES)) for n, length in axes)
    (blocks, lines, width), fine_width = tables.laplacian.shape, fine_shapes(domain.modes)[1][2]
    lengths, laplacian = (blocks * lines, width), aligned(tables.laplacian * tables.interior)
    walls = [padded(wall_vorticities(*axes[k], domain.no_slip(k)), lengths[k]) for k in (0, 1)]
    fine_pairs = len(x.wavenumbers) // 2
    return BoxStreams(
        tables.space,
        tables.interior,
        laplacian,
        reciprocal(laplacian),
        walls[0],
        walls[1],
        _groups(domain.modes, walls, width),
        packed(left_factor, x.to_points, fine_pairs),
        packed(right_factor, y.to_points, fine_width),
        packed(left_factor, x.from_points, blocks * ROWS),
        packed(right_factor, y.from_points, fine_width),
        padded(_second_derivative(x), lengths[0]),
        padded(_second_derivative(y), lengths[1]),
        aligned(x.wavenumbers),
        aligned(y.wavenumbers),
    )
