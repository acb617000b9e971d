"""What the schemes that step the vorticity share: their state, their pace and a scalar's drift."""

import math
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import clear, combine, largest_rate
from ..fields.named import ScalarField, VectorField, field_views, read, stack_size, write
from ..fields.sample import FINEST_LEVEL, Flow, Sample, Step
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import Hook, call, is_set, value_of
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, larger, load, splat, store
from ..spaces.field_ops import FieldOps
from ..spaces.operators import complex_derivative, potential, to_nodes
from ..terms.equation import Equation, convection_term, expose_scalar
from .scheme import Stepping

_ACCURACY_FACTOR = 4.0
"""Waves, forces and sources change the energetic scales, so they get so many times the steps of
their limit of stability."""


class State(NamedTuple):
    u: VectorField
    p: ScalarField  # Of the drift. It is up to date after `finish`.
    p_integral: ScalarField
    side_pressure: ScalarField
    omega: ScalarField  # What is stepped. u follows it.
    noise_pressure: ScalarField  # The potential of the last step's noise, over its τ.


OMEGA = stack_size(Flow)
"""Its place in the stack."""


class Numbers(NamedTuple):
    xi: float = 1.0  # Both stay 1, until the flow turns non-finite.
    eta: float = 1.0
    level: float = 0.0
    stable_tau: float = math.inf
    rate: float = 0.0  # The frequency that the last step had to follow.


class Pacing(NamedTuple):
    tau: float
    cfl: float
    stability: float  # The largest τ·frequency at which the stages do not amplify a wave.
    rossby: float  # A bound on the frequency of any such waves that are explicit.
    buoyancy: Hook  # (work, fields, time) leaves its frequency to the fourth in `work.rates`.
    source_stiffness: Hook  # (work, fields, time) returns the fastest rate of a force or a source.
    eddy_viscosity: Hook  # (work, u, factor) leaves a closure's largest in `work.rates`.
    viscosity: float
    k2_max: float  # The largest eigenvalue of -Δ.


class Buoyant(NamedTuple):
    equation: Equation
    nodes: Array  # 1 at the nodes and 0 in the padding.


@inner
def _gauge_buoyancy(term: Buoyant, work: Work, fields: Array, time: float) -> None:
    """For the force f = bθ, no wave is faster than √|∇f|, which is √(|b||∇θ|)."""
    equation, slope = term.equation, work.product
    clear(work.team, work.forcing)
    expose_scalar(equation, work, fields, 0)
    call(equation.body_forces, work, fields[:2], time, 1.0, work.forcing)
    complex_derivative(
        equation.space, work, work.forcing[0], work.forcing[1], 1.0, False, work.term
    )
    for k in range(2):
        to_nodes(equation.space, work, work.term[k], slope[k])
    (start, stop), most = my_span(work.team, term.nodes), splat(0.0)
    for i in range(start, stop, LANES):  # In double, as a float could overflow.
        a, b = splat(1.0) * load(slope, i), splat(1.0) * load(slope, term.nodes.size + i)
        most = larger(fma(a, a, b * b) * load(term.nodes, i), most)
    store(work.rates[work.team.rank], 0, most)


def pacing(ops: FieldOps, equation: Equation, run: Stepping, stability: float) -> Pacing:
    """For a scheme with this limit."""
    gauge = Hook()
    if equation.scalar.expose:
        term = Buoyant(equation, aligned(ops.nodal_weights > 0))
        gauge = ops.hook(_gauge_buoyancy, term, ops.no_fields, 0.0)
    rossby = 0.0
    if equation.beta:
        lightness = equation.lightness.diagonal if equation.stored else 1.0
        lengths = np.sqrt(ops.streams.inverse * (ops.streams.laplacian > 0))
        rossby = abs(equation.beta) * float((lengths * lightness).max())
    explicit_terms = gauge, equation.source_stiffness, equation.eddy_viscosity
    k2_max = float(ops.tables.laplacian.max())
    return Pacing(run.tau, run.cfl, stability, rossby, *explicit_terms, equation.viscosity, k2_max)


