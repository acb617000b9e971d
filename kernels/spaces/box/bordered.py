"""The tables of the pressure's Poisson problem, a bordered system in the velocity basis of x."""

from typing import NamedTuple

import numpy as np

from ...fields.workspace import aligned, aligned_zeros
from ...jit.compiling import Array
from .basis import Basis, orthonormal_legendre


class Bordered(NamedTuple):
    """For each parity, and each eigenvalue μ along y: (μ - ∂ₓ²)φ = b + m·z with (z, φ) = 0.

    φ is w times a straight line, plus the rest inverse·(b + m·z - μw·straight), which vanishes on
    the walls. With t = inverse·b, w and m are a symmetric 2×2 matrix times two sums: the wall's b
    plus (coupling, t), and (z, t).
    """

    inverse: Array  # (row, column), and zero for the walls' two rows.
    linear: Array  # The coefficients of 1 and of x, scaled to 1 for the wall's function.
    coupling: Array  # Minus the stiffness between each function and the wall's.
    excluded: Array  # z: the highest Legendre polynomial of each parity.
    columns: Array  # (the matrix's entries ww, wm and mm, then -μ; parity; column)


def linear_derivative(basis_1d: Basis) -> float:
    """The derivative of the odd linear function that equals basis function 1 on the walls."""
    return -2 * basis_1d.velocity[0, 1] / basis_1d.weights.sum()


def bordered(bx: Basis, by: Basis, width: int) -> Bordered:
    """Build the `Bordered` tables for fields of this width."""
    n, mu = len(bx.weights), by.pressure_eigenvalues[: len(by.weights) - 2]
    polynomials = bx.velocity[:, :n].T @ (bx.weights[:, None] * orthonormal_legendre(n))
    inverse, columns = aligned_zeros((n, width)), aligned_zeros((4, 2, width))
    inverse[2:, : len(mu)] = 1 / (bx.velocity_eigenvalues[2:n, None] + mu)
    linear, coupling, excluded = np.zeros((3, n))
    for parity in (0, 1):
        rows = slice(parity, n, 2)
        linear[rows] = polynomials[rows, parity] / polynomials[parity, parity]
        coupling[rows] = bx.velocity_eigenvalues[rows] * linear[rows]  # A line has no curvature.
        excluded[rows] = polynomials[rows, n - 2 + (n + parity) % 2]
        lift = inverse[rows, : len(mu)] * coupling[rows, None]  # φ for w = 1 and b = m = 0.
        lift[0] = 1
        energy = parity * linear_derivative(bx) ** 2 * bx.weights.sum() + mu * (linear[rows] @ lift)
        overlap, schur = excluded[rows] @ lift, excluded[rows] ** 2 @ inverse[rows, : len(mu)]
        if parity == 0:  # The first lift is the constant, which is free: take w = 0.
            energy[0], overlap[0] = 1, 0
        matrix = np.array([schur, -overlap, -energy]) / (energy * schur + overlap**2)
        columns[:, parity, : len(mu)] = [*matrix, -mu]
    columns[0, 0, 0] = 0
    return Bordered(inverse, aligned(linear), aligned(coupling), aligned(excluded), columns)
