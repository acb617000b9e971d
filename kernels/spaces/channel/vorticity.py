"""The channel in vorticity form: the velocity, convection, and the walls' operators.

Convection has the weak form of `box/vorticity.py`, and does not alias along y. In a Stokes solve,
the walls are a correction of rank 2 for each wavenumber.
"""

from ...fields.arithmetic import largest_rate, load_complex, multiply, store_complex
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner
from ...jit.team import barrier, my_blocks, my_span
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.tiles import pointer, product
from ...simd.vector import fma, larger, load, magnitude, splat, store, zero_like
from .. import operators
from ..box.space import DERIVATIVE
from ..box.streams import DERIVATIVES, VALUES
from ..operators import advective_frequency
from ..periodic.fft import forward_difference, forward_product
from ..periodic.space import FROM_SPECTRUM, KY, TO_SPECTRUM
from ..periodic.transforms import inverse_fft_y, to_mixed
from .space import ChannelSpare
from .streams import ChannelStreams
from .transforms import add_x_derivative, apply_along_y, mirror_lines
from .vector_calculus import curl


@operators.to_vorticity.register(ChannelStreams)
@inner
def to_vorticity(streams: ChannelStreams, work: Work, u: Array, factor: float, out: Array) -> None:
    whole, (start, stop) = field_views(ChannelSpare, work.spare).plain[0], my_span(work.team, out)
    curl(streams.space, work, u, whole)
    if start == 0 < stop:
        mean = 0.0
        for j in range(len(streams.uniform)):
            mean += streams.uniform[j] * u[0, 0, j, 0]
        whole[0, 1, 0] = mean
    for i in range(start, stop, LANES):
        store(out, i, fma(factor * load(streams.interior, i), load(whole, i), load(out, i)))


@operators.to_velocity.register(ChannelStreams)
@inner
def to_velocity(streams: ChannelStreams, work: Work, omega: Array, out: Array) -> None:
    psi = field_views(ChannelSpare, work.spare).plain[0]
    first, last = my_blocks(work.team, len(omega))
    multiply(work.team, streams.inverse, omega, psi)
    if first == 0 < last:
        psi[0, 1, 0] = 0.0
    for block in range(first, last):
        apply_along_y(streams.space, DERIVATIVE, psi[block], out[0, block], False)
        add_x_derivative(streams.space, block, 0.0, -1.0, psi[block], out[1, block])
    if first == 0 < last:
        for j in range(len(streams.uniform)):
            out[0, 0, j, 0] += streams.uniform[j] * omega[0, 1, 0]


@inner
def fine_along_y(matrices: Array, operator: int, block: Array, out: Array) -> None:
    """Transform one block along y, to or from the Gauss points."""
    _, _, rows, pairs = matrices.shape
    for parity in range(2):
        matrix = pointer(matrices, (2 * operator + parity) * rows * pairs)
        abc = matrix, pointer(block, (parity ^ operator) * LINE), pointer(out, parity * LINE)
        product(abc, (pairs, 2 * LINE, 2 * LINE), (rows, pairs, LINE), 0)


@inline
def _update_max_frequency(
    streams: ChannelStreams, strip: int, u: Array, w: Array, cutoff: float, rates: Array
) -> None:
    """Raise `rates` to the largest advective frequency in each lane of a strip."""
    for part in (0, LANES):
        kmax_y, max_frequency = load(streams.kmax_y, strip * LINE + part), zero_like(u)
        for i in range(part, streams.space.fourier.y.points * LINE, LINE):
            rate = advective_frequency(load(w, i), kmax_y, streams.kmax_y[-1], cutoff)
            max_frequency = larger(fma(streams.kmax_x, magnitude(load(u, i)), rate), max_frequency)
        store(rates, 0, larger(max_frequency, load(rates, 0)))


@inner
def _assemble(streams: ChannelStreams, block: int, tested: Array, out: Array) -> None:
    """Assemble one block of the tendency in `out`.

    On entry, `out` holds u² - w² tested against the derivatives of the basis functions of y, and
    `tested` holds uw tested against their values.
    """
    k = load(streams.space.fourier.columns[KY], block * LANES)
    for j in range(len(out)):
        i, factor, curvature = j * LINE, streams.eigenvalues[j] - k * k, -streams.curvature[j]
        re, im = load_complex(out, i)
        own = load_complex(tested, i)
        wall = load_complex(tested, j % 2 * LINE)
        re, im = fma(factor, own[0], k * im), factor * own[1] - k * re
        kept = load_complex(streams.interior[block], i)
        store_complex(
            out, i, (kept[0] * fma(curvature, wall[0], re), kept[1] * fma(curvature, wall[1], im))
        )


