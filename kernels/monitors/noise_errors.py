"""The variances of a step's random errors. They have mean 0, so they add up by their squares."""

import math

from ..fields.arithmetic import combine, copy, dot, multiply
from ..fields.named import read
from ..fields.sample import Auxiliary, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import call, is_set, value_of
from ..spaces.operators import project, to_nodes
from ..terms.equation import Tracer, advance_waves, velocity_at_nodes
from .differences import lasting_tracer
from .field_budgets import FieldStep
from .monitor_plan import ErrorMonitor, monitor_scratch

_TINY = 1e-300


@inner
def _lasting_square(monitor: ErrorMonitor, work: Work, field: Array) -> float:
    project(monitor.equation.space, work, field)
    for k in range(2):
        multiply(work.team, monitor.flow.h, field[k], field[k])
    return dot(work, field, field)


@inline
def _copy_noise(monitor: ErrorMonitor, work: Work, out: Array) -> None:
    """Copy the step's noise G, of which one component may stand for both."""
    for k in range(2):
        copy(work.team, work.noise[k % monitor.equation.noise.components], out[k])


@inline
def _drawn(step: Step, first: int, last: int) -> float:
    """The mean square of these increments over τ. Dividing by it takes their chance out."""
    drawn = 0.0
    for j in range(first, last):
        drawn += step.increments[j] ** 2 / ((last - first) * step.tau)
    return drawn


@inline
def _milstein_variance(
    order: int, increment: float, change: float, drawn: float, memory: float
) -> float:
    """The variance of the error from a g that reads its own field.

    `increment` is ‖G‖², and `change` the squared norm of G's change if G is added to the field,
    which is g′gδW². Euler's rule misses ½g′g(δW² - τ), and Heun's about g′²gδW³/6.
    """
    if order == 1:
        return change / (2 * drawn**2) if drawn > 1e-8 else 0.0
    third = change * (change / increment) / 36 if increment > 0 else 0.0
    if memory:
        return third
    return 15 * third / drawn**3 if drawn > 1e-8 else 0.0


@inner
def milstein(monitor: ErrorMonitor, work: Work, step: Step) -> float:
    """The variance of the error from a g that reads the flow."""
    equation = monitor.equation
    perturbed = monitor_scratch(monitor, work).other
    combine(work.team, 1.0, work.before, 1.0, work.noise, perturbed)
    velocity_at_nodes(equation.space, work, perturbed)
    call(equation.noise.increment, work, perturbed, step, work.forcing)
    combine(work.team, 1.0, work.forcing, -1.0, work.noise, work.forcing)
    increment = dot(work, work.noise, work.noise)
    change = _lasting_square(monitor, work, work.forcing)
    drawn, memory = _drawn(step, 0, monitor.motions[0]), monitor.equation.noise.correlation_time
    return _milstein_variance(monitor.flow.g_order, increment, change, drawn, memory)


@inner
def commutator(monitor: ErrorMonitor, work: Work, step: Step) -> float:
    """The variance of the error from the neglected Lévy areas between the transport fields.

    It lets two draws act in either order. The second is the step's own, reversed, and overwrites
    the step's areas.
    """
    equation, (first, last) = monitor.equation, monitor.motions
    once, ab, ba = monitor_scratch(monitor, work)
    for j in range(first, last):
        step.areas[j] = step.increments[first + last - 1 - j]
    other = Step(step.level, step.time, step.next_time, step.tau, step.areas, step.areas)
    for a, b, twice in ((step, other, ab), (other, step, ba)):
        call(equation.transport.advect, work, work.before, a, once)
        project(equation.space, work, once)
        call(equation.transport.advect, work, once, b, twice)
    combine(work.team, 1.0, ab, -1.0, ba, ab)
    return _lasting_square(monitor, work, ab) / 8


@inner
def within_step(monitor: ErrorMonitor, work: Work, step: Step) -> float:
    """The variance of the error from a g that changes, or waves that advance, within the step."""
    equation = monitor.equation
    other = monitor_scratch(monitor, work).other
    count = equation.noise.components
    if monitor.g_is_timed:
        velocity_at_nodes(equation.space, work, work.before)
        later = Step(
            step.level, step.next_time, step.next_time, step.tau, step.increments, step.areas
        )
        call(equation.noise.increment, work, work.before, later, other)
    else:
        _copy_noise(monitor, work, other)
    if not is_set(monitor.local_error):
        advance_waves(equation, work, monitor.phases, other)
    for k in range(2):
        combine(work.team, 1.0, other[k], -1.0, work.noise[k % count], other[k])
    return _lasting_square(monitor, work, other) / 3


@inner
def unseen_phase(monitor: ErrorMonitor, work: Work, step: Step) -> float:
    """The variance of the error from the waves' action on the undrawn part of the Lévy area."""
    equation = monitor.equation
    advanced = monitor_scratch(monitor, work).other
    _copy_noise(monitor, work, advanced)
    advance_waves(equation, work, monitor.phases, advanced)
    for k in range(2):
        noise = work.noise[k % equation.noise.components]
        combine(work.team, 0.5**step.level, advanced[k], -(0.5**step.level), noise, advanced[k])
    return monitor.unseen_area * _lasting_square(monitor, work, advanced) / 12


@inline
def _decay_rate(field: FieldStep, elapsed: float) -> float:
    """The rate at which a field's errors decay, or at least that at which the run grows longer."""
    square = (field.before + field.after) / 2
    return max(field.dissipation / square if square > 0 else 0.0, 0.5 / elapsed)


