"""An ensemble of one problem at one time step."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..accuracy.health import check_health
from ..errors import InputError
from ..expressions.arguments import is_sequence
from ..files.checkpoints import locking_its_checkpoint
from ..files.trajectories import Trajectory, TrajectoryStream
from ..inputs.domains import Channel, Periodic
from ..kernels.spaces.spectra import shell_spacing, shell_wavenumbers
from ..options.runs import checked_option
from ..options.times import Clock, longest_step, record_steps
from ..options.types import Diagnostics, FilePath, Increments, Number, Numbers
from ..physics.series import column_names
from ..problem.definition import Problem
from ..results.means import mark_failed_samples
from ..solver.averages import block_steps, check_records, time_averages
from ..solver.experiment import Experiment, checked_probes, series_of
from ..solver.runs import Run, Sampling
from ..solver.settings import Method, Output, Samples
from ..solver.sobol import REPLICATES
from .measurements import Measurements
from .names import BLOCK_NAMES, SOBOL_NAMES, checked_diagnostics, diagnostic_coordinates
from .pilot import piloted
from .sobol_design import check_count, check_sobol, list_period, with_sobol_points
from .study import Study, checked_execution

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def _longest_step(
    t_start: Number | None, t_end: float, output: Output, trajectory: Trajectory | None
) -> float:
    """The default τ for adaptive steps, which divides all the times of the output."""
    asked = output.snapshots, output.average, getattr(trajectory, "every", None)
    lists: Iterator[Any] = (
        some if is_sequence(some) else [some] for some in asked if some is not None
    )
    return longest_step(t_start, t_end, [t for some in lists for t in some])


def _experiment(
    study: Study, clock: Clock, sampling: Sampling, output: Output, trajectory: Trajectory | None
) -> tuple[Experiment, Measurements]:
    """The one run that `simulate` takes each sample through, and what it measures of it."""
    problem, domain, spacing = study.problem, study.problem.domain, None
    snapshots = clock.snapshots(output.snapshots, math.prod(domain.modes))
    window, points = clock.window(output.average), checked_probes(output.probes, problem)
    if isinstance(domain, Periodic):
        spacing = study.checkpoint.inherited("shell_spacing", shell_spacing(domain))
    series = series_of(problem, points, output.diagnostics)
    reads_integral = "p_integral" in getattr(trajectory, "variables", ()) or bool(
        series[-1].function
    )
    run = Run(
        clock.tau,
        stops=tuple(sorted({*snapshots, clock.steps, *(window if window[1] else ())})),
        records=study.checkpoint.records(record_steps(output.records, clock.steps)),
        checked=True,
        origin=clock.origin,
        integrates_pressure=output.keep_fields or window[1] > 0 or reads_integral,
        averaged=window,
        averages=time_averages(problem, window, output.records, spacing) if window[1] else None,
    )
    columns = column_names(series)
    measure = Measurements(snapshots, columns, output.keep_fields, spacing, bool(output.fluxes))
    experiment = Experiment(
        problem, study.method, sampling, (run,), measure, points, diagnostics=output.diagnostics
    )
    return experiment, measure


def _coordinates(
    experiment: Experiment, measure: Measurements, clock: Clock, samples: int
) -> dict[str, Any]:
    domain, (x, y) = experiment.problem.domain, experiment.probes.T
    coordinates = experiment.coordinates(samples, clock.times(experiment.runs[0].records), domain)
    coordinates |= diagnostic_coordinates(experiment.diagnostics, experiment.problem)
    coordinates["snapshot"] = clock.times(measure.snapshots)
    if len(x):
        coordinates |= {"probe_x": ("probe", x), "probe_y": ("probe", y)}
    if measure.shell_spacing and isinstance(domain, Periodic):
        coordinates["wavenumber"] = shell_wavenumbers(domain, measure.shell_spacing)
    if isinstance(domain, Channel):
        coordinates["wavenumber"] = 2 * np.pi / domain.size[0] * np.arange(domain.reaches()[0] + 1)
    if averages := experiment.runs[0].averages:
        lengths = clock.tau * block_steps(averages)
        starts = clock.times(averages.steps[:1]) + lengths.cumsum() - lengths
        coordinates |= {"block_start": ("block", starts), "block_length": ("block", lengths)}
    if experiment.problem.scalar is not None and domain.WALLS:
        coordinates["wall"] = list(domain.WALLS)
    return coordinates


@locking_its_checkpoint
def simulate(
    problem: Problem,
    *,
    tau: float | str | None = None,
    t_end: float | str,
    t_start: float | str | None = None,
    samples: int | None = None,
    seed: int | None = None,
    sampling: str = "plain",
    scheme: str = "tav",
    reversion: float | str = "auto",
    dtype: DTypeLike = "float64",
    cfl: float | None = None,
    threads: int | None = None,
    first_sample: int | None = None,
    paths: ArrayLike | None = None,
    keep_fields: bool = False,
    snapshots: Numbers | None = None,
    probes: ArrayLike | None = None,
    diagnostics: Diagnostics | None = None,
    records: int = 100,
    average: Numbers | None = None,
    fluxes: bool = False,
    trajectory: Trajectory | None = None,
    increments: Increments | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Client | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run samples of a problem to `t_end`, and return their series and statistics.

    Times are in the problem's unit. Each may be a number, or text such as "1/3200".

    Args:
        problem: The `Problem` to solve.
        tau: The time step τ, which must divide `t_end`. With `cfl` it is the longest step, and is
            about a hundredth of the run by default.
        t_end: The time at which the run ends.
        t_start: The time at which the clock of the forces and of the noise starts, which is 0 by
            default. With an earlier result as the problem's `initial`, the run goes on from that
            time.
        samples: The number of samples. There is one by default, or one for each value that the
            problem's parameters list.
        seed: A whole number that selects the Brownian paths and any random starts. It is 0 by
            default, or that of the run which this one goes on from.
        sampling: "plain" for independent samples, or "sobol" for randomised quasi-Monte Carlo. The
            second often needs a hundred times fewer samples. Give it a power of two of them, from
            256 on. They then form 8 replicates, from which all standard errors come.
        scheme: How a step is taken. "auto" is the fastest, and means "rk4" in a periodic domain and
            "stream" between walls. "tav" is the paper's scheme. The others are "bdf2", "stream2",
            "tav-no-reversion" and "semi-implicit".
        reversion: The rate γ (1/time) at which "tav" and "bdf2" pull their auxiliary variable ξ
            back to 1. "auto" is 1/(10τ) if anything but the paper's noise drives the flow, and else
            0.
        dtype: "float64" or "float32". The second is faster, and serves for errors down to about
            1e-5.
        cfl: Lets each sample halve its steps as its flow speeds up, under "rk4" or "stream". The
            value is the share of the longest stable step. Try 0.8.
        threads: The number of threads, which is that of the cores by default. The result does not
            depend on it.
        first_sample: The number of the first sample. Sample i follows the Brownian path of the seed
            and of first_sample + i, which is the same at τ/2, τ/4 and so on, and on any grid.
        paths: The number of each sample's Brownian path, in place of its own. Samples may share
            one. A random start still goes by the sample's own number.
        keep_fields: Whether to return each sample's fields at `t_end` too.
        snapshots: The times at which the mean and the standard deviation of the fields are taken.
            The default is `t_end` alone.
        probes: Points (x, y) at which the velocity is recorded over time.
        diagnostics: More series, by name. An expression in u, v, p, vorticity, psi, scalar, x, y
            and t is averaged over the domain. A function gets one sample's fields, as a quantity of
            `mlmc` does, and any parameters that it has as arguments. It returns a number, or an
            array of a fixed shape. A `DataArray` brings its own dimensions and coordinates.
        records: The largest number of intervals in a series.
        average: Two times, between which each sample's fields are averaged. So are its spectra, its
            spectral fluxes and its second moments, over at most `records` intervals.
        fluxes: Whether to report the spectral fluxes of energy and enstrophy at the snapshots. It
            needs a periodic domain.
        trajectory: A `Trajectory`, which writes each sample's fields to disk as the run goes on.
        increments: Your own increments δβ of the Brownian motions (√time), in place of the seed's.
            The first axes are (sample, step). They are followed by (modes, modes) for a
            `SineNoise`, by (2, modes, modes) if its components are independent, and by (modes,) for
            a `ModalNoise`. Give those of `kernels.brownian_increments` as they are, since a reshape
            would mix up their modes. A tuple (increments, areas) adds the Lévy areas that "rk4" and
            "stream" use, in the same shape. A third item tells the `levels` with which
            `kernels.levy_areas` drew them.
        checkpoint: A file to which progress is saved, also at the end and on Ctrl-C or SIGTERM.
        checkpoint_every: The seconds of wall-clock time between two saves.
        resume: Whether to go on from the checkpoint, perhaps to more samples or a later `t_end`.
        client: A `dask.distributed.Client`, on whose cluster the samples run.
        progress: Whether to show a progress bar on stderr.

    Returns:
        A dataset of the kind "simulation". A sample that turned non-finite is listed in `failed_at`
        and left out of the statistics, with a `FailedSamplesWarning`.

    Raises:
        InputError: If an argument cannot be used.
        SimulationError: If the run cannot go on.

    Example:
        >>> result = sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.2, samples=8)
        >>> result.energy.dims
        ('sample', 'time')
    """
    output = Output.checked(
        keep_fields=keep_fields,
        snapshots=snapshots,
        probes=probes,
        records=records,
        diagnostics=diagnostics,
        average=average,
        fluxes=checked_option("fluxes", fluxes),  # False becomes None.
    )
    is_sobol = checked_option("sampling", sampling) is not None
    names = [*BLOCK_NAMES * (average is not None), *SOBOL_NAMES * is_sobol]
    study = Study(
        "simulation",
        problem,
        Method.checked(scheme=scheme, reversion=reversion, dtype=dtype, cfl=cfl),
        Samples.checked(
            samples=samples,
            seed=seed,
            first_sample=first_sample,
            paths=paths,
            sampling=sampling,
            increments=increments,
        ),
        checked_execution(threads, client, progress, checkpoint, checkpoint_every, resume),
        output,
        names=names,
    )
    end, samples, saver = checked_option("t_end", t_end), study.sample_count(1), study.checkpoint
    if tau is None and study.method.cfl is None:
        raise InputError('tau is missing; give it, or scheme="auto" with cfl=0.8')
    if tau is None:
        tau = saver.inherited("tau", None) or _longest_step(t_start, end, output, trajectory)
    clock = Clock.of(checked_option("tau", tau), t_start, end)
    options = {"tau": clock.tau, "t_end": end, "samples": samples}
    chosen = study.sampling_on(clock, t_start is not None, samples)
    checked, own = checked_diagnostics(output.diagnostics, study.problem, simulate, names)
    output = dataclasses.replace(output, diagnostics=checked)
    experiment, measure = _experiment(study, clock, chosen, output, trajectory)
    if is_sobol:
        check_sobol(study.problem, chosen.first_sample + samples - 1)
        period = list_period(study.problem)
        check_count(0 if first_sample is None else chosen.first_sample, samples, period)
        experiment = with_sobol_points(experiment, saver, "run", period)
    (run,) = experiment.runs
    start, *window = clock.times((0, *run.averaged)).tolist()
    first, last = window if run.averaged[1] else (None, None)
    times = {"t_start": start or None, "average_start": first, "average_end": last}
    stream = None
    if trajectory is not None:
        stream = TrajectoryStream(trajectory, experiment, clock, samples, saver)
    identity = study.identity(options) | times | (stream.for_checkpoint if stream else {})
    identity |= {
        "snapshots": clock.times(measure.snapshots).tolist(),
        "probes": experiment.probes.tolist(),
        "diagnostics": own and json.loads(own),
        "shell_spacing": measure.shell_spacing,
        "trajectory": stream and stream.identity,
    }
    run_progress = saver.begin(experiment, identity, samples, extends=not (stream or is_sobol))
    study.driver.prepare(experiment, samples, measure.result_bytes(experiment, samples))
    experiment = piloted(experiment, study.driver, saver, "run")
    if stream is None:
        study.driver.run(experiment, run_progress, samples, saver)
    else:
        with stream.writing(run_progress, client is not None):
            recorded = dataclasses.replace(experiment, recorder=stream.recorder)
            study.driver.run(recorded, run_progress, samples, saver)
    check_health(experiment, rows := run_progress.tally.rows())
    check_records(rows)

    coordinates = _coordinates(experiment, measure, clock, samples)
    settings = times | experiment.attributes() | {"own_increments": increments is not None}
    settings["reversion"] = study.method.gamma(study.problem, clock.tau)
    settings |= {"last_snapshot": coordinates["snapshot"][-1], "diagnostics": own}
    settings["replicates"] = min(REPLICATES, samples) if is_sobol else None
    variables = measure.variables(run_progress.tally, experiment, coordinates["time"])
    result = study.result(options, variables, coordinates, settings)
    mark_failed_samples(result)
    if stream is not None:
        result.encoding["trajectory"] = str(stream.path)  # It may have had to take a spare name.
    return result
