"""The box in vorticity form: the velocity, convection without aliasing, and the walls' operators.

Tested against the curl of φ, -(u·∇)u is (u² - v², φₓᵧ) + (uv, φᵧᵧ - φₓₓ). Gauss points integrate
that exactly, so convection conserves energy. A second derivative of φ needs no matrix product: see
`PsiBasis`.

The walls' coefficients in a Stokes solve are a field's first two rows and columns.
"""

from ...fields.arithmetic import combine, largest_rate, multiply
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner
from ...jit.team import barrier, my_blocks, my_span
from ...simd.lanes import LANES
from ...simd.tiles import ROWS, SWAP, paired_product, pointer, product
from ...simd.vector import fma, lane_sum, larger, load, splat, store, zero_like
from .. import operators
from ..operators import advective_frequency
from .space import DERIVATIVE, Spare
from .streams import DERIVATIVES, EIGENVALUES, EVEN_CURVATURE, ODD_CURVATURE, VALUES, BoxStreams
from .transforms import along_x, along_y, load_mirrored, mirror, store_rows
from .vector_calculus import curl

CHUNK = 3
"""How many blocks of the fine grid are transformed along y and back while they are in the cache."""


@operators.to_vorticity.register(BoxStreams)
@inner
def to_vorticity(streams: BoxStreams, work: Work, u: Array, factor: float, out: Array) -> None:
    whole = field_views(Spare, work.spare).plain[0]
    curl(streams.space, work, u, whole)
    start, stop = my_span(work.team, out)
    for i in range(start, stop, LANES):
        store(out, i, fma(factor * load(streams.interior, i), load(whole, i), load(out, i)))


@operators.to_velocity.register(BoxStreams)
@inner
def to_velocity(streams: BoxStreams, work: Work, omega: Array, out: Array) -> None:
    psi = field_views(Spare, work.spare).half
    multiply(work.team, streams.inverse, omega, psi)
    along_y(streams.space, work.team, DERIVATIVE, psi, out[0], False)
    along_x(streams.space, work.team, DERIVATIVE, psi, out[1], False)
    combine(work.team, -1.0, out[1], 0.0, out[1], out[1])


@inner
def fine_along_x(
    matrices: Array, operator: int, blocks: tuple[int, int], columns: int, field: Array, out: Array
) -> None:
    """Transform along x to or from the Gauss points, for this range of the blocks of `out`."""
    (first, last), (_, _, rows, pairs) = blocks, matrices.shape
    width, out_width = field.shape[2], out.shape[2]
    for parity in range(2):
        matrix = pointer(matrices, ((2 * operator + parity) * rows + first * ROWS) * pairs)
        source = pointer(field, (parity ^ operator) * width)
        target = pointer(out, (first * LANES + parity) * out_width)
        shape = (last - first) * ROWS, pairs, columns
        product((matrix, source, target), (pairs, 2 * width, 2 * out_width), shape, 0)


@inline
def fine_along_y(matrices: Array, operator: int, columns: int, field: Array, out: Array) -> None:
    """Transform along y to or from the Gauss points."""
    _, pairs, width = matrices.shape
    abc = pointer(field, 0), pointer(matrices, operator * pairs * width), pointer(out, 0)
    paired_product(abc, width, (len(field) * LANES, pairs, columns), SWAP * operator)


@inner
def _fluxes(
    streams: BoxStreams, first_row: int, u: Array, w: Array, cutoff: float, rates: Array
) -> None:
    """Replace the folded u and w = -v by u² - w² and uw.

    Unless `cutoff` is 0, `rates` is raised to their largest `advective_frequency`.
    """
    width, kmax_y, max_frequency = u.shape[2], streams.kmax_y, zero_like(u)
    for row in range(0, len(u) * LANES, 2):
        kmax_x = streams.kmax_x[first_row + row]
        for j in range(0, len(kmax_y), LANES):
            i = row * width + j
            (a, b), (c, d) = load_mirrored(u, i, width), load_mirrored(w, i, width)
            store_rows(u, i, width, mirror((a - c) * (a + c), (b - d) * (b + d)))
            store_rows(w, i, width, mirror(a * c, b * d))
            if cutoff:
                for first, second in ((a, c), (b, d)):
                    rate = advective_frequency(
                        first, zero_like(u) + kmax_x, streams.kmax_x[-1], cutoff
                    )
                    rate += advective_frequency(second, load(kmax_y, j), kmax_y[-1], cutoff)
                    max_frequency = larger(rate, max_frequency)
    store(rates, 0, larger(max_frequency, load(rates, 0)))


@inner
def _add_curvatures(streams: BoxStreams, work: Work, tested: Array, out: Array) -> None:
    """Add (uw, φₓₓ - φᵧᵧ) to `out`, given (uw, q) for each basis function q in `tested`."""
    x, y, width = streams.along_x, streams.along_y, out.shape[2]
    first, last = my_blocks(work.team, len(out))
    for row in range(first * LANES, last * LANES):
        even, odd = tested.flat[row * width], tested.flat[row * width + 1]
        eigenvalue, curvature = x[EIGENVALUES, row], x[EVEN_CURVATURE + row % 2, row]
        for j in range(0, streams.space.columns, LANES):
            i = row * width + j
            total = fma(load(y[EIGENVALUES], j) - eigenvalue, load(tested, i), load(out, i))
            total = fma(curvature, load(tested, row % 2 * width + j), total)
            total -= fma(even, load(y[EVEN_CURVATURE], j), odd * load(y[ODD_CURVATURE], j))
            store(out, i, total * load(streams.interior, i))


