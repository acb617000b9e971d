"""A step of the stream function between walls, with no splitting.

The state is ω = Λψ in the functions that vanish on the walls, where Λ = -Δ is diagonal. So u is the
curl of ψ and has no divergence. Tested against the curl of each function, the equation is

    dω = (-(νΛ + μ)ω - νRᵀ(Rψ - lid) + N) dt + curl g(u)dW,

where N is -βv and the curl of convection and of the forces. Rψ - lid is ω on the no-slip walls.
Each stage is a Stokes solve. g takes the flow at the start of the step, which gives Itô's integral.
A carrier is frozen over the step, which gives Stratonovich's.
"""

import math

from ...fields.arithmetic import clear, combine, copy, dot, largest_rate, multiply
from ...fields.named import field_views
from ...fields.sample import Sample, Step
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner
from ...jit.hooks import call, is_set
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import fma, load, store
from ...spaces.modal_operators import apply_modal
from ...spaces.operators import (
    drift_between_walls,
    less_walls,
    potential,
    to_velocity,
    to_vorticity,
    to_walls,
)
from ...spaces.stokes import solve_stokes
from ...terms.equation import noise_term
from ..vorticity_form import (
    convect_or_clear,
    has_scalar,
    of_areas,
    pace,
    scalar_drift,
    velocity_at_nodes,
)
from .plan import RUNGS, STAGES, Plan, Scratch, Stages, State, added_viscosity, rung_of
from .pressure import add_viscous_pressure
from .sums import AREA, DRIFT, INCREMENT, LINEAR, RIGHT, add_up


@inner
def stream_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """From step n to n + 1."""
    equation, team, level = plan.equation, work.team, step.level
    state = field_views(State, sample.fields)
    theta = sample.fields[-1]
    carries = has_scalar(equation)
    flow, scalar = field_views(Stages, work.scratch), field_views(Stages, work.scratch[-STAGES:])
    if carries:
        _begin_scalar(plan, work, sample, step)
    if is_set(equation.noise):
        _draw_noise(plan, work, state.u, step)
    clear(team, flow.terms[LINEAR])
    add_linear(
        plan, work, (equation.viscosity, equation.drag), state.omega, True, flow.terms[LINEAR]
    )

    work.exchange[0] = level
    rate = evaluate(plan, work, (state.omega, theta), step, 0)
    i = 1
    while i < plan.stages:
        pair = work.exchange[0]
        _solve_stage(plan, work, sample, level, i, False)
        if i < plan.evaluated:
            rate = evaluate(plan, work, (flow.stage, scalar.stage), step, i)
        if work.exchange[0] != pair:  # See `_steady`.
            i = 0
        elif plan.corrects:
            _solve_stage(plan, work, sample, level, i, True)
        if i and is_set(equation.stored):  # The later sums need it times the inertia.
            copy(team, flow.terms[DRIFT + 2 * i - 1], flow.terms[RIGHT])
            apply_modal(equation.inertia, work, flow.terms[RIGHT], flow.terms[DRIFT + 2 * i - 1])
        i += 1

    size = dot(work, state.omega, state.omega) + (dot(work, theta, theta) if carries else 0.0)
    to_velocity(plan.streams, work, state.omega, state.u)
    pace(plan.pacing, work, sample, step, rate, size)


@inner
def _solve_stage(plan: Plan, work: Work, sample: Sample, level: int, i: int, again: bool) -> None:
    """Find its δ, and add that to the start where a drift or the step's end needs it."""
    team, which, place = work.team, 2 * i - 2 + again, DRIFT + 2 * i - 1
    is_last = i + 1 == plan.stages and again == (plan.corrects != 0)
    for k in range(1 + has_scalar(plan.equation)):
        stage, terms = field_views(Stages, work.scratch[-k * STAGES :])
        add_up(plan.scalar_sums if k else plan.sums, work, level, which, terms)
        if k:
            multiply(team, plan.scalar_h[level], terms[RIGHT], terms[place])
        else:
            solve(plan, work, terms[RIGHT], terms[place])
        start = sample.fields[-1] if k else field_views(State, sample.fields).omega
        if is_last or not again:
            combine(team, 1.0, start, 1.0, terms[place], start if is_last else stage)


@inline
def solve(plan: Plan, work: Work, right: Array, out: Array) -> None:
    """With the step's own pair of `Stokes`."""
    walls = field_views(Scratch, work.scratch).walls
    solve_stokes(plan.stokes, work, int(work.exchange[0]), right, walls, out)


@inner
def add_linear(
    plan: Plan, work: Work, rates: tuple[float, float], omega: Array, driven: bool, out: Array
) -> None:
    """Add the terms of this viscosity and drag. Any lid is at rest unless it is `driven`."""
    streams, (nu, mu), walls = plan.streams, rates, field_views(Scratch, work.scratch).walls[0]
    to_walls(streams, work, streams.inverse, omega, walls)
    if driven and len(plan.lid):
        combine(work.team, 1.0, walls, -1.0, plan.lid[0], walls)
    start, stop = my_span(work.team, out)
    for i in range(start, stop, LANES):
        store(out, i, fma(fma(-nu, load(streams.laplacian, i), -mu), load(omega, i), load(out, i)))
    less_walls(streams, work, nu, walls, streams.interior, out, out)


