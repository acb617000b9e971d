"""A body force f(u, v, x, y, t, scalar), which is explicit in the flow and the scalar."""

import functools
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import combine, copy, dot
from ..fields.named import field_views
from ..fields.sample import Flow, Step
from ..fields.workspace import Work, aligned
from ..formulas.callbacks import apply
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, potential, project, to_coefficients, to_nodes
from .equation import Equation, as_force, no_step
from .scalar.carrying import scalar_at_nodes
from .term import Parts, Site

_GRAVITY = 0.1
"""A force is mostly a gradient if the rest has less than this share of its norm."""


class SteadyForce(NamedTuple):
    coefficients: Array


class VaryingForce(NamedTuple):
    space: Space
    callback: int
    coordinates: Array
    reads_flow: int
    reads_scalar: int


@inner
def _add_steady(
    term: SteadyForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    combine(work.team, 1.0, out, factor, term.coefficients, out)


@inner
def _add_varying(
    term: VaryingForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    for k in range(2 * term.reads_flow):
        to_nodes(term.space, work, u[k], work.product[k])
    scalar = work.others[: term.reads_scalar]
    if term.reads_scalar:
        scalar_at_nodes(term.space, work, scalar[0])
    apply(work, term.callback, work.product, scalar, term.coordinates, time, work.product)
    for k in range(2):
        to_coefficients(term.space, work, work.product[k], work.term[k])
    combine(work.team, 1.0, out, factor, work.term, out)


@inner
def _keep(term: VaryingForce, work: Work, place: int) -> None:
    """A steady force that reads parameters is transformed when a thread takes a sample."""
    apply(work, term.callback, work.product, work.others[:0], term.coordinates, 0.0, work.product)
    for k in range(2):
        to_coefficients(term.space, work, work.product[k], work.steady[k])


@inner
def _add_kept(
    term: VaryingForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    combine(work.team, 1.0, out, factor, work.steady[:2], out)


@inner
def _weigh(term: VaryingForce, work: Work) -> None:
    whole, rest = work.steady[:2], work.forcing
    copy(work.team, whole, rest)
    project(term.space, work, rest)
    work.shown[0] = dot(work, rest, rest) < _GRAVITY**2 * dot(work, whole, whole)


class Weight(NamedTuple):
    potential: Array
    adds: int  # Whether another term has set the side pressure.


@inner
def _bear(term: Weight, work: Work, fields: Array, step: Step) -> None:
    side = field_views(Flow, fields).side_pressure
    combine(work.team, 1.0, term.potential, 1.0 * term.adds, side, side)


def _borne(ops: FieldOps, coefficients: Array, equation: Equation) -> Hook:
    """`Equation.side_pressure`, with that which bears the gradient part of a steady force."""
    term = Weight(
        ops.apply(potential, coefficients, ops.zeros()), int(bool(equation.side_pressure))
    )
    return equation.side_pressure + ops.hook(_bear, term, ops.no_fields, no_step())


def force_parts(site: Site, may_split: bool) -> Parts:
    """A steady force is transformed once. It is like gravity if it is mostly a gradient.

    With `may_split`, the steps then do without that gradient.
    """
    ops, force = site.ops, site.compiled.get("force")
    if force is None:
        whole = ops.coefficients(site.values["force"])
    elif not force.reads and force.repeatable and force.reads_parameters:
        own = VaryingForce(ops.space, force.address, ops.tables.coordinates, 0, 0)
        weighs = ops.domain.WALLS and not site.vorticity_form
        return {
            "prepare": ops.hook(_keep, own, 0),
            "forces": as_force(ops, _add_kept, own),
            "weigh_force": ops.hook(_weigh, own) if weighs else Hook(),
        }
    elif not force.reads and force.repeatable:
        whole = ops.compiled_field(force.address, 0.0)
    else:
        flow, scalar = (int(name in force.reads) for name in ("flow", "scalar"))
        term = VaryingForce(ops.space, force.address, ops.tables.coordinates, flow, scalar)
        return {"forces": as_force(ops, _add_varying, term), "starts_balanced": scalar}
    rest = aligned(whole - ops.gradient_part(whole))
    is_gravity = bool(ops.domain.WALLS and np.linalg.norm(rest) < _GRAVITY * np.linalg.norm(whole))
    splits = is_gravity and may_split and not site.old_rules
    return {
        "forces": as_force(ops, _add_steady, SteadyForce(rest if splits else whole)),
        "starts_balanced": is_gravity and not site.old_rules,
        "side_pressure": functools.partial(_borne, ops, whole) if splits else Hook(),
    }
