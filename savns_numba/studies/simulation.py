"""An ensemble of one problem at one time step."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.driver import Driver
from ..ensemble.experiment import Experiment, Measured, Outcome, checked_probes, column_names
from ..ensemble.initial import with_enough_starts
from ..ensemble.method import Method
from ..ensemble.runs import MOST_SAMPLES, Run, Sampling
from ..ensemble.solver import Solver
from ..files.checkpoints import Checkpoint
from ..kernels.fields.named import carve
from ..kernels.fields.sample import Flow
from ..kernels.inputs.arguments import flag, real, whole
from ..kernels.inputs.errors import InputError, about
from ..kernels.jit.compiling import Array
from ..kernels.spaces.observation import FIELDS, SERIES
from ..kernels.spaces.tables import unpadded
from ..problem.definition import Problem, checked_problem
from ..problem.domains import Periodic
from ..problem.labelled import real_array
from ..problem.noises import motion_numbers
from ..problem.times import checked_tau, count_steps, record_steps, snapshot_steps, times_of
from ..results.dataset import new_result
from ..results.health import check_health, health_variables
from ..results.spectra import energy_spectrum, shell_spacing, shell_wavenumbers
from ..results.statistics import MOST_NODES, Tally

if TYPE_CHECKING:
    import xarray as xr

_MEANINGS = {
    "energy": "half the integral of |u|^2",
    "enstrophy": "half the integral of the squared vorticity",
    "xi": "auxiliary variable of convection",
    "eta": "auxiliary variable of the noise",
    "energy_residual": "change of energy that the budget does not explain",
    "u": "velocity along x",
    "v": "velocity along y",
    "p": "pressure",
    "vorticity": "dv/dx - du/dy",
    "p_integral": "integral of the pressure over time",
}
_REDUCED = FIELDS[:4]


@dataclass(frozen=True)
class _Snapshots:
    """Measures the series, the fields at the snapshots and, if they are kept, the last fields."""

    count: int
    keep_fields: bool
    shell_spacing: float | None

    def __call__(self, solvers: list[Solver], outcomes: list[Outcome]) -> Measured:
        (solver,), ((run, batch, stops),) = solvers, outcomes
        names = column_names((batch.series.shape[-1] - len(SERIES)) // 2)
        rows = {name: batch.series[..., i] for i, name in enumerate(names)}
        if self.keep_fields:
            rows["fields"] = solver.fields(stops[-1], run.tau)
        snapshots = [
            solver.fields(states, run.tau)[:, : len(_REDUCED)] for states in stops[: self.count]
        ]
        reduced = {"snapshots": np.stack(snapshots, axis=1)}
        if self.shell_spacing and isinstance(domain := solver.problem.domain, Periodic):
            velocities = (
                unpadded(carve(Flow, s).u, solver.ops.positions) for s in stops[: self.count]
            )
            spectra = [energy_spectrum(domain, self.shell_spacing, u) for u in velocities]
            reduced["spectrum"] = np.stack(spectra, axis=1)
        return rows, reduced


def _checked_increments(increments: Any, problem: Problem, samples: int, steps: int) -> Array:
    numbers = motion_numbers(problem.noise, problem.domain)
    with about("increments"):
        if problem.noise is None:
            raise InputError("the problem has no noise; give it one, or leave them out")
        if hasattr(increments, "dims"):  # Its labels say which axes are the samples and the steps.
            leading = [name for name in ("sample", "step", "time") if name in increments.dims]
            increments = increments.transpose(*leading, ...) if len(leading) == 2 else increments
        given, shape = real_array(increments), (samples, steps, *numbers.shape)
        if given.shape != shape:
            raise InputError(f"the shape is {given.shape}; this run needs {shape}")
        if not np.isfinite(given).all():
            raise InputError("some are not finite; replace them")
    return np.take(given.reshape(samples, steps, -1), np.argsort(numbers, axis=None), axis=-1)


def _variables(tally: Tally, problem: Problem, probes: int) -> dict[str, Any]:
    rows = tally.rows()
    variables: dict[str, Any] = {
        name: (("sample", "time"), rows[name], _MEANINGS[name]) for name in SERIES
    }
    for name in "uv" if probes else "":
        values = np.stack([rows[f"{name}_probe_{i}"] for i in range(probes)], axis=-1)
        variables[f"{name}_probe"] = ("sample", "time", "probe"), values, _MEANINGS[name]
    for key, moments in tally.moments.items():
        mean, deviation = moments.result()
        if problem.noise is None:
            deviation = 0 * np.abs(mean)
        for suffix, values in (("mean", mean), ("std", deviation)):
            if key == "spectrum":
                meaning = f"{suffix} of the energy per unit wavenumber"
                variables[f"spectrum_{suffix}"] = ("snapshot", "wavenumber"), values, meaning
                continue
            for i, name in enumerate(_REDUCED):
                meaning = f"{suffix} of {_MEANINGS[name]}"
                variables[f"{name}_{suffix}"] = ("snapshot", "x", "y"), values[:, i], meaning
    for i, name in enumerate(FIELDS if "fields" in rows else ()):
        variables[name] = ("sample", "x", "y"), rows["fields"][:, i], _MEANINGS[name]
    variables["weight"] = ("x", "y"), problem.domain.weights, "quadrature weight"
    return variables | health_variables(rows)


def simulate(
    problem: Problem,
    *,
    tau: float | str,
    t_end: float | str,
    samples: int = 1,
    seed: int = 0,
    scheme: str = "tav",
    reversion: float | str = "auto",
    threads: int | None = None,
    first_sample: int = 0,
    keep_fields: bool = False,
    snapshots: Any = None,
    probes: Any = None,
    records: int = 100,
    increments: Any = None,
    checkpoint: Any = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run an ensemble from t = 0 to `t_end`, and return its series and statistics.

    tau: the time step, as a number or as text such as "1/3200". It must divide `t_end`.
    samples, seed, first_sample: sample i follows the Brownian path of (seed, first_sample + i),
        which is the same at τ/2, τ/4, …, on any grid and on any number of threads.
    scheme: "tav" (the paper's), "bdf2", "tav-no-reversion", or "semi-implicit" (ξ = η = 1).
    reversion: the rate γ at which ξ is pulled back to 1, without which it sinks in a long run.
        "auto" is 1/(10τ) with a force, a lid or any noise but the paper's, and else the paper's 0.
    threads: all cores by default. With few samples on a large grid, threads share a sample.
    keep_fields: also return every sample's fields at `t_end`.
    snapshots: the times of the mean and standard deviation of the fields; `t_end` by default.
    probes: points (x, y) at which the velocity is recorded over time.
    records: the most intervals in the time series.
    increments: your own δβ in place of the seed's, shaped (samples, steps, 4, 4) for the paper's
        noise. With independent components the last axes are (2, modes, modes), and for modal
        noise (modes,).
    checkpoint, checkpoint_every, resume: save to this file every so many seconds, at the end, and
        on Ctrl-C or SIGTERM; and go on from it, perhaps to more samples.
    client: a dask.distributed Client to run on.
    progress: show a progress bar on stderr.

    Raises InputError for bad input. A sample that turns non-finite draws a SimulationWarning, is
    listed in `failed_at` and is left out of the statistics.
    """
    problem, tau, t_end = (
        checked_problem(problem),
        checked_tau(tau),
        real("t_end", t_end, positive=True),
    )
    steps, samples = count_steps(t_end, tau), whole("samples", samples, 1, MOST_SAMPLES)
    shots, keep_fields = snapshot_steps(snapshots, tau, steps), flag("keep_fields", keep_fields)
    run = Run(tau, tuple(sorted({*shots, steps})), record_steps(records, steps), checked=True)
    points = checked_probes(probes, problem)
    if increments is not None:
        increments = _checked_increments(increments, problem, samples, steps)
    problem = with_enough_starts(problem, first_sample, samples)
    sampling, driver = Sampling(seed, first_sample, increments), Driver(threads, client, progress)
    file, spacing = Checkpoint(checkpoint, checkpoint_every, resume), None
    if isinstance(problem.domain, Periodic):
        spacing = file.inherited("shell_spacing", shell_spacing(problem.domain))
    method, measure = (
        file.continuing(Method(scheme, reversion)),
        _Snapshots(len(shots), keep_fields, spacing),
    )
    experiment = Experiment(problem, method, sampling, (run,), measure, points)

    settings = {"tau": tau, "t_end": t_end, "keep_fields": keep_fields, "records": int(records)}
    shot_times = times_of(shots, steps, t_end)
    identity = {"study": "simulation", "snapshots": shot_times.tolist(), "probes": points.tolist()}
    state = file.begin(experiment, settings | identity | {"shell_spacing": spacing}, samples)
    size = math.prod(problem.domain.modes)
    row = len(run.records) * len(experiment.columns) + 4 + keep_fields * len(FIELDS) * size
    nodes = min(samples, MOST_NODES + 1)
    driver.prepare(
        experiment, samples, 8 * (samples * row + nodes * len(shots) * len(_REDUCED) * size)
    )
    driver.run(experiment, state, samples, file)
    check_health(problem, state.tally.rows(), sampling.first_sample)

    coordinates: dict[str, Any] = {
        "sample": sampling.first_sample + np.arange(samples),
        "time": times_of(run.records, steps, t_end),
        "snapshot": shot_times,
        "x": problem.domain.x,
        "y": problem.domain.y,
    }
    if len(points):
        coordinates |= {"probe_x": ("probe", points[:, 0]), "probe_y": ("probe", points[:, 1])}
    if spacing and isinstance(problem.domain, Periodic):
        coordinates["wavenumber"] = shell_wavenumbers(problem.domain, spacing)
    settings |= experiment.settings() | {
        "samples": samples,
        "own_increments": increments is not None,
    }
    settings |= {"reversion": method.gamma(problem, tau), "last_snapshot": shot_times[-1]}
    variables = _variables(state.tally, problem, len(points))
    result = new_result("simulation", problem, variables, coordinates, settings)
    result.encoding["steps_per_second"] = driver.rate  # No attribute: equal runs stay identical.
    return result