@inner
def _rates(
    pacing: Pacing, work: Work, fields: Array, time: float, convection: float, with_all_terms: bool
) -> tuple[float, float]:
    """The rate that limits a stable step, and the one that an accurate step must follow.

    Unless it is `with_all_terms`, only the frequencies of convection and of Rossby waves count.
    """
    sources, fastest = pacing.rossby, convection
    if with_all_terms and is_set(pacing.buoyancy):
        call(pacing.buoyancy, work, fields, time)
        sources += largest_rate(work) ** 0.25
    if with_all_terms:
        sources += value_of(pacing.source_stiffness, 0.0, work, fields, time)
    if with_all_terms and is_set(pacing.eddy_viscosity):
        call(pacing.eddy_viscosity, work, fields[:2], 1.0)
        # The stress answers a disturbance with 2νₑ, of which the exact viscosity holds ν stable.
        decay = max(2 * largest_rate(work) - pacing.viscosity, 0.0) * pacing.k2_max
        fastest = math.hypot(convection, decay)
    return fastest + sources, max(fastest + sources, _ACCURACY_FACTOR * sources)


@inner
def start_pace(pacing: Pacing, work: Work, sample: Sample, time: float, rate: float) -> None:
    """Steps that adapt start from the finest."""
    fastest, rate = _rates(pacing, work, sample.fields, time, rate, True)
    write(sample.numbers, Numbers(1.0, 1.0, 1.0 * FINEST_LEVEL, pacing.stability / fastest, rate))


@inner
def pace(pacing: Pacing, work: Work, sample: Sample, step: Step, rate: float, size: float) -> None:
    """Choose the next step from this one's rate and its trend. A step at most doubles.

    `size` is any number that turns non-finite with the flow.
    """
    old, one = read(Numbers, sample.numbers), 1 + 0 * size
    fastest, rate = _rates(pacing, work, sample.fields, step.next_time, rate, pacing.cfl > 0)
    limit = old.stable_tau
    if fastest > 0 and step.tau <= limit:
        limit = min(limit, pacing.stability / fastest)
    expected, level = rate + 2 * max(rate - old.rate, 0.0), max(step.level - 1, 0)
    most = pacing.cfl * pacing.stability
    while pacing.cfl and level < FINEST_LEVEL and pacing.tau / 2**level * expected > most:
        level += 1
    write(sample.numbers, Numbers(one, one, 1.0 * level, limit, rate))


@inline
def has_scalar(equation: Equation) -> bool:
    return is_set(equation.scalar.convection)


@inline
def of_areas(step: Step) -> Step:
    """The step with its Lévy areas in the place of its increments."""
    return Step(step.level, step.time, step.next_time, step.tau, step.areas, step.areas)


@inner
def velocity_at_nodes(equation: Equation, work: Work, u: Array) -> None:
    for k in range(2):
        to_nodes(equation.space, work, u[k], work.velocity[k])


@inner
def scalar_drift(
    equation: Equation, work: Work, u: Array, theta: Array, time: float, out: Array
) -> None:
    """All but the diffusion, with u at the nodes too. The forces then see this θ."""
    scalar, stirring = equation.scalar, work.forcing[0]
    call(scalar.convection, work, theta, out)
    call(scalar.stirring, work, u, theta, time, stirring)
    combine(work.team, -1.0, out, -1.0, stirring, out)
    call(scalar.source, work, time, 1.0, out)
    call(scalar.expose, work, theta)


@inner
def convect_or_clear(
    equation: Equation, work: Work, u: Array, step: Step, time: float, convect: bool, out: Array
) -> None:
    """Put c in `out` if asked, and else 0."""
    if convect:
        now = Step(0, time, time, 0.0, step.increments, step.areas)
        convection_term(equation, work, u, now, out)
    else:
        clear(work.team, out)


@inner
def find_pressure(
    equation: Equation,
    forces: Hook,
    work: Work,
    fields: Array,
    step: Step,
    time: float,
    rest: Array,
) -> None:
    """That of convection and of these forces. `rest` is a vector field of scratch."""
    state = field_views(State, fields)
    convect_or_clear(equation, work, state.u, step, time, True, rest)
    expose_scalar(equation, work, fields, 0)
    call(forces, work, state.u, time, -1.0, rest)
    potential(equation.space, work, rest, state.p)
    combine(work.team, -1.0, state.p, 0.0, state.p, state.p)
