"""Time steps, and the conversion of times to numbers of steps."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..expressions.arguments import is_sequence, real
from ..kernels.random.brownian import LARGEST_TAU, SMALLEST_TAU
from ..system.limits import available_bytes

MOST_STEPS = 10**9
_MAX_DENOMINATOR = 10**6
_SNAPSHOT_BYTES = 64  # At each point, the mean and the deviation of four fields.


def show_tau(tau: float) -> str:
    """A time step as text that can be typed back: 1/3200 where that is exact."""
    return f"1/{round(1 / tau)}" if tau < 1 and 1 / round(1 / tau) == tau else repr(float(tau))


def checked_tau(value: object, name: str = "tau") -> float:
    """A time step within the range of the Brownian tree."""
    tau = real(name, value, positive=True)
    if not SMALLEST_TAU <= tau <= LARGEST_TAU:
        raise InputError(f"{name} must be from {SMALLEST_TAU:g} to {LARGEST_TAU:g}, not {tau:g}")
    # Just below a power of two, τ would lie on another level of the Brownian tree.
    power = 2.0 ** round(math.log2(tau))
    return power if same_time(tau, power) else tau


def same_time(a: float, b: float) -> bool:
    """Whether two times differ by rounding alone."""
    return math.isclose(a, b, rel_tol=1e-12)


def fits(ratio: float) -> bool:
    """Whether a ratio of times is a whole number, up to rounding."""
    # The tolerance is wide: rounding accumulates in a sum of times, and a difference cancels.
    return abs(ratio - round(ratio)) <= min(1e-9 * max(abs(ratio), 1), 1e-3)


def longest_step(t_start: object, t_end: float, times: Iterable[object], steps: int = 100) -> float:
    """The longest τ that divides the start, the end and all `times`, and gives so many `steps`."""
    start = 0.0 if t_start is None else real("t_start", t_start)
    fractions = (
        Fraction(real("a time", t) / t_end).limit_denominator(_MAX_DENOMINATOR)
        for t in (start, *times)
    )
    if (parts := math.lcm(*(fraction.denominator for fraction in fractions))) > _MAX_DENOMINATOR:
        raise InputError("the times that are asked for have no step in common; give tau")
    longest = min((t_end - start if start < t_end else t_end) / steps, LARGEST_TAU)
    return checked_tau(t_end / (parts * math.ceil(t_end / parts / longest - 1e-9)))


def count_steps(t_end: float, tau: float) -> int:
    """The number of steps t_end/τ, which must be a whole number."""
    ratio = t_end / tau
    if ratio > MOST_STEPS:
        raise InputError(
            f"t_end/tau is {ratio:.3g} steps, past the limit of {MOST_STEPS:.0e}; "
            "raise tau or lower t_end"
        )
    if not fits(ratio) or round(ratio) == 0:
        counts = max(math.floor(ratio), 1), math.ceil(ratio)
        nearest = t_end / min(counts, key=lambda count: abs(t_end / count - tau))
        if fits(1 / nearest):
            nearest = 1 / round(1 / nearest)
        raise InputError(
            f"t_end = {t_end:.12g} is not a multiple of tau = {show_tau(tau)}; "
            f"the nearest tau that fits is {show_tau(nearest)}"
        )
    return round(ratio)


def halvings(tau: float, finest: float, name: str) -> int:
    """The k ≥ 0 with τ = finest·2ᵏ. Only such steps share a Brownian path."""
    k = round(math.log2(tau / finest))
    if k < 0 or not same_time(tau, finest * 2**k):
        raise InputError(
            f"tau = {show_tau(tau)} is not {name} = {show_tau(finest)} times a power of two, so "
            f"they cannot share paths; the nearest that is, is {show_tau(finest * 2 ** max(k, 1))}"
        )
    return k


class Clock(NamedTuple):
    """The time steps of a run, counted from the run's start."""

    tau: float
    origin: int  # The steps from t = 0 to its start.
    steps: int
    t_end: float

    @classmethod
    def of(cls, tau: float, t_start: object, t_end: float) -> "Clock":
        """The clock for a study's arguments `tau`, `t_start` and `t_end`."""
        total = count_steps(t_end, tau)
        origin = whole_steps("t_start", 0 if t_start is None else t_start, tau)
        if origin >= total:
            raise InputError(
                f"t_start is not before t_end = {t_end:g}; t_end is a time and no duration, so "
                "raise it"
            )
        return cls(tau, origin, total - origin, t_end)

    def halved(self) -> "Clock":
        """The clock of the same time span with steps of half the size."""
        return Clock(self.tau / 2, 2 * self.origin, 2 * self.steps, self.t_end)

    def step_at(self, name: str, value: object) -> int:
        """The number of the step at which the run reaches a time."""
        if (time := real(name, value)) / self.tau > self.origin + self.steps + 0.5:
            raise InputError(f"{name} {time:g} is past t_end; drop it or raise t_end")
        if (step := whole_steps(name, time, self.tau) - self.origin) < 0:
            raise InputError(f"{name} {time:g} is before t_start; drop it or lower t_start")
        return step

    def snapshots(self, times: Any, points: int) -> tuple[int, ...]:
        """The sorted, distinct steps of the snapshot times. `points` is the size of the grid."""
        if times is None:
            return (self.steps,)
        times = times if is_sequence(times) else [times]
        count = min(len(times), self.steps + 1)  # To go through millions would take minutes.
        if count > 1 and (needed := count * points * _SNAPSHOT_BYTES) > (free := available_bytes()):
            raise InputError(
                f"{count} snapshots need at least {needed / 1e9:.3g} GB of memory and "
                f"{free / 1e9:.3g} GB is free; list fewer, or write a trajectory"
            )
        found = {self.step_at("snapshot time", t) for t in times}
        if not found:
            raise InputError("snapshots is empty; list a time, or leave it out for t_end")
        return tuple(sorted(found))

    def window(self, times: Any) -> tuple[int, int]:
        """The first and last step of the averaging window, or (0, 0) without one."""
        if times is None:
            return 0, 0
        steps = [self.step_at("average's time", t) for t in times] if is_sequence(times) else []
        if len(steps) != 2 or steps[0] >= steps[1]:
            raise InputError("average takes two times, the earlier first, such as (3, 4)")
        return steps[0], steps[1]

    def times(self, steps: Iterable[int]) -> np.ndarray:
        """The times of these steps, rounded so that `sel(time=0.4)` finds one."""
        total = self.origin + self.steps

        def time(n: int) -> float:
            return float(f"{(self.origin + n) * self.t_end / total:.14g}")

        return np.array([self.t_end if n == self.steps else time(n) for n in steps])


