"""Between a velocity and its stream function or its vorticity, for many samples at once."""

import numpy as np

from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import curl
from ..problem.fields import point_values
from .initial import LARGE_SLIP, mean_slope


def _is_channel(ops: FieldOps) -> bool:
    return len(ops.domain.WALLS) == 2


def _inverse_laplacian(ops: FieldOps, omega: Array) -> Array:
    laplacian = ops.tables.laplacian
    return omega * ops.tables.interior / np.where(laplacian > 0, laplacian, np.inf)


def stream_functions(ops: FieldOps, u: Array) -> Array:
    """ψ with u = (∂ψ/∂y, -∂ψ/∂x), both as coefficients.

    It is 0 on a box's walls and on a channel's bottom. A periodic one lacks the uniform flow.
    """
    psi, domain = _inverse_laplacian(ops, ops.each(curl, u)), ops.domain
    if _is_channel(ops):
        heights = np.broadcast_to(domain.y - domain.origin[1], domain.modes)
        means = (u[:, 0] * ops.uniform).sum(axis=(1, 2, 3)) / np.sqrt(np.prod(domain.size))
        psi += np.multiply.outer(means, ops.coefficients(heights))
    return psi


def flows_of_psi(ops: FieldOps, psi: Array) -> Array:
    """The velocities of stream functions, both on the grid."""
    return ops.values(np.array([ops.rotated_gradient(one) for one in ops.coefficients(psi)]))


def flows_of_vorticity(ops: FieldOps, omega: Array) -> Array:
    """The same from vorticities. Their mean flow is 0, or what a channel's no-slip wall asks."""
    u = flows_of_psi(ops, ops.values(_inverse_laplacian(ops, ops.coefficients(omega))))
    if _is_channel(ops) and any(held := ops.domain.no_slip(1)):
        u[:, 0] -= u[:, 0, :, 0 if held[0] else -1].mean(axis=1)[:, None, None]
    return u


def with_the_lid(ops: FieldOps, u: Array) -> Array:
    """Velocities on the grid, shifted to move with a lid that is a channel's only no-slip wall.

    A flow that has taken a step does so already, but for a small slip.
    """
    domain = ops.domain
    if not _is_channel(ops) or tuple(domain.no_slip(1)) != (False, True):
        return u
    speed = point_values(getattr(domain, "lid", 0), {"x": domain.x}).mean()
    lag = speed - u[:, 0, :, -1].mean(axis=1)
    lag[np.abs(lag) <= LARGE_SLIP * np.abs(u).max(axis=(1, 2, 3))] = 0
    return u + np.multiply.outer(lag, [1, 0])[..., None, None]


def lost_shares(ops: FieldOps, fields: Array, are_vorticities: bool) -> Array:
    """The share of each ψ or ω that the domain cannot hold. A ψ that is not periodic is refused."""
    domain = ops.domain
    kept, means = ops.values(ops.coefficients(fields)), np.average(fields, (1, 2), domain.weights)
    if not are_vorticities:
        if any(mean_slope(domain, psi, axis) for psi in fields for axis in (0, 1)):
            raise InputError("it rises along a periodic axis; set a uniform flow through velocity")
        kept, fields = (f - means[:, None, None] for f in (kept, fields))
    elif not domain.WALLS:
        kept -= means[:, None, None]
    lost, whole = ((domain.weights * f**2).sum(axis=(1, 2)) for f in (fields - kept, fields))
    rounding = 1e-20 * domain.weights.sum() * means**2 + np.finfo(float).tiny
    return np.sqrt(lost / (whole + rounding))
