"""The pressure, which the steps of `stream` do without."""

from ...fields.arithmetic import clear, combine, copy, multiply
from ...fields.named import field_views
from ...fields.sample import Sample, Step
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.hooks import call, is_set
from ...spaces.modal_operators import apply_modal
from ...spaces.operators import potential, rotated_gradient, to_walls
from ...terms.equation import has_mass, has_noise, moving_lid
from ..vorticity_form import Scratch, find_pressure
from .plan import (
    STRESS_PRESSURES,
    Plan,
    State,
    added_viscosity,
    flow_stages,
    stabilization_choice,
    subtract_lid,
)
from .sums import MEAN, MEAN_CHANGE, RIGHT, add_up


@inner
def add_viscous_pressure(
    plan: Plan, work: Work, factor: float, omega: Array, driven: bool, out: Array
) -> None:
    """Add the pressure of factor·Δu = -factor·curl ω. Any lid is at rest unless it is `driven`."""
    scratch, weak, walls = field_views(Scratch, work.scratch), work.forcing[0], work.walls[0]
    to_walls(plan.streams, work, plan.streams.inverse, omega, walls)
    if driven:
        subtract_lid(plan, work, walls)
    multiply(work.team, plan.equation.interior, omega, weak)
    combine(work.team, 1.0, walls, 1.0, weak, weak)
    rotated_gradient(plan.equation.space, work, weak, scratch.rest)
    potential(plan.equation.space, work, scratch.rest, weak)
    combine(work.team, 1.0, out, -factor, weak, out)


@inner
def after_step(plan: Plan, work: Work, fields: Array, step: Step) -> None:
    """Find the pressure of the step's noise, and add the step to the integral of the pressure.

    Viscosity and a stress are stiff, so they take the stages' weights and not the trapezoid's.
    """
    equation, team, state, tau = plan.equation, work.team, field_views(State, fields), step.tau
    flow = flow_stages(work)
    total, mean, of_noise = state.p_integral, flow.terms[RIGHT], state.noise_pressure
    if has_noise(equation) and tau:
        potential(equation.space, work, work.noise, of_noise)
        combine(team, 1 / tau, of_noise, 0.0, of_noise, of_noise)
    if not (plan.integrates_pressure and tau):
        return
    combine(team, 1.0, total, tau / 2, state.p, total)
    find_pressure(equation, equation.forces.body, work, fields, step, step.next_time)
    combine(team, 1.0, total, tau / 2, state.p, total)
    combine(team, 1.0, total, tau, of_noise, total)
    for i in range(plan.evaluated * is_set(equation.stress.at_nodes)):
        combine(team, 1.0, total, tau * plan.weights[i], work.scratch[STRESS_PRESSURES + i], total)

    if is_set(equation.lid.move):  # Its slip is a small difference, so both must be means.
        lid = moving_lid(equation, work)
        copy(team, lid.mean, lid.velocity[0])
    for k in range(1 + (stabilization_choice(plan, work) >= 0)):
        which = MEAN_CHANGE if k else MEAN
        add_up(plan.sums, work, step.level, which, flow.terms)
        if has_mass(equation):
            copy(team, mean, flow.stage)
            apply_modal(equation.mass.inverse, work, flow.stage, mean)
        if which == MEAN:
            combine(team, 1.0, mean, 1.0, state.omega, mean)
        viscosity = equation.linear.viscosity if which == MEAN else added_viscosity(plan, work, tau)
        add_viscous_pressure(plan, work, tau * viscosity, mean, which == MEAN, total)


@inner
def finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Find the pressures of the drift and of viscosity, for a state that is to be read."""
    equation = plan.equation
    state = field_views(State, sample.fields)
    rest = field_views(Scratch, work.scratch).rest
    call(equation.lid.move, work, step.time)
    find_pressure(equation, equation.forces.body, work, sample.fields, step, step.time)
    clear(work.team, rest)
    call(equation.stress.force, work, state.u, step.time, 1.0, rest)
    potential(equation.space, work, rest, state.viscous_pressure)
    add_viscous_pressure(
        plan, work, equation.linear.viscosity, state.omega, True, state.viscous_pressure
    )


def pressure_of(state: State, tau: float) -> Array:
    """The whole pressure of a state."""
    return state.p + state.noise_pressure + state.viscous_pressure
