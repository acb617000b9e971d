"""From a problem and checked settings to its samples, their run and their result."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from ..accuracy.inputs import check_inputs
from ..execution.driver import Driver
from ..features import Feature
from ..files.checkpoints import Checkpoint
from ..kernels.jit.compiling import Array
from ..options.runs import RUN_OPTIONS
from ..options.times import Clock
from ..problem.definition import Problem, checked_problem
from ..problem.descriptions import describe
from ..problem.motions import checked_increments
from ..results.dataset import new_result
from ..solver.experiment import Experiment
from ..solver.members import Members
from ..solver.memory import check_room
from ..solver.restart import check_clock_at_0, going_on, how_many, sampled
from ..solver.runs import Run, Sampling
from ..solver.settings import Execution, Method, Output, Samples
from ..solver.solver import Solver
from .measurements import check_parameter_names

if TYPE_CHECKING:
    import xarray as xr


class Study:
    """One call of a study: it refuses settings that do not work together, and opens the checkpoint.

    A study then calls `start_at_0` or `start_at` to get its samples. `needs` are its own features,
    and `names` those of its result that no parameter may have.
    """

    def __init__(
        self,
        kind: str,
        problem: Problem,
        method: Method,
        samples: Samples,
        execution: Execution,
        output: Output | None = None,
        needs: Collection[Feature] = (),
        names: Collection[str] = (),
    ) -> None:
        groups = [samples, execution, *([output] if output else [])]
        features = [feature for group in groups for feature in group.features()]
        method = method.for_problem(checked_problem(problem), *features, *needs)
        check_parameter_names(problem, [*names, *((output and output.diagnostics) or ())])
        self.kind, self._samples = kind, samples
        self._options = {name: value for group in groups for name, value in vars(group).items()}
        self.driver = Driver(execution.threads, execution.client, execution.progress)
        self.file = Checkpoint(execution.checkpoint, execution.checkpoint_every, execution.resume)
        self.problem, self.method = self.file.continuing(problem, method)
        self._sets_clock_back = True

    def count(self, usual: int) -> int:
        """The number of samples: the user's, or one for each listed value, or the usual one."""
        return how_many(self.problem, self._samples.samples, usual)

    def start_at_0(self, count: int) -> Sampling:
        """So many samples whose clock starts at 0. The problem gets a start for each."""
        seed, first = self._samples.seed or 0, self._samples.first_sample
        self.problem, sampling = sampled(self.problem, seed, first, count)
        return sampling

    def start_at(self, clock: Clock, is_asked: bool, count: int) -> Sampling:
        """So many samples on a clock, which go on from any earlier run that their start is of.

        `is_asked` says whether the user gave the clock's start.
        """
        wanted, self._sets_clock_back = dataclasses.replace(self._samples, samples=count), False
        t_start = clock.origin * clock.tau if is_asked else None
        self.problem, sampling = going_on(
            self.problem, wanted, clock.tau, t_start, self.file.inherited
        )
        if wanted.increments is None:
            return sampling
        increments = checked_increments(wanted.increments, self.problem, count, clock.steps)
        return dataclasses.replace(sampling, increments=increments)

    def in_memory(self, experiment: Experiment, count: int, run: Run) -> Members:
        """Members that all stay in memory, after a check of that and of their inputs over a run."""
        check_room(experiment, self.driver.threads, count)
        solver = Solver(experiment.problem, experiment.method)
        check_inputs(solver, run, experiment.sampling, count)
        return Members.of_all(solver, experiment.sampling, count)

    def prepare(self, experiment: Experiment, count: int, result_bytes: int) -> None:
        """For samples that run in batches: check the memory and the inputs, and compile."""
        solver = self.driver.prepare(experiment, count, result_bytes)
        if self._sets_clock_back:
            check_clock_at_0(experiment.problem, solver.callbacks)

    def rows(
        self, experiment: Experiment, identity: dict[str, Any], count: int, size: int
    ) -> dict[str, Array]:
        """Run so many samples, or go on with them. Each takes `size` bytes of the result."""
        progress = self.file.begin(experiment, identity, count)
        self.prepare(experiment, count, size * count)
        self.driver.run(experiment, progress, count, self.file)
        return progress.tally.rows()

    def _kept(self, own: Mapping[str, object], *places: str) -> dict[str, Any]:
        options = self._options | dict(own)
        names = (name for name, option in RUN_OPTIONS.items() if option.kept in places)
        return {name: options[name] for name in names if name in options}

    def identity(self, own: Mapping[str, object]) -> dict[str, Any]:
        """Those of the settings, and of the study's `own` options, that a checkpoint must share."""
        return {"study": self.kind} | self._kept(own, "checkpoint")

    def result(
        self,
        own: Mapping[str, object],
        variables: dict[str, Any],
        coordinates: dict[str, Any],
        attributes: dict[str, Any],
    ) -> xr.Dataset:
        """The dataset. The options that it keeps join its attributes, unless they are None."""
        attributes = self._kept(own, "checkpoint", "result") | attributes
        attributes = {name: value for name, value in attributes.items() if value is not None}
        result = new_result(self.kind, describe(self.problem), variables, coordinates, attributes)
        result.encoding["steps_per_second"] = self.driver.rate  # No attribute: equal runs stay so.
        return result
