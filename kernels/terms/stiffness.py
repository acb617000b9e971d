"""The stiffness of a force or a source: how fast it answers a change of the flow or the scalar.

Those terms are explicit, so this rate limits the step as the frequency of convection does. It is a
bound on the eigenvalues of their Jacobian at each point, from the derivatives of their formulas.
"""

import math
from typing import NamedTuple

from ...expressions.differentiation import added, derivative_of, product
from ...expressions.trees import Tree
from ..fields.arithmetic import dot, largest_magnitude
from ..fields.workspace import Work
from ..formulas.callbacks import apply, from_trees
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import larger, load, store
from ..spaces.operators import Space, to_nodes
from .scalar.sources import shown_at_nodes
from .term import Site

_SHIFT = 0.1  # As a share of the largest speed, or of the scalar's spread.


class Stiffness(NamedTuple):
    """Each callback gives two norms of derivatives. Its address is 0 if there is no such term."""

    space: Space
    force: int  # |∂f/∂u| and |∂f/∂θ|
    source: int  # |∂s/∂θ| and |∂s/∂u|
    buoyancy: float  # The part of |∂f/∂θ| that is not in the force's formula.
    area: float
    coordinates: Array
    show_scalar: Hook  # (work, θ) leaves its point values in the first of `work.others`.


@inner
def _shift(work: Work, values: Array, by: float) -> None:
    start, stop = my_span(work.team, values)
    for i in range(start, stop, LANES):
        store(values, i, load(values, i) + by)


@inner
def _largest_norms(
    term: Stiffness, work: Work, callback: int, time: float, shifts: tuple[float, float]
) -> tuple[float, float]:
    """At each point the lesser norms, of the state and of a shifted one, which this leaves behind.

    A slope may be unbounded at a cusp, as that of dry friction at rest. Both are never at one.
    """
    scalar = work.others[: 1 if is_set(term.show_scalar) else 0]
    norms, shifted = work.product, work.advecting
    if callback:
        apply(work, callback, work.velocity, scalar, term.coordinates, time, norms)
    for k in range(2 + len(scalar)):
        _shift(work, work.velocity[k] if k < 2 else scalar[0], shifts[k // 2])
    if not callback:
        return 0.0, 0.0
    apply(work, callback, work.velocity, scalar, term.coordinates, time, shifted)
    (start, stop), size = my_span(work.team, norms), work.temporary.size
    for offset in (0, size):
        for i in range(offset + start, offset + stop, LANES):
            store(norms, i, -1.0 * larger(-1.0 * load(norms, i), -1.0 * load(shifted, i)))
    return largest_magnitude(work, norms[0]), largest_magnitude(work, norms[1])


@inner
def _source_stiffness(term: Stiffness, work: Work, fields: Array, time: float) -> float:
    """A force of the scalar and a source of the flow make waves together, as buoyancy does."""
    speed = spread = 0.0
    for k in range(2):
        to_nodes(term.space, work, fields[k], work.velocity[k])
        speed = max(speed, largest_magnitude(work, work.velocity[k]))
    if is_set(term.show_scalar):
        call(term.show_scalar, work, fields[-1])
        spread = math.sqrt(dot(work, work.scalar, work.scalar) / term.area)
    there, back = (_SHIFT * speed, _SHIFT * spread), (-_SHIFT * speed, -_SHIFT * spread)
    force_by_flow, force_by_scalar = _largest_norms(term, work, term.force, time, there)
    source_by_scalar, source_by_flow = _largest_norms(term, work, term.source, time, back)
    waves = math.sqrt((force_by_scalar + term.buoyancy) * source_by_flow)
    return max(force_by_flow, source_by_scalar) + waves


def _length(a: Tree, b: Tree) -> Tree:
    square = added(product(a, a), product(b, b))
    return 0.0 if square == 0.0 else ("sqrt", square)


def _matrix_norm(a: Tree, b: Tree, c: Tree, d: Tree) -> Tree:
    """The largest singular value of the matrix with the rows (a, b) and (c, d)."""
    turning = _length(added(a, d), added(b, product(-1.0, c)))
    straining = _length(added(a, product(-1.0, d)), added(b, c))
    return product(0.5, added(turning, straining))


def _compiled(site: Site, *norms: Tree) -> int:
    """A callback that gives 0 where a derivative is not finite, as at the cusp of a root."""
    first, second = (("where", ("<", norm, 1e30), norm, 0.0) for norm in norms)
    return from_trees(first, second, False, site.parameters)


def source_stiffness(site: Site, buoyancy: float) -> Hook:
    """For `Equation.source_stiffness`. A function that is no formula is left out."""
    ops, force, source = site.ops, 0, 0
    formulas = {
        name: callback.trees
        for name, callback in site.compiled.items()
        if name in ("force", "source") and callback.trees and callback.reads - {"time"}
    }
    if not (site.vorticity_form and formulas):
        return Hook()
    if trees := formulas.get("force"):
        by_flow = _matrix_norm(*(derivative_of(tree, name) for tree in trees for name in "uv"))
        force = _compiled(
            site, by_flow, _length(*(derivative_of(tree, "scalar") for tree in trees))
        )
    if trees := formulas.get("source"):
        by_flow = _length(*(derivative_of(trees[0], name) for name in "uv"))
        source = _compiled(site, _length(derivative_of(trees[0], "scalar"), 0.0), by_flow)
    show = shown_at_nodes(site.scalar, 0) if site.scalar else Hook()
    term = Stiffness(
        ops.space, force, source, buoyancy, math.prod(ops.domain.size), ops.tables.coordinates, show
    )
    return ops.hook(_source_stiffness, term, ops.no_fields, 0.0)
