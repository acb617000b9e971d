"""The probability of a rare event, by subset simulation."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..errors import ConvergenceWarning, InputError, warn
from ..files.checkpoints import locking_its_checkpoint
from ..files.rounds import Rounds
from ..options.runs import checked_option
from ..options.types import FilePath, Quantity, Variables
from ..problem.definition import Problem
from ..problem.parameters.values import listed
from ..results.statistics import confidence_factor, mean_and_error
from ..solver.experiment import Experiment
from ..solver.initial import POOLED
from ..solver.memory import check_free
from ..solver.restart import started_at
from ..solver.runs import Sampling, run_to
from ..solver.settings import Method, Samples
from ..system.display import progress_bar
from .events import EventMeasure, EventSampler
from .quantities import checked_quantity
from .study import Study, checked_execution, t_start_setting
from .subsets import CHAINS, LENGTH, SMALLEST_PROBABILITY, SubsetRun, run_subsets

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_FEWEST_RUNS = 16
_MOST_SPREAD = 2.0  # Beyond this variance of the logarithms, a few small estimates rule it.
_MOST_NORMALS = 2**22  # Of the samples that run together.
_BYTES_PER_NORMAL = 64  # A chain's state, its move and the best so far, with their copies.
_PATHS, _LEVELS = 8, 21  # That a result keeps.
_NAMES = (
    "estimate standard_error upper_bound converged runs evaluations level exceedance "
    "exceedance_se history increments colour step mode mode_x mode_y u_start v_start scalar_start"
)


def _student(count: int) -> float:
    """The factor with which 1.96 errors of so few runs make an interval of 95%."""
    return confidence_factor(count) / 1.96


def _estimate(runs: list[SubsetRun]) -> tuple[float, float]:
    """The mean of the runs, and its standard error with Student's factor.

    An estimate is a product of many shares, and so nearly lognormal. A few of those tend to miss
    the large ones, so the error is at least what the scatter of their logarithms predicts.
    """
    estimates = np.array([run.estimate for run in runs], float)
    mean, error = map(float, mean_and_error(estimates))
    if np.count_nonzero(estimates) > 1:
        spread = min(np.log(estimates[estimates > 0]).var(ddof=1), _MOST_SPREAD)
        error = max(error, mean * math.sqrt(math.expm1(spread) / len(runs)))
    return mean, error * _student(len(runs))


def _runs_wanted(runs: list[SubsetRun], rel_tol: float) -> int:
    """How many runs should reach the tolerance. More would not help if all have found nothing."""
    if len(runs) < _FEWEST_RUNS:
        return _FEWEST_RUNS
    mean, error = _estimate(runs)
    return math.ceil(len(runs) * min(error / (rel_tol * mean), 1e6) ** 2) if mean else 0


def _share_done(runs: list[SubsetRun], new: list[SubsetRun], rel_tol: float) -> float:
    """A guess for the progress bar. Until some runs have ended, their length is not known."""
    stages = -np.mean([math.log10(run.probability) for run in new])
    needed = -math.log10(_estimate(runs)[0] or SMALLEST_PROBABILITY) if runs else stages + 3
    done = len(runs) + len(new) * stages / max(needed, stages)
    return float(done / max(_runs_wanted(runs, rel_tol), len(runs) + len(new)))


def _all_runs(
    study: Study,
    sampler: EventSampler,
    rounds: Rounds,
    rng: np.random.Generator,
    rel_tol: float,
    budget: float,
    show: Callable[[int], None],
) -> list[SubsetRun]:
    """Enough runs to meet the tolerance. Those that the budget cuts short count only if first."""
    driver, runs = study.driver, list[SubsetRun]()
    evaluate = functools.partial(sampler.evaluate, driver, rounds)
    widest = min(max(_MOST_NORMALS // (CHAINS * sampler.dimensions), 1), _FEWEST_RUNS)

    def goes_on(new: list[SubsetRun]) -> bool:
        show(int(1000 * _share_done(runs, new, rel_tol)))
        return driver.seconds < budget

    while (wanted := _runs_wanted(runs, rel_tol)) > len(runs):
        if runs and driver.seconds >= budget:
            break
        count = min(max(wanted - len(runs), _FEWEST_RUNS // 4), widest)
        new = run_subsets(evaluate, sampler.dimensions, count, rng, goes_on)
        if any(run.is_cut_short for run in new):
            return runs or new
        runs += new
        for run in [run for run in runs if run.example is not None][_PATHS:]:
            run.example = None
    return runs


def _variables(runs: list[SubsetRun], measure: EventMeasure) -> tuple[Variables, dict[str, object]]:
    """The estimate or its bound, and the tail with its levels."""
    mean, error = _estimate(runs)
    variables: Variables = {
        "estimate": ((), mean, "probability of the event"),
        "standard_error": ((), error if mean else math.nan, "standard error of the estimate"),
        "runs": ((), len(runs), "independent runs of subset simulation"),
    }
    if not mean:
        looked = len(runs) * min(run.plain_samples for run in runs)
        variables["upper_bound"] = (), 3 / looked, "rough bound on the probability"
    values = np.concatenate([run.values for run in runs])
    last = min(measure.level, values.max())
    first = np.median(runs[0].values[: (LENGTH - 1) * CHAINS])
    levels = np.unique(np.linspace(min(first, last), last, _LEVELS))
    tails = np.array([run.tail(levels) for run in runs]).reshape(len(runs), len(levels))
    tail, errors = mean_and_error(tails)
    errors *= _student(len(runs))
    errors[levels == measure.level] = error
    variables["exceedance"] = "level", tail, "probability of passing the level"
    variables["exceedance_se"] = "level", errors, "standard error of the tail"
    return variables, {"level": measure.sign * levels}


def _shortfall(
    variables: Variables, runs: list[SubsetRun], measure: EventMeasure, budget: float | None
) -> str:
    """The warning of a study that has not converged. `budget` is None unless that ran out."""
    found = ""
    if "upper_bound" in variables:
        nearest = measure.sign * max(run.values.max() for run in runs)
        found = (
            f"no sample reached the event, and the nearest value was {nearest:.6g}, so its "
            f"probability is below {variables['upper_bound'][1]:.2g}"
        )
    if budget is None:
        return f"{found}; it may be impossible, so check the level"
    advice = "raise max_seconds" if found else "raise max_seconds or rel_tol"
    return (
        f"the budget of {budget:g} s ran out: {found or 'the tolerance was not reached'}; {advice}"
    )


@locking_its_checkpoint
def probability(
    problem: Problem,
    quantity: Quantity = "energy",
    *,
    above: float | str | None = None,
    below: float | str | None = None,
    ever: bool = False,
    tau: float | str,
    t_end: float | str,
    t_start: float | str | None = None,
    rel_tol: float = 0.1,
    max_seconds: float = 600.0,
    seed: int = 0,
    scheme: str = "tav",
    reversion: float | str = "auto",
    dtype: DTypeLike = "float64",
    threads: int | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Client | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Estimate the probability that a quantity passes a level, however small it is.

    It uses subset simulation (Au and Beck, 2001), which moves the noise, the drawn parameters and
    any drawn start towards the event in stages. Its cost grows only with the logarithm of the
    probability. The error is that of sampling alone, at the given τ and on the problem's grid.

    Its other arguments have the same meaning as those of `simulate`.

    Args:
        quantity: A quantity of `mlmc` that is one number, such as "energy", "u(0.5, 0.25)" or a
            function of the fields. It should change gradually, and not just tell yes from no.
        above: The event is that the quantity is above this level.
        below: The event is that it is below this one. Give either this or `above`.
        ever: Whether the event may happen at any step of the run, and not only at `t_end`.
        rel_tol: The standard error to reach, relative to the estimate.
        max_seconds: The seconds of wall-clock time that the steps may take. If they run out, the
            result has `converged` = 0 and comes with a warning.

    Returns:
        A dataset of the kind "probability", with the `estimate` and its `standard_error`, and the
        `exceedance` of nearer levels. A few samples that reach the event come with their `history`
        of the quantity, and with the `increments` and the drawn values that repeat them. If no
        sample reaches it, there is a warning and an `upper_bound`.

    Example:
        >>> problem = sv.Problem(sv.Periodic(16, size=6), 0.2, noise=sv.RingNoise(1.5, 0.5, 0.05))
        >>> tail = sv.probability(problem, above=6, scheme="auto", tau=0.125, t_end=2, rel_tol=0.3)
    """
    study = Study(
        "probability",
        problem,
        Method.checked(scheme=scheme, reversion=reversion, dtype=dtype),
        Samples.checked(seed=seed),
        checked_execution(threads, client, progress, checkpoint, checkpoint_every, resume),
        names=_NAMES.split(),
    )
    given = {"tau": tau, "t_end": t_end, "rel_tol": rel_tol, "max_seconds": max_seconds}
    options = {
        name: checked_option(name, value) for name, value in (given | {"ever": ever}).items()
    }
    options |= {
        "above": checked_option("above", above, True),
        "below": checked_option("below", below, True),
    }
    if (above is None) == (below is None):
        raise InputError("the event needs one level; give either above or below")
    if not options["rel_tol"]:
        raise InputError("rel_tol is 0, which no run can reach; try 0.1")
    if (named := checked_quantity(quantity, study.problem)).array:
        raise InputError(
            f"quantity: {named.name} is an array; give one number, such as its maximum"
        )
    if t_start is not None:
        study.problem = started_at(study.problem, options["tau"], t_start)
    run = run_to(options["t_end"], options["tau"], t_start)
    records = tuple(range(run.stops[-1] + 1)) if options["ever"] else run.records
    run = run._replace(records=records, integrates_pressure=named.function is not None)
    seed = checked_option("seed", seed)
    sign, level = (1.0, options["above"]) if below is None else (-1.0, -options["below"])
    measure = EventMeasure(-1 if named.function else named.column, sign, level)
    diagnostics = {"quantity": quantity} if named.function else None
    is_listed = study.problem.starts or listed(study.problem.parameters)[1]  # A list of one.
    first = Experiment(
        study.problem,
        study.method,
        Sampling(seed, POOLED if is_listed else 0),
        (run,),
        measure,
        named.probes,
        diagnostics=diagnostics,
    )
    sampler = EventSampler(first, measure)
    check_free(
        "subset simulation needs",
        _BYTES_PER_NORMAL * CHAINS * sampler.dimensions,
        "raise tau, or force fewer modes",
    )
    settings = (
        {"quantity": named.name, "seed": seed} | study.method.attributes() | t_start_setting(run)
    )
    identity = study.identity(options) | settings
    identity["function"] = named.fingerprints(study.problem) if study.checkpoint.wanted else None
    rounds = Rounds(study.checkpoint, first, identity, are_short=True)
    rng = np.random.default_rng(seed)
    study.prepare(first, CHAINS, 0, t_start)
    is_shown = study.driver.shows_progress
    study.driver.shows_progress = False  # One bar serves all.
    try:
        with progress_bar(is_shown, "Subset simulation", 0, 1000) as show:
            sampler.find_gaps(study.driver, rng)
            runs = _all_runs(
                study, sampler, rounds, rng, options["rel_tol"], options["max_seconds"], show
            )
    finally:
        rounds.write()

    variables, coordinates = _variables(runs, measure)
    is_late = _runs_wanted(runs, options["rel_tol"]) > len(runs)
    is_late |= not _estimate(runs)[0] and any(run.is_cut_short for run in runs)
    converged = not is_late and "upper_bound" not in variables
    if not converged:
        budget = options["max_seconds"] if is_late else None
        warn(ConvergenceWarning, _shortfall(variables, runs, measure, budget))
    variables["converged"] = (), int(converged), "1 if the tolerance was reached"
    variables["evaluations"] = (), sampler.evaluations, "number of samples that were run"
    if examples := [run.example for run in runs if run.example is not None]:
        of_paths, their_axes = sampler.replayed(study.driver, np.array(examples[:_PATHS]))
        variables, coordinates = variables | of_paths, coordinates | their_axes
    return study.result(options, variables, coordinates, settings)
