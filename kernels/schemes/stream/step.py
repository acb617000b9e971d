"""A step of the stream function between walls, with no splitting.

The state is ω = Λψ in the functions that vanish on the walls, where Λ = -Δ is diagonal. So u is the
curl of ψ and has no divergence. Tested against the curl of each function, the equation is

    dω = (-(νΛ + μ)ω - νRᵀ(Rψ - lid) + N) dt + curl g(u)dW,

where N is -βv and the curl of convection and of the forces. Rψ - lid is ω on the no-slip walls.
Each stage is a Stokes solve, and a division for each tracer. Transport noise is frozen over the
step, which gives Stratonovich's integral.
"""

import math

from ...fields.arithmetic import clear, combine, copy, largest_rate, multiply
from ...fields.named import field_views
from ...fields.sample import Sample, Step
from ...fields.workspace import Work
from ...jit.compiling import Array, Indices, inline, inner
from ...jit.hooks import call, is_set
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import fma, load, store
from ...spaces.modal_operators import apply_modal
from ...spaces.operators import (
    less_walls,
    potential,
    to_velocity,
    to_walls,
)
from ...spaces.stokes import solve_stokes
from ...terms.equation import Tracer, has_mass, hold_walls, moving_lid, moving_walls, tracer_state
from ..cfl import choose_next_step
from ..vorticity_form import evaluate_drifts, evaluate_noises, squared_size
from .plan import (
    ADDED_VISCOSITIES,
    STRESS_PRESSURES,
    Plan,
    Stages,
    State,
    added_viscosity,
    flow_stages,
    stabilization_choice,
    subtract_lid,
)
from .pressure import add_viscous_pressure
from .sums import AREA, DRIFT, INCREMENT, LINEAR, RIGHT, add_up

_FIRST_TERM = Stages._fields.index("terms")


@inner
def stream_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Advance a sample from step n to step n + 1."""
    equation, rhs, team, level = plan.equation, plan.rhs, work.team, step.level
    state, terms = field_views(State, sample.fields), flow_stages(work).terms
    increments, areas = work.scratch[_FIRST_TERM + INCREMENT :], work.scratch[_FIRST_TERM + AREA :]
    evaluate_noises(equation, rhs, work, sample.fields, step, 1.0, increments, areas)
    _linear_terms(plan, work, sample.fields, step.time)
    work.variant[0] = level
    call(equation.keep_stage, work, state.omega, 0)
    rate = evaluate_stage(plan, work, (sample.fields, rhs.state_slots), step, 0)
    i = 1
    while i < plan.stages:
        pair = work.variant[0]
        _solve_stage(plan, work, sample, step, i, False)
        if i < plan.evaluated:
            call(equation.keep_stage, work, flow_stages(work).stage, i)
            rate = evaluate_stage(plan, work, (work.scratch, rhs.scratch_slots), step, i)
        if work.variant[0] != pair:  # `_stabilize` has added viscosity, so the stages begin again.
            i = 0
        elif plan.corrects:
            _solve_stage(plan, work, sample, step, i, True)
        if i and has_mass(equation):  # The later sums need the stage's change times the mass.
            copy(team, terms[DRIFT + 2 * i - 1], terms[RIGHT])
            apply_modal(equation.mass.operator, work, terms[RIGHT], terms[DRIFT + 2 * i - 1])
        i += 1
    size = squared_size(rhs, work, sample.fields)
    to_velocity(plan.streams, work, state.omega, state.u)
    choose_next_step(plan.control, work, sample, step, rate, size)


@inner
def _linear_terms(plan: Plan, work: Work, fields: Array, time: float) -> None:
    """Evaluate the term `LINEAR` of each stepped field, at the start of the step."""
    linear, omega = plan.equation.linear, field_views(State, fields).omega
    out = flow_stages(work).terms[LINEAR]
    clear(work.team, out)
    if is_set(plan.equation.lid.move):
        call(plan.equation.lid.move, work, time)
        lid = moving_lid(plan.equation, work)
        copy(work.team, lid.velocity[0], lid.before)
    add_linear(plan, work, (linear.viscosity, linear.drag), omega, True, out)
    for tracer in plan.equation.tracers:
        theta = tracer_state(tracer, fields).theta
        out = field_views(Stages, work.scratch[tracer.slots.scratch :]).terms[LINEAR]
        multiply(work.team, tracer.damping, theta, out)
        combine(work.team, -1.0, out, 0.0, theta, out)
        if is_set(tracer.walls):
            call(tracer.walls, work, time)
            walls = moving_walls(tracer, work)
            copy(work.team, walls.diffusion, walls.diffusion_before)
            multiply(work.team, tracer.interior, out, out)
            combine(work.team, 1.0, out, 1.0, walls.diffusion, out)


@inner
def _move_lid(plan: Plan, work: Work, step: Step, i: int, right: Array) -> None:
    """Move a lid to stage i. Its change drives the stage through the implicit part."""
    equation, team, streams = plan.equation, work.team, plan.streams
    call(equation.lid.move, work, step.time + plan.times[i] * step.tau)
    lid = moving_lid(equation, work)
    combine(team, 1.0, lid.velocity[0], -1.0, lid.before, lid.spare)
    if i == 1:  # A step may begin its stages again.
        copy(team, lid.before, lid.mean)
    combine(team, 1.0, lid.mean, plan.implicit_weights[i], lid.spare, lid.mean)
    factor = -plan.gamma * step.tau * equation.linear.viscosity / plan.wall_weight
    less_walls(streams, work, factor, lid.spare, streams.interior, right, right)


@inner
def _move_walls(plan: Plan, tracer: Tracer, work: Work, step: Step, i: int, right: Array) -> None:
    """Move a tracer's walls to stage i. Their change drives the stage through the implicit part."""
    call(tracer.walls, work, step.time + plan.times[i] * step.tau)
    walls, factor = moving_walls(tracer, work), plan.gamma * step.tau
    combine(work.team, 1.0, right, factor, walls.diffusion, right)
    combine(work.team, 1.0, right, -factor, walls.diffusion_before, right)