@inner
def evaluate(plan: Plan, work: Work, fields: tuple[Array, Array], step: Step, stage: int) -> float:
    """The drifts of a stage from its (ω, θ). The last gives the frequency of convection."""
    equation, streams, team, (omega, theta) = plan.equation, plan.streams, work.team, fields
    _, u, rest, _, pressures = field_views(Scratch, work.scratch)
    terms, time = field_views(Stages, work.scratch).terms, step.time + plan.times[stage] * step.tau
    out, rate = terms[DRIFT + 2 * stage], 0.0
    carried = is_set(equation.carrier) or not equation.by_itself
    if equation.by_itself:
        rate = drift_between_walls(
            streams, work, omega, plan.gauge * (stage + 1 == plan.evaluated), out
        )
    else:
        clear(team, out)
    if carried or equation.forces_read_flow or has_scalar(equation) or equation.beta:
        to_velocity(streams, work, omega, u)
    if equation.beta:
        combine(team, 1.0, out, -equation.beta, u[1], out)
    if has_scalar(equation):
        velocity_at_nodes(equation, work, u)
        drift = field_views(Stages, work.scratch[-STAGES:]).terms[DRIFT + 2 * stage]
        scalar_drift(equation, work, u, theta, time, drift)
    if carried or is_set(equation.forces):
        convect_or_clear(equation, work, u, step, time, not equation.by_itself, rest)
        if is_set(equation.carrier) and step.tau:
            call(equation.carrying, work, u, step, work.forcing)
            combine(team, 1.0, rest, -1 / step.tau, work.forcing, rest)
        call(equation.body_forces, work, u, time, -1.0, rest)
        if is_set(equation.stress):
            clear(team, work.forcing)
            call(equation.stress_force, work, u, time, 1.0, work.forcing)
            combine(team, 1.0, rest, -1.0, work.forcing, rest)
            if plan.integrates_pressure:
                potential(equation.space, work, work.forcing, pressures[stage])
        to_vorticity(streams, work, rest, -1.0, out)
    if is_set(equation.stress):
        _steady(plan, work, step, stage)
    return rate


@inner
def _steady(plan: Plan, work: Work, step: Step, stage: int) -> None:
    """Choose a rung that is implicit in all the viscosity, and give back what that adds.

    A stress of the square of the strain answers a disturbance with 2νₑ. If a later stage outgrows
    the rung, it takes a higher one, and the stages begin again.
    """
    equation, ladder, terms = plan.equation, plan.ladder, field_views(Stages, work.scratch).terms
    added, change = added_viscosity(plan, work, step.tau), terms[DRIFT + 2 * stage - 1]
    whole = step.tau * (equation.viscosity + 2 * largest_rate(work))
    held = 1.5 * step.tau * (equation.viscosity + added) + 1 / ladder.top
    if math.inf > whole > held and rung_of(plan, work) < RUNGS - 1:
        wanted = math.ceil(math.log2(whole / ladder.lowest))
        work.exchange[0] = ladder.first + min(wanted, RUNGS - 1)
    elif rung_of(plan, work) >= 0:
        add_linear(plan, work, (-added, equation.drag), change, False, terms[DRIFT + 2 * stage])
        if plan.integrates_pressure:
            pressure = field_views(Scratch, work.scratch).pressures[stage]
            add_viscous_pressure(plan, work, -added, change, False, pressure)


@inner
def _begin_scalar(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Keep its old value, show that to g, and take its diffusion and its noise."""
    scalar, theta = plan.equation.scalar, sample.fields[-1]
    terms = field_views(Stages, work.scratch[-STAGES:]).terms
    copy(work.team, theta, sample.fields[-2])
    call(scalar.show_to_g, work, theta)
    multiply(work.team, scalar.damping, theta, terms[LINEAR])
    combine(work.team, -1.0, terms[LINEAR], 0.0, theta, terms[LINEAR])
    call(scalar.noise, work, theta, of_areas(step), terms[AREA])
    call(scalar.noise, work, theta, step, terms[INCREMENT])


@inner
def _draw_noise(plan: Plan, work: Work, u: Array, step: Step) -> None:
    """G stays in `work.noise`."""
    equation, terms = plan.equation, field_views(Stages, work.scratch).terms
    area = field_views(Scratch, work.scratch).rest
    is_paired = is_set(equation.noise_with_area)
    for k in range(1 * is_paired, 2):
        out = work.noise if k else area
        if equation.noise_reads_flow:
            velocity_at_nodes(equation, work, u)
        if is_paired:
            call(equation.noise_with_area, work, u, step, area)
        else:
            noise_term(
                equation, work, u, step if k else of_areas(step), out[: equation.noise_components]
            )
        if equation.noise_components == 1:
            copy(work.team, out[0], out[1])
    for term, noise in ((AREA, area), (INCREMENT, work.noise)):
        clear(work.team, terms[term])
        to_vorticity(plan.streams, work, noise, 1.0, terms[term])
