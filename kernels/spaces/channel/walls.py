"""The channel's walls in a Stokes solve, which are of rank 2 for each wavenumber."""

from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.team import my_blocks
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.vector import fma, load, store, zero_like
from .. import operators
from .streams import ChannelStreams


@operators.to_walls.register(ChannelStreams)
@inner
def to_walls(streams: ChannelStreams, work: Work, weight: Array, field: Array, out: Array) -> None:
    (first, last), lines, walls = my_blocks(work.team, len(field)), field.shape[1], streams.walls
    for start in range(first * lines * LINE, last * lines * LINE, lines * LINE):
        a = b = c = d = zero_like(field)
        for j in range(lines):
            i = start + j * LINE
            re, im = (
                load(weight, i) * load(field, i),
                load(weight, i + LANES) * load(field, i + LANES),
            )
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
    (first, last), lines, vorticities = (
        my_blocks(work.team, len(field)),
        field.shape[1],
        streams.walls,
    )
    for block in range(first, last):
        for start in (block * lines * LINE, block * lines * LINE + LANES):
            even, odd = -factor * load(walls, start), -factor * load(walls, start + LINE)
            for j in range(lines):
                i = start + j * LINE
                total = fma(vorticities[0, j], even, fma(vorticities[1, j], odd, load(field, i)))
                store(out, i, load(h, i) * total)
