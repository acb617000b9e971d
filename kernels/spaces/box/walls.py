"""The box's walls in a Stokes solve, which are a field's first two rows and columns."""

from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.team import barrier, my_blocks
from ...simd.lanes import LANES
from ...simd.tiles import pointer
from ...simd.vector import fma, lane_sum, load, splat, store, zero_like
from .. import operators
from .streams import BoxStreams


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
            upper, lower = (
                load(weight, i) * load(field, i),
                load(weight, i + width) * load(field, i + width),
            )
            a, b = fma(even[row], upper, a), fma(odd[row], upper, b)
            c, d = fma(even[row + 1], lower, c), fma(odd[row + 1], lower, d)
        store(out, j, a + c)
        store(out, width + j, b + d)
    first, last = my_blocks(team, blocks)
    for row in range(max(first * LANES, 2), last * LANES):
        e = f = zero_like(field)
        for j in range(0, columns, LANES):
            value = load(weight, row * width + j) * load(field, row * width + j)
            e, f = (
                fma(load(streams.walls_y, j), value, e),
                fma(load(streams.walls_y, width + j), value, f),
            )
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
    (first, last), width, x, y = (
        my_blocks(work.team, len(field)),
        field.shape[2],
        streams.walls_x,
        streams.walls_y,
    )
    barrier(work.team)
    for row in range(first * LANES, last * LANES):
        a, b = -factor * x[0, row], -factor * x[1, row]
        c, d = -factor * walls.flat[row * width], -factor * walls.flat[row * width + 1]
        for j in range(0, streams.space.columns, LANES):
            i = row * width + j
            total = fma(a, load(walls, j), fma(b, load(walls, width + j), load(field, i)))
            store(out, i, load(h, i) * fma(c, load(y, j), fma(d, load(y, width + j), total)))
