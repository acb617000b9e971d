"""What all studies share: checking their settings, choosing their samples and building a result."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from ..accuracy.inputs import check_inputs
from ..execution.driver import Driver
from ..features import Feature
from ..files.checkpoints import Checkpoint
from ..kernels.jit.compiling import Array
from ..options.runs import RUN_OPTIONS
from ..options.times import Clock
from ..options.types import FilePath, Variables
from ..problem.definition import Problem, checked_problem
from ..problem.descriptions import describe
from ..problem.motions import checked_given_paths
from ..results.dataset import new_result
from ..solver.experiment import Experiment
from ..solver.members import Members
from ..solver.memory import check_room
from ..solver.normals import given_colours
from ..solver.restart import check_clock_at_0, continued_samples, how_many, sampled
from ..solver.runs import Run, Sampling
from ..solver.settings import Execution, Method, Output, Samples
from ..solver.solver import Solver
from .names import check_parameter_names

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def checked_execution(
    threads: int | None,
    client: Client | None,
    progress: bool,
    checkpoint: FilePath | None,
    every: float,
    resume: bool,
) -> Execution:
    """The checked arguments that say where a study runs and how it is saved."""
    return Execution.checked(
        threads=threads,
        client=client,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=every,
        resume=resume,
    )


def t_start_setting(run: Run) -> dict[str, object]:
    """The setting `t_start` of a study with this run. It is None for 0, as in earlier releases."""
    return {"t_start": float(f"{run.start:.14g}") or None}


class Study:
    """One call of a study. It refuses settings that do not work together, and opens the checkpoint.

    `samples` is what the user asked for. `sampling_from` or `sampling_on` resolves that into a
    `Sampling`, which fixes each sample's Brownian path. `needs` are features of the study itself,
    and `names` are variables of its result, which no parameter may be called.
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
        self.checkpoint = Checkpoint(
            execution.checkpoint, execution.checkpoint_every, execution.resume
        )
        self.problem, self.method = self.checkpoint.continuing(problem, method)

    def sample_count(self, default: int) -> int:
        """The number of samples: the user's, or one for each listed value, or the default."""
        return how_many(self.problem, self._samples.samples, default)

    def sampling_from(self, run: Run, t_start: object, count: int) -> Sampling:
        """The paths of the samples of a study with this first run, which may have a `t_start`.

        With one, they continue any earlier run. The problem gets a start for each.
        """
        if t_start is not None:
            return self.sampling_on(Clock(run.tau, run.origin, run.stops[-1], run.end), True, count)
        seed, first = self._samples.seed or 0, self._samples.first_sample
        self.problem, sampling = sampled(self.problem, seed, first, count)
        return sampling

    def sampling_on(self, clock: Clock, has_t_start: bool, count: int) -> Sampling:
        """The paths of samples on a clock, which continue any earlier run that they start from."""
        wanted = dataclasses.replace(self._samples, samples=count)
        t_start = clock.origin * clock.tau if has_t_start else None
        self.problem, sampling = continued_samples(
            self.problem, wanted, clock.tau, t_start, self.checkpoint.inherited
        )
        if wanted.increments is None:
            return sampling
        given = checked_given_paths(wanted.increments, self.problem, count, clock.steps)
        design = given_colours(wanted.increments, self.problem, sampling.first_sample)
        return dataclasses.replace(sampling, given=given, design=design)

    def members_in_memory(self, experiment: Experiment, count: int, run: Run) -> Members:
        """Check the memory and the inputs, and set up all samples at once, without the driver."""
        check_room(experiment, self.driver.threads, count)
        solver = Solver(experiment.problem, experiment.method)
        check_inputs(solver, run, experiment.sampling, count)
        return Members.of_all(solver, experiment.sampling, count)

    def prepare(
        self, experiment: Experiment, count: int, result_bytes: int, t_start: object
    ) -> None:
        """Prepare the driver. Without a `t_start`, warn if a later start is set back to t = 0."""
        solver = self.driver.prepare(experiment, count, result_bytes)
        if t_start is None:
            check_clock_at_0(experiment.problem, solver.functions)

    def run_samples(
        self,
        experiment: Experiment,
        identity: dict[str, object],
        count: int,
        size: int,
        t_start: object,
    ) -> dict[str, Array]:
        """Run or resume the samples, and return their rows of `size` bytes each."""
        progress = self.checkpoint.begin(
            experiment, identity | t_start_setting(experiment.runs[0]), count
        )
        self.prepare(experiment, count, size * count, t_start)
        self.driver.run(experiment, progress, count, self.checkpoint)
        return progress.tally.rows()

    def _stored_options(self, own: Mapping[str, object], *where: str) -> dict[str, object]:
        """The options that are declared to be kept in the "checkpoint" or in the "result"."""
        options = self._options | dict(own)
        names = (name for name, option in RUN_OPTIONS.items() if option.kept in where)
        return {name: options[name] for name in names if name in options}

    def identity(self, own: Mapping[str, object]) -> dict[str, object]:
        """The settings, and the study's `own` options, that a checkpoint must match."""
        return {"study": self.kind} | self._stored_options(own, "checkpoint")

    def result(
        self,
        own: Mapping[str, object],
        variables: Variables,
        coordinates: dict[str, object],
        attributes: dict[str, object],
    ) -> xr.Dataset:
        """The dataset. The options that it keeps join its attributes, unless they are None."""
        attributes = self._stored_options(own, "checkpoint", "result") | attributes
        attributes = {name: value for name, value in attributes.items() if value is not None}
        # A parameter keeps a name that an earlier release left free, such as "seconds".
        variables = {name: one for name, one in variables.items() if name not in coordinates}
        result = new_result(self.kind, describe(self.problem), variables, coordinates, attributes)
        # As an attribute, the rate would make the results of equal runs differ.
        result.encoding["steps_per_second"] = self.driver.rate
        return result