@inner
def _solve_stage(plan: Plan, work: Work, sample: Sample, step: Step, i: int, again: bool) -> None:
    """Find the change δ of stage i, and add it to the start where a drift or the end needs that."""
    level, tracers = step.level, plan.equation.tracers
    team, which, place = work.team, 2 * i - 2 + again, DRIFT + 2 * i - 1
    is_last = i + 1 == plan.stages and again == (plan.corrects != 0)
    for k in range(len(plan.rhs.state_slots)):
        stage, terms = field_views(Stages, work.scratch[plan.rhs.scratch_slots[k] :])
        if k:
            tracer = plan.tracers[k - 1]
            add_up(tracer.sums, work, level, which, terms)
            if is_set(tracers[k - 1].walls) and not again:
                _move_walls(plan, tracers[k - 1], work, step, i, terms[RIGHT])
            multiply(team, tracer.h[level], terms[RIGHT], terms[place])
        else:
            add_up(plan.sums, work, level, which, terms)
            if is_set(plan.equation.lid.move) and not again:
                _move_lid(plan, work, step, i, terms[RIGHT])
            solve(plan, work, terms[RIGHT], terms[place])
        start = sample.fields[plan.rhs.state_slots[k]]
        if is_last or not again:
            combine(team, 1.0, start, 1.0, terms[place], start if is_last else stage)
            if k:
                hold_walls(tracers[k - 1], work, start if is_last else stage)


@inline
def solve(plan: Plan, work: Work, right: Array, out: Array) -> None:
    """The Stokes solve that the step has chosen."""
    solve_stokes(plan.stokes, work, work.variant[0], right, work.walls, out)


@inner
def add_linear(
    plan: Plan, work: Work, rates: tuple[float, float], omega: Array, driven: bool, out: Array
) -> None:
    """Add the terms of this viscosity and drag. Any lid is at rest unless it is `driven`."""
    streams, (nu, mu), walls = plan.streams, rates, work.walls[0]
    to_walls(streams, work, streams.inverse, omega, walls)
    if driven:
        subtract_lid(plan, work, walls)
    start, stop = my_span(work.team, out)
    for i in range(start, stop, LANES):
        store(out, i, fma(fma(-nu, load(streams.laplacian, i), -mu), load(omega, i), load(out, i)))
    less_walls(streams, work, nu, walls, streams.interior, out, out)


@inner
def evaluate_stage(
    plan: Plan, work: Work, fields: tuple[Array, Indices], step: Step, stage: int
) -> float:
    """Evaluate the drifts of a stage from its stepped fields, given as for `evaluate_drifts`.

    For the last stage that is evaluated, this returns the frequency of convection.
    """
    equation, time = plan.equation, step.time + plan.times[stage] * step.tau
    drifts, is_last = work.scratch[_FIRST_TERM + DRIFT + 2 * stage :], stage + 1 == plan.evaluated
    rate = evaluate_drifts(equation, plan.rhs, work, fields, step, time, is_last, drifts)
    if is_set(equation.stress.force):
        if plan.integrates_pressure:  # The force of the stress is still in `work.forcing`.
            potential(equation.space, work, work.forcing, work.scratch[STRESS_PRESSURES + stage])
        _stabilize(plan, work, step, stage)
    return rate


@inner
def _stabilize(plan: Plan, work: Work, step: Step, stage: int) -> None:
    """Choose a solve that is implicit in all the viscosity, and give back what that adds.

    A stress of the square of the strain answers a disturbance with 2νₑ. If a later stage outgrows
    the choice, it takes a higher one.
    """
    linear, choices, terms = plan.equation.linear, plan.stabilization, flow_stages(work).terms
    added, change = added_viscosity(plan, work, step.tau), terms[DRIFT + 2 * stage - 1]
    whole = step.tau * (linear.viscosity + 2 * largest_rate(work))
    stable = 1.5 * step.tau * (linear.viscosity + added) + 1 / choices.k2_max
    if math.inf > whole > stable and stabilization_choice(plan, work) < ADDED_VISCOSITIES - 1:
        wanted = math.ceil(math.log2(whole / choices.lowest))
        work.variant[0] = choices.first + min(wanted, ADDED_VISCOSITIES - 1)
    elif stabilization_choice(plan, work) >= 0:
        add_linear(plan, work, (-added, linear.drag), change, False, terms[DRIFT + 2 * stage])
        if plan.integrates_pressure:
            add_viscous_pressure(
                plan, work, -added, change, False, work.scratch[STRESS_PRESSURES + stage]
            )
