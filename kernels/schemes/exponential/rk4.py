"""Exponential Runge-Kutta of fourth order (ETDRK4 of Cox and Matthews, 2002).

The linear terms L are exact. With the drift N, E = exp(τL/2) and Q = (E - 1)/L,

    a = Eω + QN(ω),    b = Eω + QN(a),    c = Ea + Q(2N(b) - N(ω)),
    ωⁿ⁺¹ = E²ω + f₁N(ω) + f₂(N(a) + N(b)) + f₃N(c),

and the same for each tracer. The Brownian path is replaced by a line with the same increment and
the same mean over the step: δW/τ joins N, and the Lévy area is added before the step and taken off
after it. Transport noise is frozen over the step, which gives Stratonovich's integral. There are
no auxiliary variables, and so τ has a limit of stability.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...fields.arithmetic import clear, combine
from ...fields.named import field_views
from ...fields.sample import Sample, Step
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.hooks import call
from ...spaces.operators import to_velocity, to_vorticity
from ..scheme import LocalError, NoiseResponse
from ..vorticity_form import Scratch, State
from .family import (
    Plan,
    SteppedField,
    add_weighted,
    begin_step,
    drifts_of_stage,
    drifts_of_state,
    end_step,
    exponential_scheme,
)
from .rk4_stages import (
    Stages,
    add_forced_part,
    add_rest_of_noise,
    first_update,
    last_update,
    second_update,
    third_update,
)
from .rk4_weights import Weights, noise_factors, weights_of

if TYPE_CHECKING:
    from ...adjoint.graph import Field, Number
    from ...adjoint.trace import Trace

_FIRST_DRIFT, _DRIFT, _STAGE, _OTHER_STAGE = map(
    Stages._fields.index, ("first_drift", "drift", "stage", "other_stage")
)


@inner
def rk4_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Advance a sample from step n to step n + 1."""
    level, middle = step.level, (step.time + step.next_time) / 2
    begin_step(plan, work, sample, step)
    for field in plan.fields:
        if field.is_noisy:
            area = field_views(Stages, work.scratch[field.scratch :]).area
            weight = field_views(Weights, field.weights[level]).area_before
            add_weighted(field, work.team, weight, area, sample.fields[field.state])

    keep, stages = plan.equation.keep_stage, work.scratch[plan.fields[0].scratch :]
    call(keep, work, field_views(State, sample.fields).omega, 0)
    drifts_of_state(plan, work, sample, step, step.time, False, _FIRST_DRIFT)
    for field in plan.fields:
        _add_noise(field, work, _FIRST_DRIFT)
        first_update(field, work, level, sample.fields[field.state])

    call(keep, work, stages[_STAGE], 1)
    drifts_of_stage(plan, work, _STAGE, step, middle, False, _DRIFT)
    for field in plan.fields:
        _add_noise(field, work, _DRIFT)
        second_update(field, work, level)

    call(keep, work, stages[_OTHER_STAGE], 2)
    drifts_of_stage(plan, work, _OTHER_STAGE, step, middle, False, _DRIFT)
    for field in plan.fields:
        _add_noise(field, work, _DRIFT)
        third_update(field, work, level)

    call(keep, work, stages[_STAGE], 3)
    rate = drifts_of_stage(plan, work, _STAGE, step, step.next_time, True, _DRIFT)
    for field in plan.fields:
        _add_noise(field, work, _DRIFT)
        last_update(field, work, level, sample.fields[field.state])
    end_step(plan, work, sample, step, rate)


@inner
def _add_noise(field: SteppedField, work: Work, place: int) -> None:
    """Add gδW/τ to the drift at this place in a field's `Stages`."""
    if field.is_noisy:
        stages = work.scratch[field.scratch :]
        increment = field_views(Stages, stages).increment
        combine(work.team, 1.0, stages[place], 1.0, increment, stages[place])


