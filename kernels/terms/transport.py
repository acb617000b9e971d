"""Transport noise: the flow is moved by the random velocity Σσₖ∘dβₖ.

With s = Σσₖδβₖ, let Lu = -(s·∇)u, or Lu = ω(s₂, -s₁) if it is the vorticity that is transported. A
scheme with one stage adds P(Lu + ½LPLu) to its noise, with P the Leray projection. That is Heun's
rule, which has Stratonovich's limit and needs no sum over the modes.

The pressure gains the potential of Lu. For vorticity it also gains -s·u, by which that Lu differs
from Holm's -(s·∇)u - (∇s)ᵀu.
"""

from typing import NamedTuple

from ..fields.arithmetic import combine, copy, multiply
from ..fields.named import field_views
from ..fields.sample import Flow, Step, with_draws
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces import operators
from ..spaces.field_ops import FieldOps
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
from .equation import Transport, as_pressure, as_step_term
from .noise import Noise, evaluate_noise


class RandomVelocity(NamedTuple):
    space: Space
    modes: Noise  # The σₖ, as coefficients.
    first_motion: int  # The motions before it drive the noise g(u)dW.
    of_vorticity: int


@inner
def _displacement(term: RandomVelocity, work: Work, u: Array, step: Step, out: Array) -> None:
    evaluate_noise(term.modes, work, u, with_draws(step, step.increments[term.first_motion :]), out)


@inner
def _displacement_at_nodes(term: RandomVelocity, work: Work, u: Array, step: Step) -> None:
    """Put s in `work.advecting`."""
    _displacement(term, work, u, step, work.term)
    for k in range(2):
        to_nodes(term.space, work, work.term[k], work.advecting[k])


@inner
def _advect(term: RandomVelocity, work: Work, u: Array, out: Array) -> None:
    """out = Lu. `out` may be u."""
    space, team = term.space, work.team
    if not term.of_vorticity:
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
def _first_order(term: RandomVelocity, work: Work, u: Array, step: Step, out: Array) -> None:
    _displacement_at_nodes(term, work, u, step)
    _advect(term, work, u, out)


@inner
def _heun(term: RandomVelocity, work: Work, u: Array, step: Step, out: Array) -> None:
    team, change = work.team, work.transport_noise
    _first_order(term, work, u, step, change)
    project(term.space, work, change)
    combine(team, 1.0, u, 0.5, change, change)
    _advect(term, work, change, change)
    project(term.space, work, change)
    if term.first_motion == 0:  # There is no other noise.
        copy(team, change, out)
    else:
        combine(team, 1.0, out, 1.0, change, out)


@inner
def _pressure(term: RandomVelocity, work: Work, fields: Array, step: Step) -> None:
    if step.tau == 0:
        return
    space, team, flow, change = term.space, work.team, field_views(Flow, fields), work.forcing
    combine(team, 0.5 / step.tau, work.before, 0.5 / step.tau, flow.u, change)
    _displacement_at_nodes(term, work, change, step)
    if term.of_vorticity:
        for k in range(2):
            to_nodes(space, work, change[k], work.product[k])
        multiply(team, work.product, work.advecting, work.product)
        combine(team, 1.0, work.product[0], 1.0, work.product[1], work.temporary)
        to_coefficients(space, work, work.temporary, work.term[0])
        change_basis(space, work, work.term[0], flow.diagnostic_pressure, True)
    _advect(term, work, change, change)
    if term.of_vorticity:
        gradient(space, work, flow.diagnostic_pressure, work.term)
        combine(team, 1.0, change, -1.0, work.term, change)
    potential(space, work, change, flow.diagnostic_pressure)


def displacement_hook(ops: FieldOps, term: RandomVelocity) -> Hook:
    """A `Transport.displacement`."""
    return as_step_term(ops, _displacement, term)


def transport_hooks(
    ops: FieldOps, term: RandomVelocity, is_advected: bool
) -> tuple[Transport, Hook]:
    """The `Transport` of an equation, and what it adds to the noise.

    If it `is_advected`, the scheme adds σδβ/τ to its advecting velocity, and the noise is empty.
    """
    advect = as_step_term(ops, _first_order, term)
    if is_advected:
        return Transport(displacement_hook(ops, term), advect, term.of_vorticity), Hook()
    return Transport(Hook(), advect, term.of_vorticity), as_step_term(ops, _heun, term)


def transport_pressure(ops: FieldOps, term: RandomVelocity) -> Hook:
    """A hook that sets the diagnostic pressure to that of the transport, at mid-step."""
    return as_pressure(ops, _pressure, term)
