"""Streaming every sample's fields to disk while a run goes on."""

from __future__ import annotations

import bisect
import contextlib
import dataclasses
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..errors import ExecutionWarning, InputError, SimulationError, about, chosen, warn
from ..execution.progress import Progress
from ..expressions.arguments import brief, flag, is_sequence, real
from ..inputs.scalar import by_name
from ..inputs.sources import as_path, trajectory_run
from ..options.runs import checked_dtype
from ..options.times import Clock, whole_steps
from ..options.types import FilePath, Modes, Number
from ..physics.particles import MEANINGS
from ..problem.descriptions import describe
from ..results.dataset import new_result
from ..solver.experiment import Experiment
from ..solver.solver import FIELDS, meaning_of
from ..system.interrupts import deferred_signals
from . import marks
from .atomic import check_writable, exists_error, sole_writer, spare_name
from .checkpoints import Checkpoint
from .frame_writer import FrameWriter, explaining_write_errors
from .frames import NetcdfFrames, ZarrFrames
from .marks import RunMark
from .noise_frames import NOISE_FIELDS

if TYPE_CHECKING:
    import xarray as xr

_STATE_VARIABLES = FIELDS | {"stream_function": "psi, with u = dpsi/dy and v = -dpsi/dx"}
_VARIABLES = *_STATE_VARIABLES, "particles", "noise"


def _variable(name: object) -> str:
    """A name is kept as it was typed, since it may be a scalar's. The run looks it up."""
    is_name = isinstance(name, str) and name.isidentifier()
    return str(name) if is_name else chosen("variable", name, _VARIABLES)


