"""Skew-symmetric convection in the box."""

from ...fields.arithmetic import combine
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner, kernel
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import fma
from .. import operators
from .space import NODAL_DERIVATIVE, NODAL_DIVERGENCE, TO_COEFFICIENTS, TO_NODES, BoxSpace, Spare
from .transforms import along_both, along_x, along_y, load_mirrored, load_rows, mirror, store_rows


@inline
def _skew_parts(
    spare: Spare, row: int, shift: int, width: int, advecting: Array, values: Array
) -> None:
    """Replace a pair of rows of the folded (w, ½∂ₓw, ½∂ᵧw) by (½a·∇w, a₁w, a₂w), folded.

    `shift` is the component's flat offset. This order of operations fits AVX2's sixteen registers.
    """
    for i in range(row, row + width, LANES):
        j = i + shift
        a, w = load_rows(advecting, i, width), load_rows(values, j, width)
        derivative = load_mirrored(spare.along_x, j, width)
        upper, lower = a[0] * derivative[0], a[1] * derivative[1]
        store_rows(spare.along_x, j, width, mirror(a[0] * w[0], a[1] * w[1]))
        derivative = load_mirrored(spare.along_y, j, width)
        b = load_rows(advecting, i + spare.half.size, width)
        upper, lower = fma(b[0], derivative[0], upper), fma(b[1], derivative[1], lower)
        store_rows(spare.plain, j, width, mirror(upper, lower))
        w = load_rows(values, j, width)
        store_rows(spare.along_y, j, width, mirror(b[0] * w[0], b[1] * w[1]))


@inner
def _multiply(work: Work, count: int, advecting: Array, values: Array) -> None:
    """Form the `_skew_parts` of `count` components, and leave their point values in `values`."""
    spare = field_views(Spare, work.spare)
    size, width = spare.half.size, spare.half.shape[2]
    start, stop = my_span(work.team, spare.half)
    for row in range(start, stop, 2 * width):
        for k in range(count):
            for i in range(k * size + row, k * size + row + width, LANES):
                store_rows(values, i, width, load_mirrored(spare.plain, i, width))
        for k in range(count):
            _skew_parts(spare, row, k * size, width, advecting, values)


@operators.convection.register(BoxSpace)
@kernel
def convection(
    space: BoxSpace, work: Work, u: Array, out: Array, by_other: bool, keep: bool
) -> None:
    """c = ½[(a·∇)u + div(a ⊗ u)], with div the negative adjoint of ∇, so that (c, u) = 0."""
    team, spare = work.team, field_views(Spare, work.spare)
    for k in range(2):
        w = spare.plain[k]
        along_y(space, team, TO_NODES, u[k], spare.half, False)
        along_x(space, team, TO_NODES, spare.half, w, False)
        along_x(space, team, NODAL_DERIVATIVE, w, spare.along_x[k], False)
        along_y(space, team, NODAL_DERIVATIVE, w, spare.along_y[k], False)
    values = work.velocity if keep else work.product
    _multiply(work, 2, work.advecting if by_other else values, values)
    for k in range(2):
        c = spare.plain[k]
        along_x(space, team, NODAL_DIVERGENCE, spare.along_x[k], c, True)
        along_y(space, team, NODAL_DIVERGENCE, spare.along_y[k], c, True)
        along_y(space, team, TO_COEFFICIENTS, c, spare.half, False)
        along_x(space, team, TO_COEFFICIENTS, spare.half, out[k], False)


@operators.advect_scalar.register(BoxSpace)
@inner
def advect_scalar(space: BoxSpace, work: Work, field: Array, out: Array, skew: bool) -> None:
    """The advection of a scalar, computed as `convection` computes one component."""
    team, spare = work.team, field_views(Spare, work.spare)
    plain, by_x, by_y = spare.plain[0], spare.along_x[0], spare.along_y[0]
    along_both(space, work, TO_NODES, field, plain)
    along_x(space, team, NODAL_DERIVATIVE, plain, by_x, False)
    along_y(space, team, NODAL_DERIVATIVE, plain, by_y, False)
    _multiply(work, 1, work.velocity, work.product)
    if skew:
        along_x(space, team, NODAL_DIVERGENCE, by_x, plain, True)
        along_y(space, team, NODAL_DIVERGENCE, by_y, plain, True)
    else:
        combine(team, 2.0, plain, 0.0, plain, plain)
    along_both(space, work, TO_COEFFICIENTS, plain, out)
