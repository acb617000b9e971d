"""The error of one step of backward differences, from how its terms changed over it.

Let E be τ times the change of the explicit terms, and I that of the damping and of a force in time.
A step of first order errs by ½(E - I). E + I is a second difference of the field, and a step of
second order errs by about ⅔ of the third. Noise would swamp both, so it is kept out of them.

The errors that a force makes by changing in time cancel as it changes back. They are kept apart.
"""

import math
from typing import NamedTuple

from ..fields.arithmetic import clear, combine, copy, dot, multiply
from ..fields.named import field_views, read
from ..fields.sample import Auxiliary, Flow, Sample, Step, TracerNumbers, instant
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import call, is_set
from ..spaces.operators import curl, project, rotated_gradient
from ..terms.equation import (
    Tracer,
    advance_waves,
    has_lid,
    has_noise,
    moving_walls,
    show_to_sources,
    show_tracers,
    tracer_state,
    velocity_at_nodes,
)
from .monitor_plan import ErrorMonitor, MonitoredField, monitor_scratch


class Norms(NamedTuple):
    """The norms of a field less its uniform part, and of that part."""

    varying: float
    uniform: float


class StepError(NamedTuple):
    """The norms of one field's errors."""

    step: float  # What adds up from step to step.
    forced: float  # That with the error from a force's change in time,
    most_forced: float  # and what all of those come to if nothing damps them.
    decay_rate: float  # That of the step's change, which errors resemble, or 0 if unknown.


@inner
def _norm(work: Work, field: Array) -> float:
    return math.sqrt(dot(work, field, field))


@inner
def velocity_norms(monitor: ErrorMonitor, work: Work, field: Array) -> Norms:
    """The norms of a vector field. This removes its uniform part in place."""
    uniform = 0.0
    for k in range(monitor.mean_flows):
        mean = dot(work, field[k], monitor.uniform)
        combine(work.team, 1.0, field[k], -mean, monitor.uniform, field[k])
        uniform = math.hypot(uniform, mean)
    return Norms(_norm(work, field), uniform)


@inner
def _lasting_flow(monitor: ErrorMonitor, work: Work, field: Array) -> Norms:
    """The norms of what the pressure and a step's damping leave of a field, in place."""
    project(monitor.equation.space, work, field)
    uniform = velocity_norms(monitor, work, field).uniform
    for k in range(2):
        multiply(work.team, monitor.flow.h, field[k], field[k])
    return Norms(_norm(work, field), uniform)


@inner
def tracer_norms(
    tracer: Tracer, own: MonitoredField, work: Work, field: Array, damps: bool
) -> Norms:
    """The norms of a field in a tracer's basis, after a step's damping if it `damps`, in place."""
    constant, mean = tracer.constant, 0.0
    if len(constant):
        mean = dot(work, field, constant)
        combine(work.team, 1.0, field, -mean, constant, field)
    if damps:
        multiply(work.team, own.h, field, field)
    return Norms(_norm(work, field), abs(mean))


@inline
def lasting_tracer(tracer: Tracer, own: MonitoredField, work: Work, field: Array) -> Norms:
    """The norms of what a step's damping leaves of a field in a tracer's basis, in place."""
    return tracer_norms(tracer, own, work, field, True)


@inline
def next_difference(first: float, later: float) -> float:
    """Extrapolate the norms of two differences of a field to the next in their sequence."""
    return later * min(later / first, 1.0) if first > 0 else 0.0


@inner
def _error(
    order: int,
    change: float,
    free: float,
    forced: float,
    most: float,
    misweighted: float,
    decay_rate: float,
) -> StepError:
    """The error of a step, from its second difference without the force's change and with it."""
    if order == 1:
        return StepError(min(free, forced) / 2 + misweighted, forced / 2, most / 2, decay_rate)
    free, forced = next_difference(change, free), next_difference(change, forced)
    return StepError(2 / 3 * min(free, forced) + misweighted, 2 / 3 * forced, most / 2, decay_rate)


@inner
def _add_terms(
    monitor: ErrorMonitor, work: Work, fields: Array, back: int, u: Array, step: Step
) -> float:
    """Add ±τ(c - f) to the second difference, with f at the step's end. Return τ‖c‖."""
    equation, scratch = monitor.equation, monitor_scratch(monitor, work)
    time, terms = step.time if back else step.next_time, scratch.other
    call(equation.convection, work, u, instant(step, time), terms)
    size = step.tau * _norm(work, terms)
    show_tracers(equation, work, fields, back)
    call(equation.forces.total, work, u, step.next_time, -1.0, terms)
    if back:
        advance_waves(equation, work, monitor.phases, terms)
    combine(work.team, 1.0, scratch.second, step.tau * (1 - 2 * back), terms, scratch.second)
    return size


@inner
def _damp(monitor: ErrorMonitor, work: Work, factor: float, u: Array, out: Array) -> None:
    """out = factor·damping·u, by derivatives, as u need not vanish on the walls."""
    equation = monitor.equation
    curl(equation.space, work, u, work.pressure)
    rotated_gradient(equation.space, work, work.pressure, out)
    combine(
        work.team, factor * equation.linear.viscosity, out, factor * equation.linear.drag, u, out
    )
    if len(equation.linear.spectral_damping):
        for k in range(2):
            multiply(work.team, equation.linear.spectral_damping, u[k], work.term[k])
        combine(work.team, 1.0, out, factor, work.term, out)


