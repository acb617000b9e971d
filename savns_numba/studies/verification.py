"""How far a run is from the truth, by reruns on the same paths with a finer τ and a finer grid."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..accuracy.grids import log_amplification
from ..accuracy.health import XI_LIMIT, describe_failures, failure_advice, slip_limit
from ..accuracy.slip import modes_for_layers
from ..errors import FailedSamples, InputError
from ..files.checkpoints import locking_its_checkpoint
from ..inputs.domains import Domain
from ..inputs.scalar import by_name
from ..kernels.jit.compiling import Array
from ..kernels.schemes.table import SCHEMES
from ..options.option import positive
from ..options.runs import MOST_SAMPLES, checked_option
from ..options.times import checked_tau, longest_step, show_tau
from ..options.types import FilePath, Variables
from ..problem.definition import Problem, member_of, stated_scale, typical
from ..problem.motions import area_levels_of
from ..problem.parameters.values import differ
from ..solver.experiment import Experiment
from ..solver.runs import run_to
from ..solver.settings import Method, Samples
from .reruns import (
    PAIRS,
    ROUNDING,
    TINY,
    amplitudes_and_slip,
    distances,
    measured_by_views,
    scalar_prefix,
)
from .study import Study, checked_execution, t_start_setting

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_FINER_GRIDS = (1.25, 1.5)
_LAYER_AGE = 0.1  # The age of the wall layers as a share of the run. Oscillations renew them.
_MOST_GROWTH = math.log(1e3)


def _reference_square(rows: dict[str, Array], prefix: str, suffix: str = "") -> Array:
    """The squared norm that errors are relative to: the last, or an oscillation's amplitude."""
    norm = np.nan_to_num(rows.get(f"{prefix}norm{suffix}", 0.0))  # An old checkpoint has no mean.
    amplitude = rows[f"{prefix}amplitude{suffix}"]
    return np.where(amplitude > 4 * norm, amplitude, norm)


def _has_drifted(rows: dict[str, Array], name: str) -> bool:
    """Whether ξ or ζ drifted far from 1 in a rerun. An old checkpoint lacks the row."""
    return bool(np.nanmax(rows.get(name, 0.0), initial=0.0) > XI_LIMIT)


def _is_stable(
    experiment: Experiment,
    problem: Problem,
    rows: dict[str, Array],
    tau: float,
    modes: tuple[int, int],
) -> bool:
    """Whether steps of τ would leave the shortest waves of a finer grid small."""
    last = experiment.runs[-1]
    if last.cfl:
        return True
    finer = np.divide(modes, problem.domain.modes)
    if "stable_tau" in rows:  # The limit is that of the finest rerun.
        limit = np.min(rows["stable_tau"]) * np.min(np.divide(last.modes or modes, modes))
        return not tau > 0.9 * limit > 0
    diffusivity = min(
        [problem.viscosity, *(s.diffusivity for s in by_name(problem.scalar).values())]
    )
    scheme, speeds = SCHEMES[experiment.method.scheme], np.nan_to_num(rows.get("speeds", 0.0))
    growth = (
        log_amplification(problem, scheme, speeds, tau, float(diffusivity), finer).max()
        if speeds.ndim
        else 0
    )
    return not math.inf > growth * last.stops[-1] * last.tau / tau > _MOST_GROWTH


class _Estimate(NamedTuple):
    """The errors of one field, and the refinements that bring each to half of the tolerance."""

    error_tau: float
    error_modes: float
    order: float
    halvings: int
    growth: float  # The factor by which to raise the modes.


