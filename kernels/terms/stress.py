"""A stress that follows from the strain at each node, as parts of an equation."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ..fields.arithmetic import combine
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.operators import Space, add_stress, stress_at_nodes
from .equation import as_force
from .term import Site
from .wall_slip import Slip, find_shear, on_walls, slip_of

if TYPE_CHECKING:
    from ...expressions.trees import Tree
    from ..adjoint.graph import Field
    from ..adjoint.trace import Stage, Trace


class Stress(NamedTuple):
    space: Space
    prepare: Hook  # (work, u, factor) may leave nodal values for the law in `work.temporary`.
    law: Hook  # See `stress_at_nodes`.


@inner
def _at_nodes(term: Stress, work: Work, u: Array, factor: float) -> None:
    call(term.prepare, work, u, factor)
    stress_at_nodes(term.space, work, u, term.law, factor)


@inner
def _add(term: Stress, work: Work, u: Array, time: float, factor: float, out: Array) -> None:
    call(term.prepare, work, u, factor)
    add_stress(term.space, work, u, term.law, factor, out)


@inner
def _add_slip(term: Slip, work: Work, span: tuple[int, int], shift: int, factor: float) -> None:
    combine(work.team, 1.0, work.product[1], 1.0, work.advecting[0], work.product[1])


def stress_parts(site: Site, prepare: Hook, law: Hook) -> dict[str, Hook]:
    """An equation's `stress` and `stress_force`."""
    ops = site.ops
    if site.steps_psi:  # The strain must include the walls' shear, or the stress could do work.
        slip = slip_of(site)
        prepare += ops.hook(find_shear, slip, ops.no_fields, 0.0)
        law = ops.hook(_add_slip, slip, (0, 0), 0, 0.0) + law
    term = Stress(ops.space, prepare, law)
    stress = ops.hook(_at_nodes, term, ops.no_fields, 0.0)
    return {"stress": stress, "stress_force": as_force(ops, _add, term)}


def traced_stress(
    trace: Trace, law: Callable[[Stage, Field, Field], tuple[Tree, dict[str, Field]]]
) -> Callable[[Stage], list[Field]]:
    """div σ, where the law gives a viscosity from the strain, and the fields that it reads."""
    ops, constant = trace.ops, trace.graph.constant
    sheared = constant((~on_walls(ops, ops.domain.free_walls)).astype(float), True)
    lifts = [constant(part, True) for part in slip_of(trace.site).lift]

    def force(stage: Stage) -> list[Field]:
        u, v = trace.velocity(stage.omega)
        a, b = (
            trace.nodes(trace.slope(u, 0) - trace.slope(v, 1)),
            trace.nodes(trace.slope(v, 0) + trace.slope(u, 1)),
        )
        if ops.domain.WALLS:
            tree = "+", "_b", ("+", ("*", "_i", "_u"), ("*", "_j", "_v"))
            slips = {
                "_u": trace.nodes(u - trace.lid),
                "_v": trace.nodes(v),
                "_i": lifts[0],
                "_j": lifts[1],
            }
            (b,) = trace.pointwise([tree], _b=b, **slips)
        viscosity, fields = law(stage, a, b)
        shear: Tree = ("*", "_b", "_sheared") if ops.domain.free_walls else "_b"
        trees = ("*", viscosity, "_a"), ("*", viscosity, shear)
        f, g = map(
            trace.coefficients, trace.pointwise(trees, _a=a, _b=b, _sheared=sheared, **fields)
        )
        return [trace.slope(f, 0) + trace.slope(g, 1), trace.slope(g, 0) - trace.slope(f, 1)]

    return force
