"""Exponential Runge-Kutta of fourth order for the vorticity and any scalar, if periodic.

The linear terms are exact. With N the rest of the drift, E = exp(τL/2) and Q = (E - 1)/L,

    a = Eω + QN(ω),    b = Eω + QN(a),    c = Ea + Q(2N(b) - N(ω)),
    ωⁿ⁺¹ = E²ω + f₁N(ω) + f₂(N(a) + N(b)) + f₃N(c).

The Brownian path is replaced by a line with the same increment and the same mean over the step:
δW/τ joins N, and the Lévy area is added before the step and taken off after it. g takes the flow at
the start of the step, which gives Itô's integral. A carrier is frozen over the step, which gives
Stratonovich's. There are no auxiliary variables, and so τ has a limit of stability.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ...features import Need
from ..fields.arithmetic import clear, combine, copy, dot, real_parts
from ..fields.named import ScalarField, VectorField, field_views, stack_size
from ..fields.sample import FINEST_LEVEL, Sample, Step
from ..fields.workspace import Work, aligned, aligned_zeros
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import Hook, call, is_set
from ..spaces.field_ops import FieldOps
from ..spaces.operators import (
    Space,
    carried_vorticity_drift,
    potential,
    to_nodes,
    to_velocity,
    to_vorticity,
    vorticity_drift,
)
from ..terms.equation import Equation, noise_term
from .exponential_stages import (
    Stages,
    Stepped,
    add_forced_part,
    add_rest_of_noise,
    add_weighted,
    first_update,
    last_update,
    second_update,
    third_update,
)
from .exponentials import Weights, area_weight, noise_scale, phi, weights_of
from .scheme import NoiseResponse, Scheme, Stepping
from .vorticity_form import (
    Numbers,
    Pacing,
    State,
    convect_or_clear,
    find_pressure,
    has_scalar,
    of_areas,
    pace,
    pacing,
    scalar_drift,
    start_pace,
    velocity_at_nodes,
)

_STAGES = stack_size(Stages)


class Scratch(NamedTuple):
    """The scalar's `Stages` are the last of the scratch."""

    stages: Annotated[Array, _STAGES]
    carrier: ScalarField
    u: VectorField
    rest: VectorField  # Forces, or convection by another field.


class Plan(NamedTuple):
    equation: Equation
    flow: Stepped
    scalar: Stepped
    pacing: Pacing
    integrates_pressure: int
    quadratic: Space  # See `FieldOps`.
    adapts: int  # If so, the grid's own points set the steps.
    carried_drift: Hook  # It is `_carried_drift`, if transport noise carries the vorticity.


_FIRST_DRIFT, _DRIFT, _STAGE, _OTHER = map(
    Stages._fields.index, ("first_drift", "drift", "stage", "other_stage")
)


@inner
def rk4_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """From step n to n + 1."""
    equation, team, level = plan.equation, work.team, step.level
    state = field_views(State, sample.fields)
    theta = sample.fields[-1]
    carries = has_scalar(equation)
    middle = (step.time + step.next_time) / 2
    if plan.integrates_pressure:
        combine(team, 1.0, state.p_integral, step.tau / 2, state.p, state.p_integral)
    if carries:
        _begin_scalar(plan, work, sample, step)
    if is_set(equation.noise):
        _draw_noise(plan, work, sample, step)
    if is_set(equation.carrier):
        _freeze_carrier(equation, work, state.u, step)

    _drifts(plan, work, (state.omega, theta), step, step.time, False, _FIRST_DRIFT)
    first_update(plan.flow, work, level, state.omega)
    if carries:
        first_update(plan.scalar, work, level, theta)
    _drifts(plan, work, _both(work, _STAGE), step, middle, False, _DRIFT)
    for k in range(1 + carries):
        second_update(plan.scalar if k else plan.flow, work, level)
    _drifts(plan, work, _both(work, _OTHER), step, middle, False, _DRIFT)
    for k in range(1 + carries):
        third_update(plan.scalar if k else plan.flow, work, level)
    rate = _drifts(plan, work, _both(work, _STAGE), step, step.next_time, True, _DRIFT)
    last_update(plan.flow, work, level, state.omega)
    size = dot(work, state.omega, state.omega)
    if carries:
        last_update(plan.scalar, work, level, theta)
        size += dot(work, theta, theta)

    to_velocity(equation.space, work, state.omega, state.u)
    if plan.integrates_pressure:
        find_pressure(
            equation,
            equation.forces,
            work,
            sample.fields,
            step,
            step.next_time,
            field_views(Scratch, work.scratch).rest,
        )
        combine(team, 1.0, state.p_integral, step.tau / 2, state.p, state.p_integral)
        combine(team, 1.0, state.p_integral, step.tau, state.noise_pressure, state.p_integral)
    pace(plan.pacing, work, sample, step, rate, size)


@inline
def _both(work: Work, place: int) -> tuple[Array, Array]:
    """One of the `Stages`, of the flow and of any scalar."""
    return work.scratch[place], work.scratch[place - _STAGES]


