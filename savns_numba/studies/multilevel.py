"""Multilevel Monte Carlo over the time step and the grid."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..accuracy.health import check_health
from ..errors import ConvergenceWarning, InputError, about, warn
from ..expressions.arguments import is_auto
from ..files.checkpoints import locking_its_checkpoint
from ..files.rounds import Rounds
from ..kernels.schemes.table import SCHEMES
from ..options.runs import checked_option
from ..options.times import Clock, checked_tau, halvings, longest_step, show_tau
from ..options.types import FilePath, Modes, Quantity, Variables
from ..problem.definition import Problem, on_grid
from ..problem.parameters.values import listed
from ..results.tables import bias_in_words
from ..solver.experiment import Experiment
from ..solver.restart import started_at
from ..solver.runs import Sampling, run_to
from ..solver.settings import Method, Samples
from ..solver.sobol import REPLICATES
from .hierarchy import Goal, Hierarchy
from .levels import (
    Level,
    bias,
    estimate,
    quantity_variance,
    variance,
)
from .quantities import QuantityMeasure, checked_quantity
from .sampler import PILOT_SAMPLES, LevelSampler
from .sobol_design import check_sobol
from .study import Study, checked_execution, t_start_setting

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_COARSEST_STEPS, _MOST_COARSEST_STEPS = 8, 1000  # Of the first level, if its τ is not given.
_GRID_HALVINGS = 3  # Grids are compared at the coarsest τ halved so many times.
_NAMES = (
    "level estimate standard_error quantity_variance bias error converged tau modes samples "
    "level_mean variance plain_variance cost seconds gain"
)


def _coarsest(tau: float | None, finest: float | None, t_start: object, t_end: float) -> float:
    if tau is not None:
        return tau if finest is None else finest * 2 ** halvings(tau, finest, "finest_tau")
    if finest is None and t_start is None:
        return checked_tau(t_end / _COARSEST_STEPS, "coarsest_tau")
    if finest is None:
        tau = longest_step(t_start, t_end, [], _COARSEST_STEPS)
        if Clock.of(tau, t_start, t_end).steps > _MOST_COARSEST_STEPS:
            raise InputError(
                f"the longest step that divides both t_start and t_end is {show_tau(tau)}; round "
                "those times, or give coarsest_tau"
            )
        return tau
    tau, origin, steps, _ = Clock.of(finest, t_start, t_end)
    while steps % 2 == origin % 2 == 0 and steps >= 2 * _COARSEST_STEPS:
        tau, origin, steps = 2 * tau, origin // 2, steps // 2
    return tau


def _variables(measure: QuantityMeasure, levels: list[Level], left_out: float) -> Variables:
    """The estimate and its errors, and the table of the levels."""
    (mean, error), dims = estimate(levels), tuple(measure.array.sizes if measure.array else ())
    each = np.sqrt(sum(level.squared_errors for level in levels)) if dims else error

    def by_level(read: Callable[[Level], float], meaning: str) -> tuple[str, list[float], str]:
        return "level", [read(level) for level in levels], meaning

    def plain_variance(level: Level) -> float:
        return level.norm(level.statistics("fine").std) ** 2 if dims else variance(level.fine)

    variables: Variables = {
        "estimate": (dims, mean, f"mean of {measure.name}"),
        "standard_error": (dims, each, "standard error of the estimate"),
        "quantity_variance": (dims, quantity_variance(levels), f"variance of {measure.name}"),
        "bias": ((), left_out, "estimated size of the error from the finest tau and grid"),
        "error": ((), math.hypot(error, left_out), "root mean square error, with the bias"),
        "tau": by_level(lambda level: level.resolution.tau, "time step"),
        "modes": by_level(
            lambda level: max(level.resolution.modes), "grid points along the longer axis"
        ),
        "samples": by_level(lambda level: len(level.fine), "number of samples"),
        "level_mean": by_level(
            lambda level: level.norm(level.mean) if dims else float(level.mean),
            "mean of the level's term",
        ),
        "variance": by_level(Level.variance, "variance of the level's term"),
        "plain_variance": by_level(plain_variance, "variance of the quantity"),
        "cost": by_level(
            lambda level: sum(one.steps for one in level.resolutions), "time steps for one sample"
        ),
        "seconds": by_level(lambda level: level.seconds, "time spent"),
    }
    if levels[0].is_sobol:
        variables["gain"] = by_level(_gain, "how many plain samples one is worth")
    return variables


def _gain(level: Level) -> float:
    return level.norm(level.statistics().std) ** 2 / (level.variance() or math.nan)


def _shortfall(hierarchy: Hierarchy, left_out: float, has_finished: bool) -> str:
    """The warning of a study that has not converged, or "" if it has. `left_out` is its bias."""
    levels, goal = hierarchy.levels, hierarchy.goal
    mean, error = estimate(levels)
    size = levels[0].norm(mean)
    tolerance = goal.tolerance(size)
    if has_finished:
        if goal.finest_tau is None and goal.grid_bias and math.hypot(error, left_out) > tolerance:
            return (
                f"the tolerance {tolerance:.3g} was not reached, as the grid's own bias may be "
                f"{goal.grid_bias:.3g}; raise modes"
            )
        return ""
    if hierarchy.has_no_spread():
        same = f"{levels[0].fine[0]:.6g}" if levels[0].weights is None else "the same array"
        return (
            f"all {len(levels[0].fine)} samples gave {same}, so the error is not "
            "known; the quantity is constant, or the event is too rare for plain sampling"
        )
    of_bias = bias_in_words(left_out)
    near_zero = "; for a mean near 0, set abs_tol" if size < 3 * error else ""
    return (
        f"the tolerance {tolerance:.3g} was not reached within the budget of "
        f"{hierarchy.sampler.budget:g} s (standard error {error:.3g}, {of_bias}, finest tau "
        f"{show_tau(levels[-1].resolution.tau)}); raise max_seconds or the tolerance{near_zero}"
    )


@locking_its_checkpoint
def mlmc(
    problem: Problem,
    quantity: Quantity = "energy",
    *,
    t_end: float | str,
    t_start: float | str | None = None,
    rel_tol: float = 0.01,
    abs_tol: float = 0.0,
    coarsest_tau: float | str | None = None,
    finest_tau: float | str | None = None,
    coarsest_modes: Modes | None = None,
    max_seconds: float = 600.0,
    seed: int = 0,
    sampling: str = "plain",
    scheme: str = "tav",
    reversion: float | str = "auto",
    dtype: DTypeLike = "float64",
    cfl: float | None = None,
    threads: int | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Client | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Estimate the mean of a quantity at `t_end` by multilevel Monte Carlo.

    Many samples run at a coarse time step, and fewer pairs of runs on shared paths correct them.
    The levels and their samples follow Giles's adaptive algorithm (Acta Numerica 24, 2015).

    Its other arguments have the same meaning as those of `simulate`. Any `cfl` is that of
    `coarsest_tau`, and is halved with it. The samples take new paths, also after a `t_start`. From
    listed starts, such as an earlier result, the mean and its error are those given these starts.

    Args:
        quantity: "energy", "enstrophy", a probe such as "u(0.5, 0.25)", one of the fields "u", "v",
            "p", "vorticity" and "psi", or a function that returns a number or an array. The
            function gets one sample's fields, as an object with the arrays u, v, p, vorticity, psi,
            p_integral, x, y and weight, and the time t. A scalar adds the array and the field
            scalar, and the quantities "scalar_variance", "scalar_flux_top" and the like.
        rel_tol: The tolerance, relative to the estimate. It bounds the root mean square of the
            error from sampling and from the time step. With `coarsest_modes` it covers the grid
            too. For an array, sizes are in the L² norm, which integrates over x and y and sums over
            any other axes.
        abs_tol: An error in the quantity's own unit that also suffices. Give it for a mean near 0.
        coarsest_tau: The time step of the first level, which is about an eighth of the run by
            default. Coarse levels that cost more than they save are dropped.
        finest_tau: A time step at which to estimate the mean, whatever its bias. The tolerance then
            bounds the standard error alone.
        coarsest_modes: A coarse grid for the levels in τ. One more level then leads to the
            problem's own grid. "auto" takes the grid that saves the most, if any does.
        max_seconds: The seconds of wall-clock time that the steps may take. If they run out, the
            result has `converged` = 0 and comes with a warning.

    Returns:
        A dataset of the kind "mlmc", with the `estimate`, its `standard_error` and `bias`, and
        their sum in squares, `error`. `quantity_variance` is the variance of the quantity. For an
        array, `bias` and `error` are norms, and the other three are given for each element.

    Example:
        >>> mean = sv.mlmc(sv.preset("vortex"), "energy", t_end=0.2, rel_tol=0.1)
    """
    samples = Samples.checked(seed=seed, sampling=sampling)
    checked_option("sampling", sampling)
    study = Study(
        "mlmc",
        problem,
        Method.checked(scheme=scheme, reversion=reversion, dtype=dtype, cfl=cfl),
        samples,
        checked_execution(threads, client, progress, checkpoint, checkpoint_every, resume),
    )
    problem, method, seed = study.problem, study.method, checked_option("seed", seed)
    end, budget = checked_option("t_end", t_end), checked_option("max_seconds", max_seconds)
    rel_tol, abs_tol = checked_option("rel_tol", rel_tol), checked_option("abs_tol", abs_tol)
    if rel_tol == abs_tol == 0:
        raise InputError("rel_tol and abs_tol are both 0; make one greater")
    finest = checked_option("finest_tau", finest_tau, True)
    tau = _coarsest(checked_option("coarsest_tau", coarsest_tau, True), finest, t_start, end)
    options = {"t_end": end, "rel_tol": rel_tol, "abs_tol": abs_tol, "max_seconds": budget}
    options |= {"coarsest_tau": tau, "finest_tau": finest}
    measure = checked_quantity(quantity, problem)
    grid, grid_bias = problem.domain.modes, 0.0
    if coarsest_modes is not None and not is_auto(coarsest_modes):
        with about("coarsest_modes"):
            coarsest_modes = on_grid(problem, coarsest_modes).domain.modes
            if np.greater(coarsest_modes, grid).any():
                raise InputError(f"it is finer than the problem's grid {grid}; lower it")
    if t_start is not None:  # Its samples have paths of their own, so only the frame is chosen.
        study.problem = problem = started_at(problem, tau, t_start)
    if samples.sampling:
        check_sobol(problem)
    if measure.array and (taken := set(_NAMES.split()).intersection(measure.array.sizes)):
        raise InputError(f"quantity: the result has another {min(taken)}; rename that dimension")
    run = run_to(end, tau, t_start)._replace(integrates_pressure=measure.function is not None)
    first = Experiment(
        problem,
        method,
        Sampling(seed, listed(problem.parameters)[1].start),
        (run,),
        measure,
        measure.probes,
    )
    identity = study.identity(options) | t_start_setting(run)
    identity |= {"quantity": measure.name, "coarsest_modes": coarsest_modes}
    identity["function"] = measure.fingerprints(problem) if study.checkpoint.wanted else None
    rounds = Rounds(study.checkpoint, first, identity)
    sampler = LevelSampler(study, rounds, first, budget, is_sobol=bool(samples.sampling))
    study.prepare(first, len(listed(problem.parameters)[1]) or PILOT_SAMPLES, 0, t_start)
    if coarsest_modes is not None:
        depth = _GRID_HALVINGS
        if finest is not None:
            depth = min(depth, halvings(tau, finest, "finest_tau"))
        wanted = coarsest_modes if isinstance(coarsest_modes, tuple) else None
        grid, grid_bias = sampler.coarse_grid(wanted, depth)
    order = 1 if problem.has_noise else SCHEMES[method.scheme].order
    hierarchy = Hierarchy(sampler, Goal(rel_tol, abs_tol, finest, order, grid_bias), grid)
    has_finished = hierarchy.refine()
    if hierarchy.lacks_grid_level:
        hierarchy.add_grid_level()
    levels, left_out = hierarchy.levels, bias(hierarchy.in_time, order) + grid_bias
    check_health(*sampler.health[levels[-1].resolution], judge_tau=False)
    if shortfall := _shortfall(hierarchy, left_out, has_finished):
        warn(ConvergenceWarning, shortfall)

    variables = _variables(measure, levels, left_out)
    variables["converged"] = (), int(not shortfall), "1 if the tolerance was reached"
    settings = {"quantity": measure.name, "seed": seed} | method.attributes() | t_start_setting(run)
    if coarsest_modes is not None:
        settings["coarsest_modes"] = (
            max(coarsest_modes) if isinstance(coarsest_modes, tuple) else "auto"
        )
    settings["replicates"] = REPLICATES if samples.sampling else None
    labels = measure.array.labels if measure.array else {}
    return study.result(options, variables, {"level": np.arange(len(levels)), **labels}, settings)
