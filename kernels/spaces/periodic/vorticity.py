"""The periodic domain in vorticity form. The mean flow is stored as U + iV at the wavenumber 0."""

from ...fields.arithmetic import combine, copy, largest_rate, store_complex
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner
from ...jit.team import barrier, my_blocks
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.vector import fma, larger, load, magnitude, splat, store, zero_like
from .. import operators
from .convection import flux_divergence
from .fft import forward, forward_difference, forward_product
from .fft import inverse as inverse_fft
from .space import FROM_SPECTRUM, KY, TO_SPECTRUM, PeriodicSpace
from .transforms import clear_gaps, inverse_fft_x, inverse_fft_y, to_mixed


@inline
def _has_mean_flow(work: Work, field: Array) -> bool:
    """Whether this thread works on block 0, which holds the mean flow."""
    first, last = my_blocks(work.team, len(field))
    return first == 0 and last > 0


@operators.to_vorticity.register(PeriodicSpace)
@inner
def to_vorticity(space: PeriodicSpace, work: Work, u: Array, factor: float, out: Array) -> None:
    first, last = my_blocks(work.team, len(out))
    u1, u2, lines = u[0], u[-1], out.shape[1]
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES) * factor
        for k in range(lines):
            kx, re = space.kx[k] * factor, (block * lines + k) * LINE
            im = re + LANES
            store(out, re, fma(ky, load(u1, im), fma(-kx, load(u2, im), load(out, re))))
            store(out, im, fma(kx, load(u2, re), load(out, im)) - ky * load(u1, re))
    if _has_mean_flow(work, out):
        out[0, lines // 2, 0] += factor * u1[0, lines // 2, 0]
        out[0, lines // 2, LANES] += factor * u2[0, lines // 2, 0]


@operators.to_velocity.register(PeriodicSpace)
@inner
def to_velocity(space: PeriodicSpace, work: Work, omega: Array, out: Array) -> None:
    first, last = my_blocks(work.team, len(omega))
    u1, u2, lines = out[0], out[1], omega.shape[1]
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES)
        for k in range(lines):
            kx, i = space.kx[k], (block * lines + k) * LINE
            inverse = load(space.inverse_laplacian, i)
            re, im = load(omega, i) * inverse, load(omega, i + LANES) * inverse
            store_complex(u1, i, (ky * im * -1.0, ky * re))
            store_complex(u2, i, (kx * im, -kx * re))
    if _has_mean_flow(work, omega):
        u1[0, lines // 2, 0] = omega[0, lines // 2, 0]
        u2[0, lines // 2, 0] = omega[0, lines // 2, LANES]


@inner
def velocity_to_mixed(space: PeriodicSpace, omega: Array, block: int, mixed: Array) -> None:
    """One block of the velocity's two mixed fields, straight from the vorticity."""
    source, u1, u2 = omega[block], mixed[0, block], mixed[1, block]
    scale = load(space.columns[TO_SPECTRUM], block * LANES)
    inverses = space.inverse_laplacian[block]
    ky = load(space.columns[KY], block * LANES)
    for k in range(len(source)):
        slot, kx, inverse = space.x_slots[k] * LINE, space.kx[k], load(inverses, k * LINE) * scale
        re, im = load(source, k * LINE) * inverse, load(source, k * LINE + LANES) * inverse
        store_complex(u1, slot, (ky * im * -1.0, ky * re))
        store_complex(u2, slot, (kx * im, -kx * re))
    if block == 0:
        centre, slot = len(source) // 2, space.x_slots[len(source) // 2]
        u1[slot, 0] = source[centre, 0] * space.columns[TO_SPECTRUM, 0]
        u2[slot, 0] = source[centre, LANES] * space.columns[TO_SPECTRUM, 0]
    for lines in (u1, u2):
        clear_gaps(space, len(source), lines)
        inverse_fft(space.x, lines)


@inline
def _update_max_frequency(space: PeriodicSpace, u: Array, v: Array, out: Array) -> None:
    """Raise the first vector of `out` to the largest |u|·max kx + |v|·max ky in a strip's lanes."""
    kx, ky, even, odd = space.kx[-1], space.largest_ky, zero_like(u), zero_like(u)
    for i in range(0, space.y.points * LINE, LINE):
        even = larger(even, fma(kx, magnitude(load(u, i)), ky * magnitude(load(v, i))))
        odd = larger(
            odd, fma(kx, magnitude(load(u, i + LANES)), ky * magnitude(load(v, i + LANES)))
        )
    store(out, 0, larger(larger(even, odd), load(out, 0)))


@inline
def _sum(a: Array, b: Array, out: Array) -> None:
    for i in range(0, a.size, LANES):
        store(out, i, load(a, i) + load(b, i))


@inner
def _stressed_fluxes(space: PeriodicSpace, work: Work, strip: int, u: Array, v: Array) -> None:
    """Write the mixed fields of uv - σ₁₂ and v² - u² + 2σ₁₁. u and v are overwritten."""
    normal, shear = work.product[0, strip], work.product[1, strip]
    for i in range(0, space.y.points * LINE, LANES):
        a, b = load(u, i), load(v, i)
        store(u, i, a * b - load(shear, i))
        store(v, i, fma(b - a, b + a, 2.0 * load(normal, i)))
    for k in range(2):
        forward(space.y, v if k else u, 0)
        to_mixed(space, v if k else u, strip, work.spare[k])


@operators.vorticity_drift.register(PeriodicSpace)
@inner
def vorticity_drift(
    space: PeriodicSpace,
    work: Work,
    omega: Array,
    transported: bool,
    stressed: bool,
    keep: bool,
    want_frequency: bool,
    out: Array,
) -> float:
    """curl div(a ⊗ u) = ∂ₓₓ(a₁u₂) - ∂ᵧᵧ(a₂u₁) + ∂ₓᵧ(a₂u₂ - a₁u₁).

    For a = u the first two products are equal, which leaves four transforms (Basdevant, 1983).
    """
    team, mixed = work.team, work.halfway if space.is_padded else work.spare
    velocity = work.fine if space.is_padded else work.velocity
    first, last = my_blocks(team, len(omega))
    for block in range(first, last):
        velocity_to_mixed(space, omega, block, mixed)
    barrier(team)

    first_strip, last_strip = my_blocks(team, velocity.shape[1])
    rates = work.rates[team.rank]
    store(rates, 0, splat(0.0))
    for strip in range(first_strip, last_strip):
        u = velocity[0, strip if keep else first_strip]
        v = velocity[1, strip if keep else first_strip]
        product = (work.fine[2] if space.is_padded else work.temporary)[first_strip]
        inverse_fft_y(space, mixed[0], strip, u)
        inverse_fft_y(space, mixed[1], strip, v)
        if want_frequency:
            _update_max_frequency(space, u, v, rates)
        if stressed:
            _stressed_fluxes(space, work, strip, u, v)
            continue
        a, b = u, v
        if transported:
            a, b = work.product[0, first_strip], work.product[1, first_strip]
            _sum(u, work.advecting[0, strip], a)
            _sum(v, work.advecting[1, strip], b)
            forward_product(space.y, b, u, product)
            to_mixed(space, product, strip, mixed[2])
        forward_product(space.y, a, v, product)
        to_mixed(space, product, strip, mixed[0])
        forward_difference(space.y, (b, v, a, u), product)
        to_mixed(space, product, strip, mixed[1])
    barrier(team)

    for block in range(first, last):
        for flux in range(2 + transported):
            forward(space.x, mixed[flux, block], 0)
        xx = mixed[0, block]
        xy = mixed[1, block]
        yy = mixed[2 * transported, block]
        target = out[block]
        scale = load(space.columns[FROM_SPECTRUM], block * LANES)
        ky = load(space.columns[KY], block * LANES)
        for k in range(len(target)):
            slot, kx = space.x_slots[k] * LINE, space.kx[k]
            for part in (0, LANES):
                along_y = fma(kx, load(xy, slot + part), ky * load(yy, slot + part) * -1.0)
                total = fma(kx * kx, load(xx, slot + part), ky * along_y)
                store(target, k * LINE + part, total * scale)
    return largest_rate(work) if want_frequency else 0.0


@operators.transported_vorticity_drift.register(PeriodicSpace)
@inner
def transported_vorticity_drift(
    space: PeriodicSpace, work: Work, omega: Array, transport_omega: Array, out: Array
) -> None:
    """The tendency -div(aω).

    The mean flow changes by the mean of (a₂ω, -a₁ω), which conserves the circulation around each
    loop.
    """
    team, mixed, centre = work.team, work.spare, omega.shape[1] // 2
    first, last = my_blocks(team, len(omega))
    combine(team, 1.0, omega, 1.0, transport_omega, out)
    for block in range(first, last):
        velocity_to_mixed(space, out, block, mixed)
    copy(team, omega, out)
    if _has_mean_flow(work, out):
        out[0, centre, 0] = out[0, centre, LANES] = 0.0
    for block in range(first, last):
        inverse_fft_x(space, out, block, mixed[2])
    barrier(team)

    first_strip, last_strip = my_blocks(team, len(work.temporary))
    for strip in range(first_strip, last_strip):
        a = work.velocity[0, first_strip]
        w = work.velocity[1, first_strip]
        product = work.temporary[first_strip]
        inverse_fft_y(space, mixed[2], strip, w)
        for k in range(2):
            inverse_fft_y(space, mixed[k], strip, a)
            forward_product(space.y, a, w, product)
            to_mixed(space, product, strip, mixed[k])
    barrier(team)

    for block in range(first, last):
        for k in range(2):
            forward(space.x, mixed[k, block], 0)
        flux_divergence(space, block, mixed[0, block], mixed[1, block], out[block])
    combine(team, -1.0, out, 0.0, out, out)
    if _has_mean_flow(work, out):
        scale, slot = space.columns[FROM_SPECTRUM, 0], space.x_slots[centre]
        out[0, centre, 0] = scale * mixed[1, 0, slot, 0]
        out[0, centre, LANES] = -scale * mixed[0, 0, slot, 0]
