"""Lyapunov exponents: the study, its result and its checkpoint."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..accuracy.health import health_variables
from ..errors import InputError
from ..execution.progress import Progress, Unfinished
from ..files.checkpoints import Checkpoint, locking_its_checkpoint
from ..kernels.jit.compiling import Array
from ..kernels.spaces.tables import unpadded
from ..options.runs import checked_option
from ..options.times import Clock, record_steps
from ..options.types import FilePath, Variables
from ..problem.definition import Problem
from ..problem.descriptions import describe
from ..results.dataset import new_result
from ..results.statistics import block_error
from ..solver.experiment import Outcome
from ..solver.settings import Method, Samples
from ..studies.study import Study, checked_execution
from ..system.display import compile_notice, progress_bar
from ..system.interrupts import deferred_signals
from ..system.limits import serial_blas
from .benettin import FIELDS_OF_A_VECTOR, Tangents
from .exponent_checks import check_exponents
from .recording import DERIVATIVE, Recording
from .tangents import velocity_to_scalar_scale
from .time_sampling import check_time_sampling

if TYPE_CHECKING:
    import xarray as xr

_STRIDE = 10  # The most steps between two orthonormalisations.
_RECORDS = 200
_VARIABLES = [
    "index",
    "exponents",
    "running",
    "standard_error",
    "u_vector",
    "v_vector",
    "scalar_vector",
]


class _Measurement:
    """The growth of the tangents at each record, and their roughness in the second half."""

    def __init__(self, tangents: Tangents, records: list[int]) -> None:
        self.tangents, self.records = tangents, records
        self.times = tangents.recording.clock.times(records)
        self.sums = np.zeros((len(records), *tangents.growth.shape))
        self.roughness = np.zeros((2, *tangents.growth.shape))  # See `TangentSpace.tail_and_slip`.
        self._rough_at = records[len(records) // 2 :][::-10]

    def slices(self) -> Iterator[None]:
        """Run to the end, and yield whenever the state is fit to be saved."""
        tangents = self.tangents
        for k, record in enumerate(self.records):
            for _ in tangents.advance(record):
                if tangents.step == record:
                    self.sums[k] = tangents.growth
                    tangents.is_hidden &= k > 0
                    if record in self._rough_at:
                        roughness = tangents.space.tail_and_slip(tangents.states)
                        self.roughness += np.array(roughness) / len(self._rough_at)
                yield

    def _arrays(self) -> dict[str, Array]:
        """What a checkpoint holds beside the flow and the vectors, by its key."""
        tangents = self.tangents
        return {
            "growth": tangents.growth,
            "is_lost": tangents.is_hidden,
            "overflowed": tangents.sweeper.failed_steps,
            "sums": self.sums,
            "roughness": self.roughness,
        }

    def save(self, file: Checkpoint) -> None:
        """Write the checkpoint."""
        tangents, recording = self.tangents, self.tangents.recording
        flow = Unfinished(
            len(recording), [Outcome(recording.run, recording.batch, [])], tangents.step
        )
        states = unpadded(tangents.states, recording.solver.ops.positions)
        file.save(Progress(unfinished=flow), self._arrays() | {"tangents": states})

    def restore(self, file: Checkpoint, flow: Unfinished) -> None:
        """Continue from a checkpoint and the flow that it holds."""
        tangents, ops = self.tangents, self.tangents.recording.solver.ops
        for name, array in self._arrays().items():
            array[:] = file.array(name, array.shape)
        saved = file.array("tangents", (*tangents.states.shape[:3], *ops.positions.shape))
        block, line, lane = np.unravel_index(ops.positions, ops.shape)
        tangents.states[..., block, line, lane] = saved
        tangents.recording.resume(flow.outcomes[0].batch, flow.step)
        tangents.step = flow.step

    @np.errstate(invalid="ignore")  # A vector may have vanished within a step.
    def variables(self) -> Variables:
        """The variables of the result, with the largest exponent first."""
        sums, times = self.sums - self.sums[0], self.times
        running = (sums[1:] / (times[1:] - times[0])[:, None, None]).swapaxes(0, 1)
        order = np.argsort(-running[:, -1], kind="stable")  # Equal ones may end in any order.
        running = np.take_along_axis(running, order[:, None], -1)
        rows = np.arange(len(order))[:, None]
        fields = np.where(np.isnan(sums[-1])[..., None, None, None], np.nan, self.tangents.fields())
        each = "sample", "index"
        variables: Variables = {
            "exponents": (each, running[:, -1], "Lyapunov exponent"),
            "standard_error": (
                each,
                block_error(sums, times)[rows, order],
                "standard error of the exponent",
            ),
            "running": (("sample", "time", "index"), running, "estimate up to this time"),
        }
        for name, field in zip(
            ("u", "v", "scalar"), np.moveaxis(fields[rows, order], 2, 0), strict=False
        ):
            variables[f"{name}_vector"] = (*each, "x", "y"), field, f"{name} of the last tangent"
        return variables


@locking_its_checkpoint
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
    paths: ArrayLike | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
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
        `standard_error`, and the `running` estimates over time. `u_vector`, `v_vector` and any
        `scalar_vector` are the orthonormal tangents at `t_end`, in the same order.

    Example:
        >>> problem = sv.Problem(sv.Periodic(16, size="2*pi"), viscosity=1, drag=0.5)
        >>> result = sv.lyapunov(problem, tau=0.1, t_end=40)
        >>> round(result.exponents.item(), 2)
        -0.5
    """
    execution = checked_execution(threads, None, progress, checkpoint, checkpoint_every, resume)
    study = Study(
        "lyapunov",
        problem,
        Method.checked(scheme=scheme),
        Samples.checked(samples=samples, seed=seed, first_sample=first_sample, paths=paths),
        execution,
        needs=[DERIVATIVE],
        names=_VARIABLES,
    )
    clock = Clock.of(checked_option("tau", tau), t_start, checked_option("t_end", t_end))
    count, file, skipped = checked_option("count", count), study.checkpoint, clock.steps // 5
    if transient is not None:
        skipped = round(checked_option("transient", transient) / clock.tau)
    if skipped >= clock.steps:
        raise InputError("transient is as long as the run; lower it, or raise t_end")
    if count > (most := math.prod(problem.domain.modes) // 8):
        raise InputError(
            f"count is {count}, and this grid resolves only some {most} exponents; raise modes"
        )
    with compile_notice(execution.progress):
        recording = Recording.of(
            study, clock, t_start is not None, FIELDS_OF_A_VECTOR * count, "count"
        )
        recording.make_tape(min(_STRIDE, 1 + clock.steps // _RECORDS))
        recording.advance(1, False)  # So that a source or a noise has given the scalar a scale.
        tangents = Tangents(recording, count, velocity_to_scalar_scale(recording))
    records = [skipped + n for n in record_steps(_RECORDS, clock.steps - skipped)]
    measured, experiment = _Measurement(tangents, records), recording.experiment
    start = clock.times([0])[0]
    settings = {"tau": clock.tau, "t_end": clock.t_end, "samples": len(recording), "count": count}
    settings["t_start"] = start
    identity = settings | {"study": "lyapunov", "transient": skipped * clock.tau}
    if flow := file.begin(experiment, identity, len(recording)).unfinished:
        measured.restore(file, flow)
    else:
        tangents.draw()
    with (
        serial_blas(),
        progress_bar(execution.progress, "Sampling", 0, clock.steps * len(recording)) as show,
    ):
        slices = measured.slices()
        while tangents.step < clock.steps:
            with deferred_signals() as signals:
                for _ in slices:
                    show(tangents.step * len(recording))
                    if signals or file.is_due():
                        break
                measured.save(file)
        rows, times = recording.check(), measured.times
        check_time_sampling(recording)
        check_exponents(tangents, times, measured.sums, measured.roughness)
    variables, domain = measured.variables() | health_variables(rows), problem.domain
    coordinates = experiment.sample_coordinates(len(recording)) | {
        "time": times[1:],
        "index": np.arange(count),
        "x": domain.x,
        "y": domain.y,
    }
    variables["weight"] = ("x", "y"), domain.weights, "quadrature weight"
    settings |= {"transient": times[0] - start} | experiment.attributes()
    return new_result("lyapunov", describe(experiment.problem), variables, coordinates, settings)
