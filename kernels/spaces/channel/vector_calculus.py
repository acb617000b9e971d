"""The gradient, the curl, the strain and the pressure projection in the channel."""

from ...fields.arithmetic import combine, multiply
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inner, kernel
from ...jit.team import my_blocks
from .. import operators
from ..box.space import (
    ADJOINT_DERIVATIVE,
    DERIVATIVE,
    FROM_PRESSURE,
    GRADIENT,
    TO_PRESSURE,
    WEAK_DIVERGENCE,
)
from .space import ChannelSpace, ChannelSpare
from .transforms import add_x_derivative, apply_along_y


@operators.potential.register(ChannelSpace)
@kernel
def potential(space: ChannelSpace, work: Work, u: Array, out: Array) -> None:
    """The φ of zero mean with (∇φ, ∇q) = (u, ∇q) for every pressure q."""
    half = field_views(ChannelSpare, work.spare).plain[0]
    first, last = my_blocks(work.team, len(out))
    for block in range(first, last):
        apply_along_y(space, TO_PRESSURE, u[0, block], half[block], False)
        add_x_derivative(space, block, 0.0, -1.0, half[block], out[block])
        apply_along_y(space, WEAK_DIVERGENCE, u[1, block], out[block], True)
    multiply(work.team, space.inverse_laplacian, out, out)


@operators.gradient.register(ChannelSpace)
@kernel
def gradient(space: ChannelSpace, work: Work, phi: Array, out: Array) -> None:
    """∇φ of a field in the pressure basis."""
    first, last = my_blocks(work.team, len(phi))
    for block in range(first, last):
        apply_along_y(space, FROM_PRESSURE, phi[block], out[0, block], False)
        add_x_derivative(space, block, 0.0, 1.0, out[0, block], out[0, block])
        apply_along_y(space, GRADIENT, phi[block], out[1, block], False)


@operators.split.register(ChannelSpace)
@inner
def split(space: ChannelSpace, work: Work, u: Array, out: Array, keep: bool) -> None:
    """Subtract from u the gradient ∇φ of its potential, and write ∇φ to `out`."""
    potential(space, work, u, work.pressure)
    gradient(space, work, work.pressure, out)
    combine(work.team, 1.0, u, -1.0, out, u)


@operators.partial_derivative.register(ChannelSpace)
@kernel
def partial_derivative(
    space: ChannelSpace, work: Work, axis: int, adjoint: bool, field: Array, out: Array
) -> None:
    operator = ADJOINT_DERIVATIVE if adjoint else DERIVATIVE
    first, last = my_blocks(work.team, len(field))
    for block in range(first, last):
        if axis:
            apply_along_y(space, operator, field[block], out[block], False)
        else:
            add_x_derivative(space, block, 0.0, -1.0 if adjoint else 1.0, field[block], out[block])


@operators.curl.register(ChannelSpace)
@kernel
def curl(space: ChannelSpace, work: Work, u: Array, out: Array) -> None:
    """∂ₓu₂ - ∂ᵧu₁."""
    first, last = my_blocks(work.team, len(out))
    for block in range(first, last):
        apply_along_y(space, DERIVATIVE, u[0, block], out[block], False)
        add_x_derivative(space, block, 1.0, -1.0, u[1, block], out[block])
    combine(work.team, -1.0, out, 0.0, out, out)


@operators.complex_derivative.register(ChannelSpace)
@inner
def complex_derivative(
    space: ChannelSpace, work: Work, f: Array, g: Array, sign: float, add: bool, out: Array
) -> None:
    """(∂ₓf - sign·∂ᵧg, ∂ₓg + sign·∂ᵧf)."""
    half = field_views(ChannelSpare, work.spare).plain[0]
    first, last = my_blocks(work.team, len(f))
    for k in range(2):
        for block in range(first, last):
            add_x_derivative(space, block, 1.0 * add, 1.0, (g if k else f)[block], out[k, block])
            apply_along_y(space, DERIVATIVE, (f if k else g)[block], half[block], False)
        combine(work.team, 1.0, out[k], sign if k else -sign, half, out[k])


operators.add_stress.register(ChannelSpace)(operators.add_stress_at_nodes)
