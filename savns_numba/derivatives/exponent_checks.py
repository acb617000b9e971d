"""Warnings of Lyapunov exponents that the step, the grid or too short a run has spoilt.

The flow may be steady and smooth while its disturbances are neither. So the disturbances are
continued briefly from the last state: unchanged, with half the step, and on a finer grid.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ..errors import (
    ConvergenceWarning,
    FailedSamplesWarning,
    InputError,
    PrecisionWarning,
    ResolutionWarning,
    TimeStepWarning,
    warn,
)
from ..kernels.jit.compiling import Array
from ..results.statistics import block_error
from .benettin import Tangents

_BIAS, _SCATTER = 0.05, 0.2
"""The largest systematic error and standard error, as shares of the largest exponent."""
_LEAST_GROWTH = 0.05
"""An error that changes the logarithm of a norm by less over the whole run is ignored."""
_SHORT_SHARE, _FEWEST_STEPS = 0.05, 20  # These set the length of the short runs.
_SMOOTH, _FINER = 1e-3, 1.5
"""Vectors with a larger tail or slip are run again, on a grid with so many times the modes."""
_NEUTRAL = 1e-6
"""If no logarithm changes by more, nothing acts on the norms and every exponent is 0."""
_NOISY_TAIL, _FORGOTTEN = 0.1, 3.0
"""Vectors with such a tail are still white noise, until their logarithm has changed so much."""


class _Rates(NamedTuple):
    """Mean rates of growth over some time, as [sample, vector]."""

    means: Array
    errors: Array
    span: float

    @classmethod
    @np.errstate(invalid="ignore")
    def of(cls, sums: Array, times: Array) -> "_Rates":
        span = times[-1] - times[0]
        return cls((sums[-1] - sums[0]) / span, np.nan_to_num(block_error(sums, times)), span)


def _largest_difference(own: Array, other: Array, allowed: Array) -> str:
    """A clause about the two rates that differ most, or "" if all are close."""
    excess = np.nan_to_num(np.abs(own - other) - allowed, nan=-1)
    worst = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() <= 0:
        return ""
    return f"one grows at the rate {own[worst]:.3g}, and at {other[worst]:.3g}"


def _check_discretization(tangents: Tangents, late: _Rates, allowed: Array, is_rough: bool) -> bool:
    """Warn if the rates of a short run change with the step or the grid. Return whether they do."""
    clock, problem = tangents.recording.clock, tangents.recording.solver.problem
    steps = min(max(int(_SHORT_SHARE * clock.steps), _FEWEST_STEPS), clock.steps)
    fields = tangents.recording.solver.functions.items()
    if any("time" in f.reads and (len(f.reads) > 1 or name == "advecting") for name, f in fields):
        steps = clock.steps  # No part of the run stands for the rest.
    short = clock._replace(origin=clock.origin + clock.steps - steps, steps=steps)
    # In a chaotic flow the rates of a short run scatter.
    allowed = allowed + 5 * late.errors * math.sqrt(late.span / (steps * clock.tau))
    own, halved = (tangents.rates_from_here(one) for one in (short, short.halved()))
    if found := _largest_difference(own, halved, allowed):
        warn(
            TimeStepWarning,
            f"the time step is too long for the disturbances: {found} with half the step; "
            "lower tau",
        )
        return True
    modes = problem.domain.scaled_modes(_FINER)
    # A closure changes with the grid, so a finer grid would solve another equation.
    if not is_rough or problem.closure or modes == problem.domain.modes:
        return False
    finer = tangents.rates_from_here(short.halved(), modes)
    if found := _largest_difference(halved, finer, allowed):
        warn(
            ResolutionWarning,
            f"the grid is too coarse for the disturbances: {found} on {modes[0]}x{modes[1]} "
            "points; raise modes",
        )
    return bool(found)


def check_exponents(tangents: Tangents, times: Array, sums: Array, roughness: Array) -> None:
    """Warn of doubtful exponents.

    `sums` are the logarithms of the growth at the `times`, and `roughness` is the mean of
    `TangentSpace.tail_and_slip`.
    """
    if (tangents.sweeper.overflowed & ~tangents.recording.failed).any():
        warn(
            FailedSamplesWarning,
            "a tangent turned non-finite, so its exponents are NaN; lower tau, or smooth any "
            "expression whose slope is infinite",
        )
    if tangents.is_hidden.any():
        warn(
            PrecisionWarning,
            "the last exponents are so far below the first that rounding hides them; lower tau "
            "or count",
        )
    if not (good := np.isfinite(sums[-1]).all(axis=1) & ~tangents.is_hidden).any():
        return
    half = (len(times) - 1) // 2
    whole, late = _Rates.of(sums, times), _Rates.of(sums[half:], times[half:])
    size = np.abs(whole.means).max(axis=1, keepdims=True)
    size = np.maximum(size, _LEAST_GROWTH / _BIAS / whole.span)
    allowed = np.where(good[:, None], _BIAS * size, np.inf)
    if np.abs(sums[:, good]).max() < _NEUTRAL:
        return
    tail, slip = roughness[:, good].max(axis=(1, 2))
    is_noise = tail > _NOISY_TAIL and np.abs(sums[-1][good]).max() < _FORGOTTEN
    is_rough = max(tail, slip) > _SMOOTH and not is_noise
    with contextlib.suppress(InputError):  # A short run may not fit into memory, or on its grid.
        if _check_discretization(tangents, late, allowed, is_rough):
            return
    # Equal exponents may swap their places. In a flow that oscillates the rates swing for ever.
    drift = np.abs(np.sort(late.means) - np.sort(whole.means)) - 3 * late.errors
    swing = np.sqrt(np.mean((np.diff(sums, axis=0).T / np.diff(times)).T ** 2, axis=0))
    error = np.sqrt(np.mean(whole.errors[good] ** 2, axis=0) / good.sum())
    scatters = error > _SCATTER * np.maximum(size, swing / 10)[good].mean(axis=0)
    if (drift > allowed)[good].any() or scatters.any() or is_noise:
        first, later = (rates.means[good].max(axis=1).mean() for rates in (whole, late))
        warn(
            ConvergenceWarning,
            f"the exponents have not converged: the first is {first:.3g}, and {later:.3g} over the "
            f"second half of the run, with standard errors up to {error.max():.2g}; raise t_end "
            "and transient",
        )
    elif flaw := tangents.space.resolution_warning(tail, slip):
        warn(ResolutionWarning, f"the grid is too coarse for the disturbances: {flaw}; raise modes")