@inner
def _drifts(
    plan: Plan,
    work: Work,
    fields: tuple[Array, Array],
    step: Step,
    time: float,
    gauge: bool,
    place: int,
) -> float:
    """N of (ω, θ), at this place in the `Stages`. `gauge` asks for the frequency of convection."""
    equation = plan.equation
    space, scratch, rate = equation.space, field_views(Scratch, work.scratch), 0.0
    (omega, theta), (out, scalar_out) = fields, _both(work, place)
    carried, carries = is_set(equation.carrier), has_scalar(equation)
    stressed = is_set(equation.stress) and equation.by_itself != 0 and not (carried or carries)
    forces = equation.body_forces if stressed else equation.forces
    if is_set(equation.forces) or not equation.by_itself:
        to_velocity(space, work, omega, scratch.u)
    if stressed:  # It then shares the transforms of convection.
        call(equation.stress, work, scratch.u, 1.0)
    if is_set(plan.carried_drift):
        call(plan.carried_drift, work, omega, out)
    elif equation.by_itself:
        on_the_grid = carried or stressed or carries or (gauge and plan.adapts != 0)
        own = space if on_the_grid else plan.quadratic
        rate = vorticity_drift(own, work, omega, carried, stressed, carries, gauge, out)
    else:
        clear(work.team, out)
    if carries:
        if not equation.by_itself:
            velocity_at_nodes(equation, work, scratch.u)
        scalar_drift(equation, work, scratch.u, theta, time, scalar_out)
        if is_set(equation.scalar.noise):
            increment = field_views(Stages, work.scratch[-_STAGES:]).increment
            combine(work.team, 1.0, scalar_out, 1.0, increment, scalar_out)
    if is_set(forces) or not equation.by_itself:
        convect_or_clear(
            equation, work, scratch.u, step, time, not equation.by_itself, scratch.rest
        )
        call(forces, work, scratch.u, time, -1.0, scratch.rest)
        to_vorticity(space, work, scratch.rest, -1.0, out)
    if is_set(equation.noise):
        combine(work.team, 1.0, out, 1.0, field_views(Stages, work.scratch).increment, out)
    return rate


@inner
def _carried_drift(space: Space, work: Work, omega: Array, out: Array) -> None:
    carried_vorticity_drift(space, work, omega, field_views(Scratch, work.scratch).carrier, out)


