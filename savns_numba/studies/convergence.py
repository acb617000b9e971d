"""Strong and weak errors on shared Brownian paths, as τ or the grid is refined."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..accuracy.health import check_health, health_variables
from ..errors import InputError, RestartWarning, warn
from ..expressions.arguments import is_sequence
from ..expressions.parser import parse
from ..files.checkpoints import locking_its_checkpoint
from ..kernels.fields.sample import Auxiliary
from ..kernels.jit.compiling import Array
from ..options.runs import checked_option
from ..options.times import checked_tau, halvings, record_steps, same_time, show_tau
from ..options.types import ExactVelocity, FilePath, Modes, Number, Numbers, Variables
from ..problem.definition import Problem, on_grid, stated_scale, typical
from ..problem.descriptions import fingerprint
from ..problem.presets import preset
from ..results.statistics import confidence_factor, mean_and_error
from ..solver.experiment import Experiment
from ..solver.runs import Run, run_to
from ..solver.settings import Method, Samples
from .errors import STRONG_ERRORS, WEAK_ERRORS, Errors, checked_exact, exact_values
from .study import Study, checked_execution

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

# The errors in Huang, Wang and Xu, arXiv:2511.15230, for each g. They are shown, and never used.
_PAPER_INVERSE_TAUS = (200, 400, 800, 1600, 3200)
_PAPER_ERRORS = {
    parse("1", ""): {
        "e_u": (1.16e-2, 7.60e-3, 4.97e-3, 3.03e-3, 1.96e-3),
        "e_p": (6.18e-2, 4.24e-2, 2.99e-2, 2.15e-2, 1.51e-2),
    },
    parse("2 - cos(u)", "u"): {
        "e_u": (1.21e-2, 7.67e-3, 4.86e-3, 3.09e-3, 1.98e-3),
        "e_p": (6.23e-2, 4.26e-2, 2.95e-2, 2.14e-2, 1.49e-2),
    },
}


def _published_errors(
    problem: Problem, scheme: str, t_end: float, reference_tau: float, taus: list[float]
) -> dict[str, list[float]]:
    """The paper's e_u and e_p at these τ if this is its experiment, on any grid; else nothing."""
    same_times = same_time(t_end, 0.2) and same_time(reference_tau, 1 / 12800)
    if (
        scheme != "tav"
        or not same_times
        or problem.parameters
        or not isinstance(problem.g, str | float)
    ):
        return {}
    paper = preset("vortex-authors", g=problem.g)
    same_grid = vars(problem.domain) | {"modes": paper.domain.modes}
    if repr(vars(problem) | {"domain": same_grid}) != repr(
        vars(paper) | {"domain": vars(paper.domain)}
    ):
        return {}
    columns = _PAPER_ERRORS.get(parse(str(problem.g), "uxyt"), {})
    by_tau = {
        name: dict(zip(_PAPER_INVERSE_TAUS, values, strict=True))
        for name, values in columns.items()
    }
    if by_tau:  # The paper calls the column e_p, and its numbers are those of e_grad_p.
        by_tau["e_grad_p"] = by_tau["e_p"]
    steps = [round(1 / tau) for tau in taus]
    return {name: [known.get(n, float("nan")) for n in steps] for name, known in by_tau.items()}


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


