"""Strong and weak errors on shared Brownian paths, as τ or the grid is refined."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..accuracy.health import health_findings, health_variables
from ..accuracy.outcomes import Rows
from ..errors import FailedSamplesWarning, InputError, report
from ..expressions.arguments import is_sequence
from ..files.checkpoints import locking_its_checkpoint
from ..options.runs import checked_option
from ..options.times import checked_tau, halvings, record_steps, show_tau
from ..options.types import (
    Diagnostics,
    ExactVelocity,
    FilePath,
    Modes,
    Number,
    Numbers,
    SchemeInput,
    Variables,
)
from ..problem.definition import Problem, checked_problem, on_grid, stated_scale, typical
from ..problem.descriptions import fingerprint
from ..problem.motions import area_levels_of
from ..solver.diagnostics import tried
from ..solver.experiment import Experiment
from ..solver.runs import Run, run_to
from ..solver.settings import Method, Samples
from .error_statistics import completed, rows_of_scheme, scheme_variables, stacked
from .errors import Errors, Exact, checked_exact, exact_values
from .published import published_errors
from .schemes import Comparison
from .study import Study, checked_execution, t_start_setting

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_MOST_TIMES = 16
_STATE_BYTES = 2**28  # The most memory for one sample's states at the times that are compared.


class Span(NamedTuple):
    """The arguments `t_start` and `t_end`."""

    start: Number | None
    end: float


def _checked_taus(taus: Sequence[Number] | None, reference: float | None) -> list[float]:
    """The time steps, coarsest first, as exact powers of two times the finest."""
    if taus is None or not is_sequence(taus) or len(taus) == 0:
        raise InputError('taus must be a list of time steps, such as ["1/200", "1/400"]')
    finest = reference or min(map(checked_tau, taus))
    name = "reference_tau" if reference else "the finest tau"
    ladder = [finest * 2 ** halvings(checked_tau(tau), finest, name) for tau in taus]
    if reference in ladder:
        raise InputError(f"reference_tau must be finer than every tau; try {show_tau(finest / 4)}")
    if len(set(ladder)) < len(ladder):
        raise InputError("a time step is in taus twice; list each once")
    return sorted(ladder, reverse=True)


def _runs_in_time(
    taus: Sequence[Number] | None, reference: float | None, span: Span, exact: bool
) -> list[Run]:
    """A run at each τ, and then any reference run."""
    if (reference is None) != exact:
        raise InputError(
            "errors are taken against reference_tau or against exact; give one of them"
        )
    return [
        run_to(span.end, tau, span.start)
        for tau in [*_checked_taus(taus, reference), reference]
        if tau
    ]


def _runs_in_space(
    modes: Sequence[Modes] | None, tau: float | None, span: Span, problem: Problem, exact: bool
) -> list[Run]:
    """A run on each listed grid, and then one on the problem's own grid."""
    if tau is None or modes is None or not is_sequence(modes) or len(modes) == 0:
        raise InputError(
            "a study of modes takes a list of them and one tau, such as modes=[16, 24], tau=0.01"
        )
    domain = problem.domain
    run = run_to(span.end, tau, span.start)._replace(area_levels=area_levels_of(problem))
    listed = {dataclasses.replace(domain, modes=n).modes for n in modes}
    grids = sorted(listed - {domain.modes} if exact else listed)
    if domain.modes in grids or any(np.greater(grid, domain.modes).any() for grid in grids):
        raise InputError(
            f"the problem's own grid {domain.modes} is the reference; list coarser ones, or raise "
            "its modes"
        )
    for grid in grids:
        on_grid(problem, grid)
    return [*(run._replace(modes=grid) for grid in grids), run]


def _ladder(problem: Problem, span: Span, has_exact: bool, **given: object) -> list[Run]:
    """The runs of one scheme, from the arguments taus, reference_tau, modes and tau."""
    taus, reference, modes, tau = (
        checked_option(name, given[name], True)
        for name in ("taus", "reference_tau", "modes", "tau")
    )
    if modes is None and tau is None:
        return _runs_in_time(taus, reference, span, has_exact)
    if taus is None and reference is None:
        return _runs_in_space(modes, tau, span, problem, has_exact)
    raise InputError("a study takes either taus, or modes and one tau; drop the others")


