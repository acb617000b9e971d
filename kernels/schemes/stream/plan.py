"""What the kernels of `stream` read, and the names of their fields."""

import dataclasses
from typing import Annotated, NamedTuple

import numpy as np

from ...fields.arithmetic import clear, combine
from ...fields.named import ScalarField, VectorField, field_views, stack_size
from ...fields.workspace import Work, aligned
from ...jit.compiling import Array, inline, inner
from ...jit.hooks import Hook, call, is_set
from ...jit.references import StructList
from ...spaces.field_ops import FieldOps
from ...spaces.operators import Space, drift_between_walls
from ...spaces.stokes import Stokes, stokes_tables
from ...terms.equation import Equation, as_force, moving_lid
from ..cfl import CflControl, cfl_control
from ..scheme import Stepping
from ..vorticity_form import SHARED_SCRATCH, RightHandSide, stepped_slots
from .sums import MOST_STAGES, TERMS, Sums, sums_of
from .tableaux import Tableau

ADDED_VISCOSITIES = 20

_DAMPED = 0.3
"""A wave whose frequency is less than this share of its rate of decay is stable at any τ."""

_TRACER_CAUTION = 2.0
"""Errors are measured against θ less conduction, which after a sudden start exceeds θ's spread."""


class State(NamedTuple):
    """The state of `vorticity_form.py`, and one more pressure."""

    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    diagnostic_pressure: ScalarField
    omega: ScalarField
    noise_pressure: ScalarField
    viscous_pressure: ScalarField  # Of viscosity and any stress, which `p` lacks.


class Stages(NamedTuple):
    """The scratch of one stepped field."""

    stage: ScalarField
    terms: Annotated[Array, TERMS]  # See `sums.py`.


STAGES = stack_size(Stages)
STRESS_PRESSURES = SHARED_SCRATCH + STAGES
"""Where the scratch keeps the pressure of a stress at each stage, for `p_integral`."""
SCRATCH = STRESS_PRESSURES + MOST_STAGES


@inline
def flow_stages(work: Work) -> Stages:
    """The stages of ω."""
    return field_views(Stages, work.scratch[SHARED_SCRATCH:])


class Stabilization(NamedTuple):
    """Solves with added viscosity, which keep an explicit stress stable.

    The drift gives that viscosity back. `Work.variant` has the pair of `Stokes` that a step uses.
    """

    k2_max: float  # The largest rate of decay at ν = 1.
    lowest: float  # Choice j is implicit in τν = lowest·2ʲ.
    first: int  # The pair of choice 0. Those before it are the levels of τ, with nothing added.


class TracerPlan(NamedTuple):
    sums: Sums
    h: Array  # (1 + γτ·damping)⁻¹, by level.


class Plan(NamedTuple):
    equation: Equation
    rhs: RightHandSide
    streams: Space
    stokes: Stokes
    stabilization: Stabilization
    lid: Array  # What a lid takes from the vorticity on the walls, or empty.
    wall_weight: float  # The quadrature weight at the lid. `lid` is its speed over this.
    sums: Sums
    tracers: StructList[TracerPlan]
    times: tuple[float, ...]  # Of the stages, as shares of the step.
    weights: tuple[float, ...]  # Of their drifts in the result,
    implicit_weights: tuple[float, ...]  # and of their linear terms.
    gamma: float  # The diagonal of the implicit part.
    stages: int
    evaluated: int  # A step needs the drift of so many stages, from the first on.
    corrects: int
    order: int
    decay_error: float  # Of a step on du/dt = -u/τ.
    control: CflControl
    cutoff: float  # See `advective_frequency`.
    integrates_pressure: int


class _SelfAdvection(NamedTuple):
    streams: Space
    cutoff: float


@inner
def _advect(
    term: _SelfAdvection, work: Work, omega: Array, u: Array, measures: bool, out: Array
) -> float:
    return drift_between_walls(term.streams, work, omega, term.cutoff * measures, out)


class _KeptForce(NamedTuple):
    force: Hook