def _with_stops(runs: list[Run], times: int) -> tuple[Run, ...]:
    """The runs with up to so many common stops, and with the last run checked for accuracy."""
    coarsest = runs[0].stops[-1]
    stops = record_steps(times, coarsest)[1:]
    own = (tuple(n * run.stops[-1] // coarsest for n in stops) for run in runs)
    runs = [r._replace(stops=s, integrates_pressure=True) for r, s in zip(runs, own, strict=True)]
    return (*runs[:-1], runs[-1]._replace(checked=True))


def _error_variables(rows: dict[str, Array], sizes: Array, along: str, scale: float) -> Variables:
    good = np.isnan(rows["failed_at"])
    variables: Variables = {}
    if (lacking := good & np.isnan(rows.get("u_max", np.nan * rows["u"])).any(axis=1)).any():
        warn(
            RestartWarning,
            f"e_grad_p, e_u_max and the weak errors leave out the {lacking.sum()} samples that an "
            "earlier release ran; run without its checkpoint to have them all",
        )
    taken = {*rows, "u_max", *["grad_p"] * ("p" in rows)}
    for name in [*(name for name in STRONG_ERRORS if name in taken), *WEAK_ERRORS]:
        values = rows.get(name, np.nan * rows["u"])[good if name in ("u", "p") else good & ~lacking]
        if name in WEAK_ERRORS:
            mean, error = mean_and_error(values)
            variables[f"weak_{name}"] = along, mean, f"error of the mean {name} at t_end"
            variables[f"weak_{name}_se"] = along, error, f"standard error of weak_{name}"
            continue
        # The scale is a ratio of areas, and in two dimensions ‖∇p‖ does not depend on the area.
        found = error_statistics(sizes, values * (1 if name == "grad_p" else scale))
        variables |= {
            f"e_{name}": (along, found["error"], f"strong error of the {STRONG_ERRORS[name]}"),
            f"e_{name}_se": (along, found["standard_error"], f"standard error of e_{name}"),
            f"order_{name}": (along, found["orders"], f"order of e_{name} from the previous row"),
            f"fitted_order_{name}": ((), found["fitted"], f"least-squares order of e_{name}"),
            f"fitted_order_{name}_ci": ("bound", found["interval"], "95% confidence interval"),
        }
    return variables | {
        name: (("sample", along), rows[name], f"{name} at t_end") for name in Auxiliary._fields
    }


def error_statistics(taus: Array, squares: Array) -> dict[str, Array]:
    """The root mean square of errors given as [sample, τ], and its orders.

    The standard errors follow by the delta method. The 95% interval of the fitted order covers
    the sampling error alone, and allows for the paths that all τ share.
    """
    mean, error = mean_and_error(squares)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs, centred = np.log(mean) / 2, np.log(taus) - np.log(taus).mean()
        weights = centred / (centred @ centred)
        fitted = (weights * logs).sum()
        spread = mean_and_error((squares / mean * weights).sum(axis=1) / 2)[1]
        return {
            "error": np.sqrt(mean),
            "standard_error": error / (2 * np.sqrt(mean)),
            "orders": np.append(np.nan, np.diff(logs) / np.diff(np.log(taus))),
            "fitted": fitted,
            "interval": fitted + spread * confidence_factor(len(squares)) * np.array([-1, 1]),
        }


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
    scheme: str = "tav",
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
    """Measure a scheme's errors at several time steps or on several grids.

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
            fewer on a large grid.

    Returns:
        A dataset of the kind "convergence". Beside `e_u` and `e_p` it has `e_grad_p`, which takes
        the norm of the gradient of P, and `e_u_max`, which takes each sample's worst time.
        `weak_energy` and `weak_enstrophy` are the errors of those means.

    Example:
        >>> table = sv.convergence(
        ...     sv.preset("vortex"), taus=["1/400", "1/800"], reference_tau="1/3200", t_end=0.05
        ... )
    """
    seed = checked_option("seed", seed)  # None means nothing here, as no earlier run goes on.
    study = Study(
        "convergence",
        problem,
        Method.checked(scheme=scheme, reversion=reversion, dtype=dtype),
        Samples.checked(samples=samples, seed=seed, first_sample=first_sample),
        checked_execution(threads, client, progress, checkpoint, checkpoint_every, resume),
    )
    problem, samples, end = study.problem, study.sample_count(300), checked_option("t_end", t_end)
    steps, modes = checked_option("taus", taus), checked_option("modes", modes)
    step, reference = (
        checked_option("tau", tau, True),
        checked_option("reference_tau", reference_tau, True),
    )
    stops = checked_option("times", times, True)
    solution = None if exact is None else checked_exact(checked_option("exact", exact), problem)
    if modes is None and tau is None:
        runs = _runs_in_time(steps, reference, end, exact is not None)
    elif taus is None and reference_tau is None:
        runs = _runs_in_space(modes, step, end, problem, exact is not None)
    else:
        raise InputError("a study takes either taus, or modes and one tau; drop the others")
    sampling, problem = study.sampling_from_zero(samples), study.problem
    measure = Errors(solution, sampling.seed)
    experiment = Experiment(problem, study.method, sampling, tuple(runs), measure)
    times_that_fit = min(max(_STATE_BYTES // experiment.sample_bytes, 1), _MOST_TIMES)
    stops = stops or study.checkpoint.inherited("times", times_that_fit)
    options = {
        "tau": step,
        "t_end": end,
        "samples": samples,
        "reference_tau": reference,
        "times": stops,
    }
    experiment = dataclasses.replace(experiment, runs=_with_stops(runs, stops))

    shown = runs[: -1 if exact is None else None]
    ladder, grids = [run.tau for run in shown], [experiment.domain_of(run).modes for run in shown]
    identity: dict[str, object] = {"taus": ladder, "grids": None if modes is None else grids}
    identity["exact"] = None
    if solution is not None:
        beta = np.cos(np.arange(problem.motions))
        identity["exact"] = fingerprint(exact_values(solution, typical(problem), end, beta))
    rows = study.run_from_zero(
        experiment, study.identity(options) | identity, samples, 8 * (8 * len(runs) + 8)
    )
    check_health(experiment, rows, judge_tau=False)

    along, values = ("tau", ladder) if modes is None else ("modes", [max(grid) for grid in grids])
    sizes = np.array(values, float) ** (1 if modes is None else -1)
    scale = stated_scale(problem) or 1.0
    variables = _error_variables(rows, sizes, along, scale) | health_variables(rows)
    if reference:
        paper = _published_errors(problem, study.method.scheme, end, runs[-1].tau, ladder)
        for name, cells in paper.items():
            meaning = f"{name.replace('grad_', '')} in arXiv:2511.15230"
            variables[f"paper_{name}"] = "tau", cells, meaning
    coordinates = {along: values} | experiment.sample_coordinates(samples)
    return study.result(options, variables, coordinates, experiment.attributes())
