"""Advancing samples in this process, in slices short enough for progress and Ctrl-C."""

import collections
import dataclasses
import time
from collections.abc import Generator, Iterator

import numpy as np

from ..kernels.fields.named import carve, read
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import Work, aligned, aligned_zeros, team_of
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import Pinned
from ..kernels.ledger import Ledger
from ..kernels.random.brownian import tree_shape
from ..kernels.spaces.tables import unpadded
from ..kernels.time_loop import Health, Paths, Thread, advance
from ..problem.definition import on_grid
from ..results.spectra import spectral_tail
from ..results.statistics import Tally
from .experiment import Experiment, Measured, Outcome, field_bytes
from .initial import POOLED
from .progress import Progress, Unfinished
from .runs import Run, Sampling
from .solver import Solver, new_batch

_SLICE_SECONDS = 0.15
BATCH_BYTES = 2**24
_TEAM_BYTES = 2**15
"""The least part of a field that a member of a team should have, or barriers cost too much."""


class Runner:
    """Runs experiments on one problem, on a fixed number of threads."""

    def __init__(self, solver: Solver, threads: int) -> None:
        self.solver, self.threads = solver, threads
        # By grid: the solver, each team's scratch, and the measured time of a step on one thread.
        self._solvers = {solver.problem.domain.modes: solver}
        self._works: dict[Solver, list[Work]] = collections.defaultdict(list)
        self._step_seconds: dict[Solver, float] = {}

    def solver_of(self, run: Run) -> Solver:
        """The solver on a run's grid."""
        modes = run.modes or self.solver.problem.domain.modes
        if modes not in self._solvers:
            self._solvers[modes] = Solver(on_grid(self.solver.problem, modes), self.solver.method)
        return self._solvers[modes]

    def warm_up(self, experiment: Experiment, samples: int) -> None:
        """Compile or load all that the experiment needs, by a run of no steps."""
        run = experiment.runs[0]._replace(stops=(0,), records=(), checked=True, modes=None)
        idle = dataclasses.replace(experiment, sampling=Sampling(0, POOLED), runs=(run,))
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

    def threads_for(self, solver: Solver, job: Pinned) -> Pinned:
        """The threads that advance a job, in teams if it has few samples on a large grid."""
        count, _, columns = job.batch.series.shape
        size = max(1, min(self.threads // count, field_bytes(solver.problem.domain) // _TEAM_BYTES))
        teams = min(count, self.threads // size)
        works = self._works[solver]
        works += [solver.new_work() for _ in range(teams - len(works))]
        tree, rows = (
            tree_shape(job.tau, solver.motions),
            (job.batch.numbers[0], job.batch.ledger[0], np.zeros(columns)),
        )
        return Pinned(
            *(
                Thread(member, aligned_zeros(tree), *map(aligned, rows))
                for work in works[:teams]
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
                fields = self.solver_of(run).start(sampling, tally.stop, unfinished.count)
                batch = new_batch(
                    self.solver.scheme, fields, len(run.records), len(experiment.columns)
                )
                unfinished.outcomes.append(Outcome(run, batch, []))
                unfinished.step = 0
            run, batch, states = outcome = unfinished.outcomes[-1]
            solver = self.solver_of(run)
            job = solver.job(batch, paths, run, experiment.probes)
            threads = self.threads_for(solver, job)
            size = threads.work.team.size
            rounds = -(-unfinished.count // (len(threads.records) // size)) / size
            while len(states) < len(run.stops):
                cost = rounds * self._step_seconds.get(solver, 4 * experiment.step_seconds)
                start, goal = unfinished.step, run.stops[len(states)]
                end = min(goal, start + max(1, int(_SLICE_SECONDS / cost)))
                began = time.perf_counter()
                advance(job, threads, start, end)
                if end > start and not outcome.health.failed_step.any():
                    self._step_seconds[solver] = (
                        (time.perf_counter() - began) / (end - start) / rounds
                    )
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
            solvers = [self.solver_of(outcome.run) for outcome in outcomes]
            rows, fields = experiment.measure(solvers, outcomes)
            for solver, outcome in zip(solvers, outcomes, strict=True):
                rows |= _checks(solver, outcome) if outcome.run.checked else {}
        return rows | {
            "failed_at": np.fmin.reduce(times),
            "xi_drift": np.max(health.xi_drift, axis=0),
            "eta_drift": np.max(health.eta_drift, axis=0),
        }, fields


def _checks(solver: Solver, outcome: Outcome) -> dict[str, Array]:
    """The rows by which `check_health` judges the grid and τ."""
    ops, ledger = solver.ops, read(Ledger, outcome.batch.ledger)
    velocities = [unpadded(carve(Flow, states).u, ops.positions) for states in outcome.states]
    energy = (velocities[-1] ** 2).reshape(len(velocities[-1]), -1).sum(axis=1) / 2
    passed = np.maximum(energy + ledger.dissipation, np.finfo(float).tiny)
    return {
        "spectral_tail": np.max([spectral_tail(ops.domain, u) for u in velocities], axis=0),
        "residual_share": ledger.worst_residual / passed,
        "grid_share": np.minimum(ledger.grid_loss, ledger.worst_residual) / passed,
    }
