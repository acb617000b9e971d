"""One-dimensional operators applied to a field."""

from ...jit.compiling import Array, inline
from ...jit.team import Team, barrier, my_blocks
from ...simd.lanes import LANES
from ...simd.tiles import ADD, ROWS, SWAP, paired_product, pointer, product
from ...simd.vector import fma, load, store
from .space import FROM_PRESSURE, GRADIENT, NODAL_DERIVATIVE, TO_COEFFICIENTS, BoxSpace


@inline
def _input_pairs(space: BoxSpace, pairs: int, operator: int) -> int:
    """How many pairs of input functions an operator reads.

    The pressure basis has one pair fewer than the velocity basis. In the space of a scalar with a
    Neumann wall, a complete basis takes its place.
    """
    return pairs - space.walls_decoupled * ((operator == FROM_PRESSURE) + (operator == GRADIENT))


@inline
def _skipped_pairs(space: BoxSpace, operator: int) -> int:
    """1 if the operator merely scales the walls' pair, which can then stay out of the product."""
    return space.walls_decoupled * (operator <= TO_COEFFICIENTS)


@inline
def along_x(
    space: BoxSpace, team: Team, operator: int, field: Array, out: Array, add: bool
) -> None:
    """Apply an operator along x; `add` accumulates into `out`."""
    (blocks, _, width), pairs = field.shape, space.x.shape[3]
    (first, last), skip = my_blocks(team, blocks), _skipped_pairs(space, operator)
    shape = (last - first) * ROWS, _input_pairs(space, pairs, operator) - skip, space.columns
    barrier(team)
    for parity in range(2):
        matrix = pointer(space.x, ((2 * operator + parity) * blocks + first) * ROWS * pairs + skip)
        source = pointer(field, (2 * skip + (parity ^ (operator >= NODAL_DERIVATIVE))) * width)
        target = pointer(out, (first * LANES + parity) * width)
        product((matrix, source, target), (pairs, 2 * width, 2 * width), shape, ADD * add)
        if skip and first == 0 < last:
            scale = space.x[operator, parity, 0, 0]
            for i in range(parity * width, parity * width + space.columns, LANES):
                store(out, i, fma(scale, load(field, i), load(out, i)))
    barrier(team)


@inline
def along_y(
    space: BoxSpace, team: Team, operator: int, field: Array, out: Array, add: bool
) -> None:
    """Apply an operator along y; `add` accumulates into `out`."""
    (blocks, _, width), pairs = field.shape, space.y.shape[1]
    (first, last), skip = my_blocks(team, blocks), _skipped_pairs(space, operator)
    start, matrix = first * LANES * width, pointer(space.y, (operator * pairs + skip) * width)
    shape = (last - first) * LANES, _input_pairs(space, pairs, operator) - skip, space.columns
    flags = ADD * add + SWAP * (operator >= NODAL_DERIVATIVE)
    abc = pointer(field, start + 2 * skip), matrix, pointer(out, start)
    paired_product(abc, width, shape, flags)
    if skip:
        scales = load(space.y, operator * pairs * width)  # Zero beyond the walls' pair.
        for i in range(start, last * LANES * width, width):
            store(out, i, fma(scales, load(field, i), load(out, i)))