def whole_steps(name: str, value: object, tau: float) -> int:
    """A time or a duration as a number of steps, which must be whole."""
    if (time := real(name, value)) / tau < -1e-9:
        raise InputError(f"{name} must be at least 0, not {time:g}")
    if time / tau > MOST_STEPS:
        raise InputError(
            f"{name} is past the limit of {MOST_STEPS:.0e} steps; lower it or raise tau"
        )
    if not fits(time / tau):
        raise InputError(
            f"{name} {time:.12g} is not a multiple of tau = {show_tau(tau)}; "
            f"the nearest that is, is {round(time / tau) * tau:.12g}"
        )
    return round(time / tau)


def record_steps(records: int, steps: int) -> tuple[int, ...]:
    """The steps at which series are recorded.

    They are 0, the last step, and equally spaced steps between, in at most `records` intervals.
    """
    least_stride = -(-steps // records)
    strides: Iterable[int] = range(least_stride, 2 * least_stride)
    if least_stride**2 > steps:  # There are then fewer counts of intervals to try than strides.
        counts = range(steps // least_stride, steps // (2 * least_stride), -1)
        strides = (steps // count for count in counts if steps % count == 0)
    stride = next((s for s in strides if steps % s == 0), least_stride)
    return (*range(0, steps, stride), steps)
