"""The variances of a step's random errors. They have mean 0, so they add up by their squares."""

import math

from ..fields.arithmetic import combine, copy, dot, multiply
from ..fields.named import field_views, read
from ..fields.sample import Auxiliary, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import call, is_set, value_of
from ..spaces.operators import project, to_nodes
from ..terms.equation import let_waves_turn
from .budgets import Reading
from .differences import lasting_scalar
from .record import Scratch, Watch

_TINY = 1e-300


@inner
def _lasting_square(watch: Watch, work: Work, field: Array) -> float:
    project(watch.equation.space, work, field)
    for k in range(2):
        multiply(work.team, watch.h, field[k], field[k])
    return dot(work, field, field)


@inline
def _drawn(step: Step, first: int, last: int) -> float:
    """The mean square of these increments over τ, by which to undo their chance."""
    drawn = 0.0
    for j in range(first, last):
        drawn += step.increments[j] ** 2 / ((last - first) * step.tau)
    return drawn


@inline
def _gain_variance(order: int, kick: float, change: float, drawn: float, memory: float) -> float:
    """From the squared norms of G and of its change under its own kick, which is g′gδW².

    Euler's rule misses ½g′g(δW² - τ), and Heun's about g′²gδW³/6.
    """
    if order == 1:
        return change / (2 * drawn**2) if drawn > 1e-8 else 0.0
    third = change * (change / kick) / 36 if kick > 0 else 0.0
    return third if memory else 15 * third / drawn**3 if drawn > 1e-8 else 0.0


@inner
def milstein(watch: Watch, work: Work, step: Step) -> float:
    """From a g that reads the flow."""
    equation = watch.equation
    kicked = field_views(Scratch, work.scratch[watch.first_scratch :]).other
    combine(work.team, 1.0, work.before, 1.0, work.noise, kicked)
    for k in range(2):
        to_nodes(equation.space, work, kicked[k], work.velocity[k])
    call(equation.noise, work, kicked, step, work.forcing)
    combine(work.team, 1.0, work.forcing, -1.0, work.noise, work.forcing)
    kick, change = dot(work, work.noise, work.noise), _lasting_square(watch, work, work.forcing)
    drawn, memory = _drawn(step, 0, watch.motions[0]), watch.correlation_times[0]
    return _gain_variance(watch.gain_orders[0], kick, change, drawn, memory)


@inner
def commutator(watch: Watch, work: Work, step: Step) -> float:
    """Of the Lévy areas between transport fields, by two draws that act in either order.

    The other draw is the step's own, reversed. It overwrites the step's areas.
    """
    equation, (first, last, _) = watch.equation, watch.motions
    once, ab, ba = field_views(Scratch, work.scratch[watch.first_scratch :])
    for j in range(first, last):
        step.areas[j] = step.increments[first + last - 1 - j]
    other = Step(step.level, step.time, step.next_time, step.tau, step.areas, step.areas)
    for a, b, twice in ((step, other, ab), (other, step, ba)):
        call(equation.carrying, work, work.before, a, once)
        project(equation.space, work, once)
        call(equation.carrying, work, once, b, twice)
    combine(work.team, 1.0, ab, -1.0, ba, ab)
    return _lasting_square(watch, work, ab) / 8


@inner
def within_step(watch: Watch, work: Work, step: Step) -> float:
    """The noise comes all through the step, while g changes with time and the waves turn."""
    equation = watch.equation
    other = field_views(Scratch, work.scratch[watch.first_scratch :]).other
    count = equation.noise_components
    if watch.timed[2]:
        for k in range(2):
            to_nodes(equation.space, work, work.before[k], work.velocity[k])
        later = Step(
            step.level, step.next_time, step.next_time, step.tau, step.increments, step.areas
        )
        call(equation.noise, work, work.before, later, other)
    else:
        for k in range(2):
            copy(work.team, work.noise[k % count], other[k])
    if not is_set(watch.own_difference):
        let_waves_turn(equation, work, watch.turn, other)
    for k in range(2):
        combine(work.team, 1.0, other[k], -1.0, work.noise[k % count], other[k])
    return _lasting_square(watch, work, other) / 3


@inner
def unseen_turn(watch: Watch, work: Work, step: Step) -> float:
    """`rk4` misses how the waves turn the part of the Lévy area that it does not draw."""
    equation = watch.equation
    turned = field_views(Scratch, work.scratch[watch.first_scratch :]).other
    for k in range(2):
        copy(work.team, work.noise[k % equation.noise_components], turned[k])
    let_waves_turn(equation, work, watch.turn, turned)
    for k in range(2):
        noise = work.noise[k % equation.noise_components]
        combine(work.team, 0.5**step.level, turned[k], -(0.5**step.level), noise, turned[k])
    return watch.unseen_area * _lasting_square(watch, work, turned) / 12


