"""Skew-symmetric convection in the box."""

from ...fields.workspace import ADVECTING, VELOCITY, Work
from ...jit.compiling import Array, inline, inner, kernel
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import Vector, fma, load, store
from .products import along_x, along_y
from .space import NODAL_DERIVATIVE, NODAL_DIVERGENCE, TO_COEFFICIENTS, TO_NODES, BoxSpace
from .transforms import mirror


@inline
def _store_rows(field: Array, i: int, width: int, rows: tuple[Vector, Vector]) -> None:
    store(field, i, rows[0])
    store(field, i + width, rows[1])


@inner
def _multiply(work: Work, given: bool, keep: bool) -> None:
    """Replace the folded (w, ½∂ₓw, ½∂ᵧw) of each component by (½a·∇w, a₁w, a₂w), folded."""
    spare, nodal = work.spare, work.nodal
    size, width = spare[0].size, spare.shape[3]
    start, stop = my_span(work.team, spare)
    for row in range(start, stop, 2 * width):
        for i in range(row, row + width, LANES):
            u = mirror(load(spare, size + i), load(spare, size + i + width))
            v = mirror(load(spare, 4 * size + i), load(spare, 4 * size + i + width))
            if keep:
                _store_rows(nodal, VELOCITY * size + i, width, u)
                _store_rows(nodal, (VELOCITY + 1) * size + i, width, v)
            a, b = u, v
            if given:
                j = ADVECTING * size + i
                a = load(nodal, j), load(nodal, j + width)
                b = load(nodal, j + size), load(nodal, j + size + width)
            for k in range(2):
                w = v if k else u
                j = (1 + 3 * k) * size + i
                wx = mirror(load(spare, j + size), load(spare, j + size + width))
                wy = mirror(load(spare, j + 2 * size), load(spare, j + 2 * size + width))
                upper, lower = fma(a[0], wx[0], b[0] * wy[0]), fma(a[1], wx[1], b[1] * wy[1])
                _store_rows(spare, j, width, mirror(upper, lower))
                _store_rows(spare, j + size, width, mirror(a[0] * w[0], a[1] * w[1]))
                _store_rows(spare, j + 2 * size, width, mirror(b[0] * w[0], b[1] * w[1]))


@kernel
def convection(space: BoxSpace, work: Work, u: Array, out: Array, given: bool, keep: bool) -> None:
    """c = ½[(a·∇)u + div(a ⊗ u)], with div the negative adjoint of ∇, so that (c, u) = 0.

    a is `work.nodal[ADVECTING]` if `given`, else u. `keep` leaves u in `work.nodal[VELOCITY]`.
    """
    team, spare = work.team, work.spare
    for k in range(2):
        w = spare[1 + 3 * k]
        along_y(space, team, TO_NODES, u[k], spare[0], False)
        along_x(space, team, TO_NODES, spare[0], w, False)
        along_x(space, team, NODAL_DERIVATIVE, w, spare[2 + 3 * k], False)
        along_y(space, team, NODAL_DERIVATIVE, w, spare[3 + 3 * k], False)
    _multiply(work, given, keep)
    for k in range(2):
        c = spare[1 + 3 * k]
        along_x(space, team, NODAL_DIVERGENCE, spare[2 + 3 * k], c, True)
        along_y(space, team, NODAL_DIVERGENCE, spare[3 + 3 * k], c, True)
        along_y(space, team, TO_COEFFICIENTS, c, spare[0], False)
        along_x(space, team, TO_COEFFICIENTS, spare[0], out[k], False)
