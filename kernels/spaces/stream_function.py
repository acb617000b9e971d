"""Conversions between velocity, stream function and vorticity, for many samples at once."""

import numpy as np

from ..jit.compiling import Array
from .field_ops import FieldOps
from .operators import curl


def _is_channel(ops: FieldOps) -> bool:
    return len(ops.domain.WALLS) == 2


def inverse_laplacian(ops: FieldOps, omega: Array) -> Array:
    """ψ from -Δψ = ω, both as coefficients, with ψ = 0 on walls."""
    laplacian = ops.tables.laplacian
    return omega * ops.tables.interior / np.where(laplacian > 0, laplacian, np.inf)


def stream_functions(ops: FieldOps, u: Array) -> Array:
    """The stream functions ψ with u = (∂ψ/∂y, -∂ψ/∂x). Both ψ and u are coefficients.

    ψ is 0 on a box's walls and on a channel's bottom. In a periodic domain it omits the mean flow.
    """
    psi, domain = inverse_laplacian(ops, ops.each(curl, u)), ops.domain
    if _is_channel(ops):
        heights = np.broadcast_to(domain.y - domain.origin[1], domain.modes)
        means = (u[:, 0] * ops.uniform).sum(axis=(1, 2, 3)) / np.sqrt(np.prod(domain.size))
        psi += np.multiply.outer(means, ops.coefficients(heights))
    return psi


def flows_of_psi(ops: FieldOps, psi: Array) -> Array:
    """The velocities that have these stream functions. Both are values on the grid."""
    return ops.values(np.array([ops.rotated_gradient(one) for one in ops.coefficients(psi)]))


def flows_of_vorticity(ops: FieldOps, omega: Array) -> Array:
    """The velocities that have these vorticities. Both are values on the grid.

    The mean flow is 0, except in a channel with a no-slip wall, where that wall determines it.
    """
    u = flows_of_psi(ops, ops.values(inverse_laplacian(ops, ops.coefficients(omega))))
    if _is_channel(ops) and any(no_slip := ops.domain.no_slip(1)):
        u[:, 0] -= u[:, 0, :, 0 if no_slip[0] else -1].mean(axis=1)[:, None, None]
    return u
