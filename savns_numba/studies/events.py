"""Running samples whose normals are all given, and scoring how near they come to an event."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..accuracy.health import check_health, suspect_terms
from ..errors import FailedSamples, InputError
from ..execution.driver import Driver
from ..execution.progress import Progress
from ..files.rounds import Rounds
from ..inputs.fields import is_seeded
from ..kernels.jit.compiling import Array
from ..kernels.random.source import GivenPaths
from ..options.times import record_steps
from ..options.types import Variables
from ..problem.descriptions import fingerprint
from ..problem.motions import motion_places
from ..solver.experiment import Experiment, Measured, Outcome
from ..solver.normals import (
    COLOURS,
    SCALAR_START,
    START,
    Design,
    ListedPoints,
    interleaved,
    random_inputs,
)
from ..solver.runs import member_count
from ..solver.solver import FIELDS, Solver

_PILOT_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class EventMeasure:
    """The event that a column of the series passes a level in any record.

    All values are multiplied by `sign`, so that it always passes upwards.
    """

    column: int
    sign: float
    level: float
    # The level less a usual value, at each record. The score is the largest (value - level)/gap,
    # which favours the times at which the event is likeliest. None keeps the whole series.
    gaps: Array | None = None

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured:
        (solver,), ((run, batch, states),) = solvers, outcomes
        values = self.sign * batch.series[:, :, self.column]
        if self.gaps is not None:
            scores = ((values - self.level) / self.gaps).max(axis=1)
            return {"scores": scores, "values": values.max(axis=1)}, {}
        names = ["u", "v", *solver.tracers]
        return {"values": values, "starts": solver.fields(states[0], run.tau, names)}, {}


class EventSampler:
    """Runs an experiment on rows of normals. The increments follow those of all other inputs."""

    def __init__(self, experiment: Experiment, measure: EventMeasure) -> None:
        problem, self.experiment, self.measure = experiment.problem, experiment, measure
        if not problem.is_stochastic or member_count(problem) > 1:
            raise InputError(
                "a probability needs one problem with a noise, a drawn start or a drawn parameter, "
                "and no list of members; give it those, or take the members one by one"
            )
        inputs = list(random_inputs(problem))
        named = problem.scalar if isinstance(problem.scalar, Mapping) else {}
        for name in (name for name, one in named.items() if is_seeded(one.initial)):
            raise InputError(
                f"subset simulation cannot move the drawn start of {name}; draw a parameter that "
                "is a field, and name it in that start"
            )
        if others := [one.name for one in inputs if not one.uses_only_normals]:
            raise InputError(
                f"{others[0]} draws in a way that subset simulation cannot move; let it always "
                "take as many numbers, from rng.normal, uniform, lognormal or exponential, or give "
                "a distribution of scipy.stats"
            )
        self._places = {one.name: one.places for one in inputs}
        self._others = sum(map(len, self._places.values()))
        self._shape = experiment.runs[0].stops[-1], problem.motions
        self.dimensions, self.evaluations = self._others + math.prod(self._shape), 0

    def _with(self, normals: Array) -> Experiment:
        """The experiment whose samples have these normals."""
        first, count = self.experiment, len(normals)
        of_paths = normals[:, self._others :].reshape(count, *self._shape)
        increments = of_paths * math.sqrt(first.runs[0].tau)
        points = ListedPoints(normals[:, : self._others].copy(), first.sampling.first_sample)
        design = Design(points, self._places, interleaved(self._places))
        given = GivenPaths(increments) if increments.size else None
        sampling = dataclasses.replace(first.sampling, given=given, design=design)
        return dataclasses.replace(first, sampling=sampling, measure=self.measure)

    def _checked(self, rows: dict[str, Array]) -> dict[str, Array]:
        if not np.isnan(rows["failed_at"]).all():
            raise FailedSamples(
                f"a sample turned non-finite at t = {np.nanmin(rows['failed_at']):.6g}, so the "
                f"probability is not known; lower tau{suspect_terms(self.experiment.problem)}"
            )
        if not np.isfinite(rows["values"]).all():
            raise InputError("quantity: its value is not finite in some samples; correct it")
        return rows

    def find_gaps(self, driver: Driver, rng: np.random.Generator) -> None:
        """Find how far the level is from a usual sample at each record, if there are several."""
        gaps = np.ones(1)
        if len(self.experiment.runs[0].records) > 1:
            experiment = self._with(rng.standard_normal((_PILOT_SAMPLES, self.dimensions)))
            driver.run(experiment, progress := Progress(), _PILOT_SAMPLES)
            usual = np.median(self._checked(progress.tally.rows())["values"], axis=0)
            gaps = self.measure.level - usual
            gaps = np.maximum(gaps, 1e-3 * np.abs(gaps).max() or 1.0)
        self.measure = dataclasses.replace(self.measure, gaps=gaps)

    def evaluate(self, driver: Driver, rounds: Rounds, normals: Array) -> tuple[Array, Array]:
        """The scores of samples, and their largest values."""
        experiment, count = self._with(normals), len(normals)
        # With the hash, a checkpoint cannot give the values of other normals.
        progress = rounds.progress(
            f"{self.evaluations}-{fingerprint(normals[:, 0])}", experiment, count
        )
        driver.run(experiment, progress, count, rounds)
        self.evaluations += count
        rows = self._checked(progress.tally.rows())
        return rows["scores"], rows["values"]

    def replayed(self, driver: Driver, normals: Array) -> tuple[Variables, dict[str, object]]:
        """Run samples again, and warn of their health. It returns what a result keeps of them."""
        (run,), problem, count = self.experiment.runs, self.experiment.problem, len(normals)
        records = run.records if len(run.records) > 1 else record_steps(100, run.stops[-1])
        run = run._replace(stops=(0, *run.stops), records=records, checked=True)
        measure = dataclasses.replace(self.measure, gaps=None)
        experiment = dataclasses.replace(self._with(normals), runs=(run,), measure=measure)
        driver.run(experiment, progress := Progress(), count)
        check_health(experiment, rows := progress.tally.rows(), can_adapt=False)
        coordinates = experiment.sample_coordinates(count, problem.domain)
        coordinates |= {"sample": np.arange(count), "x": problem.domain.x, "y": problem.domain.y}
        coordinates["time"] = (run.origin + np.array(records)) * run.tau
        history = measure.sign * rows["values"]
        variables: Variables = {
            "history": (("sample", "time"), history, "the quantity along a path")
        }
        drawn = ["u", "v"] * (START in self._places) + ["scalar"] * (SCALAR_START in self._places)
        for name in drawn:
            field = rows["starts"][:, ["u", "v", "scalar"].index(name)]
            variables[f"{name}_start"] = ("sample", "x", "y"), field, f"initial {FIELDS[name]}"
        if given := experiment.sampling.given:
            places = motion_places(problem)
            modes = (
                ("mode",) if places.ndim == 1 else ("component", "mode_x", "mode_y")[-places.ndim :]
            )
            increments = given.increments[..., places]
            variables["increments"] = ("sample", "step", *modes), increments, "Brownian increments"
            if colours := experiment.sampling.normals(range(count)).get(COLOURS):
                starts = np.zeros((count, problem.motions))
                starts[:, colours.places] = colours.values
                coordinates["colour"] = ("sample", *modes), starts[:, places]
        return variables, coordinates
