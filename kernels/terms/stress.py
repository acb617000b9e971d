"""A stress that follows from the strain at each node."""

from __future__ import annotations

from typing import NamedTuple

from ..fields.arithmetic import combine, dot
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, add_stress, stress_at_nodes, to_coefficients
from .equation import Stress, as_diagnostic, as_force
from .wall_slip import WallSlip, find_shear


class StressLaw(NamedTuple):
    space: Space
    prepare: Hook  # (work, u, factor) may leave nodal values for the law in `work.temporary`.
    law: Hook  # See `stress_at_nodes`.


@inner
def _at_nodes(term: StressLaw, work: Work, u: Array, factor: float) -> None:
    call(term.prepare, work, u, factor)
    stress_at_nodes(term.space, work, u, term.law, factor)


@inner
def _add(term: StressLaw, work: Work, u: Array, time: float, factor: float, out: Array) -> None:
    call(term.prepare, work, u, factor)
    add_stress(term.space, work, u, term.law, factor, out)


@inner
def _add_slip(term: WallSlip, work: Work, span: tuple[int, int], shift: int, factor: float) -> None:
    combine(work.team, 1.0, work.product[1], 1.0, work.advecting[0], work.product[1])


def stress_of(ops: FieldOps, prepare: Hook, law: Hook, slip: WallSlip | None) -> Stress:
    """The hooks of a `StressLaw`.

    With a weak no-slip condition the strain must include the shear of the `slip`, or the stress
    could do work.
    """
    if slip is not None:
        prepare += ops.hook(find_shear, slip, ops.no_fields, 0.0)
        law = ops.hook(_add_slip, slip, (0, 0), 0, 0.0) + law
    term = StressLaw(ops.space, prepare, law)
    return Stress(ops.hook(_at_nodes, term, ops.no_fields, 0.0), as_force(ops, _add, term))


class StressLoss(NamedTuple):
    space: Space
    at_nodes: Hook
    has_slip: int  # Whether the stress leaves the shear of a slip in `work.advecting`.


@inner
def _dissipation(loss: StressLoss, work: Work, u: Array, time: float, out: Array) -> None:
    call(loss.at_nodes, work, u, 1.0)  # This leaves the strain in `work.term`.
    if loss.has_slip:
        to_coefficients(loss.space, work, work.advecting[0], work.forcing[0])
        combine(work.team, 1.0, work.term[1], 1.0, work.forcing[0], work.term[1])
    for k in range(2):
        to_coefficients(loss.space, work, work.product[k], work.forcing[k])
    out[0] += dot(work, work.forcing, work.term)


def stress_dissipation(ops: FieldOps, stress: Stress, has_slip: bool) -> Hook:
    """The diagnostic ∫σ:S."""
    return as_diagnostic(ops, _dissipation, StressLoss(ops.space, stress.at_nodes, int(has_slip)))