@operators.drift_between_walls.register(ChannelStreams)
@inner
def drift_between_walls(
    streams: ChannelStreams, work: Work, omega: Array, cutoff: float, out: Array
) -> float:
    """The tendency -curl (u·∇)u, from the products of u and w = -v at the Gauss points."""
    space, team, mixed = streams.space, work.team, work.halfway
    (first, last), psi = my_blocks(team, len(omega)), field_views(ChannelSpare, work.spare).plain[0]
    multiply(team, streams.inverse, omega, psi)
    for block in range(first, last):
        fine_along_y(streams.to_y, DERIVATIVES, psi[block], mixed[0, block])
        add_x_derivative(space, block, 0.0, 1.0, psi[block], psi[block])
        fine_along_y(streams.to_y, VALUES, psi[block], mixed[1, block])
        for k in range(2):
            mirror_lines(space, TO_SPECTRUM, block, mixed[k, block])
    barrier(team)

    (own_strip, end), rates = my_blocks(team, work.fine.shape[1]), work.rates[team.rank]
    store(rates, 0, splat(0.0))
    for strip in range(own_strip, end):
        u, w, flux = work.fine[0, own_strip], work.fine[1, own_strip], work.fine[2, own_strip]
        inverse_fft_y(space.fourier, mixed[0], strip, u)
        inverse_fft_y(space.fourier, mixed[1], strip, w)
        if cutoff:
            _update_max_frequency(streams, strip, u, w, cutoff, rates)
        forward_difference(space.fourier.y, (u, u, w, w), flux)
        to_mixed(space.fourier, flux, strip, mixed[0])
        forward_product(space.fourier.y, u, w, flux)
        to_mixed(space.fourier, flux, strip, mixed[1])
    barrier(team)

    for block in range(first, last):
        for k in range(2):
            mirror_lines(space, FROM_SPECTRUM, block, mixed[k, block])
        fine_along_y(streams.from_y, DERIVATIVES, mixed[0, block], out[block])
        fine_along_y(streams.from_y, VALUES, mixed[1, block], psi[first])
        _assemble(streams, block, psi[first], out[block])
    return largest_rate(work)


@operators.to_walls.register(ChannelStreams)
@inner
def to_walls(streams: ChannelStreams, work: Work, weight: Array, field: Array, out: Array) -> None:
    (first, last), lines, walls = my_blocks(work.team, len(field)), field.shape[1], streams.walls
    for start in range(first * lines * LINE, last * lines * LINE, lines * LINE):
        a = b = c = d = zero_like(field)
        for j in range(lines):
            i = start + j * LINE
            re = load(weight, i) * load(field, i)
            im = load(weight, i + LANES) * load(field, i + LANES)
            a, b = fma(walls[0, j], re, a), fma(walls[0, j], im, b)
            c, d = fma(walls[1, j], re, c), fma(walls[1, j], im, d)
        for k, total in enumerate((a, b, c, d)):
            store(out, start + k * LANES, total)


@operators.mix_walls.register(ChannelStreams)
@inner
def mix_walls(
    streams: ChannelStreams, work: Work, capacitance: Array, walls: Array, out: Array
) -> None:
    first, last = my_blocks(work.team, len(walls))
    for block in range(first, last):
        given, matrix = walls[block], capacitance[block]
        for part in (0, LANES):
            for k in range(2):
                total = load(matrix[k], part) * load(given, part)
                total = fma(load(matrix[k], LINE + part), load(given, LINE + part), total)
                store(out[block], k * LINE + part, total)


@operators.less_walls.register(ChannelStreams)
@inner
def less_walls(
    streams: ChannelStreams,
    work: Work,
    factor: float,
    walls: Array,
    h: Array,
    field: Array,
    out: Array,
) -> None:
    first, last = my_blocks(work.team, len(field))
    lines = field.shape[1]
    vorticities = streams.walls
    for block in range(first, last):
        for start in (block * lines * LINE, block * lines * LINE + LANES):
            even, odd = -factor * load(walls, start), -factor * load(walls, start + LINE)
            for j in range(lines):
                i = start + j * LINE
                total = fma(vorticities[0, j], even, fma(vorticities[1, j], odd, load(field, i)))
                store(out, i, load(h, i) * total)
