"""g(u)∘dW in the sense of Stratonovich, by Heun's corrector.

G = ½[g(u) + g(u + PG₀)]δW with G₀ = g(u)δW and P the Leray projection. That needs no derivative of
g, and costs the same for any number of modes.
"""

from typing import NamedTuple

from ..fields.pointwise import combine, copy
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, project, to_nodes
from .equation import as_noise


class Stratonovich(NamedTuple):
    space: Space
    ito: Hook


@inner
def _heun(term: Stratonovich, work: Work, u: Array, step: Step, out: Array) -> None:
    team, predicted = work.team, work.forcing
    call(term.ito, work, u, step, out)
    copy(team, out, predicted)
    project(term.space, work, predicted)
    combine(team, 1.0, predicted, 1.0, u, predicted)
    for k in range(2):
        to_nodes(term.space, work, predicted[k], work.velocity[k])
    call(term.ito, work, u, step, predicted)
    combine(team, 0.5, out, 0.5, predicted, out)


def stratonovich_noise(ops: FieldOps, ito: Hook) -> Hook:
    """The noise of `ito`, read in Stratonovich's sense."""
    return as_noise(ops, _heun, Stratonovich(ops.space, ito))
