"""Advancing samples in this process, in slices short enough for progress and Ctrl-C."""

import bisect
import collections
import dataclasses
import functools
import time
from collections.abc import Callable, Generator, Iterator

import numpy as np

from ..kernels.fields.named import read
from ..kernels.fields.sample import FINEST_LEVEL
from ..kernels.fields.workspace import Work, aligned, aligned_zeros, team_of
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import Pinned
from ..kernels.random.brownian import tree_shape
from ..kernels.random.philox import NORMALS
from ..kernels.terms.term import Series
from ..kernels.time_loop import Batch, Health, Thread, advance
from ..problem.definition import Problem, on_grid
from ..problem.parameters.values import Values
from .checks.memory import batch_bytes
from .checks.outcomes import health_rows
from .diagnostics import fill
from .experiment import Experiment, Measured, Outcome, field_bytes
from .initial import POOLED
from .members import Members, Solvers, part_of, part_of_outcome, stretches
from .progress import Progress, Unfinished, extended
from .runs import Run, Sampling
from .solver import Solver, present_states
from .tally import Tally

_SHORT_STEPS = 200
_warm = set[tuple[type, str, str]]()
_SLICE_SECONDS = 0.15
_TEAM_BYTES = 2**15
"""The least part of a field that a member of a team should have, or barriers cost too much."""