@operators.drift_between_walls.register(BoxStreams)
@inner
def drift_between_walls(
    streams: BoxStreams, work: Work, omega: Array, cutoff: float, out: Array
) -> float:
    team, spare, halfway = work.team, field_views(Spare, work.spare), work.halfway
    columns, rates = streams.space.columns, work.rates[team.rank]
    first, last = mine = my_blocks(team, halfway.shape[1])
    multiply(team, streams.inverse, omega, spare.half)
    store(rates, 0, splat(0.0))
    barrier(team)
    for k in (VALUES, DERIVATIVES):
        fine_along_x(streams.to_x, k, mine, columns, spare.half, halfway[k])
    for block in range(first, last, CHUNK):
        count = min(CHUNK, last - block)
        for k in (VALUES, DERIVATIVES):  # u is ∂ψ/∂y, and w is ∂ψ/∂x.
            part, fine = halfway[k][block : block + count], work.fine[k][first : first + count]
            fine_along_y(streams.to_y, 1 - k, len(streams.kmax_y), part, fine)
        u, w = work.fine[0][first : first + count], work.fine[1][first : first + count]
        _fluxes(streams, block * LANES, u, w, cutoff, rates)
        for k in (VALUES, DERIVATIVES):
            fine_along_y(
                streams.from_y, k, columns, u if k else w, halfway[k][block : block + count]
            )
    barrier(team)
    for k in (VALUES, DERIVATIVES):
        target = out if k else spare.half
        fine_along_x(streams.from_x, k, my_blocks(team, len(out)), columns, halfway[k], target)
    barrier(team)
    _add_curvatures(streams, work, spare.half, out)
    return largest_rate(work)


@operators.to_walls.register(BoxStreams)
@inner
def to_walls(streams: BoxStreams, work: Work, weight: Array, field: Array, out: Array) -> None:
    """A team divides first the columns and then the rows, so its size changes no sum's order."""
    team, columns, (blocks, _, width) = work.team, streams.space.columns, field.shape
    even, odd, rows = pointer(streams.walls_x[0], 0), pointer(streams.walls_x[1], 0), blocks * LANES
    barrier(team)
    first, last = my_blocks(team, columns // LANES)
    for j in range(first * LANES, last * LANES, LANES):
        a = b = c = d = zero_like(field)
        for row in range(2, rows, 2):
            i = row * width + j
            upper = load(weight, i) * load(field, i)
            lower = load(weight, i + width) * load(field, i + width)
            a, b = fma(even[row], upper, a), fma(odd[row], upper, b)
            c, d = fma(even[row + 1], lower, c), fma(odd[row + 1], lower, d)
        store(out, j, a + c)
        store(out, width + j, b + d)
    first, last = my_blocks(team, blocks)
    for row in range(max(first * LANES, 2), last * LANES):
        e = f = zero_like(field)
        for j in range(0, columns, LANES):
            value = load(weight, row * width + j) * load(field, row * width + j)
            e = fma(load(streams.walls_y, j), value, e)
            f = fma(load(streams.walls_y, width + j), value, f)
        out.flat[row * width] = lane_sum(splat(1.0) * e)
        out.flat[row * width + 1] = lane_sum(splat(1.0) * f)
    barrier(team)


@operators.mix_walls.register(BoxStreams)
@inner
def mix_walls(
    streams: BoxStreams, work: Work, capacitance: Array, walls: Array, out: Array
) -> None:
    (count, size), given, lanes = streams.groups.shape, pointer(walls, 0), work.factors
    first, last = my_blocks(work.team, count * size // LANES)
    for part in range(first, last):
        places, start = streams.groups[part * LANES // size], part * size * LANES
        a = b = c = d = zero_like(walls)
        for k in range(0, size, 4):
            i = start + k * LANES
            a = fma(given[places[k]], load(capacitance, i), a)
            b = fma(given[places[k + 1]], load(capacitance, i + LANES), b)
            c = fma(given[places[k + 2]], load(capacitance, i + 2 * LANES), c)
            d = fma(given[places[k + 3]], load(capacitance, i + 3 * LANES), d)
        store(lanes, 0, (a + b) + (c + d))
        for lane in range(LANES):
            out.flat[streams.groups.flat[part * LANES + lane]] = lanes[lane]


@operators.less_walls.register(BoxStreams)
@inner
def less_walls(
    streams: BoxStreams, work: Work, factor: float, walls: Array, h: Array, field: Array, out: Array
) -> None:
    first, last = my_blocks(work.team, len(field))
    x, y, width = streams.walls_x, streams.walls_y, field.shape[2]
    barrier(work.team)
    for row in range(first * LANES, last * LANES):
        a, b = -factor * x[0, row], -factor * x[1, row]
        c, d = -factor * walls.flat[row * width], -factor * walls.flat[row * width + 1]
        for j in range(0, streams.space.columns, LANES):
            i = row * width + j
            total = fma(a, load(walls, j), fma(b, load(walls, width + j), load(field, i)))
            store(out, i, load(h, i) * fma(c, load(y, j), fma(d, load(y, width + j), total)))
