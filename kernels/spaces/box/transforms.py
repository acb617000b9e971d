"""One-dimensional operators in the box, and the transforms to and from point values."""

from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner, kernel
from ...jit.team import Team, barrier, my_blocks, my_span
from ...simd.lanes import LANES
from ...simd.tiles import ADD, ROWS, SWAP, paired_product, pointer, product
from ...simd.vector import Vector, fma, load, pair_butterfly, store
from .. import operators
from .space import (
    EXCHANGING,
    FROM_PRESSURE,
    GRADIENT,
    NODAL_DERIVATIVE,
    TO_COEFFICIENTS,
    TO_NODES,
    TO_PRESSURE,
    BoxSpace,
    Spare,
)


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


@inline
def mirror(upper: Vector, lower: Vector) -> tuple[Vector, Vector]:
    """Sums and differences of mirror points along both axes. This folds values, or unfolds them."""
    return pair_butterfly(upper + lower), pair_butterfly(upper - lower)


@inline
def load_rows(field: Array, i: int, width: int) -> tuple[Vector, Vector]:
    """Load the vector at the flat index i, and the one in the next row."""
    return load(field, i), load(field, i + width)


@inline
def store_rows(field: Array, i: int, width: int, rows: tuple[Vector, Vector]) -> None:
    """Store two vectors, at the flat index i and in the next row."""
    store(field, i, rows[0])
    store(field, i + width, rows[1])


@inline
def load_mirrored(field: Array, i: int, width: int) -> tuple[Vector, Vector]:
    """Load a vector from each of two rows, and fold or unfold them with `mirror`."""
    return mirror(load(field, i), load(field, i + width))


@inner
def _mirror_field(team: Team, field: Array, out: Array) -> None:
    """Fold or unfold a whole nodal field."""
    width = field.shape[2]
    start, stop = my_span(team, field)
    for row in range(start, stop, 2 * width):
        for i in range(row, row + width, LANES):
            store_rows(out, i, width, load_mirrored(field, i, width))


@inner
def along_both(space: BoxSpace, work: Work, operator: int, field: Array, out: Array) -> None:
    """Apply an operator that keeps parity along y and then along x."""
    team, half = work.team, field_views(Spare, work.spare).half
    for part in range(1 + space.asymmetric[1]):
        along_y(space, team, operator + part * EXCHANGING, field, half, part > 0)
    for part in range(1 + space.asymmetric[0]):
        along_x(space, team, operator + part * EXCHANGING, half, out, part > 0)


@operators.to_nodes.register(BoxSpace)
@kernel
def to_nodes(space: BoxSpace, work: Work, field: Array, out: Array) -> None:
    """Point values of a scalar field."""
    along_both(space, work, TO_NODES, field, out)
    _mirror_field(work.team, out, out)


@operators.to_coefficients.register(BoxSpace)
@kernel
def to_coefficients(space: BoxSpace, work: Work, values: Array, out: Array) -> None:
    """Coefficients of a scalar field. `values` is overwritten."""
    _mirror_field(work.team, values, values)
    along_both(space, work, TO_COEFFICIENTS, values, out)


@operators.product_to_coefficients.register(BoxSpace)
@inner
def product_to_coefficients(space: BoxSpace, work: Work, a: Array, b: Array, out: Array) -> None:
    """The coefficients of a·b. One pass forms the product and folds it."""
    width, (start, stop) = a.shape[2], my_span(work.team, a)
    for row in range(start, stop, 2 * width):
        for i in range(row, row + width, LANES):
            first, second = load_rows(a, i, width), load_rows(b, i, width)
            store_rows(a, i, width, mirror(first[0] * second[0], first[1] * second[1]))
    along_both(space, work, TO_COEFFICIENTS, a, out)


@operators.change_basis.register(BoxSpace)
@kernel
def change_basis(space: BoxSpace, work: Work, field: Array, out: Array, to_pressure: bool) -> None:
    """Project a scalar field on the pressure basis, or express a pressure in the velocity basis."""
    operator = TO_PRESSURE if to_pressure else FROM_PRESSURE
    along_both(space, work, operator, field, out)
