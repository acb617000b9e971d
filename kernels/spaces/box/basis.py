"""The one-dimensional Legendre bases, and the operators between them.

All inner products are Gauss-Lobatto sums on the n points, and all bases are orthonormal in them.

- The velocity basis spans every grid function. Functions 0 and 1 are the even and the odd
  function that live on the two wall points alone. The others vanish there, and are the
  eigenfunctions of the Dirichlet Laplacian.
- The pressure basis holds the eigenfunctions of the Neumann Laplacian among the polynomials of
  degree n - 3. Function 0 is constant.

In both, even and odd functions alternate, each kind by rising eigenvalue, and each function is
positive at the first point that it may be non-zero on.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...jit.compiling import Array


class Basis(NamedTuple):
    """Bases as columns of point values. A zero column pads an odd n to an even one."""

    weights: Array
    derivative: Array
    velocity: Array
    velocity_eigenvalues: Array
    pressure: Array
    pressure_eigenvalues: Array


@functools.lru_cache(maxsize=8)
def lobatto(n: int) -> tuple[Array, Array, Array]:
    """Gauss-Lobatto points on [-1, 1], their weights, and their barycentric weights."""
    x = -np.cos(np.pi * np.arange(n) / (n - 1))
    for _ in range(8):  # Newton's method on (1 - x²) P'ₙ₋₁, which converges within five steps.
        values = legendre.legvander(x, n - 1)
        x = x - (x * values[:, -1] - values[:, -2]) / (n * values[:, -1])
    x = (x - x[::-1]) / 2
    top = legendre.legvander(x, n - 1)[:, -1]
    return x, 2 / (n * (n - 1) * top**2), 1 / top


def orthonormal_legendre(n: int) -> Array:
    """Legendre polynomials on the n points, as columns of unit discrete norm on [-1, 1]."""
    x, weights, _ = lobatto(n)
    values = legendre.legvander(x, n - 1)
    return values / np.sqrt(weights @ values**2)


@functools.lru_cache(maxsize=4)
def to_legendre(n: int, length: float) -> Array:
    """The matrix from coefficients in the velocity's basis to those of Legendre polynomials."""
    return orthonormal_legendre(n).T * lobatto(n)[1] @ basis(n, length).velocity[:, :n]


def unfolding(n: int) -> Array:
    """The matrix that gives point values from (even part, odd part) pairs on the left half."""
    matrix = np.zeros((n, n + n % 2))
    for i in range((n + 1) // 2):
        matrix[[i, n - 1 - i], 2 * i] = 1
        if 2 * i + 1 < n:
            matrix[[i, n - 1 - i], 2 * i + 1] = 1, -1
    return matrix


def eigenfunctions(span: Array, weights: Array, derivative: Array) -> tuple[Array, Array]:
    """Rotate the orthonormal columns of `span` so that their derivatives are orthogonal too.

    The second result holds the derivatives' squared norms, which are the eigenvalues of -∂². The
    SVD of the derivative keeps the small ones accurate. An eigen-solve of the stiffness matrix,
    whose norm grows as n⁴, would not.
    """
    derivatives = np.sqrt(weights)[:, None] * (derivative @ span)
    _, singular, rotation = np.linalg.svd(derivatives, full_matrices=False)
    return span @ rotation[::-1].T, singular[::-1] ** 2


@functools.lru_cache(maxsize=4)
def basis(n: int, length: float) -> Basis:
    """The bases on n points of an interval of this length."""
    x, weights, barycentric = lobatto(n)
    weights = weights * length / 2
    derivative = barycentric / barycentric[:, None] / (x[:, None] - x + np.eye(n))
    derivative -= np.diag(derivative.sum(axis=1))
    derivative *= 2 / length

    points = unfolding(n)
    points[:, :n] /= np.sqrt(weights @ points[:, :n] ** 2)
    polynomials = orthonormal_legendre(n) * np.sqrt(2 / length)
    velocity, pressure = np.zeros((2, *points.shape))
    eigenvalues = np.zeros((2, points.shape[1]))
    velocity[:, :2], pressure[:, 0] = points[:, :2], polynomials[:, 0]
    for parity in (0, 1):
        for kind, (target, span, columns) in enumerate(
            [
                (velocity, points, slice(2 + parity, n, 2)),
                (pressure, polynomials, slice(2 - parity, n - 2, 2)),
            ]
        ):
            functions, eigenvalues[kind, columns] = eigenfunctions(
                span[:, columns], weights, derivative
            )
            target[:, columns] = functions * np.sign(functions[1 - kind])
    return Basis(weights, derivative, velocity, eigenvalues[0], pressure, eigenvalues[1])


def with_legendre(basis_1d: Basis) -> Basis:
    """A copy of the bases, with all n Legendre polynomials in place of the pressure basis."""
    n, polynomials = len(basis_1d.weights), np.zeros_like(basis_1d.pressure)
    polynomials[:, :n] = orthonormal_legendre(n) * np.sqrt(2 / basis_1d.weights.sum())
    return basis_1d._replace(pressure=polynomials)


def scalar_basis(basis_1d: Basis, dirichlet: tuple[bool, bool]) -> tuple[Basis, Array]:
    """The bases for a scalar that is given at the `dirichlet` ends, and has no flux at the others.

    The scalar's basis takes the place of the velocity basis, which takes that of the pressure
    basis. The second result is 1 for the functions that vanish at the Dirichlet ends. With one end
    of each kind, the functions are neither even nor odd.
    """
    n = len(basis_1d.weights)
    functions, eigenvalues = basis_1d.velocity.copy(), basis_1d.velocity_eigenvalues.copy()
    if dirichlet == (False, False):
        for columns in (slice(0, n, 2), slice(1, n, 2)):
            functions[:, columns], eigenvalues[columns] = eigenfunctions(
                functions[:, columns], basis_1d.weights, basis_1d.derivative
            )
        eigenvalues[0] = 0
    elif dirichlet != (True, True):
        points = (np.eye(n) / np.sqrt(basis_1d.weights))[:, :: 1 if dirichlet[0] else -1]
        functions[:, 0] = points[:, 0]
        functions[:, 1:n], eigenvalues[1:n] = eigenfunctions(
            points[:, 1:], basis_1d.weights, basis_1d.derivative
        )
    if dirichlet != (True, True):  # Positive at a Neumann end, whatever sign the SVD chose.
        functions *= np.where(functions[-dirichlet[0]] < 0, -1, 1)
    unconstrained = 1.0 * (np.arange(n + n % 2) >= sum(dirichlet)) * (np.arange(n + n % 2) < n)
    return basis_1d._replace(
        velocity=functions, velocity_eigenvalues=eigenvalues, pressure=basis_1d.velocity
    ), unconstrained
