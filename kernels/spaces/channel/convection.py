"""Skew-symmetric convection in the channel, with the products formed while a strip is in cache."""

from ...fields.arithmetic import combine
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inner, kernel
from ...jit.team import barrier, my_blocks
from .. import operators
from ..box.space import NODAL_DERIVATIVE, NODAL_DIVERGENCE, TO_COEFFICIENTS, TO_NODES
from ..periodic.fft import forward_difference, forward_product
from ..periodic.space import FROM_SPECTRUM, TO_SPECTRUM
from ..periodic.transforms import inverse_fft_y, to_mixed
from .space import ChannelSpace, ChannelSpare
from .transforms import add_x_derivative, apply_along_y, mirror_lines


@inner
def _to_mixed_derivatives(space: ChannelSpace, work: Work, field: Array, k: int) -> None:
    """Write the mixed fields w, -½∂ₓw and ½∂ᵧw to component k of the spare fields."""
    spare = field_views(ChannelSpare, work.spare)
    first, last = my_blocks(work.team, len(field))
    for block in range(first, last):
        plain, by_y = spare.plain[k, block], spare.along_y[k, block]
        apply_along_y(space, TO_NODES, field[block], plain, False)
        apply_along_y(space, NODAL_DERIVATIVE, plain, by_y, False)
        mirror_lines(space, TO_SPECTRUM, block, plain)
        mirror_lines(space, TO_SPECTRUM, block, by_y)
        add_x_derivative(space, block, 0.0, -0.5, plain, spare.along_x[k, block])


@inner
def _multiply(
    space: ChannelSpace,
    work: Work,
    strip: int,
    k: int,
    factors: tuple[Array, Array, Array],
    skip: bool,
) -> None:
    """For `factors` (a₁, a₂, w), replace component k of the spare fields by ½a·∇w, a₁w and a₂w.

    With `skip`, a₁w is left out.
    """
    spare, fourier, (a, b, w) = field_views(ChannelSpare, work.spare), space.fourier, factors
    own_strip = my_blocks(work.team, len(work.temporary))[0]
    wx = work.product[0, own_strip]
    wy = work.product[1, own_strip]
    product = work.temporary[own_strip]
    inverse_fft_y(fourier, spare.along_x[k], strip, wx)
    inverse_fft_y(fourier, spare.along_y[k], strip, wy)
    forward_difference(fourier.y, (b, wy, a, wx), product)
    to_mixed(fourier, product, strip, spare.plain[k])
    if not skip:
        forward_product(fourier.y, a, w, product)
        to_mixed(fourier, product, strip, spare.along_x[k])
    forward_product(fourier.y, b, w, product)
    to_mixed(fourier, product, strip, spare.along_y[k])


@inner
def _assemble(space: ChannelSpace, work: Work, k: int, flux_x: Array, out: Array) -> None:
    """The coefficients of ½[a·∇w + div(aw)], from component k of the spare fields."""
    spare = field_views(ChannelSpare, work.spare)
    first, last = my_blocks(work.team, len(out))
    for block in range(first, last):
        plain, by_y = spare.plain[k, block], spare.along_y[k, block]
        add_x_derivative(space, block, 1.0, 0.5, flux_x[block], plain)
        mirror_lines(space, FROM_SPECTRUM, block, plain)
        mirror_lines(space, FROM_SPECTRUM, block, by_y)
        apply_along_y(space, NODAL_DIVERGENCE, by_y, plain, True)
        apply_along_y(space, TO_COEFFICIENTS, plain, out[block], False)


@operators.convection.register(ChannelSpace)
@kernel
def convection(
    space: ChannelSpace, work: Work, u: Array, out: Array, by_other: bool, keep: bool
) -> None:
    """c = ½[(a·∇)u + div(a ⊗ u)], with div the negative adjoint of ∇, so that (c, u) = 0."""
    spare = field_views(ChannelSpare, work.spare)
    for k in range(2):
        _to_mixed_derivatives(space, work, u[k], k)
    barrier(work.team)
    first, last = my_blocks(work.team, len(work.temporary))
    for strip in range(first, last):
        own_strip = strip if keep else first
        for k in range(2):
            inverse_fft_y(space.fourier, spare.plain[k], strip, work.velocity[k, own_strip])
        advecting, place = (work.advecting, strip) if by_other else (work.velocity, own_strip)
        for k in range(2):
            factors = advecting[0, place], advecting[1, place], work.velocity[k, own_strip]
            _multiply(space, work, strip, k, factors, k == 1 and not by_other)
    barrier(work.team)
    # The second component goes first, as its u₁u₂ is the first one's u₂u₁.
    _assemble(space, work, 1, spare.along_x[1] if by_other else spare.along_y[0], out[1])
    _assemble(space, work, 0, spare.along_x[0], out[0])


@operators.advect_scalar.register(ChannelSpace)
@inner
def advect_scalar(space: ChannelSpace, work: Work, field: Array, out: Array, skew: bool) -> None:
    """The advection of a scalar, computed as `convection` computes one component."""
    spare = field_views(ChannelSpare, work.spare)
    _to_mixed_derivatives(space, work, field, 0)
    barrier(work.team)
    first, last = my_blocks(work.team, len(work.temporary))
    for strip in range(first, last):
        values = work.advecting[0, first]
        inverse_fft_y(space.fourier, spare.plain[0], strip, values)
        factors = work.velocity[0, strip], work.velocity[1, strip], values
        _multiply(space, work, strip, 0, factors, not skew)
    barrier(work.team)
    if skew:
        _assemble(space, work, 0, spare.along_x[0], out)
        return
    first, last = my_blocks(work.team, len(out))
    for block in range(first, last):
        mirror_lines(space, FROM_SPECTRUM, block, spare.plain[0, block])
        apply_along_y(space, TO_COEFFICIENTS, spare.plain[0, block], out[block], False)
    combine(work.team, 2.0, out, 0.0, out, out)
