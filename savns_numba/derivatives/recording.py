"""A run whose steps can be had again: on a tape, or from states that are kept along the way."""

import collections
import copy
import dataclasses
import math
import weakref
from types import SimpleNamespace
from typing import Self

import numpy as np

from ..ensemble.checks.health import check_health
from ..ensemble.checks.inputs import check_inputs
from ..ensemble.checks.memory import check_free, check_room
from ..ensemble.experiment import Experiment, Outcome, check_together, unmeasured
from ..ensemble.going_on import going_on, how_many
from ..ensemble.members import Members, Solvers
from ..ensemble.method import Method
from ..ensemble.runner import Runner
from ..ensemble.runs import Run
from ..ensemble.solver import Solver
from ..kernels.derivatives.tape import Tape, noting_sample, taped
from ..kernels.fields.named import carve, read
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import aligned_zeros
from ..kernels.inputs.errors import InputError
from ..kernels.inputs.features import Feature, Need
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import Pinned
from ..kernels.schemes.explicit import OMEGA
from ..kernels.time_loop import Batch, Health
from ..options.times import Clock
from ..problem.definition import Problem, checked_problem, on_grid
from ..problem.increments import checked_increments
from ..problem.labelled import regridded
from ..studies.measurements import check_parameter_names
from ..system.blas import serial_blas
from ..system.interrupts import deferred_signals
from ..system.limits import available_bytes, available_cores

TAPE_BYTES = 2**30
"""The most for a tape of all steps, unless a quarter of the free memory is less."""

_SPARE_BYTES = 2**27
_spare = collections.deque[Array](maxlen=1)
"""The last tape that was let go. An optimiser soon asks for its like, and new pages are slow."""

DERIVATIVE = Feature("a derivative", needs=[Need.VORTICITY], otherwise="take auto")


def _memory_for(owner: object, shape: tuple[int, ...]) -> Array:
    """It may be that of an earlier run, with its numbers still in it."""
    try:
        states = _spare.pop()
    except IndexError:
        states = np.zeros(0)
    states = states if states.shape == shape else aligned_zeros(shape)
    if states.nbytes <= _SPARE_BYTES:
        weakref.finalize(owner, _spare.append, states)
    return states


def split_evenly(increments: Array, steps: int) -> Array:
    """Increments [sample, step, motion] as those of so many shorter steps, along straight lines."""
    parts = steps // increments.shape[1]
    return np.repeat(increments / parts, parts, axis=1)


