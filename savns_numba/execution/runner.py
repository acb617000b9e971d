"""Taking an experiment's samples through its runs in this process, one batch after another."""

import bisect
import dataclasses
import functools
import time
from collections.abc import Callable, Generator, Iterator

import numpy as np

from ..accuracy.outcomes import health_rows
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array
from ..problem.definition import Problem, on_grid
from ..problem.parameters.values import Values
from ..solver.experiment import Experiment, Measured, Outcome
from ..solver.initial import POOLED
from ..solver.layout import present_states
from ..solver.members import Members, Solvers, part_of_outcome, stretches
from ..solver.memory import batch_bytes
from ..solver.runs import Paths, Run, Sampling, UserScheme
from ..solver.simulation import Simulation
from ..solver.solver import Solver
from ..solver.teams import Teams
from ..solver.user_scheme import TRIAL_STEPS, UserStepper
from .progress import Progress, Unfinished, extended
from .tally import RunningStatistics

_SHORT_STEPS = 200  # A run of so few steps in all needs no warm-up once its kind is compiled.
_compiled_kinds = set[tuple[type, str, str]]()


class Runner:
    """Runs experiments on one problem, on a fixed number of threads."""

    def __init__(self, solver: Solver, threads: int) -> None:
        self.solver, self.threads, self._teams = solver, threads, Teams(threads)
        self._solvers = {(solver.problem.domain.modes, solver.method.scheme): Solvers(solver)}
        self._steppers: dict[tuple[str, Solver], UserStepper] = {}  # By the scheme's title.
        # The time of one thread stays right on a worker that runs several tasks at once.
        self._clock = time.thread_time if threads == 1 else time.process_time

    def members(self, run: Run, values: Callable[[Problem], Values], numbers: range) -> Members:
        """The samples of these numbers in a run, with the `values` of the problem on its grid."""
        given, method = self.solver.given, self.solver.method
        key = modes, scheme = run.modes or given.domain.modes, run.scheme or method.scheme
        if key not in self._solvers:
            problem = given if modes == given.domain.modes else on_grid(given, modes)
            self._solvers[key] = Solvers(
                Solver(problem, dataclasses.replace(method, scheme=scheme))
            )
        solvers = self._solvers[key]
        return Members(solvers, values(solvers.first.given), numbers)

    def warm_up(self, experiment: Experiment, samples: int) -> None:
        """Compile or load all that the experiment needs, by a run of no steps.

        That keeps the wait out of the progress bar and of the measured rate.
        """
        kind = type(self.solver.problem.domain), self.solver.method.scheme, self.solver.method.dtype
        ours = [run for run in experiment.runs if not run.user_scheme]
        if not ours or (kind in _compiled_kinds and samples * experiment.steps <= _SHORT_STEPS):
            return
        run = ours[0]._replace(stops=(0,), records=(), checked=True, modes=None)
        idle = dataclasses.replace(
            experiment, sampling=Sampling(0, POOLED), runs=(run,), recorder=None
        )
        for count in sorted({1, min(samples, self.threads)}):
            unfinished = Unfinished(count)
            members = self.members(run, lambda _: self.solver.values, range(POOLED, POOLED + count))
            for _ in self._run_batch(idle, RunningStatistics(), unfinished, [members]):
                pass
        members.first.fields(unfinished.outcomes[0].states[0], run.tau)
        _compiled_kinds.add(kind)

    def slices(
        self, experiment: Experiment, progress: Progress, stop: int
    ) -> Generator[None, None, None]:
        """Advance `progress` to position `stop`, yielding whenever it is fit to be saved.

        The experiment's given paths, if any, begin at the start of the tally.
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
            yield from self._run_batch(experiment, progress.tally, progress.unfinished, members)
            for measured in _measured(experiment, members, progress.unfinished):
                progress.tally.add(*measured, experiment.sampling.groups)
            progress.keep(position, progress.unfinished)
            progress.unfinished = None
            yield

    def _run_batch(
        self,
        experiment: Experiment,
        tally: RunningStatistics,
        unfinished: Unfinished,
        members_by_run: list[Members],
    ) -> Iterator[None]:
        """Take a batch through the rest of the experiment's runs, and yield after each slice."""
        while not unfinished.between_runs or len(unfinished.outcomes) < len(experiment.runs):
            if unfinished.between_runs:
                place = len(unfinished.outcomes)
                run, members = experiment.runs[place], members_by_run[place]
                batch = members.start(experiment.sampling, run, len(experiment.columns))
                unfinished.outcomes.append(Outcome(run, batch, []))
                if run.timed:
                    unfinished.seconds.append(0.0)
                unfinished.step = 0
            outcome, members = unfinished.outcomes[-1], members_by_run[len(unfinished.outcomes) - 1]
            steps = self._steps(experiment, tally, outcome, members, unfinished.step)
            began = self._clock()
            for step in steps:
                unfinished.step = step
                if outcome.run.timed:
                    unfinished.seconds[-1] += self._clock() - began
                yield
                began = self._clock()

    def _steps(
        self,
        experiment: Experiment,
        tally: RunningStatistics,
        outcome: Outcome,
        members: Members,
        step: int,
    ) -> Iterator[int]:
        """Compile a batch's run. The iterator takes it on from `step`, and yields each slice's end.

        The batch's samples follow those in the tally.
        """
        (run, batch, states), sampling = outcome, experiment.sampling
        count, first = len(batch.fields), tally.stop - tally.start
        if run.user_scheme is None:
            given = sampling.given and sampling.given.of(slice(first, first + count))
            simulation = Simulation(experiment, run, members, self._teams, batch, step, given)
            return _observed_slices(simulation, states, tally.stop)
        stepper = self._stepper(run.user_scheme, members.first, sampling, run)
        paths = sampling.paths_at(range(tally.stop, tally.stop + count))
        return _user_slices(stepper, outcome, paths, self.threads)

    def _stepper(
        self, scheme: UserScheme, solver: Solver, sampling: Sampling, run: Run
    ) -> UserStepper:
        """The stepper of a user's scheme. A new one first takes a few steps of the run on trial."""
        key = scheme.title, solver
        if key not in self._steppers:
            stepper = UserStepper(scheme, solver)
            stepper.trial(sampling, run, TRIAL_STEPS)
            self._steppers[key] = stepper
        return self._steppers[key]


