"""What the steps miss of a force or a source, by seeing it only at their ends and their middle."""

import math

from ..inputs.callbacks import Caller, apply
from ..jit.compiling import Array, inner, kernel


@inner
def _add(caller: Caller, callback: int, fields: Array, time: float, weight: float) -> float:
    """Add the field at a time to the step's gap, and return its square."""
    at_rest, points, values, gap = fields[0], fields[1], fields[2].flat, fields[3].flat
    apply(caller, callback, at_rest, fields[5], points, time, fields[2])
    square = 0.0
    for i in range(at_rest.size):
        gap[i] += weight * values[i]
        square += values[i] ** 2
    return square


@kernel
def sampling_gap(
    caller: Caller,
    callback: int,
    fields: Array,
    start: float,
    tau: float,
    counts: tuple[int, int],
    middle: float,
    rate: float,
) -> tuple[float, float]:
    """The largest root mean square of the missed impulse, as that fades at `rate`.

    Also the time of the largest value within the step that misses most. `counts` are the steps and
    the parts of each, and `middle` is the weight of a step's middle. `fields` are six vector
    fields, of which the second has the points, the last the scalar, and the others are 0.
    """
    (steps, parts), gap, total = counts, fields[3].flat, fields[4].flat
    size, keep, worst, most, when = fields[0].size, math.exp(-rate * tau), 0.0, 0.0, start
    for n in range(steps):
        largest, there = -1.0, start
        for j in range(parts + 3):
            part, weight = (j + 0.5) / parts, -1 / parts
            if j >= parts:
                part, weight = (j - parts) / 2, middle if j == parts + 1 else (1 - middle) / 2
            square = _add(caller, callback, fields, start + (n + part) * tau, weight * tau)
            if square > largest:
                largest, there = square, start + (n + part) * tau
        own = summed = 0.0
        for i in range(size):
            total[i] = keep * total[i] + gap[i]
            own, summed, gap[i] = own + gap[i] ** 2, summed + total[i] ** 2, 0.0
        worst = max(worst, summed)
        if own > most:
            most, when = own, there
    return math.sqrt(2 * worst / size), when