class Recording:
    """The samples of a problem on a clock. The tape holds one stretch of their steps at a time."""

    def __init__(
        self, problem: Problem, given: SimpleNamespace, clock: Clock, fields: int, fewer: str
    ) -> None:
        """From the checked options of a study, which keeps so many more fields of each sample.

        `fewer` names the option that would lower their number.
        """
        check_together(checked_problem(problem), given, DERIVATIVE)
        check_parameter_names(problem, given)
        given.samples = samples = how_many(problem, given.samples, 1)
        problem, sampling = going_on(problem, given)
        self.threads, self._fewer = given.threads or available_cores(), fewer
        self.paths = sampling.paths_at(range(samples))
        if getattr(given, "increments", None) is not None:
            own = checked_increments(given.increments, problem, samples, clock.steps)
            self.paths = self.paths._replace(increments=own)
        self._plan(Experiment(problem, Method.of(given), sampling, (), unmeasured), clock, fields)
        solver = Solver(problem, self.experiment.method)
        check_inputs(solver, self.run, sampling, samples)
        self._start(solver)

    def _plan(self, experiment: Experiment, clock: Clock, fields: int) -> None:
        """Take the run of a clock, unless it would not fit into memory."""
        self.clock, samples = clock, len(self.paths.numbers)
        self.run = Run(clock.tau, (clock.steps,), (), True, origin=clock.origin)
        self.experiment = dataclasses.replace(experiment, runs=(self.run,))
        check_room(self.experiment, self.threads, samples)
        needed = samples * fields * self.experiment.field_bytes
        check_free("the derivatives need", needed, f"lower {self._fewer}, samples or modes")

    def _start(self, solver: Solver) -> None:
        """Put the samples at step 0."""
        sampling, samples = self.experiment.sampling, len(self.paths.numbers)
        numbers = range(sampling.first_sample, sampling.first_sample + samples)
        values = sampling.parameters(self.experiment.problem, range(samples))
        self.solver, self.members = solver, Members(Solvers(solver), values, numbers)
        self.batch = self.members.start(sampling, self.run, len(self.experiment.columns))
        self._runner, self.step = Runner(solver, self.threads), 0
        self._kept: dict[int, Batch] = {}

    def restarted(self, clock: Clock, modes: tuple[int, int] | None, fields: int) -> Self:
        """The same samples at their start, on another clock and any other grid, with no tape yet.

        Given increments are split evenly among the new steps, which must then span the same time.
        """
        other, experiment = copy.copy(self), self.experiment
        if modes is not None:
            experiment = dataclasses.replace(experiment, problem=on_grid(experiment.problem, modes))
        if len(increments := self.paths.increments):
            other.paths = self.paths._replace(increments=split_evenly(increments, clock.steps))
        other._plan(experiment, clock, fields)
        other._start(Solver(experiment.problem, experiment.method) if modes else self.solver)
        return other

    def take_state_of(self, other: Self) -> None:
        """Start from the present velocity and scalar of the same samples, on any grid."""
        names = ["u", "v", "scalar"][: 2 + bool(self.solver.scalar)]
        values = other.members.fields(other.batch.fields, other.clock.tau, names)
        values = regridded(values, other.solver.problem.domain, self.solver.problem.domain)
        carve(Flow, self.batch.fields).u[:] = self.solver.ops.coefficients(values[:, :2])
        for fields, solver, own in zip(
            self.batch.fields, self.members.solvers, values, strict=True
        ):
            if solver.scalar:
                fields[-1] = solver.scalar.departure(own[2])

    def resume(self, batch: Batch, step: int) -> None:
        """Go on from samples that were saved at this step."""
        for array, saved in zip(self.batch, batch, strict=True):
            array[:] = saved
        self.step, self.tape.first[0] = step, self.run.origin + step - step % self.rows

    def __len__(self) -> int:
        return len(self.batch.fields)

    @property
    def failed(self) -> np.ndarray:
        """Whether each sample has turned non-finite."""
        return np.asarray(read(Health, self.batch.health).failed_step > 0)

    def rows_that_fit(self) -> int:
        """All steps, or else as many as take the least memory together with the kept states."""
        solver, steps, free = self.solver, self.clock.steps, available_bytes()
        row = (
            8
            * len(self)
            * (solver.blank[0].size * (1 + bool(solver.scalar)) + 2 * len(solver.motions))
        )
        state, limit = sum(array.nbytes for array in self.batch), min(TAPE_BYTES, free // 4)
        if steps * row <= limit:
            return steps
        least = math.ceil(math.sqrt(steps * state / row))
        rows = min(max(least, limit // (2 * row)), steps)
        if (needed := rows * row + steps // rows * state) > free:
            raise InputError(
                f"the states that a derivative keeps need {needed / 1e9:.3g} GB of memory and "
                f"{free / 1e9:.3g} GB is free; lower samples, modes or the last time"
            )
        return int(rows)

    def make_tape(self, rows: int) -> None:
        """Of so many steps."""
        solver, ops, shape = self.solver, self.solver.ops, (len(self), rows)
        states = _memory_for(self, (*shape, 1 + bool(solver.scalar), *ops.shape))
        draws, cases = np.zeros((*shape, 2, len(solver.motions))), np.zeros(shape, np.int64)
        self.rows, self.tape = (
            rows,
            Tape(states, draws, cases, np.array([self.run.origin], np.int64)),
        )
        with serial_blas():
            self.job = self._taped_job(self.run)
        self._threads = self._runner.threads_for(solver, self.job)

    def _taped_job(self, run: Run) -> Pinned:
        ops, jobs = self.solver.ops, self.members.job(self.experiment, self.batch, self.paths, run)
        return Pinned(
            *(
                job._replace(
                    prepare=job.prepare + noting_sample(ops),
                    step=taped(ops, self.tape, OMEGA, job.step),
                )
                for job in jobs.records
            )
        )

    def _go(self, job: Pinned, start: int, stop: int) -> None:
        while True:
            with deferred_signals():
                start = self._runner.steps(job, self._threads, self.solver, start, stop)
            if start == stop:
                return

    def advance(self, stop: int, keeps: bool) -> None:
        """Go on to this step. With `keeps`, any stretch can be taped again later."""
        self._go(self.job, self.step, self.step)
        while self.step < stop:
            if self.step % self.rows == 0:
                self.tape.first[0] = self.run.origin + self.step
                if keeps and self.rows < self.clock.steps:
                    self._kept[self.step] = copy.deepcopy(self.batch)
            goal = min(stop, (self.step // self.rows + 1) * self.rows)
            self._go(self.job, self.step, goal)
            self.step = goal

    def rewind(self, step: int) -> int:
        """Have this step on the tape, and return its row."""
        first = step - step % self.rows
        if self.tape.first[0] != self.run.origin + first:
            for array, kept in zip(self.batch, self._kept[first], strict=True):
                array[:] = kept
            self.tape.first[0] = self.run.origin + first
            try:
                self._go(self.job, first, min(first + self.rows, self.clock.steps))
            except BaseException:  # Ctrl-C leaves a tape that is of no stretch.
                self.tape.first[0] = -1
                raise
        return step - first

    def check(self) -> dict[str, Array]:
        """Warn as `simulate` does, at the end. Return the rows of health."""
        states = np.where(self.failed.reshape(-1, 1, 1, 1, 1), np.nan, self.batch.fields)
        with serial_blas():
            rows = self.members.health(Outcome(self.run, self.batch, [states]))
        check_health(self.experiment, rows, can_adapt=False)
        return rows
