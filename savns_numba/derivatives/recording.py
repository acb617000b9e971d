"""A run whose steps can be replayed, from a tape or from states that are saved along the way."""

import collections
import copy
import dataclasses
import math
import weakref
from typing import Self

import numpy as np

from ..accuracy.health import check_health
from ..accuracy.outcomes import current_health
from ..errors import InputError
from ..features import Feature, Need
from ..inputs.labelled.grids import regridded
from ..kernels.adjoint.tape import Tape, taped
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import aligned_zeros
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import StructList, StructRef
from ..kernels.random.source import GivenPaths
from ..kernels.schemes.table import SCHEMES
from ..kernels.schemes.vorticity_form import stepped_slots
from ..kernels.time_loop import Batch
from ..options.times import Clock
from ..problem.definition import on_grid
from ..problem.motions import area_levels_of
from ..solver.experiment import Experiment, unmeasured
from ..solver.members import Members
from ..solver.memory import check_free, check_room
from ..solver.runs import Paths, Run
from ..solver.simulation import Simulation
from ..solver.solver import Solver
from ..solver.teams import Teams
from ..studies.study import Study
from ..system.limits import available_bytes, serial_blas

TAPE_BYTES = 2**30
"""The most memory for a tape of all steps, unless a quarter of the free memory is less."""

_SPARE_BYTES = 2**27
_spare = collections.deque[Array](maxlen=1)
"""The last tape that was freed. An optimiser soon needs another, and fresh memory is slow."""

DERIVATIVE = Feature("a derivative", needs=[Need.VORTICITY], otherwise="take auto")


def _tape_memory(owner: object, shape: tuple[int, ...]) -> Array:
    """An array for a tape's states. It may be an earlier run's, with its numbers still in it."""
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


def _split_paths(given: GivenPaths, steps: int) -> GivenPaths:
    """Paths as those of so many shorter steps. Any Lévy area is spread along a parabola."""
    increments = split_evenly(given.increments, steps)
    if not given.area_levels:
        return GivenPaths(increments)
    parts = steps // given.areas.shape[1]
    ends, areas = np.linspace(0, 1, parts + 1), np.repeat(given.areas, parts, axis=1)
    rises = np.resize(np.diff(6 * ends * (1 - ends)), steps)[:, None]
    return GivenPaths(increments + rises * areas, areas / parts**2, given.area_levels)


def _run_of(clock: Clock) -> Run:
    return Run(clock.tau, (clock.steps,), (), True, origin=clock.origin)


def _check_memory(experiment: Experiment, fields: int, option: str) -> None:
    needed = fields * experiment.field_bytes
    check_free("the derivatives need", needed, f"lower {option}, samples or modes")


