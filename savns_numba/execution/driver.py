"""Running a study's samples here or on a cluster, with progress, checkpoints and interrupts."""

from __future__ import annotations

import contextlib
import time
import uuid
from collections.abc import Generator
from typing import TYPE_CHECKING

from ..accuracy.inputs import check_inputs
from ..solver.experiment import Experiment
from ..solver.memory import check_memory
from ..solver.solver import Solver
from ..system.display import compile_notice, progress_bar
from ..system.interrupts import deferred_signals
from ..system.limits import available_cores, serial_blas
from ..system.second_core import second_core
from . import cluster
from .progress import Progress, Saver
from .runner import Runner

if TYPE_CHECKING:
    from distributed import Client


class Driver:
    """Runs experiments on one problem and scheme. Call `prepare` once, before any `run`."""

    def __init__(self, threads: int | None, client: Client | None, progress: bool) -> None:
        self.threads = threads or available_cores()
        self.client = client
        self.shows_progress = progress
        self.seconds, self.steps = 0.0, 0  # The totals of all runs so far.
        self._runner: Runner | None = None
        self._token = uuid.uuid4().hex

    @property
    def rate(self) -> float:
        """The time steps per second so far."""
        return self.steps / self.seconds if self.steps else float("nan")

    def prepare(self, experiment: Experiment, samples: int, result_bytes: int) -> Solver:
        """Check the memory, the cluster and the inputs, and compile the kernels."""
        self.threads = 1 if self.client is not None else self.threads
        check_memory(experiment, self.threads, result_bytes, samples)
        if self.client is not None:
            cluster.check_workers(self.client)
        problem, method = experiment.problem, experiment.method
        kind = (
            type(problem.domain).__name__,
            method.scheme,
            method.dtype,
            "noisy" if problem.has_noise else "",
            str(min(samples, 2)),
        )
        with (
            serial_blas(),
            compile_notice(self.shows_progress),
            second_core(*kind) if self.threads > 1 else contextlib.nullcontext(),
        ):
            self._runner = Runner(Solver(problem, method), self.threads)
            longest = max(experiment.runs, key=lambda run: run.stops[-1])
            check_inputs(self._runner.solver, longest, experiment.sampling, samples)
            if self.client is None:
                self._runner.warm_up(experiment, samples)
        return self._runner.solver

    def run(
        self,
        experiment: Experiment,
        progress: Progress,
        samples: int,
        checkpoint: Saver | None = None,
        label: str = "Sampling",
    ) -> None:
        """Advance `progress` until it holds `samples` samples."""
        assert self._runner is not None
        slices: Generator[None, None, None]
        if self.client is None:
            slices = self._runner.slices(experiment, progress, samples)
        else:
            slices = cluster.slices(self.client, self._token, experiment, progress, samples)
        before, began = progress.steps_done(experiment), time.perf_counter()
        with (
            contextlib.closing(slices),
            serial_blas(),
            progress_bar(self.shows_progress, label, before, samples * experiment.steps) as show,
        ):
            while progress.tally.stop < samples:
                with deferred_signals() as signals:
                    for _ in slices:
                        show(progress.steps_done(experiment))
                        if signals:
                            break
                        if checkpoint and checkpoint.is_due():
                            experiment.flush()
                            checkpoint.save(progress)
                    experiment.flush()
                    if checkpoint:
                        checkpoint.save(progress)
        self.seconds += time.perf_counter() - began
        self.steps += progress.steps_done(experiment) - before
