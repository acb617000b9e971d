"""The threads that advance a batch, in slices of time short enough for progress and Ctrl-C."""

import collections
import time

import numpy as np

from ..kernels.fields.named import read
from ..kernels.fields.sample import FINEST_LEVEL
from ..kernels.fields.workspace import Work, aligned, team_of
from ..kernels.jit.references import StructRef
from ..kernels.random.source import new_buffers
from ..kernels.time_loop import Health, Thread, advance
from .experiment import field_bytes
from .solver import Solver

_SLICE_SECONDS = 0.15
_TEAM_BYTES = 2**15
"""The least part of a field that a thread of a team should have, or barriers cost too much."""


def threads_of(works: list[Work], size: int, job: StructRef) -> StructRef:
    """The memory of each thread of a job, in a team of this size for each workspace."""
    columns = job.batch.series.shape[2]
    motions, smallest_tau = job.noise.motions, job.tau / 2 ** (FINEST_LEVEL * job.adapts)
    rows = (job.batch.numbers[0], job.batch.ledger[0], job.batch.colours[0], np.zeros(columns))
    each = [own for work in works for own in team_of(work, size)]
    return StructRef(
        *(Thread(own, new_buffers(motions, smallest_tau), *map(aligned, rows)) for own in each)
    )


class Teams:
    """A fixed number of threads. Each takes a sample, or a team of them shares one."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        # Each team's workspace, by its solver and by what the run needs of it.
        self._works: dict[tuple[object, ...], list[Work]] = collections.defaultdict(list)
        self._step_seconds: dict[Solver, float] = {}  # As measured, on one thread.

    def threads_for(self, solver: Solver, job: StructRef) -> StructRef:
        """The threads that advance a job, in teams if it has few samples on a large grid."""
        count = len(job.batch.fields)
        size = max(1, min(self.threads // count, field_bytes(solver.problem.domain) // _TEAM_BYTES))
        teams = min(count, self.threads // size)
        averages = job.batch.time_moments.size > 0
        works = self._works[solver, averages, *solver.context.room.needed]
        works += [solver.new_work(averages=averages) for _ in range(teams - len(works))]
        return threads_of(works[:teams], size, job)

    def run_slice(
        self, job: StructRef, threads: StructRef, solver: Solver, start: int, goal: int
    ) -> int:
        """Advance a job for one slice of time, towards `goal`. Return the step that it reaches."""
        if goal - start <= 1:
            advance(job, threads, start, goal)
            return goal
        size, count = threads.work.team.size, len(job.batch.fields)
        rounds = -(-count // (len(threads.structs) // size)) / size
        if (step_seconds := self._step_seconds.get(solver)) is None:
            step_seconds = 4e-6 * solver.problem.domain.step_cost * 2 ** (FINEST_LEVEL * job.adapts)
        end = min(goal, start + max(1, int(_SLICE_SECONDS / (rounds * step_seconds))))
        began = time.perf_counter()
        advance(job, threads, start, end)
        if not read(Health, job.batch.health).failed_step.any():
            self._step_seconds[solver] = (time.perf_counter() - began) / (end - start) / rounds
        return end
