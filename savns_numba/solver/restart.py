"""A run that starts from an earlier one's output takes over its time, its paths and its scalar."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, RestartWarning, warn
from ..inputs.scalar import by_name, called, described_scalars
from ..inputs.starts import EarlierRun, SavedVelocity, time_of
from ..inputs.velocities import at_time
from ..kernels.formulas.functions import CompiledFunction
from ..kernels.jit.compiling import Indices
from ..options.times import fits, same_time, show_tau, whole_steps
from ..problem.definition import Problem, changed, typical
from ..problem.descriptions import describe
from ..problem.parameters.values import differ, listed, numbered
from .initial import first_row, with_enough_starts
from .runs import Sampling
from .scheme_history import described_noises
from .settings import Samples


def _at_t_start(start: Any, tau: float, t_start: Any) -> tuple[Any, bool]:
    """The start to take, and whether the clock goes on from its time.

    If it does not, that draws a warning unless the clock was set back to 0.
    """
    step = whole_steps("t_start", 0 if t_start is None else t_start, tau)

    def meant(time: float | None) -> bool:
        return step > 0 if time is None else fits(time / tau) and round(time / tau) == step

    if step and isinstance(start, SavedVelocity) and not meant(start.time):
        start = at_time(start, meant)
    if (taken := time_of(start)) is not None and math.isnan(taken):
        if t_start is None:
            warn(
                RestartWarning,
                "the initial field is from an earlier run, but the clock and the noise start again "
                "at 0; give its time as t_start to go on, or t_start=0 if that is meant",
            )
        return start, False
    if taken is None or meant(taken):
        return start, meant(taken)
    if t_start is None:
        warn(
            RestartWarning,
            f"the initial field is from t = {taken:g}, but the clock and the noise start again at "
            f"0; give t_start={taken:.14g} to go on, or t_start=0 if that is meant",
        )
    elif step:
        warn(
            RestartWarning,
            f"the initial field is from t = {taken:.14g}, but t_start is {step * tau:.14g}; give "
            f"t_start={taken:.14g}, or start from a field of t = {step * tau:.14g}",
        )
    return start, False


def started_at(problem: Problem, tau: float, t_start: object) -> Problem:
    """The problem, with the frame of `t_start` as its start if it starts from several."""
    start, _ = _at_t_start(problem.initial, tau, t_start)
    return problem if start is problem.initial else dataclasses.replace(problem, initial=start)


def check_clock_at_0(problem: Problem, functions: Mapping[str, CompiledFunction]) -> None:
    """Warn if a study without `t_start` sets back the clock of a field that depends on time."""
    name = next((name for name, function in functions.items() if "time" in function.reads), "")
    if name and (taken := time_of(problem.initial)):
        when = "an earlier run" if math.isnan(taken) else f"t = {taken:g}"
        fix = "its time as t_start" if math.isnan(taken) else f"t_start={taken:.14g}"
        warn(
            RestartWarning,
            f"the initial field is from {when}, but this study's clock starts again at 0, and "
            f"{name} depends on t; give {fix} to go on, or t_start=0 if that is meant",
        )


def _check_paths(problem: Problem, earlier: EarlierRun, tau: float) -> None:
    """Only steps that differ by a power of two share a Brownian path."""
    noisy = any(described_noises(earlier.problem))
    halvings = round(math.log2(earlier.tau / tau))
    if noisy and problem.has_noise and not same_time(earlier.tau, tau * 2.0**halvings):
        warn(
            RestartWarning,
            f"tau is not the earlier run's {show_tau(earlier.tau)} times a power of two, so its "
            "Brownian paths do not go on, and the noise may repeat itself; choose such a tau, or "
            "give a new seed",
        )


def _check_numbers(problem: Problem, earlier: EarlierRun, samples: int) -> None:
    """Warn if a run that leaves its samples' numbers to the earlier one cannot keep them."""
    if earlier.first_sample is None:
        paths = ", on other Brownian paths" if problem.has_noise and not earlier.paths else ""
        warn(
            RestartWarning,
            "the samples of the initial result are not numbered in a row, so they go on as 0, 1, "
            f"…{paths}; select a range of samples, or give first_sample",
        )
    elif problem.has_noise and samples == 1 < (count := problem.starts or 1):
        warn(
            RestartWarning,
            f"the initial result has {count} samples, and only the first goes on; give "
            f"samples={count}, or select one of them",
        )


