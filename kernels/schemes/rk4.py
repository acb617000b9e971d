"""Exponential Runge-Kutta of fourth order for the vorticity, in a periodic domain.

The linear terms are exact. With N the rest of the drift, E = exp(τL/2) and Q = (E - 1)/L,

    a = Eω + QN(ω),    b = Eω + QN(a),    c = Ea + Q(2N(b) - N(ω)),
    ωⁿ⁺¹ = E²ω + f₁N(ω) + f₂(N(a) + N(b)) + f₃N(c).

The Brownian path is replaced by a line with the same increment and the same mean over the step:
δW/τ joins N, and the Lévy area is added before the step and taken off after it. g takes the flow at
the start of the step, which gives Itô's integral. A carrier is frozen over the step, which gives
Stratonovich's. There are no auxiliary variables, and so τ has a limit of stability.
"""

import math
from typing import NamedTuple

import numpy as np

from ..fields.complex import add_product, load_complex, real_parts, store_complex
from ..fields.inner_products import dot
from ..fields.named import ScalarField, VectorField, carve, read, write
from ..fields.pointwise import clear, combine
from ..fields.sample import FINEST_LEVEL, Sample, Step
from ..fields.workspace import Work, aligned
from ..inputs.features import Need
from ..jit.compiling import Array, inner
from ..jit.hooks import call, is_set
from ..jit.team import Team, my_span
from ..simd.lanes import LANES
from ..simd.vector import zero_like
from ..spaces.field_ops import FieldOps
from ..spaces.operators import (
    carried_vorticity_drift,
    potential,
    to_nodes,
    to_velocity,
    to_vorticity,
    vorticity_drift,
)
from ..terms.equation import Equation, convection_term, noise_term
from .exponentials import Weights, weights_of
from .scheme import Scheme, Stepping

STABILITY = 2 * math.sqrt(2)
"""The largest τ·frequency at which the stages do not amplify a wave."""


class State(NamedTuple):
    u: VectorField
    p: ScalarField  # Of the drift. It is up to date after `finish`.
    p_integral: ScalarField
    side_pressure: ScalarField
    omega: ScalarField  # What is stepped. u follows it.
    noise_pressure: ScalarField  # The potential of the last step's noise, over its τ.


class Numbers(NamedTuple):
    xi: float  # Both stay 1, until the flow turns non-finite.
    eta: float
    level: float
    stable_tau: float
    rate: float  # The fastest frequency of convection in the last step.


class Scratch(NamedTuple):
    half: ScalarField  # Eω
    stage: ScalarField  # a, then c.
    other_stage: ScalarField  # b
    drift: ScalarField
    first_drift: ScalarField
    change: ScalarField  # ωⁿ⁺¹ - ω so far.
    increment: ScalarField  # The vorticity of g(u)δW/τ,
    area: ScalarField  # and of g(u) times the Lévy area.
    carrier: ScalarField
    u: VectorField
    rest: VectorField  # Forces, or convection by another field.


class Plan(NamedTuple):
    equation: Equation
    weights: Array  # A stack of `Weights` for each level.
    is_complex: int
    tau: float
    cfl: float
    integrates_pressure: int


