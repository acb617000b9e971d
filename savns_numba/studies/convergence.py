"""Strong and weak errors on shared Brownian paths, as τ or the grid is refined."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from ..accuracy.health import check_health, health_variables
from ..errors import InputError, RestartWarning, warn
from ..expressions.arguments import is_sequence
from ..files.checkpoints import locking_its_checkpoint
from ..kernels.fields.sample import Auxiliary
from ..kernels.jit.compiling import Array
from ..options.runs import checked_option
from ..options.times import checked_tau, halvings, record_steps, show_tau
from ..options.types import ExactVelocity, FilePath, Modes, Numbers
from ..problem.definition import Problem, on_grid, stated_scale, typical
from ..problem.descriptions import fingerprint
from ..results.statistics import confidence_factor, mean_and_error
from ..solver.experiment import Experiment
from ..solver.runs import Run, run_to
from ..solver.settings import Execution, Method, Samples
from .errors import ERRORS, WEAK, Errors, checked_exact, exact_values
from .published import published_errors
from .study import Study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


_MOST_TIMES = 16
_STATE_BYTES = 2**28  # Of one sample's states at all those times.


def _ladder(taus: Any, reference: float | None) -> list[float]:
    if not is_sequence(taus) or len(taus) == 0:
        raise InputError('taus must be a list of time steps, such as ["1/200", "1/400"]')
    finest = reference or min(map(checked_tau, taus))
    name = "reference_tau" if reference else "the finest tau"
    ladder = [finest * 2 ** halvings(checked_tau(tau), finest, name) for tau in taus]
    if reference in ladder:
        raise InputError(f"reference_tau must be finer than every tau; try {show_tau(finest / 4)}")
    if len(set(ladder)) < len(ladder):
        raise InputError("a time step is in taus twice; list each once")
    return sorted(ladder, reverse=True)


def _runs_in_time(taus: Any, reference: float | None, t_end: float, exact: bool) -> list[Run]:
    if (reference is None) != exact:
        raise InputError(
            "errors are taken against reference_tau or against exact; give one of them"
        )
    return [run_to(t_end, tau) for tau in [*_ladder(taus, reference), reference] if tau]


def _runs_in_space(modes: Any, tau: Any, t_end: float, problem: Problem, exact: bool) -> list[Run]:
    """The problem's own grid comes last."""
    if tau is None or not is_sequence(modes) or len(modes) == 0:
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
    """The runs, stopping at up to so many times of the first."""
    coarsest = runs[0].stops[-1]
    stops = record_steps(times, coarsest)[1:]
    own = (tuple(n * run.stops[-1] // coarsest for n in stops) for run in runs)
    runs = [r._replace(stops=s, integrates_pressure=True) for r, s in zip(runs, own, strict=True)]
    return (*runs[:-1], runs[-1]._replace(checked=True))


def _error_variables(
    rows: dict[str, Array], sizes: Array, along: str, scale: float
) -> dict[str, Any]:
    good = np.isnan(rows["failed_at"])
    variables: dict[str, Any] = {}
    if (lacking := good & np.isnan(rows.get("u_max", np.nan * rows["u"])).any(axis=1)).any():
        warn(
            RestartWarning,
            f"e_grad_p, e_u_max and the weak errors leave out the {lacking.sum()} samples that an "
            "earlier release ran; run without its checkpoint to have them all",
        )
    taken = {*rows, "u_max", *["grad_p"] * ("p" in rows)}
    for name in [*(name for name in ERRORS if name in taken), *WEAK]:
        values = rows.get(name, np.nan * rows["u"])[good if name in ("u", "p") else good & ~lacking]
        if name in WEAK:
            mean, error = mean_and_error(values)
            variables[f"weak_{name}"] = along, mean, f"error of the mean {name} at t_end"
            variables[f"weak_{name}_se"] = along, error, f"standard error of weak_{name}"
            continue
        # The scale stands for a larger square, and in two dimensions ‖∇p‖ is the same on any.
        found = error_statistics(sizes, values * (1 if name == "grad_p" else scale))
        variables |= {
            f"e_{name}": (along, found["error"], f"strong error of the {ERRORS[name]}"),
            f"e_{name}_se": (along, found["standard_error"], f"standard error of e_{name}"),
            f"order_{name}": (along, found["orders"], f"order of e_{name} from the previous row"),
            f"fitted_order_{name}": ((), found["fitted"], f"least-squares order of e_{name}"),
            f"fitted_order_{name}_ci": ("bound", found["interval"], "95% confidence interval"),
        }
    return variables | {
        name: (("sample", along), rows[name], f"{name} at t_end") for name in Auxiliary._fields
    }


def error_statistics(taus: Array, squares: Array) -> dict[str, Any]:
    """The root mean square of errors given as [sample, τ], and its orders.

    The standard errors follow by the delta method. The fitted order's takes in that all τ share
    their paths, and gives a 95% interval for the sampling error alone.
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
        Execution.checked(
            threads=threads,
            client=client,
            progress=progress,
            checkpoint=checkpoint,
            checkpoint_every=checkpoint_every,
            resume=resume,
        ),
    )
    problem, samples, end = study.problem, study.count(300), checked_option("t_end", t_end)
    taus, modes, exact = (
        checked_option(*pair) for pair in (("taus", taus), ("modes", modes), ("exact", exact))
    )
    step, reference = (
        checked_option("tau", tau, True),
        checked_option("reference_tau", reference_tau, True),
    )
    stops = checked_option("times", times, True)
    exact = None if exact is None else checked_exact(exact, problem)
    if modes is None and tau is None:
        runs = _runs_in_time(taus, reference, end, exact is not None)
    elif taus is None and reference_tau is None:
        runs = _runs_in_space(modes, step, end, problem, exact is not None)
    else:
        raise InputError("a study takes either taus, or modes and one tau; drop the others")
    sampling, problem = study.start_at_0(samples), study.problem
    measure = Errors(exact, sampling.seed)
    experiment = Experiment(problem, study.method, sampling, tuple(runs), measure)
    fitting = min(max(_STATE_BYTES // experiment.sample_bytes, 1), _MOST_TIMES)
    stops = stops or study.file.inherited("times", fitting)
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
    identity: dict[str, Any] = {"taus": ladder, "grids": None if modes is None else grids}
    identity["exact"] = None
    if exact is not None:
        beta = np.cos(np.arange(problem.motions))
        identity["exact"] = fingerprint(exact_values(exact, typical(problem), end, beta))
    rows = study.rows(
        experiment, study.identity(options) | identity, samples, 8 * (8 * len(runs) + 8)
    )
    check_health(experiment, rows, judge_tau=False)

    along, values = ("tau", ladder) if modes is None else ("modes", [max(grid) for grid in grids])
    sizes = np.array(values, float) ** (1 if modes is None else -1)
    scale = stated_scale(problem) or 1.0
    variables = _error_variables(rows, sizes, along, scale) | health_variables(rows)
    if reference:
        paper = published_errors(problem, study.method.scheme, end, runs[-1].tau, ladder)
        for name, cells in paper.items():
            meaning = f"{name.replace('grad_', '')} in arXiv:2511.15230"
            variables[f"paper_{name}"] = "tau", cells, meaning
    coordinates = {along: values} | experiment.sample_coordinates(samples)
    return study.result(options, variables, coordinates, experiment.attributes())
