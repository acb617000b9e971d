"""The pressure, which the steps of `stream` do without."""

from ...fields.named import carve
from ...fields.pointwise import combine, multiply
from ...fields.sample import Sample, Step
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.hooks import is_set
from ...spaces.operators import potential, rotated_gradient, to_walls
from ...spaces.weighing import weigh
from ..explicit import find_pressure
from .plan import Plan, Scratch, Stages, State
from .sums import MEAN, RIGHT, add_up


@inner
def _viscous_pressure(plan: Plan, work: Work, omega: Array, out: Array) -> None:
    """The potential of νΔu = -ν curl ω, to which only the walls' vorticity adds."""
    _, _, rest, walls = carve(Scratch, work.scratch)
    to_walls(plan.streams, work, plan.streams.inverse, omega, walls[0])
    if len(plan.lid):
        combine(work.team, 1.0, walls[0], -1.0, plan.lid[0], walls[0])
    multiply(work.team, plan.equation.interior, omega, out)  # With the rest, ω is smooth.
    combine(work.team, -plan.equation.viscosity, walls[0], -plan.equation.viscosity, out, out)
    rotated_gradient(plan.equation.space, work, out, rest)
    potential(plan.equation.space, work, rest, out)


@inner
def after_step(plan: Plan, work: Work, fields: Array, step: Step) -> None:
    """The noise's pressure and the integral, whose stiff viscous part takes the stages' mean."""
    team, state, flow = work.team, carve(State, fields), carve(Stages, work.scratch)
    total, mean, of_noise = state.p_integral, flow.terms[RIGHT], state.noise_pressure
    if is_set(plan.equation.noise) and step.tau:
        potential(plan.equation.space, work, work.noise, of_noise)
        combine(team, 1 / step.tau, of_noise, 0.0, of_noise, of_noise)
    if not (plan.integrates_pressure and step.tau):
        return
    # A stress that is stiff may be gone long before the step ends, as when a lid starts.
    late = 1.0 if work.exchange[0] >= plan.ladder.first else 0.5
    combine(team, 1.0, total, (1 - late) * step.tau, state.p, total)
    find_pressure(
        plan.equation, work, fields, step, step.next_time, carve(Scratch, work.scratch).rest
    )
    combine(team, 1.0, total, late * step.tau, state.p, total)
    combine(team, 1.0, total, step.tau, state.noise_pressure, total)
    add_up(plan.sums, work, step.level, MEAN, flow.terms)
    if is_set(plan.equation.stored):
        weigh(plan.equation.lightness, work, mean, flow.stage)
        mean = flow.stage
    combine(team, 1.0, mean, 1.0, state.omega, mean)
    _viscous_pressure(plan, work, mean, state.viscous_pressure)
    combine(team, 1.0, total, step.tau, state.viscous_pressure, total)


@inner
def finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    state = carve(State, sample.fields)
    find_pressure(
        plan.equation, work, sample.fields, step, step.time, carve(Scratch, work.scratch).rest
    )
    _viscous_pressure(plan, work, state.omega, state.viscous_pressure)


def pressure_of(state: State, tau: float) -> Array:
    return state.p + state.noise_pressure + state.viscous_pressure