@inner
def velocity_errors(
    monitor: ErrorMonitor, work: Work, sample: Sample, step: Step, began: float
) -> tuple[StepError, StepError]:
    """The errors of the eddies and of the uniform flow. `Scratch.noiseless` stays filled."""
    equation, team, u = monitor.equation, work.team, field_views(Flow, sample.fields).u
    noiseless, second, other = monitor_scratch(monitor, work)
    (xi, eta), implicit = read(Auxiliary, sample.numbers), step.tau * (2 * monitor.order - 3)
    copy(team, u, noiseless)
    if has_noise(equation) and monitor.order == 1:
        for k in range(2):
            multiply(team, monitor.flow.h, work.noise[k % equation.noise.components], other[k])
        project(equation.space, work, other)
        combine(team, 1.0, u, -eta, other, noiseless)
    copy(team, work.before, other)
    advance_waves(equation, work, monitor.phases, other)
    combine(team, 1.0, noiseless, -1.0, other, other)
    if has_noise(equation):  # The budget then tells the error of the damping.
        clear(team, second)
    else:
        _damp(monitor, work, implicit, other, second)
    change, decay_rate = velocity_norms(monitor, work, other), 0.0
    if has_lid(equation) and change.varying:  # A lid's own layer dissipates far more.
        decay_rate = max(dot(work, second, other) / (implicit * change.varying**2), 0.0)
    _add_terms(monitor, work, sample.fields, 1, work.before, step)
    convected = _add_terms(monitor, work, sample.fields, 0, noiseless, step)

    copy(team, second, other)
    free = forced = _lasting_flow(monitor, work, other)
    most = Norms(0.0, 0.0)
    if monitor.flow.is_timed:
        call(equation.forces.total, work, noiseless, step.next_time, -implicit, second)
        call(equation.forces.total, work, noiseless, step.time, implicit, second)
        forced = _lasting_flow(monitor, work, second)
        clear(team, other)
        call(equation.forces.total, work, noiseless, step.next_time, step.tau, other)
        earlier = began if monitor.order == 1 else step.time
        call(equation.forces.total, work, noiseless, earlier, -step.tau, other)
        most = _lasting_flow(monitor, work, other)
    # Of a convection that the pressure or a force balances, ξ misweighs no more than changes.
    misweighted = abs(1 - xi) * min(convected, change.varying)
    return (
        _error(monitor.order, change[0], free[0], forced[0], most[0], misweighted, decay_rate),
        _error(monitor.order, change[1], free[1], forced[1], most[1], 0.0, 0.0),
    )


@inner
def _add_source(tracer: Tracer, work: Work, time: float, factor: float, out: Array) -> None:
    """Add a multiple of a tracer's source, and of what diffuses in from walls that vary."""
    call(tracer.source, work, time, factor, out)
    if is_set(tracer.walls):
        call(tracer.walls, work, time)
        combine(work.team, 1.0, out, factor, moving_walls(tracer, work).diffusion, out)


@inner
def tracer_errors(
    monitor: ErrorMonitor, tracer: Tracer, work: Work, sample: Sample, step: Step, began: float
) -> tuple[StepError, StepError]:
    """The errors of a tracer less its mean, and of that mean. Call `velocity_errors` first."""
    own, team = monitor.tracers[tracer.slots.number], work.team
    _, _, old, new = tracer_state(tracer, sample.fields)
    scratch = monitor_scratch(monitor, work)
    noiseless, second = scratch.second[0], scratch.second[1]
    c, other = scratch.other[0], scratch.other[1]
    implicit, convected = step.tau * (2 * monitor.order - 3), 0.0
    clear(team, noiseless)
    if monitor.order == 1:
        call(tracer.noise, work, old, step, noiseless)
        multiply(team, own.h, noiseless, noiseless)
    combine(team, 1.0, new, -1.0, noiseless, noiseless)
    combine(team, 1.0, noiseless, -1.0, old, other)
    multiply(team, tracer.damping, other, second)
    combine(team, 0.0 if is_set(tracer.noise) else implicit, second, 0.0, second, second)
    change = lasting_tracer(tracer, own, work, other)
    for factor, u, theta in (
        (-step.tau, work.before, old),
        (step.tau, scratch.noiseless, noiseless),
    ):
        velocity_at_nodes(monitor.equation.space, work, u)
        show_to_sources(monitor.equation, work, sample.fields, int(factor < 0))
        call(tracer.advection, work, theta, c)
        call(tracer.coupling, work, u, theta, step.next_time if factor > 0 else step.time, other)
        convected = step.tau * _norm(work, c)
        combine(team, 1.0, c, 1.0, other, c)
        combine(team, 1.0, second, factor, c, second)

    copy(team, second, other)
    free = forced = lasting_tracer(tracer, own, work, other)
    most = Norms(0.0, 0.0)
    if own.is_timed:
        _add_source(tracer, work, step.next_time, -implicit, second)
        _add_source(tracer, work, step.time, implicit, second)
        forced = lasting_tracer(tracer, own, work, second)
        clear(team, other)
        _add_source(tracer, work, step.next_time, step.tau, other)
        _add_source(tracer, work, began if monitor.order == 1 else step.time, -step.tau, other)
        most = lasting_tracer(tracer, own, work, other)
    zeta = read(TracerNumbers, sample.numbers[tracer.slots.numbers :]).zeta
    misweighted = abs(1 - zeta) * min(convected, change.varying)
    return (
        _error(monitor.order, change[0], free[0], forced[0], most[0], misweighted, 0.0),
        _error(monitor.order, change[1], free[1], forced[1], most[1], 0.0, 0.0),
    )
