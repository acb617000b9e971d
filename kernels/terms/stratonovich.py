"""g(u)∘dW in the sense of Stratonovich, by Heun's corrector.

G = ½[g(u) + g(u + δu)]δW, where δu is the change of velocity that g(u)δW would make. That is its
Leray projection, which a radius of deformation then weighs. The rule needs no derivative of g, and
costs the same for any number of modes.
"""

from typing import NamedTuple

from ..fields.arithmetic import clear, combine, copy
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import ModalOperator, apply_modal
from ..spaces.operators import Space, project, to_nodes, to_velocity, to_vorticity
from .equation import Equation, as_noise


class Response(NamedTuple):
    streams: Space
    lightness: ModalOperator


@inner
def _project_and_weigh(term: Response, work: Work, impulse: Array) -> None:
    """Replace an impulse by the change of velocity that it makes under a radius of deformation."""
    omega, weighed = work.term[0], work.term[1]
    clear(work.team, omega)
    to_vorticity(term.streams, work, impulse, 1.0, omega)
    apply_modal(term.lightness, work, omega, weighed)
    to_velocity(term.streams, work, weighed, impulse)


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
    for k in range(2):
        to_nodes(term.space, work, predicted[k], work.velocity[k])
    call(term.ito, work, u, step, predicted)
    combine(team, 0.5, out, 0.5, predicted, out)


def stratonovich_noise(ops: FieldOps, ito: Hook, others: Equation) -> Hook:
    """`Equation.noise`: the noise of `ito` in Stratonovich's sense, and that of the other terms."""
    if others.stored:
        response = Response(ops.streams, others.lightness)
        respond = ops.hook(_project_and_weigh, response, ops.no_fields)
    else:
        respond = ops.hook(project, ops.space, ops.no_fields)
    return as_noise(ops, _heun, Stratonovich(ops.space, ito, respond)) + others.noise