def _scalar_is_new(problem: Problem, name: str, old: dict[str, Any]) -> bool:
    """Whether a scalar's `initial` is known to be another than in a described problem."""
    data = describe(changed(problem, initial=None))[0]
    had, has = (described_scalars(one)[name].get("initial") for one in (old, data))
    if has is None or has == had:
        return False
    # A run that went on describes the scalar that it took over. Values on two grids never match.
    taken = isinstance(old.get("initial"), dict) and old["initial"].get("array") == "saved_velocity"
    regridded = data["domain"]["modes"] != old["domain"]["modes"]
    return not isinstance(had, dict) or not (taken or regridded)


def _check_particles(problem: Problem, start: SavedVelocity) -> None:
    old = start.earlier.problem.get("particles") if start.earlier else None
    if old and problem.particles and describe(problem)[0]["particles"]["points"] == old["points"]:
        warn(
            RestartWarning,
            "the particles start again while the flow goes on; give Particles(result) for points",
        )


def _check_scalar(problem: Problem, name: str, start: SavedVelocity, goes_on: bool) -> None:
    old = start.earlier.problem if start.earlier else {}
    if name not in described_scalars(old):
        unused = start.scalars.keys() - by_name(problem.scalar).keys()
        if unused and by_name(problem.scalar)[name].initial is None:
            warn(
                RestartWarning,
                f"{called(name)} does not go on from the result, which has "
                f"{' and '.join(sorted(unused))}; use the same name, or give it an initial",
            )
        return
    if name not in start.scalars:
        if goes_on and not _scalar_is_new(problem, name, old):
            warn(
                RestartWarning,
                f"the initial result holds no {name}, so {called(name)} starts again while the "
                f"flow goes on; add {name} to the trajectory's variables",
            )
    elif _scalar_is_new(problem, name, old):
        taken = start.on(problem.domain, start.scalars[name])
        inputs = by_name(typical(problem).scalar)[name].inputs(problem.domain)
        given = inputs.get("scalar_initial", np.nan)
        fits_grid = np.size(given) in (1, taken.size)
        if not (fits_grid and np.allclose(given, taken, 0, 1e-6 * np.ptp(taken))):
            warn(
                RestartWarning,
                f"{called(name)} goes on from the result's, so its new initial is not used; to "
                f"start it anew, drop the variables {name} and {name}_mean from the result",
            )


def one_path_each(paths: Indices | None, samples: int) -> Indices | None:
    """The paths, if there are none or as many as the samples."""
    if paths is not None and len(paths) != samples:
        raise InputError(f"there are {len(paths)} paths for {samples} samples; give as many")
    return paths


def _check_pairs(problem: Problem, earlier: EarlierRun, sampling: Sampling, samples: int) -> None:
    """Warn if a start meets another member's parameter, and not a new value that is meant."""
    described = describe(problem)[0]["parameters"]
    for name, had in (earlier.parameters or {}).items():
        if not differ({name: (problem.parameters or {}).get(name)}):
            continue
        if len(had) > 1:
            had = had[sampling.first_sample - first_row(problem, sampling.first_sample) :][:samples]
        if len(had) != samples:
            continue
        now = sampling.parameters(problem, range(samples), [name])[name]
        if had.shape != now.shape or np.allclose(had, now, 1e-6, 1e-6 * np.abs(now).max()):
            continue
        is_unchanged = described[name] == earlier.problem["parameters"][name]
        if is_unchanged or (now.ndim == 1 and np.isin(had, now).all()):
            warn(
                RestartWarning,
                f"some members get another {name} than they had in the initial result; to keep "
                f"theirs, give that result's {name}.values as the parameter",
            )


