"""A run whose steps can be had again: on a tape, or from states that are kept along the way."""

import collections
import copy
import math
import weakref
from types import SimpleNamespace

import numpy as np

from ..ensemble.checks.health import check_health
from ..ensemble.checks.inputs import check_inputs
from ..ensemble.checks.memory import check_room
from ..ensemble.experiment import Experiment, Outcome, check_together, unmeasured
from ..ensemble.going_on import going_on, how_many
from ..ensemble.members import Members, Solvers
from ..ensemble.method import Method
from ..ensemble.runner import Runner
from ..ensemble.runs import Run
from ..ensemble.solver import Solver
from ..kernels.derivatives.tape import Tape, noting_sample, taped
from ..kernels.fields.named import read
from ..kernels.fields.workspace import aligned_zeros
from ..kernels.inputs.errors import InputError
from ..kernels.inputs.features import Feature, Need
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import Pinned
from ..kernels.schemes.explicit import OMEGA
from ..kernels.time_loop import Batch, Health
from ..options.times import Clock
from ..problem.definition import Problem, checked_problem
from ..problem.increments import checked_increments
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


class Recording:
    """The samples of a problem on a clock. The tape holds one stretch of their steps at a time."""

    def __init__(self, problem: Problem, given: SimpleNamespace, clock: Clock) -> None:
        """From the checked options of a study."""
        check_together(checked_problem(problem), given, DERIVATIVE)
        check_parameter_names(problem, given)
        given.samples = samples = how_many(problem, given.samples, 1)
        problem, sampling = going_on(problem, given)
        self.clock, self.threads = clock, given.threads or available_cores()
        self.run = run = Run(clock.tau, (clock.steps,), (), True, origin=clock.origin)
        self.experiment = Experiment(problem, Method.of(given), sampling, (run,), unmeasured)
        self.paths = sampling.paths_at(range(samples))
        if getattr(given, "increments", None) is not None:
            own = checked_increments(given.increments, problem, samples, clock.steps)
            self.paths = self.paths._replace(increments=own)
        check_room(self.experiment, self.threads, samples)
        self.solver = solver = Solver(problem, self.experiment.method)
        check_inputs(solver, run, sampling, samples)
        numbers = range(sampling.first_sample, sampling.first_sample + samples)
        self.members = Members(
            Solvers(solver), sampling.parameters(problem, range(samples)), numbers
        )
        self.batch = self.members.start(sampling, run, len(self.experiment.columns))
        self._runner, self.step = Runner(solver, self.threads), 0
        self._kept: dict[int, Batch] = {}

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
