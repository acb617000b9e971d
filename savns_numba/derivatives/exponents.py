"""Lyapunov exponents, from tangents that are made orthonormal every few steps (Benettin, 1980)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.checks.health import health_variables
from ..errors import warn
from ..kernels.derivatives.rules import Wanted, tangent_of
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..options.runs import checked_options
from ..options.times import Clock, record_steps
from ..problem.definition import Problem
from ..problem.descriptions import describe
from ..problem.starts import generator
from ..results.dataset import new_result
from ..results.statistics import block_error
from ..system.blas import serial_blas
from ..system.display import compile_notice, progress_bar
from .grids import Grid
from .recording import Recording
from .sweeps import Sweeper

if TYPE_CHECKING:
    import xarray as xr

_STRIDE = 10  # The most steps between two orthonormalisations.
_RECORDS = 200
_LEAST_SHARE = 1e-11
"""Of a vector's norm. With less of it apart from the others, rounding sets its exponent."""


def _speeds_per_degree(recording: Recording) -> Array:
    """What makes each sample's scalar comparable with its velocity, in any units."""
    domain, clock, members = recording.solver.problem.domain, recording.clock, recording.members
    fields = members.fields(recording.batch.fields, clock.tau, ["u", "v", "scalar"])
    length, shares = min(domain.size), domain.weights / domain.weights.sum()
    level = np.sum(shares * fields[:, 2], axis=(1, 2))
    fields[:, 2] -= level[:, None, None]
    u, v, spread = np.sqrt(np.sum(shares * fields**2, axis=(2, 3))).T
    speed = np.hypot(u, v) + length / (clock.tau * clock.steps)
    lift = np.array([np.hypot(*own.buoyancy) for s in members.solvers if (own := s.problem.scalar)])
    with np.errstate(all="ignore"):  # A uniform scalar has no scale but that of its buoyancy.
        uniform = np.where(lift > 0, lift * length / speed, speed / np.where(level, abs(level), 1))
        return np.nan_to_num(np.where(spread > 1e-9 * abs(level), speed / spread, uniform), nan=1)


class _Tangents:
    """Each sample's vectors. They are compared on the grid, in the product of the energy."""

    def __init__(self, recording: Recording, count: int) -> None:
        solver, self._grid, self._count = recording.solver, Grid(recording.solver), count
        self.sweeper = Sweeper(recording, tangent_of, Wanted(False, frozenset()), count)
        shape = len(recording), count, -1, *solver.ops.shape
        self._states = self.sweeper.carried.states.reshape(shape)
        scales = np.ones((len(recording), 1, 1 + self._states.shape[2], 1, 1))
        if solver.scalar:
            scales[:, 0, 2, 0, 0] = _speeds_per_degree(recording)
        self._roots, seed = (
            scales * np.sqrt(solver.problem.domain.weights),
            recording.experiment.sampling.seed,
        )
        rngs = (generator(seed, n + 2**61) for n in recording.members.numbers)
        self._take(
            np.array([rng.normal(size=(count, *self._roots.shape[2:])) for rng in rngs]) / scales
        )
        self.is_lost = np.zeros(len(recording), bool)
        self.orthonormalise()

    def _take(self, fields: Array) -> None:
        self._states[:, :, 0] = self._grid.of_velocities(fields[:, :, :2])
        if fields.shape[2] > 2:
            self._states[:, :, 1] = self._grid.of_scalars(fields[:, :, 2])

    def orthonormalise(self) -> Array:
        """Return the logarithm of each one's growth, apart from those before it."""
        parts = [self._grid.velocities(self._states[:, :, 0])]
        if self._states.shape[2] > 1:
            parts.append(self._grid.scalars(self._states[:, :, 1:]))
        fields = np.concatenate(parts, axis=2) * self._roots
        good = np.isfinite(fields).all(axis=(1, 2, 3, 4)) & ~self.sweeper.overflowed
        fields[~good] = 0
        columns = fields.reshape(len(fields), self._count, -1).swapaxes(1, 2)
        q, r = np.linalg.qr(columns)
        self._take(q.swapaxes(1, 2).reshape(fields.shape) / self._roots)
        growth = np.abs(np.diagonal(r, axis1=1, axis2=2))
        self.is_lost |= good & (growth <= _LEAST_SHARE * np.linalg.norm(r, axis=1)).any(axis=1)
        with np.errstate(divide="ignore"):
            return np.where(good[:, None], np.log(growth), np.nan)


