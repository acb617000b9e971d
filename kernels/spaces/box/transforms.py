"""One-dimensional operators in the box, and the transforms to and from point values."""

from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner, kernel
from ...jit.team import Team, my_span
from ...simd.lanes import LANES
from ...simd.vector import Vector, load, pair_butterfly, store
from .. import operators
from .products import along_x, along_y
from .space import (
    EXCHANGING,
    FROM_PRESSURE,
    TO_COEFFICIENTS,
    TO_NODES,
    TO_PRESSURE,
    BoxSpace,
    Spare,
)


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
