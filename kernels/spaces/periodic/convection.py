"""Convection in the periodic domain, with the products formed while a strip is in cache."""

from ...fields.workspace import Work
from ...jit.compiling import Array, inner, kernel
from ...jit.team import barrier, my_blocks
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.vector import fma, load, store
from .. import operators
from .fft import forward, forward_product
from .space import FROM_SPECTRUM, KY, PeriodicSpace
from .transforms import inverse_fft_x, inverse_fft_y, to_mixed


@inner
def flux_divergence(space: PeriodicSpace, block: int, fx: Array, fy: Array, out: Array) -> None:
    """One block of the coefficients of ∂ₓfx + ∂ᵧfy, from their raw spectra."""
    scale = load(space.columns[FROM_SPECTRUM], block * LANES)
    ky = load(space.columns[KY], block * LANES) * scale
    for k in range(len(out)):
        re = space.x_slots[k] * LINE
        kx = space.kx[k] * scale
        store(out, k * LINE, fma(kx, load(fx, re + LANES), ky * load(fy, re + LANES)) * -1.0)
        store(out, k * LINE + LANES, fma(kx, load(fx, re), ky * load(fy, re)))


@operators.convection.register(PeriodicSpace)
@kernel
def convection(
    space: PeriodicSpace, work: Work, u: Array, out: Array, by_other: bool, keep: bool
) -> None:
    """c = div(a ⊗ u), which is (a·∇)u when div a = 0 and the products are dealiased."""
    team, mixed = work.team, work.halfway if space.is_padded else work.spare
    velocity = work.fine if space.is_padded else work.velocity
    fluxes = 4 if by_other else 3  # a₁u₁, a₂u₁, a₂u₂ and, unless it equals the second, a₁u₂.
    first, last = my_blocks(team, u.shape[1])
    for k in range(2):
        for block in range(first, last):
            inverse_fft_x(space, u[k], block, mixed[k])
    barrier(team)

    first_strip, last_strip = my_blocks(team, velocity.shape[1])
    for strip in range(first_strip, last_strip):
        own_strip = strip if keep else first_strip
        for k in range(2):
            inverse_fft_y(space, mixed[k], strip, velocity[k, own_strip])
        product = (work.fine[2] if space.is_padded else work.temporary)[first_strip]
        for flux in range(fluxes):
            k = 1 if flux == 1 or flux == 2 else 0
            a = work.advecting[k, strip] if by_other else velocity[k, own_strip]
            w = velocity[flux // 2, own_strip]
            forward_product(space.y, a, w, product)
            to_mixed(space, product, strip, mixed[flux])
    barrier(team)

    for block in range(first, last):
        for flux in range(fluxes):
            forward(space.x, mixed[flux, block], 0)
        flux_divergence(space, block, mixed[0, block], mixed[1, block], out[0, block])
        flux_divergence(
            space, block, mixed[3 if by_other else 1, block], mixed[2, block], out[1, block]
        )


@operators.advect_scalar.register(PeriodicSpace)
@inner
def advect_scalar(space: PeriodicSpace, work: Work, field: Array, out: Array, skew: bool) -> None:
    """The advection of a scalar in the form div(uθ), whatever `skew` is."""
    team, mixed = work.team, work.spare
    first, last = my_blocks(team, len(field))
    for block in range(first, last):
        inverse_fft_x(space, field, block, mixed[0])
    barrier(team)
    first_strip, last_strip = my_blocks(team, len(work.temporary))
    for strip in range(first_strip, last_strip):
        values, product = work.product[0, first_strip], work.temporary[first_strip]
        inverse_fft_y(space, mixed[0], strip, values)
        for k in range(2):
            forward_product(space.y, work.velocity[k, strip], values, product)
            to_mixed(space, product, strip, mixed[k])
    barrier(team)
    for block in range(first, last):
        for k in range(2):
            forward(space.x, mixed[k, block], 0)
        flux_divergence(space, block, mixed[0, block], mixed[1, block], out[block])
