"""An ensemble of one problem at one time step."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.checks.health import check_health
from ..ensemble.driver import Driver
from ..ensemble.experiment import Experiment, checked_probes
from ..ensemble.going_on import going_on
from ..ensemble.method import Method
from ..ensemble.runs import MOST_SAMPLES, Run, Sampling
from ..files.checkpoints import Checkpoint
from ..files.trajectories import Trajectory, TrajectoryStream
from ..kernels.inputs.arguments import flag, whole
from ..kernels.inputs.errors import InputError, about
from ..kernels.jit.compiling import Array
from ..kernels.spaces.spectra import shell_spacing, shell_wavenumbers
from ..problem.definition import Problem, checked_problem
from ..problem.descriptions import describe
from ..problem.domains import Channel, Periodic
from ..problem.labelled import real_array
from ..problem.noises import motion_numbers
from ..problem.times import Clock, checked_records, record_steps
from ..results.dataset import new_result
from .measurements import Measurements

if TYPE_CHECKING:
    import xarray as xr


def _checked_increments(increments: Any, problem: Problem, samples: int, steps: int) -> Array:
    numbers = motion_numbers(problem.noise, problem.domain)
    with about("increments"):
        if not problem.has_noise:
            raise InputError("the problem has no noise; give it one, or leave them out")
        if problem.motions > numbers.size:  # Those of the noise, flattened, and then the others.
            numbers = np.append(numbers, np.arange(numbers.size, problem.motions))
        if hasattr(increments, "dims"):  # Its labels say which axes are the samples and the steps.
            leading = [name for name in ("sample", "step", "time") if name in increments.dims]
            increments = increments.transpose(*leading, ...) if len(leading) == 2 else increments
        given, shape = real_array(increments), (samples, steps, *numbers.shape)
        if given.shape != shape:
            raise InputError(f"the shape is {given.shape}; this run needs {shape}")
        if not np.isfinite(given).all():
            raise InputError("some are not finite; replace them")
    return np.take(given.reshape(samples, steps, -1), np.argsort(numbers, axis=None), axis=-1)


def simulate(
    problem: Problem,
    *,
    tau: float | str,
    t_end: float | str,
    t_start: float | str | None = None,
    samples: int = 1,
    seed: int | None = None,
    scheme: str = "tav",
    reversion: float | str = "auto",
    dtype: Any = "float64",
    cfl: float | None = None,
    threads: int | None = None,
    first_sample: int | None = None,
    keep_fields: bool = False,
    snapshots: Any = None,
    probes: Any = None,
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

    tau: the time step, as a number or as text such as "1/3200". It must divide `t_end`.
    t_start: where the clock of the forces and of the Brownian paths starts; 0 by default. With
        an earlier result as `initial`, kept with its fields, the run goes on as that one would.
    samples, seed, first_sample: sample i follows the Brownian path of (seed, first_sample + i),
        which is the same at τ/2, τ/4, …, on any grid and on any number of threads. The seed
        and the first number are 0 by default, or those of the run that this one goes on from.
    scheme: "tav" (the paper's), "bdf2", "rk4" (periodic), "tav-no-reversion", or "semi-implicit"
        (ξ = η = 1).
    dtype: "float32" halves the fields and nearly doubles the speed, down to errors of about 1e-5.
    cfl: with rk4, each sample halves τ as its speed asks. 1 is the limit of stability; try 0.8.
    reversion: the rate γ at which ξ is pulled back to 1, without which it sinks in a long run.
        "auto" is 1/(10τ) with a force, a lid or any noise but the paper's, and else the paper's 0.
    threads: all cores by default. With few samples on a large grid, threads share a sample.
    keep_fields: also return every sample's fields at `t_end`.
    snapshots: the times of the mean and standard deviation of the fields; `t_end` by default.
    probes: points (x, y) at which the velocity is recorded over time.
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
    problem, clock = checked_problem(problem), Clock.of(tau, t_start, t_end)
    samples = whole("samples", samples, 1, MOST_SAMPLES)
    keep_fields = flag("keep_fields", keep_fields)
    shots = clock.snapshots(snapshots, problem.domain.x.size * problem.domain.y.size)
    window = clock.window(average)
    points = checked_probes(probes, problem)
    if flag("fluxes", fluxes) and not isinstance(problem.domain, Periodic):
        raise InputError("spectral fluxes need a periodic domain; leave fluxes out")
    if increments is not None:
        increments = _checked_increments(increments, problem, samples, clock.steps)
    file, spacing = Checkpoint(checkpoint, checkpoint_every, resume), None
    problem, seed, first_sample = going_on(
        problem, clock.tau, t_start, seed, first_sample, samples, file.inherited
    )
    sampling, driver = Sampling(seed, first_sample, increments), Driver(threads, client, progress)
    problem, method = file.continuing(problem, Method(scheme, reversion, dtype, cfl))
    if isinstance(problem.domain, Periodic):
        spacing = file.inherited("shell_spacing", shell_spacing(problem.domain))

    run = Run(
        clock.tau,
        stops=tuple(sorted({*shots, clock.steps, *(window if window[1] else ())})),
        records=file.records(record_steps(records, clock.steps)),
        checked=True,
        origin=clock.origin,
        integrates_pressure=keep_fields
        or window[1] > 0
        or "p_integral" in getattr(trajectory, "variables", ()),
        averaged=window,
    )
    measure = Measurements(shots, len(points), keep_fields, spacing, fluxes)
    experiment = Experiment(problem, method, sampling, (run,), measure, points)
    settings: dict[str, Any] = {
        "tau": clock.tau,
        "t_end": clock.t_end,
        "keep_fields": keep_fields,
        "records": checked_records(records),
    }
    start, *limits = clock.times((0, *window)).tolist()
    asked = {"t_start": start or None, "fluxes": fluxes or None}
    asked |= dict(
        zip(("average_start", "average_end"), limits if window[1] else (None, None), strict=True)
    )
    stream = None
    if trajectory is not None:
        stream = TrajectoryStream(trajectory, experiment, clock, samples, file)
    identity = {
        "study": "simulation",
        "snapshots": clock.times(shots).tolist(),
        "probes": points.tolist(),
    }
    identity |= {"shell_spacing": spacing, "trajectory": stream and stream.identity}
    identity |= stream.for_checkpoint if stream else {}
    state = file.begin(experiment, settings | asked | identity, samples, extends=stream is None)
    settings |= {name: value for name, value in asked.items() if value is not None}

    driver.prepare(experiment, samples, measure.result_bytes(experiment, samples))
    with contextlib.nullcontext() if stream is None else stream.writing(state, client is not None):
        driver.run(dataclasses.replace(experiment, recorder=stream), state, samples, file)
    check_health(
        problem, state.tally.rows(), sampling.first_sample, can_adapt=experiment.could_adapt
    )

    coordinates: dict[str, Any] = {
        "sample": sampling.first_sample + np.arange(samples),
        "time": clock.times(run.records),
        "snapshot": clock.times(shots),
        "x": problem.domain.x,
        "y": problem.domain.y,
    }
    if len(points):
        coordinates |= {"probe_x": ("probe", points[:, 0]), "probe_y": ("probe", points[:, 1])}
    if spacing and isinstance(problem.domain, Periodic):
        coordinates["wavenumber"] = shell_wavenumbers(problem.domain, spacing)
    if isinstance(problem.domain, Channel):
        coordinates["wavenumber"] = (
            2 * np.pi / problem.domain.size[0] * np.arange(problem.domain.reaches()[0] + 1)
        )
    if problem.scalar is not None and problem.domain.WALLS:
        coordinates["wall"] = list(problem.domain.WALLS)
    settings |= experiment.settings() | {
        "samples": samples,
        "own_increments": increments is not None,
    }
    settings |= {
        "reversion": method.gamma(problem, clock.tau),
        "last_snapshot": coordinates["snapshot"][-1],
    }
    variables = measure.variables(state.tally, problem, coordinates["time"])
    result = new_result("simulation", describe(problem), variables, coordinates, settings)
    result.encoding["steps_per_second"] = driver.rate  # No attribute: equal runs stay identical.
    if stream is not None:
        result.encoding["trajectory"] = str(stream.path)  # It may have had to take a spare name.
    return result
