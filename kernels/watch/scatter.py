"""The variances of a step's random errors. They have mean 0, so they add up by their squares."""

from ..fields.inner_products import dot
from ..fields.named import carve, read
from ..fields.pointwise import combine, copy, multiply
from ..fields.sample import Auxiliary, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import call, is_set
from ..spaces.operators import project, to_nodes
from ..terms.equation import let_waves_turn
from .record import Scratch, Watch


@inner
def _lasting_square(watch: Watch, work: Work, field: Array) -> float:
    project(watch.equation.space, work, field)
    for k in range(2):
        multiply(work.team, watch.h, field[k], field[k])
    return dot(work, field, field)


@inner
def _milstein(watch: Watch, work: Work, step: Step) -> float:
    """Of ½g′g(δW² - τ), which is ½(g′gτ)². The change of G under its own kick is g′gδW²."""
    equation, kicked = watch.equation, carve(Scratch, work.scratch[watch.first_scratch :]).other
    combine(work.team, 1.0, work.before, 1.0, work.noise, kicked)
    for k in range(2):
        to_nodes(equation.space, work, kicked[k], work.velocity[k])
    call(equation.noise, work, kicked, step, work.forcing)
    combine(work.team, 1.0, work.forcing, -1.0, work.noise, work.forcing)
    drawn = 0.0
    for j in range(watch.motions[0]):
        drawn += step.increments[j] ** 2 / (watch.motions[0] * step.tau)
    return _lasting_square(watch, work, work.forcing) / (2 * drawn**2) if drawn > 1e-8 else 0.0


@inner
def _commutator(watch: Watch, work: Work, step: Step) -> float:
    """Of the Lévy areas between transport fields, by two draws that act in either order.

    The other draw is the step's own, reversed. It overwrites the step's areas.
    """
    equation, (first, last) = watch.equation, watch.motions
    once, ab, ba = carve(Scratch, work.scratch[watch.first_scratch :])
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
def _within_step(watch: Watch, work: Work, step: Step) -> float:
    """The noise comes all through the step, while g changes with time and the waves turn."""
    equation, other = watch.equation, carve(Scratch, work.scratch[watch.first_scratch :]).other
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
def _unseen_path(watch: Watch, work: Work, step: Step) -> float:
    """An exponential scheme misses the linear terms' action on the rest of the Lévy area."""
    equation = watch.equation
    _, damped, turned = carve(Scratch, work.scratch[watch.first_scratch :])
    for k in range(2):
        copy(work.team, work.noise[k % equation.noise_components], turned[k])
        multiply(work.team, equation.damping, turned[k], damped[k])
    let_waves_turn(equation, work, watch.turn, turned)
    for k in range(2):
        noise = work.noise[k % equation.noise_components]
        combine(work.team, 0.5**step.level, turned[k], -(0.5**step.level), noise, turned[k])
    combine(work.team, 1.0, turned, step.tau, damped, turned)
    return watch.unseen_path * _lasting_square(watch, work, turned) / 12


@inner
def noise_scatter(watch: Watch, work: Work, sample: Sample, step: Step, change: float) -> float:
    """From η, from a g that lags, and from transport. This overwrites the scratch."""
    noise = work.noise[: watch.equation.noise_components]
    kick = min(2 / len(noise) * dot(work, noise, noise), change**2)
    variance = (1 - read(Auxiliary, sample.numbers).eta) ** 2 * kick
    if watch.lags_noise:
        variance += _milstein(watch, work, step)
    if watch.timed[2] or (len(watch.turn) and not is_set(watch.own_difference)):
        variance += _within_step(watch, work, step)
    if watch.unseen_path:
        variance += _unseen_path(watch, work, step)
    if watch.motions[1] > watch.motions[0] + 1:
        variance += _commutator(watch, work, step)
    return variance