class Runner:
    """Runs experiments on one problem, on a fixed number of threads."""

    def __init__(self, solver: Solver, threads: int) -> None:
        self.solver, self.threads = solver, threads
        # By grid: the solvers, each team's scratch, and the measured time of a step on one thread.
        self._solvers = {solver.problem.domain.modes: Solvers(solver)}
        self._works: dict[Solver, list[Work]] = collections.defaultdict(list)
        self._step_seconds: dict[Solver, float] = {}

    def members(self, run: Run, values: Callable[[Problem], Values], numbers: range) -> Members:
        """The samples of these numbers on a run's grid, with the `values` of the problem there."""
        modes = run.modes or self.solver.problem.domain.modes
        if modes not in self._solvers:
            self._solvers[modes] = Solvers(
                Solver(on_grid(self.solver.given, modes), self.solver.method)
            )
        return Members(solvers := self._solvers[modes], values(solvers.first.given), numbers)

    def warm_up(self, experiment: Experiment, samples: int) -> None:
        """Compile or load all that the experiment needs, by a run of no steps.

        That keeps the wait out of the progress and the rate. A short run of a kind that this
        process has seen has neither to speak of.
        """
        kind = type(self.solver.problem.domain), self.solver.method.scheme, self.solver.method.dtype
        if kind in _warm and samples * experiment.steps <= _SHORT_STEPS:
            return
        run = experiment.runs[0]._replace(stops=(0,), records=(), checked=True, modes=None)
        idle = dataclasses.replace(
            experiment, sampling=Sampling(0, POOLED), runs=(run,), recorder=None
        )
        for count in sorted({1, min(samples, self.threads)}):
            unfinished = Unfinished(count)
            members = self.members(run, lambda _: self.solver.values, range(POOLED, POOLED + count))
            for _ in self._finish(idle, Tally(), unfinished, [members]):
                pass
        self.solver.fields(unfinished.outcomes[0].states[0], run.tau)
        _warm.add(kind)

    def slices(
        self, experiment: Experiment, progress: Progress, stop: int
    ) -> Generator[None, None, None]:
        """Advance `progress` to position `stop`, yielding whenever it is fit to be saved.

        The experiment's increments, if any, begin at the start of the tally.
        """
        rounds = max(1, batch_bytes(experiment) // (experiment.sample_bytes * self.threads))
        most = rounds * self.threads
        while (left := stop - progress.tally.stop) > 0:
            position, kept = progress.tally.stop, progress.kept or {}
            if progress.unfinished is None and position in kept and kept[position].count <= left:
                progress.unfinished = extended(kept.pop(position), experiment.runs[0])
            if progress.unfinished is None:
                count = min(left, most, *(later - position for later in kept if later > position))
                progress.unfinished = Unfinished(count - count % self.threads or count)
            first, count = experiment.sampling.first_sample + position, progress.unfinished.count
            values = functools.partial(
                experiment.sampling.parameters, positions=range(position, position + count)
            )
            members = [
                self.members(run, values, range(first, first + count)) for run in experiment.runs
            ]
            yield from self._finish(experiment, progress.tally, progress.unfinished, members)
            for measured in _measured(experiment, members, progress.unfinished.outcomes):
                progress.tally.add(*measured)
            progress.keep(position, progress.unfinished)
            progress.unfinished = None
            yield

    def threads_for(self, solver: Solver, job: Pinned) -> Pinned:
        """The threads that advance a job, in teams if it has few samples on a large grid."""
        count = len(job.batch.fields)
        size = max(1, min(self.threads // count, field_bytes(solver.problem.domain) // _TEAM_BYTES))
        teams = min(count, self.threads // size)
        works = self._works[solver]
        works += [solver.new_work() for _ in range(teams - len(works))]
        return self.threads_of(works[:teams], size, job)

    @staticmethod
    def threads_of(works: list[Work], size: int, job: Pinned) -> Pinned:
        """A team of this size for each scratch."""
        columns = job.batch.series.shape[2]
        tree = tree_shape(
            job.tau / 2 ** (FINEST_LEVEL * job.adapts), NORMALS * len(job.motions.blocks)
        )
        rows = (job.batch.numbers[0], job.batch.ledger[0], job.batch.colours[0], np.zeros(columns))
        members = [member for work in works for member in team_of(work, size)]
        shapes = tree, tree[1:], tree[1:]
        return Pinned(
            *(Thread(m, *map(aligned_zeros, shapes), *map(aligned, rows)) for m in members)
        )

    def steps(self, job: Pinned, threads: Pinned, solver: Solver, start: int, goal: int) -> int:
        """Advance a job for one slice of time, towards `goal`. Return the step that it reaches."""
        size, count = threads.work.team.size, len(job.batch.fields)
        rounds = -(-count // (len(threads.records) // size)) / size
        guess = 4e-6 * solver.problem.domain.step_cost * 2 ** (FINEST_LEVEL * job.adapts)
        seconds = rounds * self._step_seconds.get(solver, guess)
        end = min(goal, start + max(1, int(_SLICE_SECONDS / seconds)))
        began = time.perf_counter()
        advance(job, threads, start, end)
        if end > start and not read(Health, job.batch.health).failed_step.any():
            self._step_seconds[solver] = (time.perf_counter() - began) / (end - start) / rounds
        return end

    def _finish(
        self, experiment: Experiment, tally: Tally, unfinished: Unfinished, of_runs: list[Members]
    ) -> Iterator[None]:
        sampling = experiment.sampling
        recorder = experiment.recorder
        positions = range(tally.stop, tally.stop + unfinished.count)
        paths = sampling.paths_at(positions)
        if sampling.increments is not None:
            own = sampling.increments[tally.stop - tally.start :][: unfinished.count]
            paths = paths._replace(increments=own)
        frames, series = recorder.steps if recorder else range(0), experiment.series

        while not unfinished.between_runs or len(unfinished.outcomes) < len(experiment.runs):
            if unfinished.between_runs:
                run = experiment.runs[len(unfinished.outcomes)]
                batch = of_runs[len(unfinished.outcomes)].start(
                    sampling, run, len(experiment.columns)
                )
                unfinished.outcomes.append(Outcome(run, batch, []))
                unfinished.step = 0
            run, batch, states = unfinished.outcomes[-1]
            members = of_runs[len(unfinished.outcomes) - 1]
            solver, job = members.first, members.job(experiment, batch, paths, run)
            threads = self.threads_for(solver, job)
            filled = run.records if series[-1].function else ()
            while len(states) < len(run.stops):
                stop = run.stops[len(states)]
                first = unfinished.step + batch.started[0]
                frame, record = (bisect.bisect_left(steps, first) for steps in (frames, filled))
                goal = min([stop, *frames[frame : frame + 1], *filled[record : record + 1]])
                unfinished.step = end = self.steps(job, threads, solver, unfinished.step, goal)
                if end in filled[record : record + 1]:
                    _fill(members, batch, series, record, run, end)
                if recorder and end in frames:
                    now = Outcome(run, batch._replace(fields=present_states(batch)), [])
                    for its, places in members.groups():
                        recorder.take(
                            its, tally.stop + places.start, end, part_of_outcome(now, places)
                        )
                if end == stop:
                    present = present_states(batch)
                    states.append(present if end == run.stops[-1] else aligned(present))
                yield

    def present_row(
        self, experiment: Experiment, members: Members, batch: Batch, step: int
    ) -> Array:
        """The row of the series of each sample of a batch, which is at this step of the one run."""
        run, series = experiment.runs[0]._replace(records=(step,)), experiment.series
        rows = np.full((len(batch.fields), 1, len(experiment.columns)), np.nan)
        batch = batch._replace(series=rows)
        job = members.job(experiment, batch, Sampling(0).paths_at(range(len(rows))), run)
        advance(job, self.threads_for(self.solver, job), step, step)
        if series[-1].function:
            _fill(members, batch, series, 0, run, step)
        return rows[:, 0]


def _fill(
    members: Members, batch: Batch, series: list[Series], record: int, run: Run, step: int
) -> None:
    for solver, places in members.groups():
        fill(solver, part_of(batch, places), series, record, (run.origin + step) * run.tau, run.tau)


def _measured(
    experiment: Experiment, members: list[Members], outcomes: list[Outcome]
) -> Iterator[Measured]:
    """Of each stretch of samples that are alike, with their health."""
    for outcome in outcomes:
        failed = outcome.health.failed_step
        for stop, states in zip(outcome.run.stops, outcome.states, strict=True):
            states[(failed > 0) & (failed <= stop)] = np.nan
    for places in stretches(members):
        solvers = [of_run.solver_at(places) for of_run in members]
        parts = [part_of_outcome(outcome, places) for outcome in outcomes]
        with np.errstate(over="ignore", invalid="ignore"):
            rows, fields = experiment.measure(solvers, parts, members[0].numbers[places.start])
        yield rows | health_rows(solvers, parts), fields
