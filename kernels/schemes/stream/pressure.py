"""The pressure, which the steps of `stream` do without."""

from ...fields.arithmetic import clear, combine, copy, multiply
from ...fields.named import field_views
from ...fields.sample import Sample, Step
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.hooks import call, is_set
from ...spaces.modal_operators import apply_modal
from ...spaces.operators import potential, rotated_gradient, to_walls
from ..vorticity_form import find_pressure
from .plan import Plan, Scratch, Stages, State, added_viscosity, rung_of
from .sums import MEAN, MEAN_CHANGE, RIGHT, add_up


@inner
def add_viscous_pressure(
    plan: Plan, work: Work, factor: float, omega: Array, driven: bool, out: Array
) -> None:
    """That of factor·Δu = -factor·curl ω. Any lid is at rest unless it is `driven`."""
    scratch, weak = field_views(Scratch, work.scratch), work.forcing[0]
    walls = scratch.walls[0]
    to_walls(plan.streams, work, plan.streams.inverse, omega, walls)
    if driven and len(plan.lid):
        combine(work.team, 1.0, walls, -1.0, plan.lid[0], walls)
    multiply(work.team, plan.equation.interior, omega, weak)
    combine(work.team, 1.0, walls, 1.0, weak, weak)
    rotated_gradient(plan.equation.space, work, weak, scratch.rest)
    potential(plan.equation.space, work, scratch.rest, weak)
    combine(work.team, 1.0, out, -factor, weak, out)


@inner
def after_step(plan: Plan, work: Work, fields: Array, step: Step) -> None:
    """The noise's pressure, and the integral.

    Viscosity and a stress are stiff, so they take the stages' weights and not the trapezoid's.
    """
    equation, team, state, tau = plan.equation, work.team, field_views(State, fields), step.tau
    flow, scratch = field_views(Stages, work.scratch), field_views(Scratch, work.scratch)
    total, mean, of_noise = state.p_integral, flow.terms[RIGHT], state.noise_pressure
    if is_set(equation.noise) and tau:
        potential(equation.space, work, work.noise, of_noise)
        combine(team, 1 / tau, of_noise, 0.0, of_noise, of_noise)
    if not (plan.integrates_pressure and tau):
        return
    combine(team, 1.0, total, tau / 2, state.p, total)
    find_pressure(equation, equation.body_forces, work, fields, step, step.next_time, scratch.rest)
    combine(team, 1.0, total, tau / 2, state.p, total)
    combine(team, 1.0, total, tau, of_noise, total)
    for i in range(plan.evaluated * is_set(equation.stress)):
        combine(team, 1.0, total, tau * plan.weights[i], scratch.pressures[i], total)

    for k in range(1 + (rung_of(plan, work) >= 0)):
        which = MEAN_CHANGE if k else MEAN
        add_up(plan.sums, work, step.level, which, flow.terms)
        if is_set(equation.stored):
            copy(team, mean, flow.stage)
            apply_modal(equation.lightness, work, flow.stage, mean)
        if which == MEAN:
            combine(team, 1.0, mean, 1.0, state.omega, mean)
        viscosity = equation.viscosity if which == MEAN else added_viscosity(plan, work, tau)
        add_viscous_pressure(plan, work, tau * viscosity, mean, which == MEAN, total)


@inner
def finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    equation = plan.equation
    state = field_views(State, sample.fields)
    rest = field_views(Scratch, work.scratch).rest
    find_pressure(equation, equation.body_forces, work, sample.fields, step, step.time, rest)
    clear(work.team, rest)
    call(equation.stress_force, work, state.u, step.time, 1.0, rest)
    potential(equation.space, work, rest, state.viscous_pressure)
    add_viscous_pressure(plan, work, equation.viscosity, state.omega, True, state.viscous_pressure)


def pressure_of(state: State, tau: float) -> Array:
    return state.p + state.noise_pressure + state.viscous_pressure