class Recording(Simulation):
    """A simulation that records its steps on a tape, which holds one segment of them at a time."""

    def __init__(
        self, experiment: Experiment, members: Members, threads: int, clock: Clock
    ) -> None:
        self.rows, given = 0, experiment.sampling.given  # The tape has no rows yet.
        super().__init__(experiment, experiment.runs[0], members, Teams(threads), given=given)
        self.clock, self._saved = clock, dict[int, Batch]()

    @classmethod
    def of(cls, study: Study, clock: Clock, has_t_start: bool, fields: int, option: str) -> Self:
        """A recording of a study's samples, with room for so many more fields of each.

        If they do not fit, the error advises lowering the named `option`.
        """
        if SCHEMES[study.method.scheme].trace is None:
            raise InputError(f"{study.method.scheme} has no derivatives; take auto")
        count, run = study.sample_count(1), _run_of(clock)
        sampling = study.sampling_on(clock, has_t_start, count)
        experiment = Experiment(study.problem, study.method, sampling, (run,), unmeasured)
        _check_memory(experiment, count * fields, option)
        return cls(
            experiment, study.members_in_memory(experiment, count, run), study.driver.threads, clock
        )

    def restarted(self, clock: Clock, modes: tuple[int, int] | None, fields: int) -> Self:
        """The same samples at their start, on another clock and any other grid, with no tape yet.

        Given paths are split among the new steps, which must then span the same time.
        """
        problem, sampling, solver = self.experiment.problem, self.experiment.sampling, self.solver
        if self.given:
            sampling = dataclasses.replace(sampling, given=_split_paths(self.given, clock.steps))
        problem = on_grid(problem, modes) if modes else problem
        levels = self.run.area_levels or area_levels_of(self.experiment.problem)
        run = _run_of(clock)._replace(area_levels=levels)
        experiment = Experiment(problem, solver.method, sampling, (run,), unmeasured)
        check_room(experiment, self.teams.threads, len(self))
        _check_memory(experiment, len(self) * fields, "count")
        members = Members.of_all(
            Solver(problem, solver.method) if modes else solver, sampling, len(self)
        )
        return type(self)(experiment, members, self.teams.threads, clock)

    def take_state_of(self, other: Self) -> None:
        """Start from the present velocity and scalar of the same samples, on any grid."""
        names = ["u", "v", *self.solver.tracers]
        values = other.members.fields(other.batch.fields, other.clock.tau, names)
        values = regridded(values, other.solver.problem.domain, self.solver.problem.domain)
        field_views(Flow, self.batch.fields).u[:] = self.solver.ops.coefficients(values[:, :2])
        for fields, solver, own in zip(
            self.batch.fields, self.members.solvers, values, strict=True
        ):
            for tracer, values_of_tracer in zip(solver.tracers.values(), own[2:], strict=True):
                tracer.state(fields).theta[:] = tracer.departure(values_of_tracer)

    def resume(self, batch: Batch, step: int) -> None:
        """Go on from samples that were saved at this step."""
        for array, saved in zip(self.batch, batch, strict=True):
            array[:] = saved
        self.step, self.tape.first[0] = step, self.run.origin + step - step % self.rows

    def rows_that_fit(self) -> int:
        """The length of the tape: all steps if they fit, else as many as memory allows."""
        solver, steps, free = self.solver, self.clock.steps, available_bytes()
        row = (
            8
            * len(self)
            * (solver.blank[0].size * (1 + len(solver.tracers)) + 2 * len(solver.motions))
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
        """Make room for so many steps of each sample."""
        solver, ops, shape = self.solver, self.solver.ops, (len(self), rows)
        states = _tape_memory(self, (*shape, 1 + len(solver.tracers), *ops.shape))
        draws, variants = np.zeros((*shape, 2, len(solver.motions))), np.zeros(shape, np.int64)
        self.rows = rows
        self.tape = Tape(states, draws, variants, np.array([self.run.origin], np.int64))
        self.bind()

    def bind(self) -> None:
        """Give the time loop its kernels, once there is a tape."""
        if self.rows:
            with serial_blas():
                super().bind()

    def _job_along(self, paths: Paths) -> StructRef:
        ops, (slots, _) = self.solver.ops, stepped_slots(self.solver.equation)
        (job,) = super()._job_along(paths).structs
        kernels = [one._replace(step=taped(ops, self.tape, slots, one.step)) for one in job.kernels]
        return StructRef(job._replace(kernels=StructList(kernels[0], kernels)))

    def advance(self, stop: int, saves_states: bool) -> None:
        """Advance to this step. With `saves_states`, any segment can be recorded again later."""
        self.complete_state()
        while self.step < stop:
            if self.step % self.rows == 0:
                self.tape.first[0] = self.run.origin + self.step
                if saves_states and self.rows < self.clock.steps:
                    self._saved[self.step] = copy.deepcopy(self.batch)
            self.advance_to(min(stop, (self.step // self.rows + 1) * self.rows))

    def rewind(self, step: int) -> int:
        """Put the segment with this step on the tape, and return the step's row."""
        first = step - step % self.rows
        if self.tape.first[0] != self.run.origin + first:
            for array, kept in zip(self.batch, self._saved[first], strict=True):
                array[:] = kept
            self.step, self.tape.first[0] = first, self.run.origin + first
            try:
                self.advance_to(min(first + self.rows, self.clock.steps))
            except BaseException:  # After Ctrl-C the tape is only partly rewritten.
                self.tape.first[0] = -1
                raise
        return step - first

    def check(self) -> dict[str, Array]:
        """Warn as `simulate` does at its end, and return the measures of health."""
        with serial_blas():
            rows = current_health(self)
        check_health(self.experiment, rows, can_adapt=False)
        return rows