@inner
def _add_and_keep(
    term: _KeptForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    """Add a force, and leave it in `work.forcing`, so that its pressure can be found."""
    clear(work.team, work.forcing)
    call(term.force, work, u, time, 1.0, work.forcing)
    combine(work.team, 1.0, out, factor, work.forcing, out)


def _right_hand_side(ops: FieldOps, equation: Equation, cutoff: float) -> RightHandSide:
    advection, forces = Hook(), equation.forces.body
    if equation.is_self_advected:
        examples = ops.no_field, ops.no_fields, True, ops.no_field
        advection = ops.hook(_advect, _SelfAdvection(ops.streams, cutoff), *examples)
    if equation.stress.force:
        forces += as_force(ops, _add_and_keep, _KeptForce(equation.stress.force))
    return RightHandSide(
        ops.streams,
        *stepped_slots(equation),
        advection,
        leaves_velocity=0,
        transport=equation.transport.advect,
        forces=forces,
        noise_components=2,
        draws_area=1,
    )


def plan_of(tableau: Tableau, ops: FieldOps, equation: Equation, stepping: Stepping) -> Plan:
    """The plan of a run with this tableau."""
    gamma, taus = tableau.implicit[-1, -1], stepping.taus
    viscosity, drag = equation.linear.viscosity, equation.linear.drag
    k2_max = 2 * float(ops.streams.laplacian.max())
    added = Stabilization(k2_max, max(1 / k2_max, float(taus[-1]) * viscosity), len(taus))
    pairs = [(gamma * tau * viscosity, gamma * tau * drag) for tau in taus]
    if equation.stress.force:
        pairs += [(gamma * added.lowest * 2**j, 0.0) for j in range(ADDED_VISCOSITIES)]
    least = min([viscosity, *(tracer.diffusivity for tracer in equation.tracers)])
    cutoff, one = 1 / max(_DAMPED * least, 1e-30), np.ones(1)
    sums = sums_of(tableau, taus, bool(equation.noise.increment))
    cautious = dataclasses.replace(tableau, caution=_TRACER_CAUTION * tableau.caution)
    tracers = (
        TracerPlan(
            sums_of(cautious, taus, bool(tracer.noise)),
            aligned([tracer.interior / (1 + gamma * tau * tracer.damping) for tau in taus]),
        )
        for tracer in equation.tracers
    )
    return Plan(
        equation,
        _right_hand_side(ops, equation, cutoff),
        ops.streams,
        stokes_tables(ops, pairs, equation.mass.operator),
        added,
        aligned(equation.lid.velocity[:1] / ops.domain.wall_weight(1)),
        ops.domain.wall_weight(1),
        sums,
        StructList(TracerPlan(sums, ops.zeros(0)), tracers),
        times=tuple(map(float, np.resize(tableau.times, MOST_STAGES))),
        weights=tuple(map(float, np.resize(tableau.final[-1], MOST_STAGES))),
        implicit_weights=tuple(map(float, np.resize(tableau.implicit[-1], MOST_STAGES))),
        gamma=float(gamma),
        stages=len(tableau.times),
        evaluated=int((tableau.final.any(axis=0) | tableau.explicit.any(axis=0)).sum()),
        corrects=int(tableau.corrects),
        order=tableau.order,
        decay_error=float(abs(tableau.growth(0 * one, one)[0] - np.exp(-1)) * np.e),
        control=cfl_control(ops, equation, stepping, tableau.stability),
        cutoff=cutoff,
        integrates_pressure=int(stepping.integrates_pressure),
    )


@inline
def stabilization_choice(plan: Plan, work: Work) -> int:
    """Which of the added viscosities the step uses. It is negative if the step uses none."""
    return work.variant[0] - plan.stabilization.first


@inline
def added_viscosity(plan: Plan, work: Work, tau: float) -> float:
    """The viscosity that the step adds to its implicit part."""
    choice, viscosity = stabilization_choice(plan, work), plan.equation.linear.viscosity
    return plan.stabilization.lowest * 2.0**choice / tau - viscosity if choice >= 0 else 0.0


@inline
def subtract_lid(plan: Plan, work: Work, walls: Array) -> None:
    """Take from the vorticity on the walls what any lid takes."""
    if is_set(plan.equation.lid.move):
        speed = moving_lid(plan.equation, work).velocity[0]
        combine(work.team, 1.0, walls, -1 / plan.wall_weight, speed, walls)
    elif len(plan.lid):
        combine(work.team, 1.0, walls, -1.0, plan.lid[0], walls)
