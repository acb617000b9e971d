"""The stream function along one axis between two walls.

ψ lies in the functions φ of the velocity basis that vanish on the walls. Function 1 is replaced by
the straight line, which is the stream function of a channel's uniform flow.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...fields.workspace import aligned_zeros
from ...jit.compiling import Array
from .basis import basis, lobatto, orthonormal_legendre, unfolding


class PsiBasis(NamedTuple):
    """The basis of ψ along one axis, with folded operators to and from the Gauss points."""

    to_values: Array  # From the whole velocity basis.
    to_derivatives: Array
    from_values: Array  # The quadrature against the whole velocity basis.
    from_derivatives: Array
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
        fold @ basis_1d.velocity,
        fold @ derivatives,
        basis_1d.velocity.T @ gather,
        derivatives.T @ gather,
        basis_1d.velocity_eigenvalues,
        on_wall,
        np.repeat((n - 1) * 2 / length / np.sqrt(1 - x[: points // 2] ** 2), 2),
    )


def wall_vorticities(n: int, length: float, no_slip: tuple[bool, bool]) -> Array:
    """The coefficients of the two wall functions in the weak vorticity of each φ.

    The weak vorticity is the ω with (ω, q) = (∇ψ, ∇q) for every q of the grid. It is large where
    the fluid slips along a no-slip wall, and 0 on a free-slip wall.
    """
    basis_1d, ends = (
        basis(n, length),
        [end for end, is_no_slip in zip((0, -1), no_slip, strict=True) if is_no_slip],
    )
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
