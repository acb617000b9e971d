"""The CFL controller of the schemes that step the vorticity, and their limit of stability."""

import math
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import clear, largest_rate
from ..fields.named import field_views, read, write
from ..fields.sample import FINEST_LEVEL, Flow, Sample, Step, StepControl
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set, value_of
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, larger, load, splat, store
from ..spaces.field_ops import FieldOps
from ..spaces.operators import complex_derivative, to_nodes
from ..terms.equation import Equation, inverse_mass, show_tracers
from .scheme import Stepping

_ACCURACY_FACTOR = 4.0
"""Waves, forces and sources change the energetic scales, so they get so many times the steps of
their limit of stability."""


class CflControl(NamedTuple):
    """What the controller knows of a run."""

    tau: float
    cfl: float  # 0 if the steps do not adapt.
    stability: float  # The largest τ·frequency at which the stages do not amplify a wave.
    rossby: float  # A bound on the frequency of Rossby waves, if they are explicit.
    buoyancy: Hook  # (work, fields, time) returns a bound on the frequency of gravity waves.
    stiffness: Hook  # See `Forces`.
    eddy_viscosity: Hook  # See `Stress.viscosity`.
    viscosity: float
    k2_max: float  # The largest eigenvalue of -Δ.


class Buoyant(NamedTuple):
    equation: Equation
    nodes: Array  # 1 at the nodes and 0 in the padding.


@inner
def _buoyancy_frequency(term: Buoyant, work: Work, fields: Array, time: float) -> float:
    """For the force f = bθ, no wave is faster than √|∇f|, which is √(|b||∇θ|)."""
    equation, force, gradient = term.equation, work.forcing, work.product
    clear(work.team, force)
    show_tracers(equation, work, fields, 0)
    call(equation.forces.body, work, field_views(Flow, fields).u, time, 1.0, force)
    complex_derivative(equation.space, work, force[0], force[1], 1.0, False, work.term)
    for k in range(2):
        to_nodes(equation.space, work, work.term[k], gradient[k])
    (start, stop), most = my_span(work.team, term.nodes), splat(0.0)
    for i in range(start, stop, LANES):  # In double, as a float could overflow.
        a, b = splat(1.0) * load(gradient, i), splat(1.0) * load(gradient, term.nodes.size + i)
        most = larger(fma(a, a, b * b) * load(term.nodes, i), most)
    store(work.rates[work.team.rank], 0, most)
    return largest_rate(work) ** 0.25


def cfl_control(
    ops: FieldOps, equation: Equation, stepping: Stepping, stability: float
) -> CflControl:
    """The controller of a scheme that is stable up to this τ·frequency."""
    buoyancy, rossby = Hook(), 0.0
    if any(tracer.show_to_forces for tracer in equation.tracers):
        term = Buoyant(equation, aligned(ops.nodal_weights > 0))
        buoyancy = ops.hook(_buoyancy_frequency, term, ops.no_fields, 0.0)
    if equation.waves.beta:
        lengths = np.sqrt(ops.streams.inverse * (ops.streams.laplacian > 0))
        rossby = abs(equation.waves.beta) * float((lengths * inverse_mass(equation)).max())
    return CflControl(
        stepping.tau,
        stepping.cfl,
        stability,
        rossby,
        buoyancy,
        equation.forces.stiffness,
        equation.stress.viscosity,
        equation.linear.viscosity,
        float(ops.tables.laplacian.max()),
    )


@inner
def _rates(
    control: CflControl, work: Work, fields: Array, time: float, convection: float, of_all: bool
) -> tuple[float, float]:
    """The rate that limits a stable step, and the one that an accurate step must follow.

    Unless they are `of_all` terms, only the frequencies of convection and of Rossby waves count.
    """
    sources, fastest = control.rossby, convection
    if of_all:
        sources += value_of(control.buoyancy, 0.0, work, fields, time)
        sources += value_of(control.stiffness, 0.0, work, fields, time)
    if of_all and is_set(control.eddy_viscosity):
        call(control.eddy_viscosity, work, field_views(Flow, fields).u, 1.0)
        # The stress answers a disturbance with 2νₑ, of which the exact viscosity holds ν stable.
        decay = max(2 * largest_rate(work) - control.viscosity, 0.0) * control.k2_max
        fastest = math.hypot(convection, decay)
    return fastest + sources, max(fastest + sources, _ACCURACY_FACTOR * sources)


@inner
def choose_first_step(
    control: CflControl, work: Work, sample: Sample, time: float, rate: float
) -> None:
    """Set a sample's `StepControl` from the frequency of convection. It starts at the finest."""
    fastest, rate = _rates(control, work, sample.fields, time, rate, True)
    limit = control.stability / fastest
    write(sample.numbers, StepControl(1.0, 1.0, 1.0 * FINEST_LEVEL, limit, rate))


@inner
def choose_next_step(
    control: CflControl, work: Work, sample: Sample, step: Step, rate: float, size: float
) -> None:
    """Set a sample's `StepControl` from this step's frequency of convection, and its trend.

    A step at most doubles. `size` is any number that turns non-finite with the flow.
    """
    old, one = read(StepControl, sample.numbers), 1 + 0 * size
    fastest, rate = _rates(control, work, sample.fields, step.next_time, rate, control.cfl > 0)
    limit = old.stable_tau
    if fastest > 0 and step.tau <= limit:
        limit = min(limit, control.stability / fastest)
    expected, level = rate + 2 * max(rate - old.rate, 0.0), max(step.level - 1, 0)
    most = control.cfl * control.stability
    while control.cfl and level < FINEST_LEVEL and control.tau / 2**level * expected > most:
        level += 1
    write(sample.numbers, StepControl(one, one, 1.0 * level, limit, rate))
