"""The samples of a batch, which may each have their own parameters and so their own solver."""

import copy
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from ..kernels.fields.sample import FINEST_LEVEL, NO_ROW
from ..kernels.fields.workspace import aligned_zeros
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook, bind
from ..kernels.jit.pipelines import rare_collections
from ..kernels.jit.references import StructList, StructRef
from ..kernels.random.colour import add_colour, colour_of
from ..kernels.random.source import GivenPaths, NoiseSource
from ..kernels.time_loop import Batch, Job
from ..physics.series import column_names, in_columns
from ..problem.definition import about_member, closure_constants, tabulated_names
from ..problem.parameters.values import Values, of_member, of_members
from .averages import averages_hook
from .experiment import Experiment, Outcome, series_of
from .new_batch import fill_batch
from .particles import with_particles
from .runs import Paths, Run, Sampling
from .solver import Solver


def part_of(batch: Batch, places: slice) -> Batch:
    """Views of some samples of a batch."""
    return Batch._make(array[places] for array in batch)


def part_of_outcome(outcome: Outcome, places: slice) -> Outcome:
    """Views of some samples of an outcome, with their states."""
    run, batch, states = outcome
    return Outcome(run, part_of(batch, places), [stop[places] for stop in states])


class Solvers:
    """The solvers of one problem on one grid. Samples whose tables are equal share one."""

    def __init__(self, first: Solver) -> None:
        self.first = first
        self._in_use = weakref.WeakValueDictionary[tuple[tuple[str, bytes], ...], Solver]()
        self._series: tuple[object, object, tuple[tuple[str, ...], Hook]] | None = None

    def common_series(self, experiment: Experiment) -> tuple[tuple[str, ...], Hook]:
        """The columns that kernels fill, and the kernels of the series that no term declares."""
        probes, diagnostics, model = experiment.probes, experiment.diagnostics, self.first.model
        if not (self._series and self._series[0] is probes and self._series[1] is diagnostics):
            columns = column_names(one for one in experiment.series if not one.function)
            common = series_of(experiment.problem, probes, diagnostics, ())
            kernels = [(one, one.diagnostic(model)) for one in common if not one.function]
            self._series = probes, diagnostics, (columns, in_columns(model.ops, kernels, columns))
        return self._series[2]

    @rare_collections()
    def of(self, values: Values, numbers: range) -> list[Solver]:
        """The solver of each of the samples with these values and these numbers."""
        if not (names := tabulated_names(self.first.parameter_uses, values)):
            return [self.first] * len(numbers)
        solvers, fixed = [], {name: values[name] for name in names}
        for place, number in enumerate(numbers):
            key = tuple((name, rows[place % len(rows)].tobytes()) for name, rows in fixed.items())
            if (solver := self._in_use.get(key)) is None:
                with about_member(number, of_member(fixed, place)):
                    solver = self._in_use[key] = self.first.of_member(of_member(values, place))
            solvers.append(solver)
        return solvers


