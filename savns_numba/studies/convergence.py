"""Strong and weak errors on shared Brownian paths, as τ or the grid is refined."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..accuracy.health import health_findings, health_variables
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
)
from ..problem.definition import Problem, checked_problem, on_grid, stated_scale, typical
from ..problem.descriptions import fingerprint
from ..solver.diagnostics import described
from ..solver.experiment import Experiment
from ..solver.runs import Run, run_to
from ..solver.settings import Method, Samples
from .error_statistics import Rows, completed, rows_of_scheme, scheme_variables, stacked
from .errors import Errors, checked_exact, exact_values
from .published import published_errors
from .schemes import ComparedScheme, checked_scheme, checked_schemes, identity_of_schemes, is_listed
from .study import Study, checked_execution

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_MOST_TIMES = 16
_STATE_BYTES = 2**28  # The most memory for one sample's states at the times that are compared.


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
    taus: Sequence[Number] | None, reference: float | None, t_end: float, exact: bool
) -> list[Run]:
    """A run at each τ, and then any reference run."""
    if (reference is None) != exact:
        raise InputError(
            "errors are taken against reference_tau or against exact; give one of them"
        )
    return [run_to(t_end, tau) for tau in [*_checked_taus(taus, reference), reference] if tau]


def _runs_in_space(
    modes: Sequence[Modes] | None, tau: float | None, t_end: float, problem: Problem, exact: bool
) -> list[Run]:
    """A run on each listed grid, and then one on the problem's own grid."""
    if tau is None or modes is None or not is_sequence(modes) or len(modes) == 0:
        raise InputError(
            "a study of modes takes a list of them and one tau, such as modes=[16, 24], tau=0.01"
        )
    domain, run = problem.domain, run_to(t_end, tau)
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


def _runs_of_all(
    ladder: list[Run], schemes: list[ComparedScheme], reference: ComparedScheme | None, exact: bool
) -> tuple[list[Run], list[tuple[int, int]]]:
    """The runs of all schemes, and the `Errors.pairs`. A `ladder` ends in any reference run."""
    shown = ladder if exact else ladder[:-1]
    runs, pairs = list[Run](), list[tuple[int, int]]()
    for scheme in schemes:
        first = len(runs)
        runs += map(scheme.taking, shown if reference else ladder)
        last = len(schemes) * len(shown) if reference else len(runs) - 1
        pairs += [(first + i, last) for i in range(len(shown))]
    return runs + ([reference.taking(ladder[-1])] if reference else []), pairs


def _with_stops(runs: list[Run], times: int) -> tuple[Run, ...]:
    """The runs with up to so many common stops. The last of our own schemes is checked."""
    coarsest = runs[0].stops[-1]
    stops = record_steps(times, coarsest)[1:]
    checked = max((i for i, run in enumerate(runs) if not run.own), default=None)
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
    return described(given, problem, "quantity")


def _check_health(experiment: Experiment, rows: Rows, failing: list[str]) -> None:
    """Warn as `simulate` does, though not of τ. Failed samples are put down to these schemes."""
    context = f"under {' and '.join(failing)}, " if failing else ""
    report(
        finding.prefixed(context if finding.category is FailedSamplesWarning else "")
        for finding in health_findings(experiment, rows, judge_tau=False)
    )


