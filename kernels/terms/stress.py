"""A stress that follows from the strain at each node, as parts of an equation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..fields.pointwise import combine, multiply
from ..fields.workspace import Work, aligned, aligned_zeros
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, add_stress, stress_at_nodes, to_nodes
from ..spaces.rectangle import SIDES
from .equation import as_force
from .lid import lid_velocity
from .term import Site

if TYPE_CHECKING:
    from ..derivatives.graph import Field
    from ..derivatives.trace import Stage, Trace
    from ..inputs.trees import Tree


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


class Slip(NamedTuple):
    space: Space
    lift: Array  # At the nodes: the shear that each component makes by slipping along a wall,
    lid: Array  # and that of the walls' own velocity.


@inner
def _note_slip(term: Slip, work: Work, u: Array, factor: float) -> None:
    shear = work.advecting
    for k in range(2):
        to_nodes(term.space, work, u[k], shear[k])
    multiply(work.team, term.lift, shear, shear)
    combine(work.team, 1.0, shear[0], 1.0, shear[1], shear[0])
    combine(work.team, 1.0, shear[0], -1.0, term.lid, shear[0])


@inner
def _add_slip(term: Slip, work: Work, span: tuple[int, int], shift: int, factor: float) -> None:
    combine(work.team, 1.0, work.product[1], 1.0, work.advecting[0], work.product[1])


def on_walls(ops: FieldOps, walls: Iterable[str]) -> NDArray[np.bool_]:
    """Whether each node is on one of these walls."""
    points, found = (ops.domain.x, ops.domain.y), np.zeros(ops.space.layout.nodal, bool)
    for axis, end in (SIDES[wall] for wall in walls):
        found |= ops.tables.coordinates[axis] == points[axis][end]
    return found


def _slip(site: Site) -> Slip:
    """`stream` imposes no slip weakly. The strain must do so too, or the stress could do work."""
    ops, domain = site.ops, site.ops.domain
    lift, lid = aligned_zeros((2, 2, *ops.space.layout.nodal))
    for wall in set(domain.WALLS) - set(domain.free_walls):
        axis, end = SIDES[wall]
        lift[1 - axis] += on_walls(ops, [wall]) * (-1 if end else 1) / domain.wall_weight(axis)
    if "lid" in site.values:
        lid = aligned(lift * ops.at_nodes(ops.coefficients(lid_velocity(site))))
    return Slip(ops.space, lift, lid[0])


def stress_parts(site: Site, prepare: Hook, law: Hook) -> dict[str, Hook]:
    """An equation's `stress` and `stress_force`."""
    ops = site.ops
    if site.steps_psi:
        slip = _slip(site)
        prepare += ops.hook(_note_slip, slip, ops.no_fields, 0.0)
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
    lifts = [constant(part, True) for part in _slip(trace.site).lift]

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