def _with_stops(runs: list[Run], times: int) -> tuple[Run, ...]:
    """The runs with up to so many common stops. The last of a built-in scheme is checked."""
    coarsest = runs[0].stops[-1]
    stops = record_steps(times, coarsest)[1:]
    checked = max((i for i, run in enumerate(runs) if not run.user_scheme), default=None)
    return tuple(
        run._replace(
            stops=tuple(n * run.stops[-1] // coarsest for n in stops),
            checked=i == checked,
            integrates_pressure=True,
            timed=True,
        )
        for i, run in enumerate(runs)
    )


def _checked_quantities(given: Mapping[str, object], problem: Problem) -> dict[str, object]:
    """The quantities as JSON data. Refuses one that cannot be evaluated, or whose name is taken."""
    names = ["energy", "enstrophy", *given]
    taken = {"energy", "enstrophy", *(name + end for name in names for end in ("_se", "_ci"))}
    for name in taken.intersection(given):
        raise InputError(f"quantity {name}: results already use this name; choose another")
    checked, data = tried(given, problem, "quantity")
    for name in (name for name in given if checked[name] is not given[name]):
        raise InputError(
            f"quantity {name}: the function returns an array; let it return one number"
        )
    return data


def _check_health(experiment: Experiment, rows: Rows, names: list[str]) -> None:
    """Warn as `simulate` does, though not of τ. Any `names` are those of the runs' schemes."""
    failing: dict[str, float] = {}  # The shortest step at which each scheme fails.
    for k in np.flatnonzero((rows["failed_steps"] > 0).any(axis=0)) if names else ():
        failing[names[k]] = experiment.runs[k].tau
    places = " and ".join(f"{name} at tau = {show_tau(tau)}" for name, tau in failing.items())
    findings = list(health_findings(experiment, rows, judge_tau=False))
    for i, finding in enumerate(findings):
        if failing and finding.category is FailedSamplesWarning:
            advice = "take shorter steps, or check that scheme"
            findings[i] = finding.prefixed(f"under {places}, ")._replace(advice=advice)
    report(findings)


def _identity(
    experiment: Experiment, shown: list[Run], exact: Exact | None, t_end: float, of_grids: bool
) -> dict[str, object]:
    """The rows of the table and any exact solution, as a checkpoint must match them."""
    problem, solution = experiment.problem, None
    if exact is not None:
        beta = np.cos(np.arange(problem.motions))
        solution = fingerprint(exact_values(exact, typical(problem), t_end, beta))
    grids = [experiment.domain_of(run).modes for run in shown]
    return {
        "taus": [run.tau for run in shown],
        "grids": grids if of_grids else None,
        "exact": solution,
    }


def _variables(
    comparison: Comparison,
    rows: Rows,
    pairs: list[tuple[int, int]],
    axis: tuple[str, list[float]],
    scale: float,
    paper: dict[str, list[float]],
) -> Variables:
    """The errors of all schemes along an axis, which is "tau" or "modes" with its values."""
    (along, values), each = axis, []
    sizes = np.array(values, float) ** (1 if along == "tau" else -1)
    if comparison.has_function:
        rows = {name: row for name, row in rows.items() if name != "u_max"}
    for k, scheme in enumerate(comparison.schemes):
        columns = range(k * len(sizes), (k + 1) * len(sizes))
        each.append(scheme_variables(rows_of_scheme(rows, pairs, columns), sizes, along, scale))
        for name, cells in paper.items() if comparison.is_the_papers(scheme) else ():
            meaning = f"{name.replace('grad_', '')} in arXiv:2511.15230"
            each[-1][f"paper_{name}"] = along, cells, meaning
    return stacked(each) if comparison.is_listed else each[0]


@locking_its_checkpoint
def convergence(
    problem: Problem,
    *,
    t_end: float | str,
    t_start: float | str | None = None,
    taus: Numbers | None = None,
    reference_tau: float | str | None = None,
    exact: ExactVelocity | None = None,
    modes: Sequence[Modes] | None = None,
    tau: float | str | None = None,
    times: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    scheme: SchemeInput | Sequence[SchemeInput] | Mapping[str, SchemeInput] = "tav",
    reference_scheme: SchemeInput | None = None,
    quantities: Diagnostics | None = None,
    reversion: float | str = "auto",
    dtype: DTypeLike = "float64",
    threads: int | None = None,
    first_sample: int | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Client | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Measure the errors of one or more schemes at several time steps or on several grids.

    All runs follow the same Brownian paths. The strong errors of the velocity and of the time
    integral P of the pressure are, at the end T and in the L² norm,

        eᵤ = √(E‖u(T) - u_ref(T)‖²)

        eₚ = √(E‖P(T) - P_ref(T)‖²)

    Its other arguments have the same meaning as those of `simulate`. There are 300 samples by
    default.

    Args:
        taus: The time steps to study. Each must be `reference_tau` times a power of two.
        reference_tau: The time step of the run that the others are compared with.
        exact: The velocity to compare with, in place of a reference run. Give a function of (x, y,
            t, beta) that returns two components, where `beta` holds the sample's Brownian motions
            at t in the shape of one step's `increments`. They are 0 at the start of the run. In two
            expressions they are called beta0, beta1 and so on.
        modes: The grids to study, in place of `taus`. The reference is the problem's own grid,
            which with `exact` is the last row.
        tau: The one time step of a study of `modes`.
        times: The number of times at which the largest error is sought. It is 16 by default, or
            fewer on a large grid. A study with a function as a scheme sees the end alone.
        scheme: The name of a scheme, or your own function (grid, u, increments, tau). That gets a
            grid of `kernels.make_grid`, the spectral starts of some samples, and their increments
            as (sample, step, motion). It takes all the steps, and returns u or (u, P). If it has an
            argument `areas`, that gets the Lévy areas. A list of schemes, or a dictionary of them
            by name, adds the dimension `scheme`.
        reference_scheme: The scheme of one reference run for all. By default each has its own.
        quantities: Expressions or functions by name, like the `diagnostics` of `simulate`. The
            result has the error of the mean of each at the end, such as `weak_heat` for "heat".

    Returns:
        A dataset of the kind "convergence". Beside `e_u` and `e_p` it has `e_h1` and `e_grad_p`,
        which take the norms of the gradients of u and P, and `e_u_max`, which takes each sample's
        worst time. `sample_e_u` and the like have each sample's error. `weak_energy` and
        `weak_enstrophy` are the errors of those means. `seconds` is the processor's time for one
        sample, and is all that differs between two equal studies.

    Example:
        >>> table = sv.convergence(
        ...     sv.preset("vortex"), taus=["1/400", "1/800"], reference_tau="1/3200", t_end=0.05
        ... )
    """
    method = Method.checked(reversion=reversion, dtype=dtype)
    comparison = Comparison(scheme, reference_scheme, checked_problem(problem), method)
    study = Study(
        "convergence",
        problem,
        dataclasses.replace(method, scheme=comparison.schemes[0].scheme),
        Samples.checked(samples=samples, seed=seed, first_sample=first_sample),
        checked_execution(threads, client, progress, checkpoint, checkpoint_every, resume),
        names=["scheme"] * comparison.is_listed,
    )
    problem, samples, end = study.problem, study.sample_count(300), checked_option("t_end", t_end)
    times = checked_option("times", times, True)
    if comparison.has_function and times not in (None, 1):
        raise InputError("a function as a scheme gives the flow at t_end alone; leave out times")
    if comparison.reference and exact is not None:
        raise InputError("errors are taken against reference_scheme or against exact; give one")
    solution = None if exact is None else checked_exact(checked_option("exact", exact), problem)
    quantities = checked_option("quantities", quantities, True) or {}
    descriptions = _checked_quantities(quantities, problem) or None
    ladder = _ladder(
        problem,
        Span(t_start, end),
        exact is not None,
        taus=taus,
        reference_tau=reference_tau,
        modes=modes,
        tau=tau,
    )
    if comparison.has_function and ladder[0].origin:
        raise InputError("a function as a scheme starts its clock at 0; leave out t_start")
    shown = ladder[:-1] if exact is None else ladder

    named_runs, pairs = comparison.runs(ladder, exact is None)
    runs = [run for _, run in named_runs]
    sampling, problem = study.sampling_from(runs[0], t_start, samples), study.problem
    measure = Errors(pairs, solution, sampling, quantities)
    experiment = Experiment(problem, study.method, sampling, tuple(runs), measure)
    times_that_fit = min(max(_STATE_BYTES // experiment.sample_bytes, 1), _MOST_TIMES)
    times = times or study.checkpoint.inherited(
        "times", 1 if comparison.has_function else times_that_fit
    )
    experiment = dataclasses.replace(experiment, runs=_with_stops(runs, times))

    options = {"t_end": end, "samples": samples, "times": times}
    options["tau"] = None if tau is None else ladder[0].tau
    options["reference_tau"] = None if reference_tau is None else ladder[-1].tau
    identity = study.identity(options) | {"quantities": descriptions}
    identity |= _identity(experiment, shown, solution, end, modes is not None)
    identity |= comparison.identity(experiment) if study.checkpoint.wanted else {}
    row_bytes = 8 * (24 + 3 * len(quantities)) * (len(runs) + 1)
    rows = study.run_samples(experiment, identity, samples, row_bytes, t_start)
    rows = completed(rows, len(runs), has_pressure=exact is None)
    _check_health(experiment, rows, [] if comparison.is_single else [n for n, _ in named_runs])

    along, values = "tau", [run.tau for run in shown]
    paper = (
        published_errors(problem, end, ladder[-1].tau, values)
        if options["reference_tau"] and not runs[0].origin
        else {}
    )
    if modes is not None:
        along, values = "modes", [max(experiment.domain_of(run).modes) for run in shown]
    variables = _variables(
        comparison, rows, pairs, (along, values), stated_scale(problem) or 1.0, paper
    )
    coordinates = {along: values} | experiment.sample_coordinates(samples)
    coordinates |= {"scheme": comparison.names} if comparison.is_listed else {}
    attributes = (
        experiment.attributes()
        | t_start_setting(runs[0])
        | {
            "scheme": ", ".join(comparison.names),
            "reference_scheme": comparison.reference and comparison.reference.name,
            "quantities": descriptions and json.dumps(descriptions),
        }
    )
    return study.result(options, variables | health_variables(rows), coordinates, attributes)
