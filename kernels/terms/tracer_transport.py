"""A tracer under transport noise. With the displacement s of a step, let Lθ = -s·∇(θ + Θ).

A scheme with stages adds Lθ/τ to each drift. Any other adds Lθ + ½L²θ to the noise, which is Heun's
rule. Both have Stratonovich's limit.
"""

from typing import NamedTuple

from ..fields.arithmetic import combine, copy, multiply
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.operators import Space
from .equation import velocity_at_nodes

FIELDS = 5
"""How many fields of the scratch these kernels take."""


class RandomAdvection(NamedTuple):
    space: Space  # The flow's.
    displacement: Hook  # As in `Transport`.
    advection: Hook  # As in `Tracer`.
    conduction: Hook  # The part u·∇Θ of `Tracer.coupling`.
    interior: Array
    place: int  # Of its `FIELDS`.
    nodal_place: int  # Of two fields in `work.others`, which keep the velocity meanwhile.
    has_other_noise: int


@inner
def _minus_transport(
    term: RandomAdvection, work: Work, theta: Array, step: Step, twice: bool
) -> None:
    """Leave -Lθ, or -Lθ - ½L²θ, in the third of the term's fields."""
    own, team = work.scratch[term.place :], work.team
    s, velocity = own[:2], work.others[term.nodal_place : term.nodal_place + 2]
    copy(team, work.velocity, velocity)
    call(term.displacement, work, s, step, s)
    velocity_at_nodes(term.space, work, s)
    call(term.advection, work, theta, own[2])
    call(term.conduction, work, s, theta, step.time, own[3])
    combine(team, 1.0, own[2], 1.0, own[3], own[2])
    multiply(team, term.interior, own[2], own[2])
    if twice:
        call(term.advection, work, own[2], own[4])
        combine(team, 1.0, own[2], -0.5, own[4], own[2])
    copy(team, velocity, work.velocity)


@inner
def add_to_drift(term: RandomAdvection, work: Work, theta: Array, step: Step, out: Array) -> None:
    """`Tracer.transport`."""
    if step.tau:
        _minus_transport(term, work, theta, step, False)
        combine(work.team, 1.0, out, -1 / step.tau, work.scratch[term.place + 2], out)


@inner
def add_to_noise(term: RandomAdvection, work: Work, theta: Array, step: Step, out: Array) -> None:
    """The last part of `Tracer.noise`."""
    _minus_transport(term, work, theta, step, True)
    change = work.scratch[term.place + 2]
    if term.has_other_noise:
        combine(work.team, 1.0, out, -1.0, change, out)
    else:
        combine(work.team, 0.0, change, -1.0, change, out)
