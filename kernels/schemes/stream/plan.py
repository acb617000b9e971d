"""What the kernels of `stream` read, and the names of their fields."""

import dataclasses
from typing import Annotated, NamedTuple

import numpy as np

from ...fields.named import ScalarField, VectorField, stack_size
from ...fields.sample import FINEST_LEVEL
from ...fields.workspace import Work, aligned
from ...jit.compiling import Array, inline
from ...spaces.field_ops import FieldOps
from ...spaces.operators import Space
from ...spaces.stokes import Stokes, stokes_tables
from ...terms.equation import Equation
from ..scheme import Stepping
from ..vorticity_form import Pacing, pacing
from .sums import MOST_STAGES, TERMS, Sums, sums_of
from .tableaux import Tableau

RUNGS = 20

_DAMPED = 0.3
"""A wave that turns at less than this share of its rate of decay is stable at any τ."""

_SCALAR_CAUTION = 2.0
"""The watch measures against θ less conduction, which after a sudden start exceeds θ's spread."""


class State(NamedTuple):
    """It begins as that of `vorticity_form.py` does."""

    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    side_pressure: ScalarField
    omega: ScalarField
    noise_pressure: ScalarField
    viscous_pressure: ScalarField  # Of viscosity and any stress, which `p` lacks.


class Stages(NamedTuple):
    """Of one field. The scalar's are the last of the scratch."""

    stage: ScalarField
    terms: Annotated[Array, TERMS]


STAGES = stack_size(Stages)


class Scratch(NamedTuple):
    stages: Annotated[Array, STAGES]
    u: VectorField
    rest: VectorField  # Forces, or convection by another field.
    walls: VectorField  # See `solve_stokes`.
    pressures: Annotated[Array, MOST_STAGES]  # Of a stress at each stage, for `p_integral`.


class Ladder(NamedTuple):
    """Solves with more viscosity, which the drift gives back, to keep an explicit stress stable."""

    top: float  # The largest rate of decay at ν = 1.
    lowest: float  # Rung j is implicit in τν = lowest·2ʲ.
    first: int  # Its place in `Stokes`, after the levels.


class Plan(NamedTuple):
    equation: Equation
    streams: Space
    stokes: Stokes
    ladder: Ladder
    lid: Array  # What it takes from the vorticity on the walls, or empty.
    sums: Sums
    scalar_sums: Sums
    scalar_h: Array  # (1 + γτ·damping)⁻¹, by level.
    times: tuple[float, ...]  # Of the stages, as shares of the step.
    weights: tuple[float, ...]  # Of their drifts in the result.
    gamma: float  # The diagonal of the implicit part.
    stages: int
    evaluated: int  # A step needs the drift of so many, from the first on.
    corrects: int
    order: int
    decay_error: float  # Of a step on du/dt = -u/τ.
    pacing: Pacing
    gauge: float  # See `turn_rate`.
    integrates_pressure: int


def plan_of(tableau: Tableau, ops: FieldOps, equation: Equation, run: Stepping) -> Plan:
    """For this method."""
    streams, gamma, scalar = ops.streams, tableau.implicit[-1, -1], equation.scalar
    taus = run.tau / 2.0 ** np.arange(FINEST_LEVEL + 1 if run.cfl else 1)
    top = 2 * float(streams.laplacian.max())
    ladder = Ladder(top, max(1 / top, float(taus[-1]) * equation.viscosity), len(taus))
    pairs = [(gamma * tau * equation.viscosity, gamma * tau * equation.drag) for tau in taus]
    pairs += [(gamma * ladder.lowest * 2**j, 0.0) for j in range(RUNGS * bool(equation.stress))]
    least = min(equation.viscosity, scalar.diffusivity if scalar.convection else np.inf)
    of_scalar = dataclasses.replace(tableau, caution=_SCALAR_CAUTION * tableau.caution)
    one = np.ones(1)
    return Plan(
        equation,
        streams,
        stokes_tables(ops, pairs, equation.inertia),
        ladder,
        aligned(equation.wall[:1] / ops.domain.wall_weight(1)),
        sums_of(tableau, taus, bool(equation.noise)),
        sums_of(of_scalar, taus, bool(scalar.noise)),
        aligned([scalar.interior / (1 + gamma * tau * scalar.damping) for tau in taus]),
        tuple(map(float, np.resize(tableau.times, MOST_STAGES))),
        tuple(map(float, np.resize(tableau.final[-1], MOST_STAGES))),
        float(gamma),
        len(tableau.times),
        int((tableau.final.any(axis=0) | tableau.explicit.any(axis=0)).sum()),
        int(tableau.corrects),
        tableau.order,
        float(abs(tableau.growth(0 * one, one)[0] - np.exp(-1)) * np.e),
        pacing(ops, equation, run, tableau.stability),
        1 / max(_DAMPED * least, 1e-30),
        int(run.integrates_pressure),
    )


@inline
def rung_of(plan: Plan, work: Work) -> float:
    """Of the step, or negative if it has none. Its pair of `Stokes` is first in `work.exchange`."""
    return work.exchange[0] - plan.ladder.first


@inline
def added_viscosity(plan: Plan, work: Work, tau: float) -> float:
    """What the step's rung adds to the implicit part."""
    rung = rung_of(plan, work)
    return plan.ladder.lowest * 2.0**rung / tau - plan.equation.viscosity if rung >= 0 else 0.0
