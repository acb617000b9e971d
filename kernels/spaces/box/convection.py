"""Skew-symmetric convection in the box."""

from ...fields.named import carve
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner, kernel
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import Vector, fma, load, store
from .. import operators
from .products import along_x, along_y
from .space import NODAL_DERIVATIVE, NODAL_DIVERGENCE, TO_COEFFICIENTS, TO_NODES, BoxSpace, Spare
from .transforms import along_both, mirror

Rows = tuple[Vector, Vector]


@inline
def _store_rows(field: Array, i: int, width: int, rows: Rows) -> None:
    store(field, i, rows[0])
    store(field, i + width, rows[1])


@inline
def _unfolded(field: Array, i: int, width: int) -> Rows:
    return mirror(load(field, i), load(field, i + width))


@inline
def _rows(field: Array, i: int, width: int) -> Rows:
    return load(field, i), load(field, i + width)


@inline
def _skew_parts(spare: Spare, i: int, width: int, a: Rows, b: Rows, w: Rows) -> None:
    wx, wy = _unfolded(spare.along_x, i, width), _unfolded(spare.along_y, i, width)
    upper, lower = fma(a[0], wx[0], b[0] * wy[0]), fma(a[1], wx[1], b[1] * wy[1])
    _store_rows(spare.plain, i, width, mirror(upper, lower))
    _store_rows(spare.along_x, i, width, mirror(a[0] * w[0], a[1] * w[1]))
    _store_rows(spare.along_y, i, width, mirror(b[0] * w[0], b[1] * w[1]))


@inner
def _multiply(work: Work, given: bool, keep: bool) -> None:
    """Replace the folded (w, ½∂ₓw, ½∂ᵧw) of each component by (½a·∇w, a₁w, a₂w), folded."""
    spare, advecting = carve(Spare, work.spare), work.advecting
    size, width = spare.half.size, spare.half.shape[2]
    start, stop = my_span(work.team, spare.half)
    for row in range(start, stop, 2 * width):
        for i in range(row, row + width, LANES):
            u, v = _unfolded(spare.plain, i, width), _unfolded(spare.plain, size + i, width)
            if keep:
                _store_rows(work.velocity, i, width, u)
                _store_rows(work.velocity, size + i, width, v)
            a, b = u, v
            if given:
                a, b = _rows(advecting, i, width), _rows(advecting, size + i, width)
            _skew_parts(spare, i, width, a, b, u)
            _skew_parts(spare, size + i, width, a, b, v)


@operators.convection.register(BoxSpace)
@kernel
def convection(space: BoxSpace, work: Work, u: Array, out: Array, given: bool, keep: bool) -> None:
    """c = ½[(a·∇)u + div(a ⊗ u)], with div the negative adjoint of ∇, so that (c, u) = 0."""
    team, spare = work.team, carve(Spare, work.spare)
    for k in range(2):
        w = spare.plain[k]
        along_y(space, team, TO_NODES, u[k], spare.half, False)
        along_x(space, team, TO_NODES, spare.half, w, False)
        along_x(space, team, NODAL_DERIVATIVE, w, spare.along_x[k], False)
        along_y(space, team, NODAL_DERIVATIVE, w, spare.along_y[k], False)
    _multiply(work, given, keep)
    for k in range(2):
        c = spare.plain[k]
        along_x(space, team, NODAL_DIVERGENCE, spare.along_x[k], c, True)
        along_y(space, team, NODAL_DIVERGENCE, spare.along_y[k], c, True)
        along_y(space, team, TO_COEFFICIENTS, c, spare.half, False)
        along_x(space, team, TO_COEFFICIENTS, spare.half, out[k], False)


@operators.carry.register(BoxSpace)
@inner
def carry(space: BoxSpace, work: Work, field: Array, out: Array) -> None:
    """As `convection` does each component."""
    team, spare = work.team, carve(Spare, work.spare)
    plain, by_x, by_y, width = spare.plain[0], spare.along_x[0], spare.along_y[0], field.shape[2]
    along_both(space, work, TO_NODES, field, plain)
    along_x(space, team, NODAL_DERIVATIVE, plain, by_x, False)
    along_y(space, team, NODAL_DERIVATIVE, plain, by_y, False)
    start, stop = my_span(team, plain)
    for row in range(start, stop, 2 * width):
        for i in range(row, row + width, LANES):
            a, b = _rows(work.velocity, i, width), _rows(work.velocity, plain.size + i, width)
            _skew_parts(spare, i, width, a, b, _unfolded(plain, i, width))
    along_x(space, team, NODAL_DIVERGENCE, by_x, plain, True)
    along_y(space, team, NODAL_DIVERGENCE, by_y, plain, True)
    along_both(space, work, TO_COEFFICIENTS, plain, out)