def _estimate(
    rows: dict[str, Array], prefix: str, experiment: Experiment, problem: Problem, tolerance: float
) -> _Estimate:
    squares = _reference_square(rows, prefix)
    norm = squares.mean() or 1.0
    of_whole = squares / np.maximum(squares + _reference_square(rows, prefix, "_uniform"), TINY)

    def relative(name: str) -> float:
        """The error of a uniform part counts against the whole. An old checkpoint may lack rows."""
        varying, uniform = (
            np.nan_to_num(rows.get(prefix + name + part, 0.0)) for part in ("", "_uniform")
        )
        return math.sqrt(np.mean(varying + uniform * of_whole) / norm)

    distance = {name: relative(name) for name in PAIRS}
    highest = SCHEMES[experiment.method.scheme].order
    order = _rate(distance["tau_half"], distance["half_quarter"], 2, 0.5, highest)
    # What τ/4 still lacks adds to an error from the drift, and is independent of one from noise.
    rest = 4.0**-order
    error_tau = distance["tau_quarter"] / (
        math.sqrt(1 - rest**2) if problem.has_noise else 1 - rest
    )
    skipped, missed = relative("skipped"), relative("missed")
    if missed > error_tau:
        error_tau, order = missed, 1.0
    # With ξ far from 1 in all of them, the reruns can agree without being right.
    if _has_drifted(rows, "quarter_drift"):
        drift = max(np.nanmax(rows.get(f"{name}_drift", 0.0)) for name in ("xi", "zeta"))
        error_tau = max(error_tau, min(drift, 1.0))
    halvings = math.ceil(math.log2(max(2 * error_tau / tolerance, 1)) / order)
    refinement = max(
        np.divide(experiment.domain_of(experiment.runs[3]).modes, problem.domain.modes)
    )
    rate = _rate(distance["grid"], distance["finer_grid"], refinement, 1, 12)
    growth = max(2 * distance["grid"] / tolerance, 1) ** (1 / rate)
    error_modes = math.hypot(distance["grid"], relative("layer"))
    if skipped > max(distance["grid"], tolerance / 2):
        return _Estimate(error_tau, skipped, order, halvings, max(growth, 3.0))
    return _Estimate(error_tau, error_modes, order, halvings, growth)


def _worst(estimates: list[_Estimate]) -> _Estimate:
    largest = _Estimate._make(map(max, zip(*estimates, strict=True)))
    return largest._replace(order=max(estimates).order)


def _finer_grids(domain: Domain) -> list[tuple[int, int]]:
    grids = [domain.scaled_modes(factor) for factor in _FINER_GRIDS]
    if grids[-1] == domain.modes:
        raise InputError(f"no grid is finer than {domain.modes}; verify with fewer modes")
    return grids


def _rate(coarse: float, fine: float, refinement: float, least: float, most: float) -> float:
    """The order of convergence that two errors show, kept within bounds."""
    if not (fine > ROUNDING and coarse > ROUNDING and refinement > 1):
        return most
    return min(max(math.log(coarse / fine) / math.log(refinement), least), most)


