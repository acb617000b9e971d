"""The tables that the box kernels read.

Every operator maps even functions to even ones and odd to odd, or exchanges the two. With even
and odd entries alternating along both axes, each product therefore costs half. Nodal fields
alternate a point and its mirror image; *folded* fields hold their even and odd parts instead.
"""

from typing import NamedTuple

import numpy as np

from ...fields.named import ScalarField, VectorField, stack_size
from ...fields.workspace import Layout, aligned, aligned_zeros
from ...jit.compiling import Array
from ...simd.lanes import LANES
from ...simd.tiles import ROWS
from .basis import Basis, unfolding
from .bordered import Bordered, linear_derivative

# Operators that keep parity.
TO_NODES, TO_COEFFICIENTS, TO_PRESSURE, FROM_PRESSURE = range(4)
# Operators that exchange parity. The first two include the ½ of skew-symmetric convection.
NODAL_DERIVATIVE, NODAL_DIVERGENCE, WEAK_DIVERGENCE, GRADIENT = range(4, 8)
DERIVATIVE, ADJOINT_DERIVATIVE, DERIVATIVE_OF_PARTS = range(8, 11)  # Within the velocity basis.
# In a basis without parity, each of the first four also has a part that exchanges parity. That
# part's index is larger by this offset.
EXCHANGING = 11


class Spare(NamedTuple):
    """The box's own scratch."""

    half: ScalarField  # Between the product along one axis and that along the other.
    plain: VectorField  # The folded terms of convection: underived, with ∂ₓ, and with ∂ᵧ.
    along_x: VectorField
    along_y: VectorField


class BoxSpace(NamedTuple):
    """A box as the kernels see it."""

    layout: Layout
    columns: int  # How many of a field's columns are in use. The rest are padding.
    x: Array  # (operator, parity of the result, output pair, input pair)
    y: Array  # (operator, input pair, column)
    inverse_laplacian: Array  # In the pressure basis. It is zero for the constant.
    bordered: Bordered
    asymmetric: tuple[int, int]  # Whether the basis along each axis lacks parity.
    walls_decoupled: int  # Whether only functions 0 and 1 of each axis are nonzero on the walls.


def operators_1d(basis: Basis) -> list[Array]:
    """The matrices of the operators along one axis, in the order of the constants above."""
    weights, derivative, velocity, _, pressure, _ = basis
    unfold = unfolding(len(weights))
    fold = unfold.T / np.maximum((unfold**2).sum(axis=0), 1)[:, None]
    weighted = weights[:, None] * velocity
    mass, weak_divergence = pressure.T @ weighted, (derivative @ pressure).T @ weighted
    within = weighted.T @ derivative @ velocity
    of_parts = within.copy()  # With straight lines in the place of the walls' functions.
    of_parts[:, 0], of_parts[:, 1] = 0, linear_derivative(basis) * weighted.sum(axis=0)
    negative_adjoint = -derivative.T * weights / weights[:, None]
    operators = [
        fold @ velocity,
        weighted.T @ unfold / 2,  # Folding point values gives twice the even and odd parts.
        mass,
        mass.T,
        fold @ derivative @ unfold / 2,
        fold @ negative_adjoint @ unfold / 2,
        weak_divergence,
        weak_divergence.T,
        within,
        within.T,
        of_parts,
    ]
    return operators + operators[: FROM_PRESSURE + 1]


def box_layout(nx: int, ny: int) -> Layout:
    """The array shapes: rows in blocks of eight, and a width that is no multiple of 32."""
    columns = -(-ny // LANES) * LANES
    shape = (-(-nx // LANES), LANES, columns + (LANES if columns % 32 == 0 else 0))
    return Layout(shape, shape, (stack_size(Spare), *shape))


def pad(values: Array, layout: Layout) -> Array:
    """A field made from a matrix that is indexed by the basis functions along x and along y."""
    field = aligned_zeros(layout.coefficients)
    field.reshape(-1, field.shape[-1])[: values.shape[0], : values.shape[1]] = values
    return field


def left_factor(matrix: Array, exchanges: bool, rows: int) -> Array:
    """Pack an operator for `product`, as (parity of the result, output pair, input pair)."""
    packed = np.zeros((2, rows, matrix.shape[1] // 2))
    for parity in (0, 1):
        packed[parity, : len(matrix) // 2] = matrix[parity::2, parity ^ exchanges :: 2]
    return packed


def right_factor(matrix: Array, exchanges: bool, width: int) -> Array:
    """Pack an operator for `paired_product`, as (input pair, column)."""
    packed = np.zeros((matrix.shape[1] // 2, width))
    for parity in (0, 1):
        packed[:, parity : len(matrix) : 2] = matrix[parity ^ exchanges :: 2, parity::2].T
    return packed


def left_factors(basis: Basis, rows: int) -> Array:
    """The `left_factor` of each of the `operators_1d`."""
    matrices = enumerate(operators_1d(basis))
    return aligned([left_factor(matrix, i >= NODAL_DERIVATIVE, rows) for i, matrix in matrices])


def box_space(bx: Basis, by: Basis, borders: Bordered, asymmetric: tuple[int, int]) -> BoxSpace:
    """Build a `BoxSpace` from the bases along x and y."""
    nx, ny = len(bx.weights), len(by.weights)
    layout = box_layout(nx, ny)
    blocks, _, width = layout.coefficients
    x, along_y = left_factors(bx, blocks * ROWS), enumerate(operators_1d(by))
    y = aligned([right_factor(matrix, i >= NODAL_DERIVATIVE, width) for i, matrix in along_y])

    laplacian = bx.pressure_eigenvalues[: nx - 2, None] + by.pressure_eigenvalues[: ny - 2]
    laplacian[0, 0] = np.inf
    columns, inverse = -(-ny // LANES) * LANES, pad(1 / laplacian, layout)
    decoupled = not any(basis_1d.velocity[[0, -1], 2:].any() for basis_1d in (bx, by))
    return BoxSpace(layout, columns, x, y, inverse, borders, asymmetric, int(decoupled))