@inner
def _begin_scalar(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Keep its old value, show that to g, and draw its noise."""
    scalar = plan.equation.scalar
    theta = sample.fields[-1]
    s = field_views(Stages, work.scratch[-_STAGES:])
    copy(work.team, theta, sample.fields[-2])
    call(scalar.show_to_g, work, theta)
    if is_set(scalar.noise):
        call(scalar.noise, work, theta, of_areas(step), s.area)
        call(scalar.noise, work, theta, step, s.increment)
        combine(work.team, 1 / step.tau, s.increment, 0.0, s.increment, s.increment)
        before = field_views(Weights, plan.scalar.weights[step.level]).area_before
        add_weighted(plan.scalar, work.team, before, s.area, theta)


@inner
def _draw_noise(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    equation, space, team = plan.equation, plan.equation.space, work.team
    state, s = field_views(State, sample.fields), field_views(Stages, work.scratch)
    noise = work.noise[: equation.noise_components]
    clear(team, s.increment)
    clear(team, s.area)
    if equation.noise_reads_flow:  # Its strong order is ½, which the Lévy area would not raise.
        velocity_at_nodes(equation, work, state.u)
    else:
        noise_term(equation, work, state.u, of_areas(step), noise)
        to_vorticity(space, work, noise, 1.0, s.area)
    noise_term(equation, work, state.u, step, noise)
    to_vorticity(space, work, noise, 1 / step.tau, s.increment)
    potential(space, work, noise, state.noise_pressure)
    combine(
        team, 1 / step.tau, state.noise_pressure, 0.0, state.noise_pressure, state.noise_pressure
    )
    before = field_views(Weights, plan.flow.weights[step.level]).area_before
    add_weighted(plan.flow, team, before, s.area, state.omega)


@inner
def _freeze_carrier(equation: Equation, work: Work, u: Array, step: Step) -> None:
    """The velocity σδβ/τ: its vorticity in `Scratch.carrier`, or its values in `work.advecting`."""
    scratch = field_views(Scratch, work.scratch)
    call(equation.carrier, work, u, step, scratch.u)
    if equation.carries_vorticity:
        clear(work.team, scratch.carrier)
        to_vorticity(equation.space, work, scratch.u, 1 / step.tau, scratch.carrier)
    else:
        combine(work.team, 1 / step.tau, scratch.u, 0.0, scratch.u, scratch.u)
        for k in range(2):
            to_nodes(equation.space, work, scratch.u[k], work.advecting[k])


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """The pressure follows from the flow."""
    equation = plan.equation
    state = field_views(State, sample.fields)
    s = field_views(Stages, work.scratch)
    clear(work.team, state.omega)
    to_vorticity(equation.space, work, state.u, 1.0, state.omega)
    rate = vorticity_drift(equation.space, work, state.omega, False, False, False, True, s.drift)
    start_pace(plan.pacing, work, sample, step.time, rate)
    _finish(plan, work, sample, step)


@inner
def _finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    find_pressure(
        plan.equation,
        plan.equation.forces,
        work,
        sample.fields,
        step,
        step.time,
        field_views(Scratch, work.scratch).rest,
    )


_THIRD = 12 / math.sqrt(120)


@inner
def _difference(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """For a wave, ωⁿ⁺¹ - c is 1/12 of the third difference, and the error 1/120 of the fifth.

    What the noise and a force's change in time add to it is taken out, as it does not add up.
    """
    equation, team, state = plan.equation, work.team, field_views(State, sample.fields)
    rest, s = field_views(Scratch, work.scratch).rest, field_views(Stages, work.scratch)
    middle = (step.time + step.next_time) / 2
    add_rest_of_noise(plan.flow, work, step.level, s.stage)
    if equation.forces_read_time:
        for time, drift in ((step.next_time, s.drift), (step.time, s.first_drift)):
            clear(team, rest)
            clear(team, drift)
            call(equation.forces, work, state.u, time, 1.0, rest)
            call(equation.forces, work, state.u, middle, -1.0, rest)
            to_vorticity(equation.space, work, rest, 1.0, drift)
        add_forced_part(plan.flow, work, step.level)
    combine(team, _THIRD, state.omega, -_THIRD, s.stage, s.stage)
    to_velocity(equation.space, work, s.stage, work.forcing)
    if has_scalar(equation):
        s = field_views(Stages, work.scratch[-_STAGES:])
        add_rest_of_noise(plan.scalar, work, step.level, s.stage)
        for time, drift in ((step.next_time, s.drift), (step.time, s.first_drift)):
            clear(team, drift)
            call(equation.scalar.source, work, time, 1.0, drift)
            call(equation.scalar.source, work, middle, -1.0, drift)
        add_forced_part(plan.scalar, work, step.level)
        combine(team, _THIRD, sample.fields[-1], -_THIRD, s.stage, work.vorticity)


def _amplification(turn: Array, damping: Array) -> Array:
    return np.hypot(1 - turn**2 / 2 + turn**4 / 24, turn - turn**3 / 6) * np.exp(-damping)


def _weights(rates: Array, run: Stepping, memory: float, light: Array | float = 1.0) -> Array:
    taus = run.tau / 2.0 ** np.arange(FINEST_LEVEL + 1 if run.cfl else 1)
    return aligned(
        [weights_of(tau * rates * light, tau, run.area_levels, memory / tau, light) for tau in taus]
    )


def rates_of(equation: Equation) -> tuple[Array, Array | float]:
    """The linear rate of each mode, and the inverse of its inertia."""
    rates = -real_parts(equation.damping)
    rates = rates + 1j * real_parts(equation.frequencies) if len(equation.frequencies) else rates
    return rates, real_parts(equation.lightness.diagonal) if equation.stored else 1.0


def _plan(ops: FieldOps, equation: Equation, run: Stepping) -> Plan:
    (rates, light), turns = rates_of(equation), len(equation.frequencies) > 0
    weights = _weights(rates, run, equation.correlation_time, light)
    flow = of_scalar = Stepped(weights, int(turns), int(bool(equation.noise)), 0)
    if (scalar := equation.scalar).convection:
        weights = _weights(-real_parts(scalar.damping), run, scalar.correlation_time)
        of_scalar = Stepped(weights, 0, int(bool(scalar.noise)), -_STAGES)
    limited = pacing(ops, equation, run, 2 * math.sqrt(2))
    field = aligned_zeros((0, 0, 0), ops.dtype)
    is_salt = equation.carrier and equation.carries_vorticity
    return Plan(
        equation,
        flow,
        of_scalar,
        limited,
        int(run.integrates_pressure),
        ops.quadratic,
        int(bool(run.cfl)),
        ops.hook(_carried_drift, ops.space, field, field) if is_salt else Hook(),
    )


def _pressure(state: State, tau: float) -> Array:
    return state.p + state.noise_pressure


def _noise_factors(z: Array, area_levels: int) -> tuple[Array, Array, Array]:
    """See `NoiseResponse`."""
    phi_1, phi_2, _ = phi(-z)
    of_area = area_weight(phi_1, phi_2)
    scale = noise_scale(phi_1, of_area, phi(-2 * z)[0], area_levels)
    return np.exp(-z), scale * phi_1, scale * of_area


RK4 = Scheme(
    State,
    Numbers(),
    Scratch,
    4,
    _plan,
    _start,
    rk4_step,
    _amplification,
    _pressure,
    _finish,
    vorticity_form=True,
    difference=_difference,
    noise_response=lambda equation: NoiseResponse(_noise_factors, 1 / 4),
    trace=f"{__package__}.rk4_trace",
    scalar_scratch=_STAGES,
    needs=(Need.PERIODIC,),
    offers=(Need.VORTICITY, Need.ADAPTS),
)
