"""What the studies of a flow do alike with their options."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from ..ensemble.driver import Driver
from ..ensemble.experiment import Experiment, check_together
from ..ensemble.going_on import check_clock_at_0
from ..ensemble.method import Method
from ..files.checkpoints import Checkpoint
from ..kernels.jit.compiling import Array
from ..options.runs import RUN_OPTIONS
from ..problem.definition import checked_problem
from ..problem.descriptions import describe
from ..results.dataset import new_result
from .measurements import check_parameter_names

if TYPE_CHECKING:
    import xarray as xr


class Study:
    """The driver, the checkpoint, the problem and the method that checked options ask for."""

    def __init__(self, kind: str, given: SimpleNamespace) -> None:
        self.kind, self.given, problem = kind, given, checked_problem(given.problem)
        check_together(problem, given)
        check_parameter_names(problem, given)
        self.driver = Driver(given.threads, given.client, given.progress)
        self.file = Checkpoint(given.checkpoint, given.checkpoint_every, given.resume)
        self.problem, self.method = self.file.continuing(problem, Method.of(given))

    def _kept(self, *places: str) -> dict[str, Any]:
        names = (name for name, option in RUN_OPTIONS.items() if option.kept in places)
        return {name: vars(self.given)[name] for name in names if name in vars(self.given)}

    @property
    def identity(self) -> dict[str, Any]:
        """The options that a checkpoint must share, as `given` holds them now."""
        return {"study": self.kind} | self._kept("checkpoint")

    def prepare(self, experiment: Experiment, samples: int, result_bytes: int) -> None:
        """Check the memory and the inputs, and compile."""
        solver = self.driver.prepare(experiment, samples, result_bytes)
        if "t_start" not in vars(self.given):
            check_clock_at_0(experiment.problem, solver.callbacks)

    def rows(self, experiment: Experiment, identity: dict[str, Any], size: int) -> dict[str, Array]:
        """Run the samples, or go on with them. Each takes `size` bytes of the result."""
        samples = self.given.samples
        progress = self.file.begin(experiment, identity, samples)
        self.prepare(experiment, samples, size * samples)
        self.driver.run(experiment, progress, samples, self.file)
        return progress.tally.rows()

    def result(
        self, variables: dict[str, Any], coordinates: dict[str, Any], settings: dict[str, Any]
    ) -> xr.Dataset:
        """The dataset, with the options and these settings as attributes, unless they are None."""
        settings = self._kept("checkpoint", "result") | settings
        settings = {name: value for name, value in settings.items() if value is not None}
        result = new_result(self.kind, describe(self.problem), variables, coordinates, settings)
        result.encoding["steps_per_second"] = self.driver.rate  # No attribute: equal runs stay so.
        return result