@inline
def _fading(seen: Reading, elapsed: float) -> float:
    """The rate at which a field's errors fade, or at least that at which the run grows longer."""
    square = (seen.before + seen.after) / 2
    return max(seen.dissipation / square if square > 0 else 0.0, 0.5 / elapsed)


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
def _path_variance(watch: Watch, work: Work, step: Step, fading: float) -> float:
    """From the linear terms' action on the path of the flow's noise within the step."""
    if not is_set(watch.path_error):
        return 0.0
    equation = watch.equation
    _, noise, solved = field_views(Scratch, work.scratch[watch.first_scratch :])
    for k in range(2 * equation.noise_reads_flow):
        to_nodes(equation.space, work, work.before[k], work.velocity[k])
    typical = _typical(step, equation.correlation_time)
    call(equation.noise, work, work.before, typical, noise[: equation.noise_components])
    if equation.noise_components == 1:
        copy(work.team, noise[0], noise[1])
    project(equation.space, work, noise)
    return value_of(watch.path_error, 0.0, work, step, (noise, solved), fading)


@inner
def lightness(watch: Watch, work: Work, step: Step) -> float:
    """The share of its energy that an inertia lets the step's noise give."""
    equation, kick, withheld = watch.equation, work.forcing, work.exchange[1:]
    for k in range(2):
        copy(work.team, work.noise[k % equation.noise_components], kick[k])
    project(equation.space, work, kick)
    withheld[0], whole = 0.0, dot(work, kick, kick) / 2
    call(equation.withheld, work, kick, step.time, withheld)
    return 1 - withheld[0] / whole if whole > 0 else 1.0


@inner
def noise_scatter(
    watch: Watch, work: Work, sample: Sample, step: Step, elapsed: float, seen: Reading
) -> float:
    """From η, the path within a step, a g that lags, and transport. This overwrites the scratch."""
    noise = work.noise[: watch.equation.noise_components]
    kick = min(2 / len(noise) * dot(work, noise, noise), seen.change**2)
    variance = (1 - read(Auxiliary, sample.numbers).eta) ** 2 * kick
    parts = watch.parts
    light = value_of(parts.lightness, 1.0, work, step)
    variance += value_of(parts.milstein, 0.0, work, step)
    variance += value_of(parts.within_step, 0.0, work, step)
    variance += light**2 * value_of(parts.unseen_turn, 0.0, work, step)
    variance += _path_variance(watch, work, step, _fading(seen, elapsed))
    variance += value_of(parts.commutator, 0.0, work, step)
    return light**2 * variance


@inline
def _lasting_colour(time: float, elapsed: float, seen: Reading) -> float:
    """What a step misses of a coloured noise is made up within its correlation time.

    Only the part lasts that the field has dissipated by then.
    """
    lost, square = time * seen.dissipation, (seen.before + seen.after) / 2
    return max(time / (2 * elapsed + time), lost / (square + lost) if lost > 0 else 0.0)


@inner
def colour_scatter(watch: Watch, work: Work, step: Step, elapsed: float, seen: Reading) -> float:
    """From the path within a step of the flow's coloured noise."""
    for k in range(2):
        copy(work.team, work.noise[k % watch.equation.noise_components], work.forcing[k])
    share = watch.unseen_colour[0, step.level] * _lasting_square(watch, work, work.forcing)
    share /= max(_drawn(step, 0, watch.motions[0]), _TINY)
    return share * _lasting_colour(watch.correlation_times[0], elapsed, seen)


@inner
def scalar_scatter(
    watch: Watch, work: Work, before: Array, step: Step, elapsed: float, seen: Reading
) -> tuple[float, float]:
    """The same variances for the scalar's noise: of the scalar less its mean, and of that mean."""
    kick, again, order = work.forcing[0], work.forcing[1], watch.gain_orders[1]
    noise, drawn = watch.equation.scalar.noise, _drawn(step, watch.motions[0], watch.motions[2])
    memory, varying, uniform = watch.correlation_times[1], 0.0, 0.0
    of_path = 0.0
    if is_set(watch.scalar_path_error):
        _, rest, solved = field_views(Scratch, work.scratch[watch.first_scratch :])
        call(noise, work, before, _typical(step, memory), rest[0])
        multiply(work.team, watch.equation.scalar.interior, rest[0], rest[0])
        pair, fading = (rest[:1], solved[:1]), _fading(seen, elapsed)
        of_path = value_of(watch.scalar_path_error, 0.0, work, step, pair, fading)
    call(noise, work, before, step, kick)
    if order:
        kicked = field_views(Scratch, work.scratch[watch.first_scratch :]).other[0]
        combine(work.team, 1.0, before, 1.0, kick, kicked)
        call(noise, work, kicked, step, again)
        combine(work.team, 1.0, again, -1.0, kick, again)
    size = lasting_scalar(watch, work, kick)
    if order:
        change = lasting_scalar(watch, work, again)
        changed = change.varying**2 + change.uniform**2
        whole = _gain_variance(order, size.varying**2 + size.uniform**2, changed, drawn, memory)
        part = change.varying**2 / max(changed, _TINY)
        varying, uniform = part * whole, (1 - part) * whole
    if memory:
        share = watch.unseen_colour[1, step.level] / max(drawn, _TINY)
        varying += share * size.varying**2 * _lasting_colour(memory, elapsed, seen)
        uniform += share * size.uniform**2 * memory / (2 * elapsed + memory)
    return varying + of_path, uniform
