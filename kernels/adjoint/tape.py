"""What a derivative needs of each step that a run took, and the steps of a sweep along that.

Both go through the time loop, as hooks of a job.
"""

import math
from typing import NamedTuple

from ..fields.arithmetic import clear, copy, dot
from ..fields.sample import NO_ROW, NO_STEP, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, Indices, inline, inner, kernel
from ..jit.hooks import Hook, call
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, to_velocity, to_vorticity
from .program import At


class Tape(NamedTuple):
    """The states and the draws of some steps that follow each other, with a row for each."""

    states: Array  # (sample, row, stepped field, …) at the start of each step.
    draws: Array  # (sample, row, increment or area, motion), after any colouring.
    variants: Indices  # (sample, row): the `Work.variant` that the scheme chose.
    first: Indices  # Element 0 is the step of row 0 on the clock.


class Taping(NamedTuple):
    tape: Tape
    slots: Indices  # The places of the stepped fields in a sample's state.


@inline
def _row(tape: Tape, work: Work, step: Step) -> tuple[int, int]:
    return work.sample[0], round(step.time / step.tau) - tape.first[0]


@inner
def _keep(taping: Taping, work: Work, sample: Sample, step: Step) -> None:
    tape, (i, row) = taping.tape, _row(taping.tape, work, step)
    for k in range(tape.states.shape[2]):
        copy(work.team, sample.fields[taping.slots[k]], tape.states[i, row, k])
    for j in range(tape.draws.shape[3]):
        tape.draws[i, row, 0, j], tape.draws[i, row, 1, j] = step.increments[j], step.areas[j]


@inner
def _note_variant(taping: Taping, work: Work, sample: Sample, step: Step) -> None:
    taping.tape.variants[_row(taping.tape, work, step)] = work.variant[0]


def taped(ops: FieldOps, tape: Tape, slots: Indices, step: Hook) -> Hook:
    """A scheme's step, which also fills its row of the tape."""
    examples, taping = (Sample(ops.no_fields, NO_ROW), NO_STEP), Taping(tape, slots)
    return ops.hook(_keep, taping, *examples) + step + ops.hook(_note_variant, taping, *examples)


class Sweep(NamedTuple):
    tape: Tape
    tau: float
    way: Indices  # The row of the job's step 0, and 1 or -1.
    variant: int
    program: Hook
    states: Array  # See `Carried`.


@inner
def _sweep(sweep: Sweep, work: Work, sample: Sample, step: Step) -> None:
    """The job has τ = 1. A sample fails once what it carries is not finite."""
    i, row = work.sample[0], sweep.way[0] + sweep.way[1] * round(step.time)
    if sweep.tape.variants[i, row] == sweep.variant:
        call(sweep.program, work, At(i, row, (sweep.tape.first[0] + row) * sweep.tau, sweep.tau))
        if not math.isfinite(dot(work, sweep.states[i, 0], sweep.states[i, 0])):
            sample.numbers[0] = math.nan


def sweeping(ops: FieldOps, sweep: Sweep) -> Hook:
    """A hook for the time loop's step, which acts only on the steps of the sweep's variant."""
    return ops.hook(_sweep, sweep, Sample(ops.no_fields, NO_ROW), NO_STEP)


@kernel
def velocities_of(streams: Space, work: Work, omegas: Array, out: Array) -> None:
    """The velocity of each vorticity of a stack."""
    for i in range(len(out)):
        to_velocity(streams, work, omegas[i], out[i])


@kernel
def vorticities_of(streams: Space, work: Work, velocities: Array, out: Array) -> None:
    """The vorticity of each velocity of a stack."""
    for i in range(len(out)):
        clear(work.team, out[i])
        to_vorticity(streams, work, velocities[i], 1.0, out[i])