def _trace(trace: Trace, plan: Plan, weights: list[list[Number]], tau: float) -> list[Field]:
    """The same step as a graph. Each variable is a list, with an entry for each stepped field."""
    areas, noises = [], []
    for k in range(len(trace.state)):
        areas.append(trace.noise_area(k).kept() if k or plan.rhs.draws_area else trace.graph.zero)
        noises.append(((1 / tau) * trace.noise_increment(k)).kept())

    def times(name: str, fields: Sequence[Field]) -> list[Field]:
        place = Weights._fields.index(name)
        return [field.scaled(own[place]) for own, field in zip(weights, fields, strict=True)]

    def total(*parts: Sequence[Field]) -> list[Field]:
        return [trace.graph.total(own).kept() for own in zip(*parts, strict=True)]

    def drifts(fields: Sequence[Field], share: float) -> list[Field]:
        return total([trace.drift(k, fields, share, tau) for k in range(len(fields))], noises)

    now = total(trace.state, times("area_before", areas))
    first = drifts(now, 0.0)
    a = total(times("half", now), times("half_drift", first))
    second = drifts(a, 0.5)
    b = total(times("half", now), times("half_drift", second))
    third = drifts(b, 0.5)
    twice = [2 * part for part in times("half_drift", third)]
    c = total(times("half", a), twice, [-part for part in times("half_drift", first)])
    last = drifts(c, 1.0)
    return total(
        now,
        times("whole", now),
        times("first", first),
        times("middle", second),
        times("middle", third),
        times("last", last),
        times("area_after", areas),
        times("increment_after", noises),
    )


_THIRD_DIFFERENCE = 12 / math.sqrt(120)


@inner
def _local_error(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """For a wave, ωⁿ⁺¹ - c is 1/12 of the third difference, and the error 1/120 of the fifth.

    What the noise and a force's change in time add to it is taken out, as it does not add up.
    """
    equation, team, state = plan.equation, work.team, field_views(State, sample.fields)
    rest, middle = field_views(Scratch, work.scratch).rest, (step.time + step.next_time) / 2
    flow, factor = plan.fields[0], _THIRD_DIFFERENCE
    s = field_views(Stages, work.scratch[flow.scratch :])
    add_rest_of_noise(flow, work, step.level, s.stage)
    if equation.forces.reads_time:
        for time, drift in ((step.next_time, s.drift), (step.time, s.first_drift)):
            clear(team, rest)
            clear(team, drift)
            call(equation.forces.total, work, state.u, time, 1.0, rest)
            call(equation.forces.total, work, state.u, middle, -1.0, rest)
            to_vorticity(equation.space, work, rest, 1.0, drift)
        add_forced_part(flow, work, step.level)
    combine(team, factor, state.omega, -factor, s.stage, s.stage)
    to_velocity(equation.space, work, s.stage, work.forcing)
    for tracer in equation.tracers:
        field, error = plan.fields[1 + tracer.slots.number], work.tracer_errors[tracer.slots.number]
        s = field_views(Stages, work.scratch[field.scratch :])
        add_rest_of_noise(field, work, step.level, s.stage)
        for time, drift in ((step.next_time, s.drift), (step.time, s.first_drift)):
            clear(team, drift)
            call(tracer.source, work, time, 1.0, drift)
            call(tracer.source, work, middle, -1.0, drift)
        add_forced_part(field, work, step.level)
        combine(team, factor, sample.fields[field.state], -factor, s.stage, error)


def _amplification(phase: Array, damping: Array) -> Array:
    square = phase * phase
    return np.sqrt(1 + square * square * square * (square - 8) / 576) * np.exp(-damping)


RK4 = exponential_scheme(
    Stages,
    weights_of,
    rk4_step,
    order=4,
    stability=2 * math.sqrt(2),
    amplification=_amplification,
    local_error=LocalError(_local_error, lambda equation: NoiseResponse(noise_factors)),
    trace=_trace,
)._replace(stages=np.vstack([np.diag([1 / 2, 1 / 2, 1], -1), np.array([1, 2, 2, 1]) / 6]))