@inner
def rk4_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """From step n to n + 1."""
    equation, space, team = plan.equation, plan.equation.space, work.team
    state, scratch = carve(State, sample.fields), carve(Scratch, work.scratch)
    weights, middle = plan.weights[step.level], (step.time + step.next_time) / 2
    if plan.integrates_pressure:
        combine(team, 1.0, state.p_integral, step.tau / 2, state.p, state.p_integral)

    if is_set(equation.noise):
        _draw_noise(plan, work, sample, step)
        _add(plan, team, carve(Weights, weights).area_before, scratch.area, state.omega)
    if is_set(equation.carrier):
        _freeze_carrier(equation, work, state.u, step)

    _drift(equation, work, state.omega, step, step.time, False, scratch.first_drift)
    _first_update(plan, work, weights, state.omega)
    _drift(equation, work, scratch.stage, step, middle, False, scratch.drift)
    _second_update(plan, work, weights)
    _drift(equation, work, scratch.other_stage, step, middle, False, scratch.drift)
    _third_update(plan, work, weights)
    rate = _drift(equation, work, scratch.stage, step, step.next_time, True, scratch.drift)
    _add(plan, team, carve(Weights, weights).last, scratch.drift, scratch.change)

    if is_set(equation.noise):
        _add(plan, team, carve(Weights, weights).area_after, scratch.area, scratch.change)
        _add(plan, team, carve(Weights, weights).increment_after, scratch.increment, scratch.change)
    combine(team, 1.0, state.omega, 1.0, scratch.change, state.omega)
    to_velocity(space, work, state.omega, state.u)
    if plan.integrates_pressure:
        _find_pressure(equation, work, sample, step, step.next_time)
        combine(team, 1.0, state.p_integral, step.tau / 2, state.p, state.p_integral)
        combine(team, 1.0, state.p_integral, step.tau, state.noise_pressure, state.p_integral)
    _pace(plan, sample, step, rate, 1 + 0 * dot(work, state.omega, state.omega))


@inner
def _drift(
    equation: Equation, work: Work, omega: Array, step: Step, time: float, gauge: bool, out: Array
) -> float:
    """out = N(ω). With `gauge` it returns the fastest frequency of convection."""
    space, scratch, rate = equation.space, carve(Scratch, work.scratch), 0.0
    carried = is_set(equation.carrier)
    stressed = is_set(equation.stress) and equation.by_itself != 0 and not carried
    forces = equation.body_forces if stressed else equation.forces
    if is_set(equation.forces) or not equation.by_itself:
        to_velocity(space, work, omega, scratch.u)
    if stressed:  # It then shares the transforms of convection.
        call(equation.stress, work, scratch.u, 1.0)
    if carried and equation.carries_vorticity:
        carried_vorticity_drift(space, work, omega, scratch.carrier, out)
    elif equation.by_itself:
        rate = vorticity_drift(space, work, omega, carried, stressed, gauge, out)
    else:
        clear(work.team, out)
    if is_set(forces) or not equation.by_itself:
        _convect_or_clear(equation, work, scratch.u, step, time, not equation.by_itself)
        call(forces, work, scratch.u, time, -1.0, scratch.rest)
        to_vorticity(space, work, scratch.rest, -1.0, out)
    if is_set(equation.noise):
        combine(work.team, 1.0, out, 1.0, scratch.increment, out)
    return rate


@inner
def _convect_or_clear(
    equation: Equation, work: Work, u: Array, step: Step, time: float, convect: bool
) -> None:
    """Put c in `Scratch.rest` if asked, and else 0."""
    rest = carve(Scratch, work.scratch).rest
    if convect:
        convection_term(
            equation, work, u, Step(0, time, time, 0.0, step.increments, step.areas), rest
        )
    else:
        clear(work.team, rest)


