"""The noise g(u)∘dW in the sense of Stratonovich, by Heun's corrector.

    G = ½[g(u) + g(u + δu)]δW

δu is the change of velocity that g(u)δW would make: its Leray projection, times the inverse of any
mass operator. The rule needs no derivative of g, and costs the same for any number of modes.
"""

from typing import NamedTuple

from ..fields.arithmetic import clear, combine, copy
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import ModalOperator, apply_modal
from ..spaces.operators import Space, project, to_velocity, to_vorticity
from .equation import Mass, as_step_term, velocity_at_nodes


class Response(NamedTuple):
    streams: Space
    inverse_mass: ModalOperator


@inner
def _project_with_mass(term: Response, work: Work, impulse: Array) -> None:
    """Replace an impulse by the change of velocity that it makes under a mass operator."""
    omega, response = work.term[0], work.term[1]
    clear(work.team, omega)
    to_vorticity(term.streams, work, impulse, 1.0, omega)
    apply_modal(term.inverse_mass, work, omega, response)
    to_velocity(term.streams, work, response, impulse)


class Stratonovich(NamedTuple):
    space: Space
    ito: Hook
    respond: Hook  # (work, impulse) replaces it by the change of velocity that it makes.


@inner
def _heun(term: Stratonovich, work: Work, u: Array, step: Step, out: Array) -> None:
    team, predicted = work.team, work.forcing
    call(term.ito, work, u, step, out)
    copy(team, out, predicted)
    call(term.respond, work, predicted)
    combine(team, 1.0, predicted, 1.0, u, predicted)
    velocity_at_nodes(term.space, work, predicted)
    call(term.ito, work, predicted, step, predicted)
    combine(team, 0.5, out, 0.5, predicted, out)


def stratonovich_noise(ops: FieldOps, ito: Hook, mass: Mass) -> Hook:
    """The noise of the hook `ito`, in Stratonovich's sense."""
    if len(mass.inverse.diagonal):
        respond = ops.hook(_project_with_mass, Response(ops.streams, mass.inverse), ops.no_fields)
    else:
        respond = ops.hook(project, ops.space, ops.no_fields)
    return as_step_term(ops, _heun, Stratonovich(ops.space, ito, respond))
