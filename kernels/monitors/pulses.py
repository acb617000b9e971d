"""What the steps miss of an input that depends on time, by seeing it only at a few moments."""

import math
from typing import NamedTuple

from ..formulas.callbacks import Caller, apply
from ..jit.compiling import Array, inner, kernel


class TrialPoints(NamedTuple):
    """A callback, and vector fields over the points at which it is tried."""

    caller: Caller
    callback: int
    velocity: Array
    scalar: Array
    points: Array
    values: Array  # Like the next three, it is scratch.
    at_start: Array
    gap: Array
    total: Array


class Rule(NamedTuple):
    """How a step integrates an input."""

    middle: float  # The weight of its value at the middle of the step,
    end: float  # and at the end. The start has the rest.
    power: int  # 1 for a drift, or 2 for the factor of a white noise, whose errors add in squares.


@inner
def _evaluate(trial: TrialPoints, time: float, out: Array) -> None:
    apply(trial.caller, trial.callback, trial.velocity, trial.scalar, trial.points, time, out)


@inner
def _add(trial: TrialPoints, time: float, weight: float, power: int) -> float:
    """Add a power of the change since the step's start to the gap. Return its sum of squares."""
    values, at_start, gap = trial.values, trial.at_start, trial.gap
    _evaluate(trial, time, values)
    square = 0.0
    for i in range(values.size):
        change = values.flat[i] - at_start.flat[i]
        gap.flat[i] += weight * (change if power == 1 else change * change)
        square += change * change
    return square


@kernel
def sampling_gap(
    trial: TrialPoints, rule: Rule, start: float, tau: float, counts: tuple[int, int], rate: float
) -> tuple[float, float, float]:
    """The largest mean square of the missed integral, as that fades at `rate`.

    Also the start of the step that misses most, and the time within it of the largest change.
    `counts` are the steps, and the parts of each at which the input is tried.
    """
    gap, total = trial.gap, trial.total
    (steps, parts), keep = counts, math.exp(-rule.power * rate * tau)
    worst, most, worst_start, worst_time = 0.0, 0.0, start, start
    for i in range(total.size):
        total.flat[i] = 0.0
    for n in range(steps):
        now, largest, then = start + n * tau, -1.0, start
        _evaluate(trial, now, trial.at_start)
        for j in range(parts + 2):
            share, weight = (j + 0.5) / parts, 1 / parts
            if j >= parts:
                share, weight = (0.5, -rule.middle) if j == parts else (1.0, -rule.end)
            square = _add(trial, now + share * tau, weight * tau, rule.power)
            if square > largest:
                largest, then = square, now + share * tau
        own = summed = 0.0
        for i in range(total.size):
            missed, gap.flat[i] = gap.flat[i], 0.0
            total.flat[i] = so_far = keep * total.flat[i] + missed
            own += missed * missed if rule.power == 1 else missed
            summed += so_far * so_far if rule.power == 1 else so_far
        worst = max(worst, summed)
        if own > most:
            most, worst_start, worst_time = own, now, then
    return 2 * worst / total.size, worst_start, worst_time
