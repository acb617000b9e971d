"""How fast a force or a source answers a change of the flow or of the scalar.

Those terms are explicit, so this rate limits the step as the frequency of convection does. It is a
bound on the eigenvalues of their Jacobian at each point, from the derivatives of their formulas.
"""

import math
from typing import NamedTuple

from ..fields.inner_products import largest_rate
from ..fields.workspace import Work
from ..inputs.callbacks import apply, from_trees
from ..inputs.slopes import added, product, slope_of
from ..inputs.trees import Tree
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import larger, load, store, zero_like
from ..spaces.operators import Space, to_nodes
from .scalar.sources import shown_at_nodes
from .term import Site


class Feedback(NamedTuple):
    """Each callback gives two norms of derivatives. Its address is 0 if there is no such term."""

    space: Space
    force: int  # |∂f/∂u| and |∂f/∂θ|
    source: int  # |∂s/∂θ| and |∂s/∂u|
    buoyancy: float  # The part of |∂f/∂θ| that is not in the force's formula.
    coordinates: Array
    show_scalar: Hook  # (work, θ) leaves its point values in the first of `work.others`.


@inner
def _largest(work: Work, values: Array) -> float:
    """The largest value of a nodal field that is nowhere negative."""
    (start, stop), most = my_span(work.team, values), zero_like(values)
    for i in range(start, stop, LANES):
        most = larger(load(values, i), most)
    store(work.rates[work.team.rank], 0, most)
    return largest_rate(work)


@inner
def _largest_norms(term: Feedback, work: Work, callback: int, time: float) -> tuple[float, float]:
    if not callback:
        return 0.0, 0.0
    scalar = work.others[: 1 if is_set(term.show_scalar) else 0]
    apply(work, callback, work.velocity, scalar, term.coordinates, time, work.product)
    return _largest(work, work.product[0]), _largest(work, work.product[1])


@inner
def _feedback_rate(term: Feedback, work: Work, fields: Array, time: float) -> float:
    """A force of the scalar and a source of the flow make waves together, as buoyancy does."""
    for k in range(2):
        to_nodes(term.space, work, fields[k], work.velocity[k])
    call(term.show_scalar, work, fields[-1])
    force_by_flow, force_by_scalar = _largest_norms(term, work, term.force, time)
    source_by_scalar, source_by_flow = _largest_norms(term, work, term.source, time)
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


def feedback_rate(site: Site, buoyancy: float) -> Hook:
    """For `Equation.feedback_rate`. A function that is no formula is left out."""
    ops, force, source = site.ops, 0, 0
    formulas = {
        name: callback.trees
        for name, callback in site.compiled.items()
        if name in ("force", "source") and callback.trees and callback.reads - {"time"}
    }
    if not (site.explicit and formulas):
        return Hook()
    if trees := formulas.get("force"):
        by_flow = _matrix_norm(*(slope_of(tree, name) for tree in trees for name in "uv"))
        force = _compiled(site, by_flow, _length(*(slope_of(tree, "scalar") for tree in trees)))
    if trees := formulas.get("source"):
        by_flow = _length(*(slope_of(trees[0], name) for name in "uv"))
        source = _compiled(site, _length(slope_of(trees[0], "scalar"), 0.0), by_flow)
    show = shown_at_nodes(site.scalar, 0) if site.scalar else Hook()
    term = Feedback(ops.space, force, source, buoyancy, ops.tables.coordinates, show)
    return ops.hook(_feedback_rate, term, ops.no_fields, 0.0)