def _user_slices(
    stepper: UserStepper, outcome: Outcome, paths: Paths, threads: int
) -> Iterator[int]:
    """Take a batch through a run of a user's scheme, and yield the samples' mean step."""
    run, batch, states = outcome
    for done in stepper.rounds(run, paths, batch, threads):
        if done == len(batch.fields):
            states.append(batch.fields)
        yield run.stops[-1] * done // len(batch.fields)


def _observed_slices(simulation: Simulation, states: list[Array], position: int) -> Iterator[int]:
    """Advance to the end of the run, stopping wherever Python must see the samples.

    The state at each of the run's stops is appended to `states`. `position` is the first sample's.
    This yields the step after each slice.
    """
    experiment, run, batch = simulation.experiment, simulation.run, simulation.batch
    recorder = experiment.recorder
    frames = recorder.steps if recorder else range(0)
    records = run.records if experiment.series[-1].function else ()
    while len(states) < len(run.stops):
        stop, first = run.stops[len(states)], simulation.step + batch.started[0]
        frame, record = (bisect.bisect_left(steps, first) for steps in (frames, records))
        simulation.run_slice(min([stop, *frames[frame : frame + 1], *records[record : record + 1]]))
        if (step := simulation.step) in records[record : record + 1]:
            simulation.record_in_python(batch, record)
        if recorder and step in frames:
            now = Outcome(run, batch._replace(fields=present_states(batch)), [])
            for solver, places in simulation.members.groups():
                recorder.take(solver, position + places.start, step, part_of_outcome(now, places))
        if step == stop:
            present = present_states(batch)
            states.append(present if step == run.stops[-1] else aligned(present))
        yield step


def _measured(
    experiment: Experiment, members: list[Members], ended: Unfinished
) -> Iterator[Measured]:
    """The measurements and the health of each group of samples that share their solvers."""
    outcomes, seconds = ended.outcomes, np.array(ended.seconds) / ended.count
    for outcome in outcomes:
        failed = outcome.health.failed_step
        for stop, states in zip(outcome.run.stops, outcome.states, strict=True):
            states[(failed > 0) & (failed <= stop)] = np.nan
    for places in stretches(members):
        solvers = [of_run.solver_at(places) for of_run in members]
        parts = [part_of_outcome(outcome, places) for outcome in outcomes]
        with np.errstate(over="ignore", invalid="ignore"):
            rows, fields = experiment.measure(solvers, parts, members[0].numbers[places.start])
        if outcomes[0].run.timed:
            rows["seconds"] = np.tile(seconds, (places.stop - places.start, 1))
        yield rows | health_rows(solvers, parts), fields