def _variables(sums: Array, times: Array) -> dict[str, Any]:
    """From the summed logarithms [time, sample, index], which are 0 at the first time."""
    running = sums[1:] / (times[1:] - times[0])[:, None, None]
    error = block_error(sums, times)
    order = np.argsort(-running[-1], axis=-1, kind="stable")  # Equal ones may end in any order.
    running, error = (
        np.take_along_axis(running, order[None], -1),
        np.take_along_axis(error, order, -1),
    )
    return {
        "exponents": (("sample", "index"), running[-1], "Lyapunov exponent"),
        "standard_error": (("sample", "index"), error, "standard error of the exponent"),
        "running": (
            ("sample", "time", "index"),
            running.swapaxes(0, 1),
            "estimate up to this time",
        ),
    }


def lyapunov(
    problem: Problem,
    *,
    tau: float | str,
    t_end: float | str,
    count: int = 1,
    transient: float | str | None = None,
    samples: int | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    threads: int | None = None,
    t_start: float | str | None = None,
    first_sample: int | None = None,
    paths: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Measure the leading Lyapunov exponents of each sample, on its own Brownian path.

    They are the mean rates at which small disturbances grow. Its other arguments have the same
    meaning as those of `simulate`. The schemes are those of `linearize`.

    Args:
        count: The number of exponents. It may be up to an eighth of the grid's points.
        transient: The time at the start that is left out, in which the flow and the disturbances
            settle. It is a fifth of the run by default.

    Returns:
        A dataset of the kind "lyapunov". It has the `exponents` (1/time), largest first, their
        `standard_error`, and the `running` estimates over time.

    Example:
        >>> problem = sv.Problem(sv.Periodic(16, size="2*pi"), viscosity=1, drag=0.5)
        >>> result = sv.lyapunov(problem, tau=0.1, t_end=40)
        >>> round(result.exponents.item(), 2)
        -0.5
    """
    given = checked_options(lyapunov, locals())
    clock = Clock.of(given.tau, t_start, given.t_end)
    skipped = clock.steps // 5 if transient is None else round(given.transient / clock.tau)
    if skipped >= clock.steps:
        raise InputError("transient is as long as the run; lower it, or raise t_end")
    with compile_notice(given.progress):
        recording = Recording(problem, given, clock)
        if given.count > (most := int(np.prod(recording.solver.problem.domain.modes)) // 8):
            raise InputError(
                f"count is {given.count}, and this grid resolves only some {most} exponents; "
                "raise modes"
            )
        recording.make_tape(stride := min(_STRIDE, 1 + clock.steps // _RECORDS))
        recording.advance(1, False)  # So that a source or a noise has given the scalar a scale.
        tangents = _Tangents(recording, given.count)
    records = [skipped + n for n in record_steps(_RECORDS, clock.steps - skipped)]
    total, sums = np.zeros((len(recording), given.count)), []
    start = 0
    with (
        serial_blas(),
        progress_bar(given.progress, "Sampling", 0, clock.steps * len(recording)) as show,
    ):
        for record in records:
            while start < record:
                recording.advance(stop := min(record, start - start % stride + stride), False)
                tangents.sweeper.sweep(
                    range(row := start % stride, row + stop - start), recording.failed
                )
                total = total + tangents.orthonormalise()
                show((start := stop) * len(recording))
            tangents.is_lost &= record > skipped
            sums.append(total)

    rows, experiment, times = recording.check(), recording.experiment, clock.times(records)
    if (tangents.sweeper.overflowed & ~recording.failed).any():
        warn(
            "a tangent turned non-finite, so its exponents are NaN; smooth any expression whose "
            "slope is infinite"
        )
    if tangents.is_lost.any():
        warn(
            "the last exponents are so far below the first that rounding hides them; lower tau "
            "or count"
        )
    variables = _variables(np.array(sums) - sums[0], times) | health_variables(rows)
    coordinates = experiment.sample_coordinates(len(recording)) | {
        "time": times[1:],
        "index": np.arange(given.count),
    }
    settings = {
        "tau": clock.tau,
        "t_end": clock.t_end,
        "samples": len(recording),
        "count": given.count,
    }
    settings |= {
        "t_start": clock.times([0])[0],
        "transient": times[0] - clock.times([0])[0],
    } | experiment.settings()
    return new_result("lyapunov", describe(experiment.problem), variables, coordinates, settings)