@locking_its_checkpoint
def convergence(
    problem: Problem,
    *,
    t_end: float | str,
    taus: Numbers | None = None,
    reference_tau: float | str | None = None,
    exact: ExactVelocity | None = None,
    modes: Sequence[Modes] | None = None,
    tau: float | str | None = None,
    times: int | None = None,
    samples: int | None = None,
    seed: int = 0,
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
            at t in the shape of one step's `increments`. In two expressions they are called beta0,
            beta1 and so on.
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
    seed = checked_option("seed", seed)  # None means nothing here, as no earlier run goes on.
    method = Method.checked(reversion=reversion, dtype=dtype)
    schemes, common = checked_schemes(scheme, checked_problem(problem), method), None
    if reference_scheme is not None:
        common = checked_scheme("reference_scheme", reference_scheme, problem, method)
    every = [*schemes, *([common] if common else [])]
    study = Study(
        "convergence",
        problem,
        dataclasses.replace(method, scheme=schemes[0].scheme),
        Samples.checked(samples=samples, seed=seed, first_sample=first_sample),
        checked_execution(threads, client, progress, checkpoint, checkpoint_every, resume),
        names=["seconds", *["scheme"] * is_listed(scheme)],
    )
    problem, samples, end = study.problem, study.sample_count(300), checked_option("t_end", t_end)
    steps, modes = checked_option("taus", taus), checked_option("modes", modes)
    step, reference = (
        checked_option("tau", tau, True),
        checked_option("reference_tau", reference_tau, True),
    )
    stops, has_function = checked_option("times", times, True), any(one.own for one in every)
    if has_function and stops not in (None, 1):
        raise InputError("a function as a scheme gives the flow at t_end alone; leave out times")
    if common and exact is not None:
        raise InputError("errors are taken against reference_scheme or against exact; give one")
    solution = None if exact is None else checked_exact(checked_option("exact", exact), problem)
    means = checked_option("quantities", quantities, True) or {}
    descriptions = _checked_quantities(means, problem) or None
    if modes is None and tau is None:
        ladder = _runs_in_time(steps, reference, end, exact is not None)
    elif taus is None and reference_tau is None:
        ladder = _runs_in_space(modes, step, end, problem, exact is not None)
    else:
        raise InputError("a study takes either taus, or modes and one tau; drop the others")

    runs, pairs = _runs_of_all(ladder, schemes, common, exact is not None)
    sampling, problem = study.sampling_from_zero(samples), study.problem
    measure = Errors(pairs, solution, sampling.seed, means)
    experiment = Experiment(problem, study.method, sampling, tuple(runs), measure)
    times_that_fit = min(max(_STATE_BYTES // experiment.sample_bytes, 1), _MOST_TIMES)
    stops = 1 if has_function else stops or study.checkpoint.inherited("times", times_that_fit)
    options = {
        "tau": step,
        "t_end": end,
        "samples": samples,
        "reference_tau": reference,
        "times": stops,
    }
    experiment = dataclasses.replace(experiment, runs=_with_stops(runs, stops))

    shown = ladder[: -1 if exact is None else None]
    lengths, grids = [run.tau for run in shown], [experiment.domain_of(run).modes for run in shown]
    identity: dict[str, object] = {"taus": lengths, "grids": None if modes is None else grids}
    identity |= {"exact": None, "quantities": descriptions}
    if solution is not None:
        beta = np.cos(np.arange(problem.motions))
        identity["exact"] = fingerprint(exact_values(solution, typical(problem), end, beta))
    if study.checkpoint.wanted:
        identity |= identity_of_schemes(schemes, common, experiment)
    size = 8 * (24 + 3 * len(means)) * (len(runs) + 1)
    rows = study.run_from_zero(experiment, study.identity(options) | identity, samples, size)

    rows = completed(rows, len(runs), has_pressure=exact is None)
    along, values = ("tau", lengths) if modes is None else ("modes", [max(grid) for grid in grids])
    sizes = np.array(values, float) ** (1 if modes is None else -1)
    each, failing = [], []
    for k, one in enumerate(schemes):
        own = rows_of_scheme(rows, pairs, range(k * len(shown), (k + 1) * len(shown)))
        if has_function:
            del own["u_max"]
        each.append(scheme_variables(own, sizes, along, stated_scale(problem) or 1.0))
        failing += [one.name] * bool(np.isnan(own["u"]).any())
        if reference and {(s.scheme, s.own) for s in (one, common or one)} == {("tav", None)}:
            for name, cells in published_errors(problem, end, reference, lengths).items():
                meaning = f"{name.replace('grad_', '')} in arXiv:2511.15230"
                each[-1][f"paper_{name}"] = "tau", cells, meaning
    _check_health(experiment, rows, failing if len(every) > 1 or has_function else [])

    names = [one.name for one in schemes]
    coordinates = {along: values} | experiment.sample_coordinates(samples)
    coordinates |= {"scheme": names} if is_listed(scheme) else {}
    attributes = experiment.attributes() | {
        "scheme": ", ".join(names),
        "reference_scheme": common and common.name,
        "quantities": descriptions and json.dumps(descriptions),
    }
    variables = (stacked(each) if is_listed(scheme) else each[0]) | health_variables(rows)
    return study.result(options, variables, coordinates, attributes)