def how_many(problem: Problem, samples: int | None, usual: int) -> int:
    """Unless the user says, a run has a sample for each listed value, or for each that goes on."""
    name, given = listed(problem.parameters)
    earlier = getattr(problem.initial, "earlier", None)
    if (
        given
        and earlier
        and isinstance(earlier.problem.get("parameters", {}).get(name), list | dict)
    ):
        return samples or problem.starts or 1
    return samples or len(given) or usual


def _with_enough_values(problem: Problem, first_sample: int | None, samples: int) -> Problem:
    """A list goes by the samples' numbers, or else in order if that is all that it can mean."""
    (name, given), first = listed(problem.parameters), first_sample or 0
    numbers = range(first, first + samples)
    if not given or numbers == given:
        return problem
    apart = numbers.start >= given.stop or numbers.stop <= given.start
    with_starts = problem.starts == samples and first_row(problem, first) == first
    if samples == len(given) and (apart or with_starts or first_sample is None):
        own = {n: numbered(value, first) for n, value in (problem.parameters or {}).items()}
        return dataclasses.replace(problem, parameters=own)
    if lacking := [n for n in (first, given.stop) if n in numbers and n not in given]:
        raise InputError(
            f"{name} has {len(given)} values, so member {lacking[0]} lacks one; give one for each, "
            f"or run no others than the samples from {given.start} to {given[-1]}"
        )
    if first_sample is None:
        raise InputError(
            f"{name} has {len(given)} values for {samples} members; give samples={len(given)}, or "
            "first_sample=0 to run only the first of them"
        )
    return problem


def sampled(
    problem: Problem, seed: int, first_sample: int | None, samples: int
) -> tuple[Problem, Sampling]:
    """The problem with a start and with parameters for each sample of a run."""
    first = first_sample or 0
    problem = with_enough_starts(problem, first, samples)
    return _with_enough_values(problem, first_sample, samples), Sampling(seed, first)


def continued_samples(
    problem: Problem,
    wanted: Samples,
    tau: float,
    t_start: float | None,
    inherited: Callable[[str, Any], Any] = lambda name, default: default,
) -> tuple[Problem, Sampling]:
    """The problem with a start for each sample at `t_start`, and the paths of those samples.

    A seed or a number that is None is 0, unless the run goes on from an earlier one. It is then
    that run's, or what is `inherited` from a checkpoint, which stays on the paths that it began.
    """
    seed, paths = wanted.seed, wanted.paths
    first_sample, samples = wanted.first_sample, wanted.samples or 1
    start, goes_on = _at_t_start(problem.initial, tau, t_start)
    until = problem.particles.diffused_until if problem.particles else 0
    if until and t_start is None and not isinstance(start, SavedVelocity):
        warn(
            RestartWarning,
            f"the particles are from t = {until:g}, and may repeat their random steps; give "
            f"t_start={until:g}",
        )
    if isinstance(start, SavedVelocity):
        if start is not problem.initial:
            problem = dataclasses.replace(problem, initial=start)
        for name in by_name(problem.scalar):
            _check_scalar(problem, name, start, goes_on)
        if goes_on:
            _check_particles(problem, start)
        if goes_on and (earlier := start.earlier) is not None:
            if seed is None:
                seed = inherited("seed", earlier.seed)
            if seed == earlier.seed:
                _check_paths(problem, earlier, tau)
            if paths is None and first_sample is None and earlier.paths:
                paths = np.array(earlier.paths[:samples], np.int64)
            if first_sample is None:
                _check_numbers(problem, earlier, samples)
                first_sample = inherited("first_sample", earlier.first_sample)
    problem, sampling = sampled(problem, seed or 0, first_sample, samples)
    if problem.parameters and (earlier := getattr(problem.initial, "earlier", None)):
        _check_pairs(problem, earlier, sampling, samples)
    return problem, dataclasses.replace(sampling, paths=one_path_each(paths, samples))
