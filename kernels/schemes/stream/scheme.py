"""`stream` and `stream2` as the rest of the package sees them."""

import math
from collections.abc import Callable

import numpy as np

from ....features import Need
from ...fields.arithmetic import clear, combine, dot, multiply
from ...fields.named import field_views
from ...fields.sample import Sample, Step
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.hooks import is_set
from ...spaces.field_ops import FieldOps
from ...spaces.modal_operators import apply_modal
from ...spaces.operators import drift_between_walls, to_velocity, to_vorticity
from ...spaces.stokes import solve_stokes
from ...terms.equation import Equation
from ..scheme import NoiseResponse, Scheme, Stepping
from ..vorticity_form import Numbers, has_scalar, start_pace
from .plan import STAGES, Plan, Scratch, Stages, State, plan_of, rung_of
from .pressure import after_step, finish, pressure_of
from .step import evaluate, solve, stream_step
from .sums import ERROR, HELD, INCREMENT, LINEAR, RIGHT, TENDENCY, add_up
from .tableaux import FOURTH, FROZEN, SECOND, Tableau


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """u becomes the nearest curl, and the pressure follows from it."""
    state, unused = field_views(State, sample.fields), field_views(Stages, work.scratch).stage
    clear(work.team, state.omega)
    to_vorticity(plan.streams, work, state.u, 1.0, state.omega)
    to_velocity(plan.streams, work, state.omega, state.u)
    rate = drift_between_walls(plan.streams, work, state.omega, plan.gauge, unused)
    start_pace(plan.pacing, work, sample, step.time, rate)
    finish(plan, work, sample, step)


@inner
def _add_decay_error(plan: Plan, work: Work, field: Array, tendency: Array, out: Array) -> None:
    """That of a field which decays at the rate that the drift alone would change it.

    The rate is at most 3 a step, past which the error of an L-stable method grows no further.
    """
    change, size = dot(work, tendency, tendency), dot(work, field, field)
    rate = math.sqrt(change / max(size, change / 9)) if change else 0.0
    combine(work.team, 1.0, out, plan.decay_error * rate**plan.order, tendency, out)


@inner
def _less_noise(plan: Plan, work: Work, sample: Sample, level: int) -> tuple[Array, Array]:
    """ω and any θ less what the step's noise gave them, whose effects do not add up."""
    stage, terms = field_views(Stages, work.scratch)
    solve(plan, work, terms[INCREMENT], stage)
    combine(work.team, 1.0, field_views(State, sample.fields).omega, -1.0, stage, stage)
    if not is_set(plan.equation.scalar.noise):
        return stage, sample.fields[-1]
    theta, terms = field_views(Stages, work.scratch[-STAGES:])
    multiply(work.team, plan.scalar_h[level], terms[INCREMENT], theta)
    combine(work.team, 1.0, sample.fields[-1], -1.0, theta, theta)
    return stage, theta


@inner
def _solve_velocity(plan: Plan, work: Work, level: int, u: Array, out: Array) -> None:
    """The implicit solve of a stage, from one velocity to another."""
    stage, terms = field_views(Stages, work.scratch)
    walls = field_views(Scratch, work.scratch).walls
    right = terms[RIGHT]
    clear(work.team, right)
    to_vorticity(plan.streams, work, u, 1.0, right)
    if is_set(plan.equation.stored):
        apply_modal(plan.equation.inertia, work, right, terms[LINEAR])
        right = terms[LINEAR]
    solve_stokes(plan.stokes, work, level, right, walls, stage)
    to_velocity(plan.streams, work, stage, out)


@inner
def _error(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """From the other rule. A solve takes out what a stiff mode forgets within a step."""
    equation, level, u = plan.equation, step.level, field_views(Scratch, work.scratch).u
    state, theta = field_views(State, sample.fields), sample.fields[-1]
    stage, terms = field_views(Stages, work.scratch)
    if plan.evaluated == 1:
        evaluate(plan, work, _less_noise(plan, work, sample, level), step, plan.stages - 1)
    elif plan.evaluated < plan.stages:
        evaluate(plan, work, (state.omega, theta), step, plan.stages - 1)
    error = HELD if rung_of(plan, work) >= 0 else ERROR
    work.exchange[0] = level
    add_up(plan.sums, work, level, error, terms)
    solve(plan, work, terms[RIGHT], stage)
    to_velocity(plan.streams, work, stage, work.forcing)
    if is_set(equation.noise):
        add_up(plan.sums, work, level, TENDENCY, terms)
        solve(plan, work, terms[RIGHT], stage)
        to_velocity(plan.streams, work, stage, u)
        _add_decay_error(plan, work, state.u, u, work.forcing)
    if not has_scalar(equation):
        return

    (stage, terms), h = field_views(Stages, work.scratch[-STAGES:]), plan.scalar_h[level]
    add_up(plan.scalar_sums, work, level, ERROR, terms)
    multiply(work.team, h, terms[RIGHT], work.vorticity)
    if is_set(equation.scalar.noise):
        add_up(plan.scalar_sums, work, level, TENDENCY, terms)
        multiply(work.team, h, terms[RIGHT], stage)
        _add_decay_error(plan, work, theta, stage, work.vorticity)


def _scheme(usual: Tableau, choose: Callable[[Equation], Tableau], *offers: Need) -> Scheme:
    def plan(ops: FieldOps, equation: Equation, run: Stepping) -> Plan:
        return plan_of(choose(equation), ops, equation, run)

    def noise_response(equation: Equation) -> NoiseResponse:
        tableau = choose(equation)
        return NoiseResponse(tableau.noise_factors, float(tableau.implicit[-1, -1]))

    return Scheme(
        State,
        Numbers(),
        Scratch,
        usual.order,
        plan,
        _start,
        stream_step,
        lambda turn, damping: np.abs(usual.growth(turn, damping)),
        pressure_of,
        finish,
        after_step=after_step,
        vorticity_form=True,
        difference=_error,
        embeds=True,
        noise_response=noise_response,
        solve=_solve_velocity,
        trace=f"{__package__}.trace",
        scalar_scratch=STAGES,
        needs=(Need.WALLS,),
        offers=(Need.VORTICITY, Need.TWO_CARRIERS, *offers),
    )


def _cheapest(equation: Equation) -> Tableau:
    """White noise limits the order to 1, so one evaluation is enough. A carrier needs two."""
    is_white = bool(equation.noise) and not equation.correlation_time
    return FROZEN if is_white and not equation.carrier else SECOND


STREAM = _scheme(FOURTH, lambda equation: FOURTH, Need.ADAPTS)
STREAM2 = _scheme(SECOND, _cheapest)
