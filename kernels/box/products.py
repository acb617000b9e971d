"""One-dimensional operators applied to a field."""

from ..compiling import Array, inline, inner
from ..simd.lanes import LANES
from ..simd.tiles import MOST_REGISTERS, REGISTER, ROWS, paired_tile, scalar_tile
from ..team import Team, barrier, my_blocks
from .space import NODAL_DERIVATIVE, BoxSpace


@inline
def _tile_width(columns_left: int) -> int:
    """Registers for the next tile. A last tile of one register would wait on its own sums."""
    left = columns_left // REGISTER
    return MOST_REGISTERS - 1 if left == MOST_REGISTERS + 1 else min(left, MOST_REGISTERS)


@inner
def along_x(
    space: BoxSpace, team: Team, operator: int, field: Array, out: Array, add: bool
) -> None:
    """Apply an operator along x; `add` accumulates into `out`."""
    blocks, _, width = field.shape
    depth = space.x.shape[3]
    first, last = my_blocks(team, blocks)
    barrier(team)
    for parity in range(2):
        source = (parity ^ (operator >= NODAL_DERIVATIVE)) * width
        column = 0
        while column < space.columns:
            registers = _tile_width(space.columns - column)
            for block in range(first, last):
                rows = ((2 * operator + parity) * blocks + block) * depth * ROWS
                scalar_tile(
                    space.x,
                    (rows, 1, ROWS),
                    field,
                    (source + column, 2 * width),
                    out,
                    ((block * LANES + parity) * width + column, 2 * width),
                    (depth, registers),
                    (add, add),
                )
            column += registers * REGISTER
    barrier(team)


@inner
def along_y(
    space: BoxSpace, team: Team, operator: int, field: Array, out: Array, add: bool
) -> None:
    """Apply an operator along y; `add` accumulates into `out`."""
    blocks, _, width = field.shape
    depth = space.y.shape[1]
    first, last = my_blocks(team, blocks)
    column = 0
    while column < space.columns:
        registers = _tile_width(space.columns - column)
        for row in range(first * LANES, last * LANES, ROWS):
            paired_tile(
                field,
                (row * width, width, 2),
                space.y,
                (operator * depth * width + column, width),
                out,
                (row * width + column, width),
                (depth, registers),
                (add, operator >= NODAL_DERIVATIVE),
            )
        column += registers * REGISTER
