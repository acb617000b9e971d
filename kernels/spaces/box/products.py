"""One-dimensional operators applied to a field."""

from ...jit.compiling import Array, inline
from ...jit.team import Team, barrier, my_blocks
from ...simd.lanes import LANES
from ...simd.tiles import ADD, ROWS, SWAP, paired_product, pointer, product
from .space import FROM_PRESSURE, GRADIENT, NODAL_DERIVATIVE, BoxSpace


@inline
def _depth(pairs: int, operator: int) -> int:
    """The pairs of input functions. The pressure basis has one pair fewer."""
    return pairs - (operator == FROM_PRESSURE) - (operator == GRADIENT)


@inline
def along_x(
    space: BoxSpace, team: Team, operator: int, field: Array, out: Array, add: bool
) -> None:
    """Apply an operator along x; `add` accumulates into `out`."""
    (blocks, _, width), pairs = field.shape, space.x.shape[3]
    first, last = my_blocks(team, blocks)
    shape = (last - first) * ROWS, _depth(pairs, operator), space.columns
    barrier(team)
    for parity in range(2):
        matrix = pointer(space.x, ((2 * operator + parity) * blocks + first) * ROWS * pairs)
        source = pointer(field, (parity ^ (operator >= NODAL_DERIVATIVE)) * width)
        target = pointer(out, (first * LANES + parity) * width)
        product((matrix, source, target), (pairs, 2 * width, 2 * width), shape, ADD * add)
    barrier(team)


@inline
def along_y(
    space: BoxSpace, team: Team, operator: int, field: Array, out: Array, add: bool
) -> None:
    """Apply an operator along y; `add` accumulates into `out`."""
    (blocks, _, width), pairs = field.shape, space.y.shape[1]
    first, last = my_blocks(team, blocks)
    start, matrix = first * LANES * width, pointer(space.y, operator * pairs * width)
    shape = (last - first) * LANES, _depth(pairs, operator), space.columns
    flags = ADD * add + SWAP * (operator >= NODAL_DERIVATIVE)
    paired_product((pointer(field, start), matrix, pointer(out, start)), width, shape, flags)
