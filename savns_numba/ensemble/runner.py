"""Advancing samples in this process, in slices short enough for progress and Ctrl-C."""

import dataclasses
import time
from collections.abc import Generator, Iterator

import numpy as np

from ..kernels.fields.named import read
from ..kernels.fields.workspace import Work, aligned, aligned_zeros, team_of
from ..kernels.jit.references import Pinned
from ..kernels.random.brownian import tree_shape
from ..kernels.time_loop import Health, Paths, Thread, advance
from ..results.statistics import Tally
from .experiment import Experiment, Measured, Outcome, Sampling, field_bytes
from .progress import Progress, Unfinished
from .solver import Solver, new_batch

_SLICE_SECONDS = 0.15
BATCH_BYTES = 2**24
_TEAM_BYTES = 2**15
"""The least part of a field that a member of a team should have, or barriers cost too much."""


class Runner:
    """Runs experiments on one problem, on a fixed number of threads."""

    def __init__(self, solver: Solver, threads: int) -> None:
        self.solver, self.threads = solver, threads
        self._works: list[Work] = []  # By team.
        self._step_seconds = 0.0  # Measured, for one sample on one thread.

    def warm_up(self, experiment: Experiment, samples: int) -> None:
        """Compile or load all that the experiment needs, by a run of no steps."""
        run = experiment.runs[0]._replace(stops=(0,), records=())
        idle = dataclasses.replace(experiment, sampling=Sampling(0), runs=(run,))
        for count in sorted({1, min(samples, self.threads)}):
            unfinished = Unfinished(count)
            for _ in self._finish(idle, Tally(), unfinished):
                pass
        self.solver.fields(unfinished.outcomes[0].states[0], run.tau)

    def slices(
        self, experiment: Experiment, progress: Progress, stop: int
    ) -> Generator[None, None, None]:
        """Advance `progress` to position `stop`, yielding whenever it is fit to be saved.

        The experiment's increments, if any, begin at the start of the tally.
        """
        most = max(1, BATCH_BYTES // (experiment.sample_bytes * self.threads)) * self.threads
        while (left := stop - progress.tally.stop) > 0:
            if progress.unfinished is None:
                count = min(left, most)
                progress.unfinished = Unfinished(count - count % self.threads or count)
            yield from self._finish(experiment, progress.tally, progress.unfinished)
            progress.tally.add(*self._measure(experiment, progress.unfinished.outcomes))
            progress.unfinished = None
            yield

    def threads_for(self, job: Pinned) -> Pinned:
        """The threads that advance a job, in teams if it has few samples on a large grid."""
        count, _, columns = job.batch.series.shape
        size = max(1, min(self.threads // count, field_bytes(self.solver.problem) // _TEAM_BYTES))
        teams = min(count, self.threads // size)
        self._works += [self.solver.new_work() for _ in range(teams - len(self._works))]
        tree, numbers = tree_shape(job.tau, self.solver.motions), job.batch.numbers[0]
        return Pinned(
            *(
                Thread(member, aligned_zeros(tree), aligned(numbers), aligned_zeros((columns,)))
                for work in self._works[:teams]
                for member in team_of(work, size)
            )
        )

    def _finish(
        self, experiment: Experiment, tally: Tally, unfinished: Unfinished
    ) -> Iterator[None]:
        sampling, increments = experiment.sampling, np.zeros((0, 0, 0))
        if sampling.increments is not None:
            increments = sampling.increments[tally.stop - tally.start :][: unfinished.count]
        paths = Paths(sampling.seed, sampling.first_sample + tally.stop, increments)

        while not unfinished.between_runs or len(unfinished.outcomes) < len(experiment.runs):
            if unfinished.between_runs:
                run = experiment.runs[len(unfinished.outcomes)]
                fields = self.solver.start(unfinished.count)
                batch = new_batch(
                    self.solver.scheme, fields, len(run.records), len(experiment.columns)
                )
                unfinished.outcomes.append(Outcome(run, batch, []))
                unfinished.step = 0
            run, batch, states = outcome = unfinished.outcomes[-1]
            job = self.solver.job(batch, paths, run.tau, run.records, experiment.probes)
            threads = self.threads_for(job)
            size = threads.work.team.size
            rounds = -(-unfinished.count // (len(threads.records) // size)) / size
            while len(states) < len(run.stops):
                cost = rounds * (self._step_seconds or 4 * experiment.step_seconds)
                start, goal = unfinished.step, run.stops[len(states)]
                end = min(goal, start + max(1, int(_SLICE_SECONDS / cost)))
                began = time.perf_counter()
                advance(job, threads, start, end)
                if end > start and not outcome.health.failed_step.any():
                    self._step_seconds = (time.perf_counter() - began) / (end - start) / rounds
                unfinished.step = end
                if end == goal:
                    states.append(batch.fields if end == run.stops[-1] else batch.fields.copy())
                yield

    def _measure(self, experiment: Experiment, outcomes: list[Outcome]) -> Measured:
        health = read(Health, np.array([outcome.batch.health for outcome in outcomes]))
        failed = np.asarray(health.failed_step)
        for outcome, steps in zip(outcomes, failed, strict=True):
            for stop, states in zip(outcome.run.stops, outcome.states, strict=True):
                states[(steps > 0) & (steps <= stop)] = np.nan
        times = np.where(failed > 0, failed, np.nan) * [[run.tau] for run in experiment.runs]
        with np.errstate(over="ignore", invalid="ignore"):
            rows, fields = experiment.measure(self.solver, outcomes)
        return rows | {
            "failed_at": np.fmin.reduce(times),
            "xi_drift": np.max(health.xi_drift, axis=0),
            "eta_drift": np.max(health.eta_drift, axis=0),
        }, fields