class Members:
    """The parameters of the samples of these numbers, and their solvers."""

    def __init__(self, solvers: Solvers, values: Values, numbers: range) -> None:
        self.first, self.numbers = solvers.first, numbers
        self.values = {name: np.require(rows, None, ["C", "W"]) for name, rows in values.items()}
        self._source, self.solvers = solvers, solvers.of(values, numbers)
        self._rows = {name: self.first.nodes.rows(rows) for name, rows in self.values.items()}
        self.closure_constants = self._closure_constants(self.values)

    def _closure_constants(self, values: Values) -> Array | None:
        first = self.first
        return closure_constants(first.given, first.parameter_uses, values, self.numbers.start)

    @classmethod
    def of_all(cls, solver: Solver, sampling: Sampling, count: int) -> "Members":
        """The first so many samples of a solver's problem."""
        numbers = range(sampling.first_sample, sampling.first_sample + count)
        return cls(Solvers(solver), sampling.parameters(solver.given, range(count)), numbers)

    def with_values(self, new: Values) -> "Members":
        """The members with some other values. They are these same ones if their jobs can stay."""
        fixed = tabulated_names(self.first.parameter_uses, self.values)
        if any(
            name in fixed or rows.shape != self.values[name].shape for name, rows in new.items()
        ):
            return Members(self._source, self.values | new, self.numbers)
        if self.closure_constants is not None:  # This comes first, as it may refuse the values.
            self.closure_constants[:] = self._closure_constants(self.values | new)
        for name, rows in new.items():
            self.values[name][:] = rows
            if not np.may_share_memory(self.values[name], self._rows[name]):
                self._rows[name][:] = self.first.nodes.rows(rows)
        return self

    def fields(self, states: Array, tau: float, names: Sequence[str]) -> Array:
        """The named fields of their states, as [sample, name, x, y]."""
        if not self.first.tracers.keys() & set(names):  # Only those depend on the solver.
            return self.first.fields(states, tau, names)
        return np.concatenate(
            [solver.fields(states[places], tau, names) for solver, places in self.groups()]
        )

    def groups(self) -> Iterator[tuple[Solver, slice]]:
        """Each stretch of samples that are alike, with a solver that stands for them."""
        return ((self.solver_at(places), places) for places in stretches([self]))

    def solver_at(self, places: slice) -> Solver:
        """A solver that stands for some samples which are alike."""
        solver = self.solvers[places.start]
        if self.values:
            solver = copy.copy(solver)
            solver.values, solver.each = of_members(self.values, places), self.solvers[places]
        return solver

    def lay_out(self) -> Hook:
        """A hook that fills `Work.parameters` for the sample that a thread has taken."""
        rows = list(self._rows.values())
        if self.closure_constants is not None:
            rows.append(self.closure_constants.reshape(-1, 1))
        return self.first.nodes.hook(rows) if rows else Hook()

    def start(self, sampling: Sampling, run: Run, columns: int) -> Batch:
        """The samples at step 0."""
        first, offset = self.first, self.numbers.start - sampling.first_sample
        fields = aligned_zeros((len(self.numbers), *first.blank.shape), first.ops.dtype)
        counts = sum(first.colours[0]), len(first.problem.particles or ())
        batch = first.layout.new_batch(fields, run, columns, *counts)
        for solver, places in self.groups():
            positions = range(offset + places.start, offset + places.stop)
            fill_batch(solver, part_of(batch, places), sampling, positions, run)
        return batch

    @rare_collections()
    def job(
        self,
        experiment: Experiment,
        batch: Batch,
        paths: Paths,
        run: Run,
        defers_finish: bool = False,
    ) -> StructRef:
        """The `Job` with which the time loop advances them."""
        first, places = self.first, {one: i for i, one in enumerate(dict.fromkeys(self.solvers))}
        columns, common = self._source.common_series(experiment)
        kernels = []
        for one in places:
            stepping = one.stepping(run, paths)
            own = one.kernels(stepping, run.checked)._replace(
                record=one.series_hook(common, columns),
                average=averages_hook(one, run.averages, batch),
            )
            kernels.append(with_particles(own, one, stepping, batch.particles, paths, columns))
        colour, row = Hook(), NO_ROW
        if any(first.colours):
            table = colour_of(*first.colours, run.tau, 1 + FINEST_LEVEL * bool(first.method.cfl))
            colour = bind(add_colour, table, 0, (row, row), row, np.zeros((0, 0)))
        levels = first.area_levels(run, paths.given)
        given = paths.given or GivenPaths(), run.origin + paths.first_step
        noise = NoiseSource(paths.seed, paths.numbers, first.motion_blocks, levels, *given)
        is_continued = bool(first.history_keeper.inherited(run))
        job = Job(
            batch,
            StructList(kernels[0], kernels),
            np.array([places[one] for one in self.solvers], np.int64),
            noise,
            run.tau,
            run.origin,
            adapts=int(first.method.cfl is not None),
            shift=paths.shift,
            colour=colour,
            lay_out=self.lay_out(),
            integrates_pressure=int(run.integrates_pressure),
            columns=len(columns),
            record_steps=np.array(run.records, np.int64),
            averaged=run.averaged,
            averaged_slots=first.layout.primary,
            has_pressure=int(first.problem.initial_pressure is not None or is_continued),
            defers_finish=int(defers_finish),
            queue=np.zeros(1, np.int64),
        )
        return StructRef(job)


def stretches(of_runs: list[Members]) -> Iterator[slice]:
    """The stretches of samples whose solvers look alike in each of some runs."""
    start, count = 0, len(of_runs[0].solvers)
    if of_runs[0].values:  # Without parameters, all have one solver.
        for i in range(1, count):
            if not all(run.solvers[i].looks_like(run.solvers[start]) for run in of_runs):
                yield slice(start, i)
                start = i
    yield slice(start, count)