@inner
def _draw_noise(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    equation, space, team = plan.equation, plan.equation.space, work.team
    state, scratch = carve(State, sample.fields), carve(Scratch, work.scratch)
    noise = work.noise[: equation.noise_components]
    clear(team, scratch.increment)
    clear(team, scratch.area)
    if equation.noise_reads_flow:  # Its strong order is ½, which the Lévy area would not raise.
        for k in range(2):
            to_nodes(space, work, state.u[k], work.velocity[k])
    else:
        areas = Step(step.level, step.time, step.next_time, step.tau, step.areas, step.areas)
        noise_term(equation, work, state.u, areas, noise)
        to_vorticity(space, work, noise, 1.0, scratch.area)
    noise_term(equation, work, state.u, step, noise)
    to_vorticity(space, work, noise, 1 / step.tau, scratch.increment)
    potential(space, work, noise, state.noise_pressure)
    combine(
        team, 1 / step.tau, state.noise_pressure, 0.0, state.noise_pressure, state.noise_pressure
    )


@inner
def _freeze_carrier(equation: Equation, work: Work, u: Array, step: Step) -> None:
    """The velocity σδβ/τ: its vorticity in `Scratch.carrier`, or its values in `work.advecting`."""
    scratch = carve(Scratch, work.scratch)
    call(equation.carrier, work, u, step, scratch.u)
    if equation.carries_vorticity:
        clear(work.team, scratch.carrier)
        to_vorticity(equation.space, work, scratch.u, 1 / step.tau, scratch.carrier)
    else:
        combine(work.team, 1 / step.tau, scratch.u, 0.0, scratch.u, scratch.u)
        for k in range(2):
            to_nodes(equation.space, work, scratch.u[k], work.advecting[k])


@inner
def _add(plan: Plan, team: Team, weight: Array, field: Array, out: Array) -> None:
    """out += weight·field."""
    start, stop = my_span(team, out)
    for i in range(start, stop, 2 * LANES):
        z = add_product(load_complex(out, i), weight, i, load_complex(field, i), plan.is_complex)
        store_complex(out, i, z)


@inner
def _first_update(plan: Plan, work: Work, weights: Array, now: Array) -> None:
    """a, and the terms of ω and N(ω)."""
    s, w, turns = carve(Scratch, work.scratch), carve(Weights, weights), plan.is_complex
    (start, stop), zero = my_span(work.team, s.half), (zero_like(s.half), zero_like(s.half))
    for i in range(start, stop, 2 * LANES):
        omega, drift = load_complex(now, i), load_complex(s.first_drift, i)
        half = add_product(zero, w.half, i, omega, turns)
        whole = add_product(zero, w.whole, i, omega, turns)
        store_complex(s.half, i, half)
        store_complex(s.stage, i, add_product(half, w.half_drift, i, drift, turns))
        store_complex(s.change, i, add_product(whole, w.first, i, drift, turns))


@inner
def _second_update(plan: Plan, work: Work, weights: Array) -> None:
    """b, and the term of N(a)."""
    s, w, turns = carve(Scratch, work.scratch), carve(Weights, weights), plan.is_complex
    start, stop = my_span(work.team, s.half)
    for i in range(start, stop, 2 * LANES):
        half = load_complex(s.half, i)
        total = load_complex(s.change, i)
        drift = load_complex(s.drift, i)
        store_complex(s.other_stage, i, add_product(half, w.half_drift, i, drift, turns))
        store_complex(s.change, i, add_product(total, w.middle, i, drift, turns))


@inner
def _third_update(plan: Plan, work: Work, weights: Array) -> None:
    """c, and the term of N(b)."""
    s, w, turns = carve(Scratch, work.scratch), carve(Weights, weights), plan.is_complex
    (start, stop), zero = my_span(work.team, s.half), (zero_like(s.half), zero_like(s.half))
    for i in range(start, stop, 2 * LANES):
        drift, first = load_complex(s.drift, i), load_complex(s.first_drift, i)
        extrapolated = 2.0 * drift[0] - first[0], 2.0 * drift[1] - first[1]
        carried = add_product(zero, w.half, i, load_complex(s.stage, i), turns)
        store_complex(s.stage, i, add_product(carried, w.half_drift, i, extrapolated, turns))
        store_complex(
            s.change, i, add_product(load_complex(s.change, i), w.middle, i, drift, turns)
        )


@inner
def _pace(plan: Plan, sample: Sample, step: Step, rate: float, one: float) -> None:
    """Choose the next step from this one's rate and its trend. A step at most doubles."""
    old = read(Numbers, sample.numbers)
    expected, level = rate + 2 * max(rate - old.rate, 0.0), max(step.level - 1, 0)
    while (
        plan.cfl and level < FINEST_LEVEL and plan.tau / 2**level * expected > plan.cfl * STABILITY
    ):
        level += 1
    limit = old.stable_tau
    if rate > 0 and step.tau <= limit:
        limit = min(limit, STABILITY / rate)
    write(sample.numbers, Numbers(one, one, 1.0 * level, limit, rate))


@inner
def _find_pressure(equation: Equation, work: Work, sample: Sample, step: Step, time: float) -> None:
    state = carve(State, sample.fields)
    rest = carve(Scratch, work.scratch).rest
    _convect_or_clear(equation, work, state.u, step, time, True)
    call(equation.forces, work, state.u, time, -1.0, rest)
    potential(equation.space, work, rest, state.p)
    combine(work.team, -1.0, state.p, 0.0, state.p, state.p)


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """Steps that adapt start from the finest. The pressure follows from the flow."""
    equation, scratch = plan.equation, carve(Scratch, work.scratch)
    state = carve(State, sample.fields)
    clear(work.team, state.omega)
    to_vorticity(equation.space, work, state.u, 1.0, state.omega)
    rate = vorticity_drift(equation.space, work, state.omega, False, False, True, scratch.drift)
    write(sample.numbers, Numbers(1.0, 1.0, 1.0 * FINEST_LEVEL, STABILITY / rate, rate))
    _find_pressure(equation, work, sample, step, step.time)


@inner
def _finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    _find_pressure(plan.equation, work, sample, step, step.time)


@inner
def _difference(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """For a wave, ωⁿ⁺¹ - c is 1/12 of the third difference, and the error 1/120 of the fifth.

    What the noise and a force's change in time add to it is taken out, as it does not add up.
    """
    state, s, team = carve(State, sample.fields), carve(Scratch, work.scratch), work.team
    equation, weights = plan.equation, carve(Weights, plan.weights[step.level])
    if is_set(equation.noise):
        _add(plan, team, weights.area_after, s.area, s.stage)
        _add(plan, team, weights.increment_after, s.increment, s.stage)
    if equation.forces_read_time:
        for time, weight in ((step.next_time, weights.last), (step.time, weights.first)):
            clear(team, s.rest)
            clear(team, s.drift)
            call(equation.forces, work, state.u, time, 1.0, s.rest)
            call(equation.forces, work, state.u, (step.time + step.next_time) / 2, -1.0, s.rest)
            to_vorticity(equation.space, work, s.rest, 1.0, s.drift)
            _add(plan, team, weight, s.drift, s.stage)
        clear(team, s.half)
        _add(plan, team, weights.half_drift, s.drift, s.half)
        combine(team, 1.0, s.stage, 1.0, s.half, s.stage)
        clear(team, s.change)
        _add(plan, team, weights.half, s.half, s.change)
        combine(team, 1.0, s.stage, -1.0, s.change, s.stage)
    combine(team, 12 / math.sqrt(120), state.omega, -12 / math.sqrt(120), s.stage, s.stage)
    to_velocity(equation.space, work, s.stage, work.forcing)


def _amplification(turn: Array, damping: Array) -> Array:
    return np.hypot(1 - turn**2 / 2 + turn**4 / 24, turn - turn**3 / 6) * np.exp(-damping)


def _plan(ops: FieldOps, equation: Equation, run: Stepping) -> Plan:
    rates, turns = -real_parts(equation.damping), len(equation.frequencies) > 0
    rates = rates + 1j * real_parts(equation.frequencies) if turns else rates
    taus = run.tau / 2.0 ** np.arange(FINEST_LEVEL + 1 if run.cfl else 1)
    memory, levels = equation.correlation_time, run.area_levels
    weights = aligned([weights_of(tau * rates, tau, levels, memory / tau) for tau in taus])
    return Plan(equation, weights, int(turns), run.tau, run.cfl, int(run.integrates_pressure))


def _pressure(state: State, tau: float) -> Array:
    return state.p + state.noise_pressure


RK4 = Scheme(
    State,
    Numbers(1.0, 1.0, 0.0, math.inf, 0.0),
    Scratch,
    4,
    _plan,
    _start,
    rk4_step,
    _amplification,
    _pressure,
    _finish,
    explicit=True,
    difference=_difference,
    needs=(Need.PERIODIC,),
    offers=(Need.ADAPTS,),
)