@dataclass(frozen=True, init=False)
class Trajectory:
    """Where and how `simulate` writes each sample's fields, as (sample, time, x, y).

    Args:
        path: A NetCDF file, or a Zarr store if the name ends in .zarr. Zarr needs the extra [zarr].
        every: The time between two frames, from the start on. It must be a multiple of tau.
        variables: Any of "u", "v", "p", "vorticity", "stream_function", "p_integral", "scalar",
            the name of a scalar, "particles" and "noise". The last writes the problem's W, without
            g and before any colouring, as `noise_u` and `noise_v`. W is 0 at t = 0 or, with your
            own increments, at the start of the run.
        dtype: "float64" or "float32".
        modes: A coarser grid to write on. Along a periodic axis, shorter waves are dropped.
        force: Whether to replace an earlier trajectory at `path`, or the frames of a run that has
            stopped.

    Example:
        >>> frames = sv.Trajectory("run.nc", every=0.1, variables=["vorticity"], dtype="float32")
    """

    path: Path
    every: float
    variables: tuple[str, ...] = ("u", "v")
    dtype: str = "float64"
    modes: Modes | None = None
    force: bool = False

    def __init__(
        self,
        path: FilePath,
        every: Number,
        variables: str | Sequence[str] = ("u", "v"),
        dtype: DTypeLike = "float64",
        modes: Modes | None = None,
        force: bool = False,
    ) -> None:
        with about("trajectory"):
            given = variables if is_sequence(variables) else [variables]
            names = dict.fromkeys(map(_variable, given))
            if not names:
                raise InputError("variables is empty; name one, such as vorticity")
            checked = {
                "path": as_path(path),
                "every": real("every", every, positive=True),
                "variables": tuple(names),
                "dtype": checked_dtype("dtype", dtype),
                "modes": modes,
                "force": flag("force", force),
            }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class TrajectoryStream:
    """Checks, opens and finishes the store of a `Trajectory`, which its `recorder` fills."""

    def __init__(
        self,
        request: object,
        experiment: Experiment,
        clock: Clock,
        samples: int,
        checkpoint: Checkpoint,
    ) -> None:
        if not isinstance(request, Trajectory):
            raise InputError(
                f"trajectory must be a Trajectory(path, every=…), not {brief(request)}"
            )
        problem = experiment.problem
        with about("trajectory"):
            scalars = by_name(problem.scalar)
            names = (
                n if n in scalars else chosen("variable", n, [*_VARIABLES, *scalars])
                for n in request.variables
            )
            self.request = request = dataclasses.replace(request, variables=tuple(names))
            for name in (name for name in request.variables if name not in scalars):
                if name == "scalar" and scalars:
                    raise InputError(f"the scalars have names; give {' or '.join(scalars)}")
                if getattr(problem, name, True) is None:
                    raise InputError(f"the problem has no {name}; drop it from the variables")
            if "noise" in request.variables and experiment.sampling.sobol:
                raise InputError(
                    "the noise is not stored under sobol sampling; drop it from the variables"
                )
            stride = whole_steps("every", request.every, clock.tau)
            if not 0 < stride <= clock.steps:
                raise InputError("every must be from tau to the length of the run; change it")
            self._domain = problem.domain
            if request.modes is not None:
                self._domain = dataclasses.replace(problem.domain, modes=request.modes)
        self._steps = range(0, clock.steps + 1, stride)
        self.identity = {
            "frames": len(self._steps),
            "every": stride,
            "samples": samples,
            "variables": request.variables,
            "dtype": request.dtype,
            "modes": self._domain.modes,
        }
        settings = experiment.attributes()
        settings |= {"tau": clock.tau, "t_end": clock.t_end, "samples": samples}
        settings["grid"] = list(self._domain.modes)
        self._experiment, self._settings, self._clock = experiment, settings, clock
        if checkpoint.resumes:  # If it had no trajectory, it will be refused as another run's.
            saved = checkpoint.inherited(marks.KEY, None)
        else:
            noise_source = experiment.sampling.fingerprint
            paths = experiment.sampling.paths
            noise_source = noise_source if paths is None else f"{noise_source} {paths.tolist()}"
            description = describe(problem)[0], settings, self.identity, tuple(clock), noise_source
            saved = str(RunMark.new(description, checkpoint.path if checkpoint.wanted else None))
        self._signs_zeros = checkpoint.inherited(
            marks.SIGNS_ZEROS, None if checkpoint.resumes else 1
        )
        self.for_checkpoint = {marks.KEY: saved, marks.SIGNS_ZEROS: saved and self._signs_zeros}
        mark = RunMark.parsed(saved)
        self.is_zarr = request.path.suffix.lower() == ".zarr"
        if self.is_zarr and find_spec("zarr") is None:
            raise InputError(
                "a .zarr trajectory needs Zarr; install savns-numba with its extra [zarr]"
            )
        kind = ZarrFrames if self.is_zarr else NetcdfFrames
        self.path = path = Path(os.path.realpath(request.path))
        if checkpoint.wanted and path == Path(os.path.realpath(checkpoint.path)):
            raise InputError(f"{path} is both trajectory and checkpoint; give each its own name")
        shape = (samples, len(self._steps), *self._domain.modes)
        known = _STATE_VARIABLES | {name: meaning_of(name) for name in scalars}
        meanings = {name: known[name] for name in request.variables if name in known}
        fields = list(meanings)
        sampling = experiment.sampling if "noise" in request.variables else None
        meanings |= NOISE_FIELDS if sampling else {}
        particles = problem.particles if "particles" in request.variables else None
        parts = len(particles.parts) if particles else 0
        meanings |= dict(list(MEANINGS.items())[:parts])
        self.store = kind(
            path, shape, meanings, np.dtype(request.dtype), mark, len(particles or ())
        )
        self.recorder = FrameWriter(self.store, self._steps, self._domain, fields, sampling, parts)
        if not checkpoint.resumes:  # Now, so that a refusal does not wait for the compiler.
            self._check_target()
            self._check_space()

    def _labels(self) -> xr.Dataset:
        """The coordinates and attributes.

        Call it once the frames fit, as there may be 10⁹ times.
        """
        times = self._clock.times(self._steps)
        coordinates = self._experiment.coordinates(self.store.shape[0], times, self._domain)
        if self.store.particles:
            coordinates["particle"] = np.arange(self.store.particles)
        settings = self._settings | {"run": self.store.mark.run}
        return new_result(
            "trajectory", (describe(self._experiment.problem)[0], {}), {}, coordinates, settings
        )

    def _check_target(self) -> None:
        """Refuse to replace what is at the trajectory's path, unless `force` covers it."""
        if not os.path.lexists(path := self.store.path):
            return
        if not path.is_file() and not (path.is_dir() and trajectory_run(path) is not None):
            raise InputError(
                f"{path} is a folder or a device that holds no trajectory; choose another name"
            )
        if not self.request.force:
            raise exists_error(path)

    def _check_leftover(self) -> None:
        """Refuse to start afresh over a foreign file, or over frames that a stopped run needs."""
        store = self.store
        if (found := store.mark_on_disk()) is None:
            if os.path.lexists(store.unfinished) and not store.is_partly_created():
                raise InputError(
                    f"{store.unfinished} is in the way, and is no trajectory; move it, or choose "
                    "another name"
                )
        elif (
            found.checkpoint != store.mark.checkpoint
            and os.path.isfile(found.checkpoint)
            and not self.request.force
        ):
            raise InputError(
                f"{store.unfinished} is of a stopped run, which can go on from {found.checkpoint}; "
                "resume that, choose another name, or replace it with --force (force=True)"
            )

    def _candidate_paths(self) -> Iterator[Path]:
        """The trajectory's path and its spare names, up to the first of those that is free."""
        yield (path := self.store.path)
        while True:
            yield (path := spare_name(path))
            if not os.path.lexists(path):
                return

    def _has_frames(self, sample: int, frames: int) -> bool:
        """Whether the store holds the first `frames` frames of a sample."""
        try:
            written = np.array([self.store.written(n, sample, frames) for n in self.store.meanings])
        except (FileNotFoundError, NotADirectoryError):
            return False
        if self._signs_zeros:
            return bool(written.all())
        # Releases up to 1.2 wrote zeros as they are. A flow may start at rest, but never stops.
        moves = written.sum(axis=0) > 0
        return not (moves[:-1] & ~moves[1:]).any()

    def _first_gap(self, progress: Progress) -> int | None:
        """The number of the first sample that lacks frames which the progress has passed."""
        frames = [len(self._steps)] * progress.tally.stop
        if (batch := progress.unfinished) and batch.outcomes:
            frames += [bisect.bisect_right(self._steps, batch.step)] * batch.count
        gaps = (i for i, count in enumerate(frames) if not self._has_frames(i, count))
        return next((self._experiment.sampling.first_sample + i for i in gaps), None)

    def _finish(self, progress: Progress) -> None:
        """Complete the store and move it to its path, or to a spare name if that is now taken."""
        if self.store.reopen() and (sample := self._first_gap(progress)) is not None:
            raise SimulationError(
                f"{self.store.unfinished} lacks frames of sample {sample} that were written to it; "
                "run again, in a folder that nothing else changes and that all workers share"
            )
        self.store.complete(self._labels())
        try:
            self._check_target()
            place, cause = self.store.path, "is held by another program"
        except InputError:
            *_, place = self._candidate_paths()
            cause = "has appeared during the run"
        self.path = self.store.rename(place)
        if self.path != self.store.path:
            warn(
                ExecutionWarning, f"{self.store.path} {cause}, so the trajectory is in {self.path}"
            )

    def _check_space(self) -> None:
        """Refuse a trajectory that cannot be written in its folder, or does not fit on the disk."""
        store = self.store
        check_writable(store.unfinished.with_suffix(".trial-file"), True)  # A name just as long.
        taken = 0
        for file in (store.unfinished, *store.unfinished.rglob("*")):
            with contextlib.suppress(OSError):
                status = file.stat()
                taken += min(status.st_size, getattr(status, "st_blocks", status.st_size) * 512)
        if (needed := store.size - taken) > (free := shutil.disk_usage(store.path.parent).free):
            raise InputError(
                f"the trajectory needs {needed / 1e9:.3g} GB and {free / 1e9:.3g} GB is free "
                "there; raise every, or write float32, fewer variables or fewer modes"
            )

    def _open(self, progress: Progress) -> None:
        """Reopen the unfinished store of a resumed run, or create a new one."""
        store, resumes = self.store, progress.begun > 0
        if resumes and not store.reopen():
            raise InputError(
                f"{store.unfinished} is gone or of another run, so the checkpoint cannot go on "
                "with it; restore it, or delete the checkpoint"
            )
        if (sample := self._first_gap(progress)) is not None:
            raise InputError(
                f"{store.unfinished} lacks frames of sample {sample} that the checkpoint has "
                "passed; restore both from the same moment, or delete the checkpoint"
            )
        self._check_target()
        self._check_space()
        if not resumes:
            self._check_leftover()
            store.create(self._labels())

    @contextlib.contextmanager
    def writing(self, progress: Progress, on_cluster: bool) -> Iterator[None]:
        """Open the store for a run from this progress on, and finish it if the run ends."""
        if on_cluster and not self.is_zarr:
            raise InputError("workers cannot share a NetCDF trajectory; end its name in .zarr")
        ended = progress.tally.stop == self.identity["samples"]
        if ended and not self.store.reopen():
            for path in self._candidate_paths():
                if trajectory_run(path) == self.store.mark.run:
                    self.path = path
                    yield
                    return
        with sole_writer(self.store.path):
            with deferred_signals(), explaining_write_errors(self.store):
                self._open(progress)
            try:
                yield
            finally:
                self.recorder.stop()
            with deferred_signals(), explaining_write_errors(self.store):
                self._finish(progress)
