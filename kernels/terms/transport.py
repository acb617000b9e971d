"""Transport noise: the flow is moved by the random velocity Σσₖ∘dβₖ.

With s = Σσₖδβₖ, let Lu = -(s·∇)u, or Lu = ω(s₂, -s₁) if it is the vorticity that is carried. A
scheme with one stage adds P(Lu + ½LPLu) to its noise, with P the Leray projection. That is Heun's
rule, which has Stratonovich's limit and needs no sum over the modes.

The pressure gains the potential of Lu. For vorticity it also gains -s·u, by which that Lu differs
from Holm's -(s·∇)u - (∇s)ᵀu.
"""

from typing import NamedTuple

from ..fields.arithmetic import combine, copy, multiply
from ..fields.named import field_views
from ..fields.sample import Flow, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces import operators
from ..spaces.operators import (
    Space,
    change_basis,
    curl,
    gradient,
    potential,
    project,
    to_coefficients,
    to_nodes,
)
from .equation import as_noise, no_step
from .noise import Noise, evaluate_noise
from .term import Parts, Site


class Transport(NamedTuple):
    space: Space
    modes: Noise  # The σₖ, as coefficients.
    first_motion: int  # Those before it are the ordinary noise's.
    carries_vorticity: int
    alone: int  # Whether there is no ordinary noise.


@inner
def _displacement(term: Transport, work: Work, u: Array, step: Step, out: Array) -> None:
    own = step.increments[term.first_motion :]
    evaluate_noise(
        term.modes, work, u, Step(step.level, step.time, step.next_time, step.tau, own, own), out
    )


@inner
def _place(term: Transport, work: Work, u: Array, step: Step) -> None:
    """Put s in `work.advecting`."""
    _displacement(term, work, u, step, work.term)
    for k in range(2):
        to_nodes(term.space, work, work.term[k], work.advecting[k])


@inner
def _carry(term: Transport, work: Work, u: Array, out: Array) -> None:
    """out = Lu. `out` may be u."""
    space, team = term.space, work.team
    if not term.carries_vorticity:
        operators.convection(space, work, u, out, True, False)
        combine(team, -1.0, out, 0.0, out, out)
        return
    curl(space, work, u, work.pressure)
    to_nodes(space, work, work.pressure, work.temporary)
    for k in range(2):
        multiply(team, work.temporary, work.advecting[1 - k], work.product[k])
        to_coefficients(space, work, work.product[k], out[k])
    combine(team, -1.0, out[1], 0.0, out[1], out[1])


@inner
def _first_order(term: Transport, work: Work, u: Array, step: Step, out: Array) -> None:
    _place(term, work, u, step)
    _carry(term, work, u, out)


@inner
def _heun(term: Transport, work: Work, u: Array, step: Step, out: Array) -> None:
    team, change = work.team, work.carried
    _first_order(term, work, u, step, change)
    project(term.space, work, change)
    combine(team, 1.0, u, 0.5, change, change)
    _carry(term, work, change, change)
    project(term.space, work, change)
    if term.alone:
        copy(team, change, out)
    else:
        combine(team, 1.0, out, 1.0, change, out)


@inner
def _pressure(term: Transport, work: Work, fields: Array, step: Step) -> None:
    if step.tau == 0:
        return
    space, team, flow, change = term.space, work.team, field_views(Flow, fields), work.forcing
    combine(team, 0.5 / step.tau, work.before, 0.5 / step.tau, flow.u, change)
    _place(term, work, change, step)
    if term.carries_vorticity:
        for k in range(2):
            to_nodes(space, work, change[k], work.product[k])
        multiply(team, work.product, work.advecting, work.product)
        combine(team, 1.0, work.product[0], 1.0, work.product[1], work.temporary)
        to_coefficients(space, work, work.temporary, work.term[0])
        change_basis(space, work, work.term[0], flow.side_pressure, True)
    _carry(term, work, change, change)
    if term.carries_vorticity:
        gradient(space, work, flow.side_pressure, work.term)
        combine(team, 1.0, change, -1.0, work.term, change)
    potential(space, work, change, flow.side_pressure)


def transport_parts(site: Site, term: Transport) -> Parts:
    """It is a noise, unless the scheme follows it as a carrier. Its pressure is of mid-step."""
    ops, follows = site.ops, site.vorticity_form
    pressure = Hook() if site.old_rules else ops.hook(_pressure, term, ops.no_fields, no_step())
    return {
        "carrier" if follows else "noise": as_noise(ops, _displacement if follows else _heun, term),
        "noise_components": 2,
        "carries_vorticity": term.carries_vorticity,
        "carrying": as_noise(ops, _first_order, term),
        "side_pressure": pressure,
    }