@inline
def _typical(step: Step, correlation_time: float) -> Step:
    """The step with white increments of their usual size, so that its chance is not in an estimate.

    This overwrites its areas.
    """
    for j in range(len(step.increments)):
        size = abs(step.increments[j]) if correlation_time else math.sqrt(step.tau)
        step.areas[j] = math.copysign(size, step.increments[j])
    return Step(step.level, step.time, step.next_time, step.tau, step.areas, step.areas)


@inner
def _path_variance(monitor: ErrorMonitor, work: Work, step: Step, decay_rate: float) -> float:
    """The variance of the error from the linear terms' action on the path within the step."""
    if not is_set(monitor.flow.path_error):
        return 0.0
    equation = monitor.equation
    _, noise, solved = monitor_scratch(monitor, work)
    for k in range(2 * equation.noise.reads_flow):
        to_nodes(equation.space, work, work.before[k], work.velocity[k])
    typical = _typical(step, equation.noise.correlation_time)
    call(equation.noise.increment, work, work.before, typical, noise[: equation.noise.components])
    if equation.noise.components == 1:
        copy(work.team, noise[0], noise[1])
    project(equation.space, work, noise)
    return value_of(monitor.flow.path_error, 0.0, work, step, (noise, solved), decay_rate)


@inner
def mass_share(monitor: ErrorMonitor, work: Work, step: Step) -> float:
    """The share of its energy that the mass operator lets the step's noise give."""
    equation, noise = monitor.equation, work.forcing
    _copy_noise(monitor, work, noise)
    project(equation.space, work, noise)
    whole = dot(work, noise, noise) / 2
    withheld = value_of(equation.mass.withheld_energy, 0.0, work, noise)
    return 1 - withheld / whole if whole > 0 else 1.0


@inner
def noise_variance(
    monitor: ErrorMonitor, work: Work, sample: Sample, step: Step, elapsed: float, field: FieldStep
) -> float:
    """The variance of all the velocity's errors from white noise. This overwrites the scratch."""
    noise = work.noise[: monitor.equation.noise.components]
    increment = min(2 / len(noise) * dot(work, noise, noise), field.change**2)
    variance = (1 - read(Auxiliary, sample.numbers).eta) ** 2 * increment
    optional = monitor.optional
    share = value_of(optional.mass_share, 1.0, work, step)
    variance += value_of(optional.milstein, 0.0, work, step)
    variance += value_of(optional.within_step, 0.0, work, step)
    # The mass operator slows the waves too, so their phase has its factor a second time.
    variance += share**2 * value_of(optional.unseen_phase, 0.0, work, step)
    variance += _path_variance(monitor, work, step, _decay_rate(field, elapsed))
    variance += value_of(optional.commutator, 0.0, work, step)
    return share**2 * variance


@inline
def _lasting_colour(time: float, elapsed: float, field: FieldStep) -> float:
    """The share that lasts of what a step misses of a coloured noise.

    The rest is made up within the correlation time, unless the field has dissipated it by then.
    """
    lost, square = time * field.dissipation, (field.before + field.after) / 2
    return max(time / (2 * elapsed + time), lost / (square + lost) if lost > 0 else 0.0)


@inner
def colour_variance(
    monitor: ErrorMonitor, work: Work, step: Step, elapsed: float, field: FieldStep
) -> float:
    """The variance of the error from the path of the flow's coloured noise within the step."""
    _copy_noise(monitor, work, work.forcing)
    share = monitor.flow.unseen_colour[step.level] * _lasting_square(monitor, work, work.forcing)
    share /= max(_drawn(step, 0, monitor.motions[0]), _TINY)
    return share * _lasting_colour(monitor.equation.noise.correlation_time, elapsed, field)


@inner
def tracer_noise_variance(
    monitor: ErrorMonitor,
    tracer: Tracer,
    work: Work,
    before: Array,
    step: Step,
    elapsed: float,
    field: FieldStep,
) -> tuple[float, float]:
    """The variances of a tracer's errors from its noise: less its mean, and of that mean."""
    own = monitor.tracers[tracer.slots.number]
    increment, again, order = work.forcing[0], work.forcing[1], own.g_order
    noise, drawn = tracer.noise, _drawn(step, *tracer.motions)
    memory, varying, uniform = tracer.correlation_time, 0.0, 0.0
    of_path = 0.0
    if is_set(own.path_error):
        _, rest, solved = monitor_scratch(monitor, work)
        call(noise, work, before, _typical(step, memory), rest[0])
        multiply(work.team, tracer.interior, rest[0], rest[0])
        pair, decay_rate = (rest[:1], solved[:1]), _decay_rate(field, elapsed)
        of_path = value_of(own.path_error, 0.0, work, step, pair, decay_rate)
    call(noise, work, before, step, increment)
    if order:
        perturbed = monitor_scratch(monitor, work).other[0]
        combine(work.team, 1.0, before, 1.0, increment, perturbed)
        call(noise, work, perturbed, step, again)
        combine(work.team, 1.0, again, -1.0, increment, again)
    size = lasting_tracer(tracer, own, work, increment)
    if order:
        change = lasting_tracer(tracer, own, work, again)
        changed = change.varying**2 + change.uniform**2
        whole = _milstein_variance(order, size.varying**2 + size.uniform**2, changed, drawn, memory)
        part = change.varying**2 / max(changed, _TINY)
        varying, uniform = part * whole, (1 - part) * whole
    if memory:
        share = own.unseen_colour[step.level] / max(drawn, _TINY)
        varying += share * size.varying**2 * _lasting_colour(memory, elapsed, field)
        uniform += share * size.uniform**2 * memory / (2 * elapsed + memory)
    return varying + of_path, uniform
