"""Time steps, and times on their grid."""

import math
from typing import Any

import numpy as np

from ..kernels.inputs.arguments import is_sequence, real, whole
from ..kernels.inputs.errors import InputError
from ..kernels.random.brownian import LARGEST_TAU, SMALLEST_TAU

MOST_STEPS = 10**9


def show_tau(tau: float) -> str:
    """τ as it may be typed: 1/3200 where that is exact."""
    return f"1/{round(1 / tau)}" if tau < 1 and 1 / round(1 / tau) == tau else repr(float(tau))


def checked_tau(value: Any, name: str = "tau") -> float:
    """A time step."""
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
    """Whether a ratio of times is whole, but for rounding."""
    # A sum of many times is off by more than one rounding, and a difference by far more than
    # itself.
    return abs(ratio - round(ratio)) <= min(1e-9 * max(abs(ratio), 1), 1e-3)


def count_steps(t_end: float, tau: float) -> int:
    """t_end/τ, which must be whole."""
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


def snapshot_steps(times: Any, tau: float, steps: int) -> tuple[int, ...]:
    """The steps of the snapshot times, in order and each once."""
    if times is None:
        return (steps,)
    found = set()
    for value in times if is_sequence(times) else [times]:
        time = real("a snapshot time", value)
        if time / tau < -1e-9:
            raise InputError(f"snapshot time {time:g} is before the start; drop it")
        if time / tau > steps + 0.5:
            raise InputError(f"snapshot time {time:g} is past t_end; drop it or raise t_end")
        if not fits(time / tau):
            raise InputError(
                f"snapshot time {time:.12g} is not a multiple of tau = {show_tau(tau)}; "
                f"the nearest that is, is {round(time / tau) * tau:.12g}"
            )
        found.add(round(time / tau))
    if not found:
        raise InputError("snapshots is empty; list a time, or leave it out for t_end")
    return tuple(sorted(found))


def record_steps(records: Any, steps: int) -> tuple[int, ...]:
    """0, the last step, and equally spaced steps between: at most `records` intervals."""
    most = whole("records", records, 1, 10**7)
    least_stride = -(-steps // most)
    stride = next(
        (s for s in range(least_stride, 2 * least_stride) if steps % s == 0), least_stride
    )
    return (*range(0, steps, stride), steps)


def times_of(steps: tuple[int, ...], total: int, t_end: float) -> np.ndarray:
    """The times of these steps, rounded so that `sel(time=0.4)` finds one."""
    return np.array([t_end if n == total else float(f"{n * t_end / total:.14g}") for n in steps])
