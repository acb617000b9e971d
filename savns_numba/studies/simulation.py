"""An ensemble of one problem at one time step."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.checks.health import check_health
from ..ensemble.experiment import Experiment, checked_probes, series_of
from ..ensemble.going_on import going_on, how_many
from ..ensemble.runs import Run, Sampling
from ..files.trajectories import Trajectory, TrajectoryStream
from ..kernels.inputs.arguments import is_sequence
from ..kernels.inputs.errors import InputError
from ..kernels.spaces.spectra import shell_spacing, shell_wavenumbers
from ..kernels.terms.series import column_names
from ..options.runs import checked_options
from ..options.times import Clock, longest_step, record_steps
from ..problem.definition import Problem
from ..problem.domains import Channel, Periodic
from ..problem.increments import checked_increments
from .measurements import Measurements, checked_diagnostics
from .study import Study

if TYPE_CHECKING:
    import xarray as xr


def _tau(study: Study) -> float:
    """Only steps that adapt can do without one."""
    if (given := study.given).tau is not None:
        return float(given.tau)
    if given.cfl is None:
        raise InputError('tau is missing; give it, or scheme="auto" with cfl=0.8')
    asked = given.snapshots, given.average, getattr(given.trajectory, "every", None)
    times = [
        t for some in asked if some is not None for t in (some if is_sequence(some) else [some])
    ]
    return study.file.inherited("tau", None) or longest_step(given.t_start, given.t_end, times)


def _experiment(study: Study, clock: Clock, sampling: Sampling) -> tuple[Experiment, Measurements]:
    given, problem, domain, spacing = study.given, study.problem, study.problem.domain, None
    shots = clock.snapshots(given.snapshots, math.prod(domain.modes))
    window, points = clock.window(given.average), checked_probes(given.probes, problem)
    if isinstance(domain, Periodic):
        spacing = study.file.inherited("shell_spacing", shell_spacing(domain))
    if given.increments is not None:
        own = checked_increments(given.increments, problem, given.samples, clock.steps)
        sampling = dataclasses.replace(sampling, increments=own)
    series, filmed = series_of(problem, points, given.diagnostics), given.trajectory
    reads_integral = "p_integral" in getattr(filmed, "variables", ()) or bool(series[-1].function)
    run = Run(
        clock.tau,
        stops=tuple(sorted({*shots, clock.steps, *(window if window[1] else ())})),
        records=study.file.records(record_steps(given.records, clock.steps)),
        checked=True,
        origin=clock.origin,
        integrates_pressure=given.keep_fields or window[1] > 0 or reads_integral,
        averaged=window,
    )
    columns = column_names(series)
    measure = Measurements(shots, columns, given.keep_fields, spacing, bool(given.fluxes))
    experiment = Experiment(problem, study.method, sampling, (run,), measure, points)
    return dataclasses.replace(experiment, diagnostics=given.diagnostics), measure


def _coordinates(
    experiment: Experiment, measure: Measurements, clock: Clock, samples: int
) -> dict[str, Any]:
    domain, (x, y) = experiment.problem.domain, experiment.probes.T
    coordinates = experiment.coordinates(samples, clock.times(experiment.runs[0].records), domain)
    coordinates["snapshot"] = clock.times(measure.snapshots)
    if len(x):
        coordinates |= {"probe_x": ("probe", x), "probe_y": ("probe", y)}
    if measure.shell_spacing and isinstance(domain, Periodic):
        coordinates["wavenumber"] = shell_wavenumbers(domain, measure.shell_spacing)
    if isinstance(domain, Channel):
        coordinates["wavenumber"] = 2 * np.pi / domain.size[0] * np.arange(domain.reaches()[0] + 1)
    if experiment.problem.scalar is not None and domain.WALLS:
        coordinates["wall"] = list(domain.WALLS)
    return coordinates


def simulate(
    problem: Problem,
    *,
    tau: float | str | None = None,
    t_end: float | str,
    t_start: float | str | None = None,
    samples: int | None = None,
    seed: int | None = None,
    scheme: str = "tav",
    reversion: float | str = "auto",
    dtype: Any = "float64",
    cfl: float | None = None,
    threads: int | None = None,
    first_sample: int | None = None,
    paths: Any = None,
    keep_fields: bool = False,
    snapshots: Any = None,
    probes: Any = None,
    diagnostics: Mapping[str, Any] | None = None,
    records: int = 100,
    average: Any = None,
    fluxes: bool = False,
    trajectory: Trajectory | None = None,
    increments: Any = None,
    checkpoint: Any = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run an ensemble to `t_end`, and return its series and statistics.

    tau: the time step, as a number or as text such as "1/3200". It must divide `t_end`. With
        `cfl` it is the longest step, and by default about a hundredth of the run.
    t_start: where the clock of the forces and of the Brownian paths starts; 0 by default. With
        an earlier result as `initial`, kept with its fields, the run goes on as that one would.
    samples, seed, first_sample: sample i follows the Brownian path of (seed, first_sample + i),
        which is the same at τ/2, τ/4, …, on any grid and on any number of threads. The seed
        and the first number are 0 by default, or those of the run that this one goes on from.
        There is one sample by default, or one for each value that the problem's parameters list.
    paths: the number of each sample's Brownian path, in place of its own. Samples may share one.
        A random start still goes by the sample's own number.
    scheme: "auto" is the fastest to an answer: "stream" between walls, and "rk4" if periodic. The
        others are "tav" (the paper's), "bdf2", "stream2" (between walls, where noise sets the
        error), "tav-no-reversion" and "semi-implicit" (ξ = η = 1).
    dtype: "float32" halves the fields and nearly doubles the speed, down to errors of about 1e-5.
    cfl: with rk4 or stream, each sample halves τ as its speed and its waves ask. 1 is the limit of
        stability; try 0.8.
    reversion: the rate γ at which ξ is pulled back to 1, without which it sinks in a long run.
        "auto" is 1/(10τ) with a force, a lid or any noise but the paper's, and else the paper's 0.
    threads: all cores by default. With few samples on a large grid, threads share a sample.
    keep_fields: also return every sample's fields at `t_end`.
    snapshots: the times of the mean and standard deviation of the fields; `t_end` by default.
    probes: points (x, y) at which the velocity is recorded over time.
    diagnostics: more series, by name. An expression in u, v, p, vorticity, scalar, x, y and t is
        averaged over the domain. A function gets one sample's fields, as a quantity of `mlmc` does.
    records: the most intervals in the time series.
    average: two times, between which each sample's fields are averaged.
    fluxes: also report the spectral fluxes of energy and enstrophy at the snapshots, if periodic.
    trajectory: a `Trajectory`, to write every sample's fields to disk as the run goes on.
    increments: your own δβ in place of the seed's, shaped (samples, steps, 4, 4) for the paper's
        noise. With independent components the last axes are (2, modes, modes), and for modal
        noise (modes,).
    checkpoint, checkpoint_every, resume: save to this file every so many seconds, at the end, and
        on Ctrl-C or SIGTERM; and go on from it, perhaps to more samples or a later `t_end`.
    client: a dask.distributed Client to run on.
    progress: show a progress bar on stderr.

    Raises InputError for bad input. A sample that turns non-finite draws a SimulationWarning, is
    listed in `failed_at` and is left out of the statistics.
    """
    study = Study("simulation", given := checked_options(simulate, locals()))
    given.tau, given.samples = _tau(study), how_many(study.problem, given.samples, 1)
    clock, samples, file = Clock.of(given.tau, t_start, given.t_end), given.samples, study.file
    study.problem, sampling = going_on(study.problem, given, file.inherited)
    own = checked_diagnostics(given, study.problem)
    experiment, measure = _experiment(study, clock, sampling)
    (run,) = experiment.runs
    start, *window = clock.times((0, *run.averaged)).tolist()
    first, last = window if run.averaged[1] else (None, None)
    times = {"t_start": start or None, "average_start": first, "average_end": last}
    stream = None
    if trajectory is not None:
        stream = TrajectoryStream(trajectory, experiment, clock, samples, file)
    identity = study.identity | times | (stream.for_checkpoint if stream else {})
    identity |= {
        "snapshots": clock.times(measure.snapshots).tolist(),
        "probes": experiment.probes.tolist(),
        "diagnostics": own and json.loads(own),
        "shell_spacing": measure.shell_spacing,
        "trajectory": stream and stream.identity,
    }
    state = file.begin(experiment, identity, samples, extends=stream is None)
    study.driver.prepare(experiment, samples, measure.result_bytes(experiment, samples))
    with contextlib.nullcontext() if stream is None else stream.writing(state, client is not None):
        study.driver.run(dataclasses.replace(experiment, recorder=stream), state, samples, file)
    check_health(experiment, state.tally.rows())

    coordinates = _coordinates(experiment, measure, clock, samples)
    settings = times | experiment.settings() | {"own_increments": increments is not None}
    settings["reversion"] = study.method.gamma(study.problem, clock.tau)
    settings |= {"last_snapshot": coordinates["snapshot"][-1], "diagnostics": own}
    variables = measure.variables(state.tally, experiment, coordinates["time"])
    result = study.result(variables, coordinates, settings)
    if stream is not None:
        result.encoding["trajectory"] = str(stream.path)  # It may have had to take a spare name.
    return result
