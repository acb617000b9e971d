"""Turning the states of a run into the frames of a trajectory, on a second thread."""

import collections
import contextlib
import itertools
import os
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ..errors import InputError, SimulationError
from ..inputs.domains import Domain
from ..inputs.labelled.grids import regridded
from ..kernels.fields.named import stack_size
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps
from ..solver.experiment import Outcome
from ..solver.runs import Run, Sampling
from ..solver.solver import Solver
from .frames import Frames, ZarrFrames
from .noise_frames import NoiseFrames

_BACKLOG_BYTES = 2**25


@contextlib.contextmanager
def explaining_write_errors(store: Frames) -> Iterator[None]:
    """Turn an error of the file system within the block into a SimulationError."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise SimulationError(
            f"{store.unfinished} was removed or taken by another run; run again, with a "
            "name that nothing else uses"
        ) from None
    except OSError as error:
        raise SimulationError(
            f"cannot write {store.unfinished}: {error.strerror or error}; free some "
            "space, and resume from the checkpoint or run again"
        ) from None


class FrameWriter:
    """The `Recorder` that fills a trajectory's store. Each Dask worker gets a copy.

    Args:
        store: Its variables are the `fields`, then any noise, then the particles' parts.
        steps: The steps of the frames.
        domain: The grid that they are written on.
        fields: The names of the fields of the state.
        sampling: The samples' paths if the noise is written, and else None.
        parts: How many numbers of each particle are written.
    """

    def __init__(
        self,
        store: Frames,
        steps: range,
        domain: Domain,
        fields: list[str],
        sampling: Sampling | None,
        parts: int,
    ) -> None:
        self.store, self.steps, self.domain = store, steps, domain
        self.fields, self.sampling, self.parts = fields, sampling, parts
        self._writer: ThreadPoolExecutor | None = None
        self._backlog: collections.deque[Future[set[Path]]] = collections.deque()
        self._touched: set[Path] = set()

    def stop(self) -> None:
        """Wait for the writing thread, and end it."""
        if self._writer is not None:
            self._writer.shutdown()
        self._writer = None

    def _write(
        self, solver: Solver, states: Array, particles: Array, first: int, step: int, run: Run
    ) -> set[Path]:
        """Write one frame of a batch of samples, and return the files that it went to."""
        parts = [solver.fields(states, run.tau, self.fields, self._ops)] if self.fields else []
        if self._noise is not None:
            parts.append(self._noise.at(solver, range(first, first + len(states)), run, step))
        parts = [regridded(values, solver.problem.domain, self.domain) for values in parts]
        return {
            self.store.write(name, first + i, self.steps.index(step), values)
            for i, own in enumerate(zip(*parts, particles, strict=True))
            for name, values in zip(self.store.meanings, itertools.chain(*own), strict=True)
        }

    def take(self, solver: Solver, position: int, step: int, outcome: Outcome) -> None:
        """Hand a copy of a batch's state to the writing thread."""
        if self._writer is None:
            if isinstance(self.store, ZarrFrames) and not self.store.reopen():
                raise InputError(
                    f"a worker does not see {self.store.unfinished}; put the trajectory in a "
                    "folder that all share"
                )
            self._writer, self._ops = ThreadPoolExecutor(1), FieldOps(solver.problem.domain)
            self._noise = (
                NoiseFrames(solver, self._ops, self.sampling, self.steps[-1])
                if self.sampling
                else None
            )
        fields = outcome.batch.fields
        needs_all = {"p", *solver.tracers} & set(self.fields)
        states = np.array(fields if needs_all else fields[:, : stack_size(Flow)], np.float64)
        particles = outcome.batch.particles[:, : self.parts].copy()
        failed = outcome.health.failed_step > 0
        states[failed] = particles[failed] = np.nan
        self._drain_backlog(max(1, _BACKLOG_BYTES // states.nbytes))
        task = self._writer.submit(
            self._write, solver, states, particles, position, step, outcome.run
        )
        self._backlog.append(task)

    def _drain_backlog(self, most: int) -> None:
        """Collect the finished writes, and wait until at most `most` are pending."""
        with explaining_write_errors(self.store):
            while len(self._backlog) > most or (self._backlog and self._backlog[0].done()):
                self._touched |= self._backlog.popleft().result()

    def flush(self) -> None:
        """Return once all frames so far are on the disk."""
        self._drain_backlog(0)
        with explaining_write_errors(self.store):
            while self._touched:
                with self._touched.pop().open("r+b") as file:
                    os.fsync(file.fileno())
