"""A batch of samples on its way through one run. Every study takes its steps through this."""

import numpy as np
from numpy.typing import NDArray

from ..kernels.fields.named import read
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import StructRef
from ..kernels.random.source import GivenPaths
from ..kernels.time_loop import Batch, Health, advance
from ..problem.parameters.frames import check_times
from ..system.interrupts import deferred_signals
from .diagnostics import fill
from .experiment import Experiment, Outcome
from .members import Members, part_of
from .normals import PATHS
from .runs import Paths, Run
from .shifts import shift_hook
from .solver import Solver
from .teams import Teams


class Simulation:
    """Some members of an experiment, at one step of one of its runs.

    They are at its start, unless a `batch` and its `step` are given. Paths that are `given` take
    the place of their own from step 0 on. After changing `experiment` or `members`, call `bind`.
    One that `defers_finish` runs the scheme's `finish`, which finds the pressure, only in
    `complete_state`.
    """

    def __init__(
        self,
        experiment: Experiment,
        run: Run,
        members: Members,
        teams: Teams,
        batch: Batch | None = None,
        step: int = 0,
        given: GivenPaths | None = None,
        defers_finish: bool = False,
    ) -> None:
        self.experiment, self.run, self.members, self.teams = experiment, run, members, teams
        if batch is None:
            batch = members.start(experiment.sampling, run, len(experiment.columns))
        self.batch, self.step, self.given = batch, step, given
        self._defers_finish = self._is_unfinished = defers_finish
        self.bind()

    def __len__(self) -> int:
        return len(self.batch.fields)

    @property
    def solver(self) -> Solver:
        """The first member's, which has the grid and the scheme of all."""
        return self.members.first

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Whether each sample has turned non-finite."""
        return np.asarray(read(Health, self.batch.health).failed_step > 0)

    @property
    def paths(self) -> Paths:
        """The Brownian paths of the samples."""
        sampling, numbers = self.experiment.sampling, self.members.numbers
        first = numbers.start - sampling.first_sample
        paths = sampling.paths_at(positions := range(first, first + len(numbers)))
        if (design := sampling.design) and design.directions:
            shift = shift_hook(
                design.directions,
                sampling.normals(positions)[PATHS].values,
                None if design.is_pilot else paths,
                self.solver.motions,
                self.solver.area_levels(self.run, None) > 0,
                self.teams.threads,
            )
            paths = paths._replace(shift=shift)
        return paths._replace(given=self.given)

    def bind(self) -> None:
        """Give the time loop the kernels and the data that it needs. New kernels compile here."""
        self.job = self._job_along(self.paths)
        self._threads = self.teams.threads_for(self.solver, self.job)

    def _job_along(self, paths: Paths) -> StructRef:
        return self.members.job(self.experiment, self.batch, paths, self.run, self._defers_finish)

    def run_slice(self, goal: int, job: StructRef | None = None) -> None:
        """Take steps towards `goal` for a fraction of a second."""
        job = self.job if job is None else job
        self._is_unfinished = self._defers_finish and goal > self.step
        self.step = self.teams.run_slice(job, self._threads, self.solver, self.step, goal)

    def advance_to(self, goal: int, given: GivenPaths | None = None) -> None:
        """Take the steps up to `goal`, along any given paths. Ctrl-C leaves all at one step."""
        job, (tau, origin) = self.job, (self.run.tau, self.run.origin)
        check_times(self.solver.given.parameters, (origin + self.step) * tau, (origin + goal) * tau)
        if given is not None:
            job = self._job_along(self.paths._replace(given=given, first_step=self.step))
        while self.step < goal:
            with deferred_signals():
                self.run_slice(goal, job)

    def complete_state(self, finishes: bool = True) -> None:
        """Let the scheme derive the rest of any state whose velocity or scalar is new.

        If it `finishes`, the pressure of a deferred `finish` is found too.
        """
        if (finishes and self._is_unfinished) or not self.batch.started.all():
            self.run_slice(self.step)

    def outcome(self) -> Outcome:
        """The run as if it ended at the present step, with NaN for samples that have failed."""
        states = np.where(self.failed.reshape(-1, 1, 1, 1, 1), np.nan, self.batch.fields)
        run = self.run._replace(stops=(self.step,))
        return Outcome(run, self.batch, [states.astype(np.float64, copy=False)])

    def record_in_python(self, batch: Batch, record: int) -> None:
        """Fill the columns of the user's functions in one record of a batch at the present step."""
        series, time = self.experiment.series, (self.run.origin + self.step) * self.run.tau
        for solver, places in self.members.groups() if series[-1].function else ():
            fill(solver, part_of(batch, places), series, record, time, self.run.tau)

    def present_row(self) -> Array:
        """The values of the series at the present step, as [sample, column]."""
        rows = np.full((len(self), 1, len(self.experiment.columns)), np.nan)
        batch, run = self.batch._replace(series=rows), self.run._replace(records=(self.step,))
        job = self.members.job(self.experiment, batch, self.paths, run)
        advance(job, self.teams.threads_for(self.solver, job), self.step, self.step)
        self.record_in_python(batch, 0)
        return rows[:, 0]
