"""`stream` and `stream2` as the rest of the package sees them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ....features import Need
from ...fields.arithmetic import clear, combine, dot, multiply
from ...fields.named import field_views
from ...fields.sample import Sample, Step, StepControl
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.hooks import is_set
from ...spaces.field_ops import FieldOps
from ...spaces.modal_operators import apply_modal
from ...spaces.operators import drift_between_walls, to_velocity, to_vorticity
from ...spaces.stokes import solve_stokes
from ...terms.equation import Equation, has_mass, has_noise, tracer_state
from ..cfl import choose_first_step
from ..scheme import LocalError, NoiseResponse, Scheme, Stepping
from ..vorticity_form import Scratch
from .plan import SCRATCH, STAGES, Plan, Stages, State, flow_stages, plan_of, stabilization_choice
from .pressure import after_step, finish, pressure_of
from .step import evaluate_stage, solve, stream_step
from .sums import ERROR, INCREMENT, LINEAR, RIGHT, STABILIZED_ERROR, TENDENCY, add_up
from .tableaux import FOURTH, FROZEN, SECOND, Tableau

if TYPE_CHECKING:
    from ...adjoint.graph import Field
    from ...adjoint.trace import Trace


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """u becomes the nearest curl, and the pressure follows from it."""
    state, unused = field_views(State, sample.fields), flow_stages(work).stage
    clear(work.team, state.omega)
    to_vorticity(plan.streams, work, state.u, 1.0, state.omega)
    to_velocity(plan.streams, work, state.omega, state.u)
    rate = drift_between_walls(plan.streams, work, state.omega, plan.cutoff, unused)
    choose_first_step(plan.control, work, sample, step.time, rate)
    finish(plan, work, sample, step)


@inner
def _add_decay_error(plan: Plan, work: Work, field: Array, tendency: Array, out: Array) -> None:
    """Add the error of a field which decays at the rate that the drift alone would change it.

    The rate is at most 3 a step, past which the error of an L-stable method grows no further.
    """
    change, size = dot(work, tendency, tendency), dot(work, field, field)
    rate = math.sqrt(change / max(size, change / 9)) if change else 0.0
    combine(work.team, 1.0, out, plan.decay_error * rate**plan.order, tendency, out)


@inner
def _remove_noise(plan: Plan, work: Work, sample: Sample, level: int) -> None:
    """Make each stage its stepped field less the step's noise, whose effects do not add up."""
    stage, terms = flow_stages(work)
    solve(plan, work, terms[INCREMENT], stage)
    combine(work.team, 1.0, field_views(State, sample.fields).omega, -1.0, stage, stage)
    for tracer in plan.equation.tracers:
        stage, terms = field_views(Stages, work.scratch[tracer.slots.scratch :])
        multiply(work.team, plan.tracers[tracer.slots.number].h[level], terms[INCREMENT], stage)
        combine(work.team, 1.0, tracer_state(tracer, sample.fields).theta, -1.0, stage, stage)


@inner
def _solve_velocity(plan: Plan, work: Work, level: int, u: Array, out: Array) -> None:
    """The implicit solve of a stage, from one velocity to another."""
    stage, terms = flow_stages(work)
    right = terms[RIGHT]
    clear(work.team, right)
    to_vorticity(plan.streams, work, u, 1.0, right)
    if has_mass(plan.equation):
        apply_modal(plan.equation.mass.operator, work, right, terms[LINEAR])
        right = terms[LINEAR]
    solve_stokes(plan.stokes, work, level, right, work.walls, stage)
    to_velocity(plan.streams, work, stage, out)


@inner
def _local_error(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """The difference from the embedded rule. A solve removes what a stiff mode soon forgets."""
    equation, rhs, level = plan.equation, plan.rhs, step.level
    (stage, terms), u = flow_stages(work), field_views(Scratch, work.scratch).u
    if plan.evaluated == 1:
        _remove_noise(plan, work, sample, level)
        evaluate_stage(plan, work, (work.scratch, rhs.scratch_slots), step, plan.stages - 1)
    elif plan.evaluated < plan.stages:
        evaluate_stage(plan, work, (sample.fields, rhs.state_slots), step, plan.stages - 1)
    error = STABILIZED_ERROR if stabilization_choice(plan, work) >= 0 else ERROR
    work.variant[0] = level
    add_up(plan.sums, work, level, error, terms)
    solve(plan, work, terms[RIGHT], stage)
    to_velocity(plan.streams, work, stage, work.forcing)
    if has_noise(equation):
        add_up(plan.sums, work, level, TENDENCY, terms)
        solve(plan, work, terms[RIGHT], stage)
        to_velocity(plan.streams, work, stage, u)
        _add_decay_error(plan, work, field_views(State, sample.fields).u, u, work.forcing)
    for tracer in equation.tracers:
        own, out = plan.tracers[tracer.slots.number], work.tracer_errors[tracer.slots.number]
        stage, terms = field_views(Stages, work.scratch[tracer.slots.scratch :])
        add_up(own.sums, work, level, ERROR, terms)
        multiply(work.team, own.h[level], terms[RIGHT], out)
        if is_set(tracer.noise):
            add_up(own.sums, work, level, TENDENCY, terms)
            multiply(work.team, own.h[level], terms[RIGHT], stage)
            _add_decay_error(plan, work, tracer_state(tracer, sample.fields).theta, stage, out)


def _trace(trace: Trace, plan: Plan, stepping: Stepping, pair: int) -> list[Field]:
    from .trace import trace_step  # A plain run does without it.

    return trace_step(trace, plan, stepping, pair)


def _scheme(usual: Tableau, choose: Callable[[Equation], Tableau], *offers: Need) -> Scheme:
    def plan(ops: FieldOps, equation: Equation, stepping: Stepping) -> Plan:
        return plan_of(choose(equation), ops, equation, stepping)

    def noise_response(equation: Equation) -> NoiseResponse:
        tableau = choose(equation)
        return NoiseResponse(tableau.noise_factors, float(tableau.implicit[-1, -1]))

    return Scheme(
        State,
        StepControl(),
        scratch=SCRATCH,
        tracer_scratch=STAGES,
        order=usual.order,
        plan=plan,
        start=_start,
        step=stream_step,
        amplification=lambda phase, damping: np.abs(usual.growth(phase, damping)),
        local_error=LocalError(_local_error, noise_response, True, _solve_velocity),
        pressure=pressure_of,
        finish=finish,
        after_step=after_step,
        trace=_trace,
        stages=np.vstack([usual.explicit, usual.implicit[-1]]) if usual.corrects else None,
        needs=(Need.WALLS,),
        offers=(Need.VORTICITY, Need.TWO_CARRIERS, *offers),
    )


def _cheapest(equation: Equation) -> Tableau:
    """White noise limits the order to 1, so one evaluation is enough. Transport needs two."""
    is_white = bool(equation.noise.increment) and not equation.noise.correlation_time
    return FROZEN if is_white and not equation.transport.displacement else SECOND


STREAM = _scheme(FOURTH, lambda equation: FOURTH, Need.ADAPTS)
STREAM2 = _scheme(SECOND, _cheapest)
