"""Multilevel Monte Carlo over the time step."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.driver import Driver
from ..ensemble.experiment import Experiment
from ..ensemble.method import Method
from ..ensemble.progress import Progress
from ..ensemble.runs import MOST_SAMPLES, Sampling, run_to
from ..errors import FailedSamples, warn
from ..kernels.inputs.arguments import real
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..kernels.random.brownian import SMALLEST_TAU
from ..kernels.schemes.table import SCHEMES
from ..problem.definition import Problem, checked_problem
from ..problem.times import MOST_STEPS, checked_tau, count_steps, halvings, show_tau
from ..results.dataset import new_result
from ..results.health import XI_LIMIT, check_health, describe_failures
from .levels import FEWEST_LEVELS, Level, base_is_wasteful, best_counts, bias, estimate, variance
from .quantities import checked_quantity

if TYPE_CHECKING:
    import xarray as xr

_PILOT_SAMPLES = 32
_COARSEST_STEPS = 8
_LEVEL_STRIDE = 2**40  # Between the sample numbers of two levels, which keeps them independent.
_MOST_GROWTH = 8  # In one round, so that large counts rest on well measured variances.


class _Sampler:
    """Adds samples to levels, within a budget of time."""

    def __init__(self, driver: Driver, first: Experiment, t_end: float, budget: float) -> None:
        self.driver, self.first = driver, first
        self.t_end, self.budget = t_end, budget
        self.health: dict[float, dict[str, Array]] = {}  # Of each τ's latest samples.

    def affordable(self, steps: float) -> float:
        """The fraction of this many steps that the rest of the budget pays for."""
        if not self.driver.steps:
            return 1.0
        return min(1.0, max(0.0, self.budget - self.driver.seconds) * self.driver.rate / steps)

    def add(self, level: Level, count: int) -> None:
        taus = (level.tau,) if level.base else (level.tau, 2 * level.tau)
        rung = halvings(self.first.runs[0].tau, level.tau, "tau")
        experiment = dataclasses.replace(
            self.first,
            sampling=Sampling(self.first.sampling.seed, rung * _LEVEL_STRIDE + len(level.fine)),
            runs=tuple(run_to(self.t_end, tau) for tau in taus),
        )
        progress, began = Progress(), self.driver.seconds
        self.driver.run(experiment, progress, count, label=f"tau = {show_tau(level.tau)}")
        rows = self.health[level.tau] = progress.tally.rows()
        if not np.isnan(rows["failed_at"]).all():
            raise FailedSamples(
                f"at tau = {show_tau(level.tau)}, "
                f"{describe_failures(rows['failed_at'], experiment.sampling.first_sample)}; "
                "lower coarsest_tau, or check g and the force"
            )
        level.fine = np.append(level.fine, rows["values"][:, 0])
        level.coarse = np.append(level.coarse, rows["values"][:, -1])
        level.seconds += self.driver.seconds - began

    def add_level(self, levels: list[Level]) -> bool:
        """Add a pilot sample at half the finest τ, if the budget and the limits allow."""
        first = self.first.runs[0]
        level = Level(first.tau, first.stops[0], True)
        if levels:
            level = Level(levels[-1].tau / 2, 2 * levels[-1].steps, False)
        count = _PILOT_SAMPLES if self.first.problem.is_random else 2
        if (
            level.steps > MOST_STEPS
            or level.tau < SMALLEST_TAU
            or self.affordable(count * level.cost) < 1
        ):
            return False
        self.add(level, count)
        levels.append(level)
        return True


def _refine(
    sampler: _Sampler, levels: list[Level], tolerance: Any, finest: float | None, order: float
) -> bool:
    """Add levels and samples until the tolerance is met, or return False when time runs out."""
    while True:
        while len(levels) > 1 and base_is_wasteful(levels):
            del levels[0]
            levels[0].base = True
        if finest is not None:
            too_coarse = not levels or levels[-1].tau > finest
        else:
            # With ξ far from 1 convection is off, and levels can agree without being right.
            too_coarse = (
                len(levels) < FEWEST_LEVELS
                or sampler.health[levels[-1].tau]["xi_drift"].max() > XI_LIMIT
            )
        if not too_coarse:
            share = tolerance(estimate(levels)[0]) / (math.sqrt(2) if finest is None else 1)
            have = np.array([len(level.fine) for level in levels])
            if estimate(levels)[1] > share:
                wanted = np.minimum(best_counts(levels, share), _MOST_GROWTH * have)
                more = np.maximum(np.minimum(wanted, MOST_SAMPLES) - have, 0)
                steps = more @ [level.cost for level in levels]
                fraction = sampler.affordable(steps) if steps else 0.0
                for level, count in zip(levels, more * fraction, strict=True):
                    if count >= 1:
                        sampler.add(level, int(count))
                if fraction < 1:
                    return False
                continue
            if finest is not None or bias(levels, order) <= share:
                return True
        if not sampler.add_level(levels):
            return False


def _coarsest(coarsest: Any, finest: float | None, t_end: float) -> float:
    if coarsest is not None:
        tau = checked_tau(coarsest, "coarsest_tau")
        return tau if finest is None else finest * 2 ** halvings(tau, finest, "finest_tau")
    if finest is None:
        return checked_tau(t_end / _COARSEST_STEPS, "coarsest_tau")
    tau, steps = finest, count_steps(t_end, finest)
    while steps % 2 == 0 and steps >= 2 * _COARSEST_STEPS:
        tau, steps = 2 * tau, steps // 2
    return tau


def mlmc(
    problem: Problem,
    quantity: Any = "energy",
    *,
    t_end: float | str,
    rel_tol: float = 0.01,
    abs_tol: float = 0.0,
    coarsest_tau: float | str | None = None,
    finest_tau: float | str | None = None,
    max_seconds: float = 600.0,
    seed: int = 0,
    scheme: str = "tav",
    reversion: float | str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """The mean of a quantity at `t_end`, by Giles's adaptive multilevel Monte Carlo over τ.

    quantity: "energy", "enstrophy", a probe such as "u(0.5, 0.25)", or a function that returns a
        number. Its argument has the arrays u, v, p, vorticity, p_integral, x, y and weight.
    rel_tol, abs_tol: the root mean square error, sampling and bias together, is brought below
        max(rel_tol·|estimate|, abs_tol). The error of the grid is not part of it.
    coarsest_tau: t_end/8 by default. Coarse levels that cost more than they save are dropped.
    finest_tau: estimate the mean at this τ. The tolerance then bounds the standard error alone.
    max_seconds: the budget for time stepping. If it runs out, `converged` is 0, with a warning.

    The other arguments are those of `simulate`. The result has `estimate`, `standard_error`,
    `bias`, `error`, and by level `tau`, `samples`, `level_mean`, `variance`, `cost` and `seconds`.
    """
    problem, t_end = checked_problem(problem), real("t_end", t_end, positive=True)
    rel_tol, abs_tol = real("rel_tol", rel_tol, 0), real("abs_tol", abs_tol, 0)
    if rel_tol == abs_tol == 0:
        raise InputError("rel_tol and abs_tol are both 0; make one greater")
    budget = real("max_seconds", max_seconds, positive=True)
    finest = None if finest_tau is None else checked_tau(finest_tau, "finest_tau")
    tau, measure = _coarsest(coarsest_tau, finest, t_end), checked_quantity(quantity, problem)
    first = Experiment(
        problem,
        Method(scheme, reversion),
        Sampling(seed),
        (run_to(t_end, tau),),
        measure,
        measure.probes,
    )
    driver = Driver(threads, client, progress)
    driver.prepare(first, _PILOT_SAMPLES, 0)

    def tolerance(value: float) -> float:
        return max(rel_tol * abs(value), abs_tol)

    sampler = _Sampler(driver, first, t_end, budget)
    levels: list[Level] = []
    order = SCHEMES[first.method.scheme].order if problem.noise is None else 1
    converged = _refine(sampler, levels, tolerance, finest, order)
    (value, error), left_out = estimate(levels), bias(levels, order)
    check_health(problem, sampler.health[levels[-1].tau], 0, judge_tau=False)
    if not converged:
        near_zero = "; for a mean near 0, set abs_tol" if abs(value) < 3 * error else ""
        warn(
            f"the tolerance {tolerance(value):.3g} was not reached within the budget of "
            f"{budget:g} s (standard error {error:.3g}, bias {left_out:.3g}, finest tau "
            f"{show_tau(levels[-1].tau)}); raise max_seconds or the tolerance{near_zero}"
        )

    def by_level(read: Any, meaning: str) -> tuple[str, list[Any], str]:
        return "level", [read(level) for level in levels], meaning

    variables = {
        "estimate": ((), value, f"mean of {measure.name}"),
        "standard_error": ((), error, "standard error of the estimate"),
        "bias": ((), left_out, "estimated size of the error from the finest tau"),
        "error": ((), math.hypot(error, left_out), "root mean square error, with the bias"),
        "converged": ((), int(converged), "1 if the tolerance was reached"),
        "tau": by_level(lambda level: level.tau, "time step"),
        "samples": by_level(lambda level: len(level.fine), "number of samples"),
        "level_mean": by_level(lambda level: level.terms.mean(), "mean of the level's term"),
        "variance": by_level(lambda level: variance(level.terms), "variance of the level's term"),
        "plain_variance": by_level(lambda level: variance(level.fine), "variance of the quantity"),
        "cost": by_level(lambda level: level.cost, "time steps for one sample"),
        "seconds": by_level(lambda level: level.seconds, "time spent"),
    }
    settings = {"quantity": measure.name, "t_end": t_end, "rel_tol": rel_tol, "abs_tol": abs_tol}
    settings |= {"coarsest_tau": tau, "max_seconds": budget, "seed": first.sampling.seed}
    settings |= first.method.settings()
    settings |= {} if finest is None else {"finest_tau": finest}
    result = new_result("mlmc", problem, variables, {"level": np.arange(len(levels))}, settings)
    result.encoding["steps_per_second"] = driver.rate
    return result