@locking_its_checkpoint
def verify(
    problem: Problem,
    *,
    tau: float | str | None = None,
    t_end: float | str,
    t_start: float | str | None = None,
    samples: int | None = None,
    rel_tol: float = 0.01,
    seed: int | None = None,
    scheme: str = "tav",
    reversion: float | str = "auto",
    dtype: DTypeLike = "float64",
    cfl: float | None = None,
    threads: int | None = None,
    first_sample: int | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Client | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Estimate the errors that `simulate` makes with these arguments, and say what to change.

    Each sample runs again at τ/2 and τ/4, and on grids with 1.25 and 1.5 times the points. One
    more run at τ/2, which no checkpoint keeps, measures the wall slip and any oscillation. Any
    `cfl` is halved with τ.

    Its other arguments have the same meaning as those of `simulate`. There are 4 samples by
    default. If their parameters differ, all that are listed run, and the errors are those of the
    worst.

    Args:
        rel_tol: The relative error that you can accept.

    Returns:
        A dataset of the kind "verification". `error_tau` and `error_modes` are the relative L²
        errors of the final velocity from the time step and from the grid, as root mean squares over
        the samples. A uniform stream is no part of the norm. A flow that passes through 0 at
        `t_end` is measured against its amplitude. `suggested_tau` and `suggested_modes`
        would bring each below half of `rel_tol`, and the attribute `advice` says so in words.

    Example:
        >>> check = sv.verify(sv.preset("vortex"), tau="1/3200", t_end=0.2, rel_tol=0.05)
    """
    study = Study(
        "verification",
        problem,
        Method.checked(scheme=scheme, reversion=reversion, dtype=dtype, cfl=cfl),
        Samples.checked(samples=samples, seed=seed, first_sample=first_sample),
        checked_execution(threads, client, progress, checkpoint, checkpoint_every, resume),
    )
    problem, tolerance = study.problem, positive("rel_tol", checked_option("rel_tol", rel_tol))
    end, cfl = checked_option("t_end", t_end), study.method.cfl
    if tau is None and cfl is None:
        raise InputError('tau is missing; give it, or scheme="auto" with cfl=0.8')
    tau = float(checked_option("tau", longest_step(t_start, end, []) if tau is None else tau))
    domain, grids = problem.domain, _finer_grids(problem.domain)
    runs = [
        run_to(end, checked_tau(tau / parts), t_start)._replace(cfl=cfl and cfl / parts)
        for parts in (1, 2, 4)
    ]
    runs += [runs[1]._replace(modes=n, area_levels=area_levels_of(study.problem)) for n in grids]
    samples = min(study.sample_count(4), problem.starts or MOST_SAMPLES) if problem.is_random else 1
    sampling, problem = study.sampling_from(runs[0], t_start, samples), study.problem
    experiment = Experiment(
        problem,
        study.method,
        sampling,
        tuple(runs),
        functools.partial(measured_by_views, distances),
    )
    options = {"tau": tau, "t_end": end, "samples": samples, "rel_tol": tolerance}
    identity = study.identity(options) | {"rel_tol": None}  # It changes the advice alone.
    rows = study.run_samples(
        experiment, identity, samples, 160 + 16 * math.prod(domain.modes), t_start
    )
    if not np.isnan(rows["failed_at"]).all():
        failures = describe_failures(experiment, rows["failed_at"])
        raise FailedSamples(f"{failures}; {failure_advice(problem, rows)}")

    rows |= amplitudes_and_slip(study, experiment, samples)
    judged = [(typical(problem), rows)]
    if differ(problem.parameters):  # A mean would hide the worst.
        judged = [
            (
                member_of(problem, sampling.member(problem, i)),
                {name: row[i : i + 1] for name, row in rows.items()},
            )
            for i in range(samples)
        ]
    estimates = {
        p: _worst([_estimate(own, p, experiment, member, tolerance) for member, own in judged])
        for p in ("", *map(scalar_prefix, by_name(problem.scalar)))
        if f"{p}norm" in rows
    }
    error_tau, error_modes, order, *_ = estimates[""]
    halvings = max(v.halvings for v in estimates.values())
    growth = max(v.growth for v in estimates.values())
    # Unstable steps on the finest grid would be mistaken for an error of the user's grid.
    is_unstable = not cfl and np.min(rows.get("stable_tau", tau)) < tau / 2
    grid_is_unknown = growth > 1 and (_has_drifted(rows, "finest_drift") or is_unstable)
    if grid_is_unknown:
        growth, halvings = 1.0, max(halvings, 1)
    modes = domain.scaled_modes(growth) if growth > 1 else domain.modes
    slipping = [
        member.viscosity
        for member, own in judged
        if member.viscosity
        and not grid_is_unknown
        and np.max(own.get("slip", 0.0)) > slip_limit(member)
    ]
    if slipping:
        layers = modes_for_layers(
            domain, float(min(slipping)), _LAYER_AGE * tau * runs[0].stops[-1]
        )
        modes = max(modes[0], layers[0]), max(modes[1], layers[1])
    finest = grids[-1] if grid_is_unknown else modes
    while finest != domain.modes and not all(
        _is_stable(experiment, *one, tau / 2**halvings, finest) for one in judged
    ):
        halvings += 1

    changes = []
    if halvings:
        with_it = f" and cfl to {cfl / 2**halvings:g}" if cfl else ""
        changes.append(f"lower tau to {show_tau(tau / 2**halvings)}{with_it}")
    if growth > 1 or slipping:
        changes.append(f"raise modes to {modes[0]}x{modes[1]}")
    advice = f"For a relative error of {tolerance:g}, {' and '.join(changes) or 'change nothing'}."
    if slipping:
        advice += " The no-slip walls slip, so their stress is wrong however small the error is."
    if grid_is_unknown:
        advice += " Then verify again, as this tau is too large to judge the grid."
    if growth * min(domain.modes) > domain.MOST_MODES:
        advice += " Even the finest grid may not be enough."
    if stated_scale(problem) and _has_drifted(rows, "quarter_drift"):
        advice += ' As xi stays far from 1, first set inner_product_scale="auto".'
    if max(error_tau, error_modes) > 0.3:
        advice += " Errors this large are only lower bounds; if the flow is chaotic, lower t_end."
    variables: Variables = {
        "error_tau": ((), error_tau, "relative L2 error of the velocity from the time step"),
        "error_modes": ((), error_modes, "relative L2 error of the velocity from the grid"),
        "order_tau": ((), order, "order in tau that the reruns show"),
        "suggested_tau": ((), tau / 2**halvings, "time step for half of rel_tol"),
        "suggested_modes": ("direction", list(modes), "modes for half of rel_tol"),
    }
    if cfl:
        variables["suggested_cfl"] = (), cfl / 2**halvings, "cfl for half of rel_tol"
    for name in by_name(problem.scalar):
        scalar, meaning = estimates[scalar_prefix(name)], "the same for the scalar"
        variables[f"{name}_error_tau"] = (), scalar.error_tau, meaning
        variables[f"{name}_error_modes"] = (), scalar.error_modes, meaning
    return study.result(
        options,
        variables,
        {},
        experiment.attributes() | t_start_setting(runs[0]) | {"advice": advice},
    )
