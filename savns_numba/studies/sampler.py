"""Running the samples of a multilevel study, and choosing the grid of its coarse levels."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..accuracy.health import suspect_terms
from ..errors import FailedSamples, InputError
from ..execution.tally import Node, RunningStatistics, of_strata
from ..files.rounds import Rounds
from ..kernels.jit.compiling import Array
from ..kernels.random.brownian import SMALLEST_TAU
from ..options.times import MOST_STEPS, show_tau
from ..problem.definition import on_grid
from ..problem.parameters.values import listed, values_as_text
from ..solver.experiment import Experiment
from ..solver.initial import POOLED
from ..solver.runs import Groups, Sampling, member_count
from ..solver.sobol import REPLICATES
from .levels import Level, Resolution, Sums
from .pilot import piloted
from .quantities import reduced_values
from .sobol_design import with_sobol_points
from .study import Study

PILOT_SAMPLES = 32
_RESTART_SAMPLES = 128  # With which a level starts again, once a pilot has rotated its directions.
_GRID_SAMPLES = 16
_GRID_SUBSTREAM = 126  # Levels in τ have the substreams from 0, and those in space from 64.
_GRID_RATIO = 0.8
_SAVING_IN_TIME = 0.45
"""Levels in τ alone cost about the square of this, as a share of plain sampling."""

_Round = tuple[Experiment, dict[str, Array]]


class LevelSampler:
    """Adds samples to levels, within a budget of time."""

    def __init__(
        self, study: Study, rounds: Rounds, first: Experiment, budget: float, is_sobol: bool
    ) -> None:
        self.driver, self.rounds, self.first, self.budget = study.driver, rounds, first, budget
        self.problem, self.health = first.problem, dict[Resolution, _Round]()  # From each pilot.
        self._work, self.members = 0.0, member_count(self.problem)
        self._checkpoint, self._is_sobol = study.checkpoint, is_sobol
        self._rotated = set[int]()  # The substreams whose directions a pilot has rotated.
        self._designs: dict[int, Sampling] = {}  # Of the Sobol' points, by substream.
        array = getattr(first.measure, "array", None)
        self._weights = array.weights if array else None

    def level(self, resolution: Resolution, coarser: Resolution | None, substream: int) -> Level:
        """A level without samples."""
        return Level(resolution, coarser, substream, self.members, self._is_sobol, self._weights)

    def pilot_count(self, samples: int) -> int:
        """A level's first samples: each member once or, if it is random, at least so many."""
        if not self.problem.is_stochastic:
            return max(self.members, 2)
        turns = max(-(-samples // self.members), 2)
        if self._is_sobol:  # It takes a power of two.
            turns = max(1 << (turns - 1).bit_length(), REPLICATES)
        return self.members * turns

    def resolution(self, halvings: int, modes: tuple[int, int]) -> Resolution:
        """The resolution on this grid, with the coarsest τ halved so many times."""
        run, domain = self.first.runs[0], dataclasses.replace(self.problem.domain, modes=modes)
        return Resolution(
            run.tau / 2**halvings, run.stops[-1] * 2**halvings, modes, domain.step_cost
        )

    def affordable(self, work: float) -> float:
        """The fraction of this work that the rest of the budget pays for."""
        if not self._work:
            return 1.0
        left = max(0.0, self.budget - self.driver.seconds)
        return min(1.0, left * self._work / self.driver.seconds / work)

    def _experiment(
        self, resolutions: Sequence[Resolution], substream: int, done: int
    ) -> Experiment:
        """That of a round of samples at these resolutions. The first is checked for health."""
        draws_rows = bool(self.problem.starts or listed(self.problem.parameters)[1])
        first = (substream + draws_rows) * POOLED + done
        run = self.first.runs[0]
        runs, cfl = [], self.first.method.cfl
        for one in resolutions:
            parts, end = one.steps // run.stops[-1], (one.steps,)
            finer = run._replace(tau=one.tau, origin=parts * run.origin, cfl=cfl and cfl / parts)
            runs.append(finer._replace(stops=end, records=end, modes=one.modes))
        runs[0] = runs[0]._replace(checked=done == 0)
        strata = Groups(self.members)
        sampling = Sampling(self.first.sampling.seed, first, groups=strata)
        experiment = dataclasses.replace(self.first, sampling=sampling, runs=tuple(runs))
        if not self._is_sobol or substream == _GRID_SUBSTREAM:
            return experiment
        if substream not in self._designs:
            own = with_sobol_points(
                experiment, self._checkpoint, f"level-{substream}", self.members
            )
            self._designs[substream] = own.sampling
        sampling = dataclasses.replace(self._designs[substream], first_sample=first)
        return dataclasses.replace(experiment, sampling=sampling)

    def _round(
        self, resolutions: Sequence[Resolution], substream: int, done: int, count: int
    ) -> tuple[_Round, dict[str, list[Node]]]:
        """Run a round of samples. It also gives the moments of each group's `reduced_values`."""
        experiment = self._experiment(resolutions, substream, done)
        name = f"{substream}-{len(resolutions)}-{done}"
        if self.members > 1:  # Older checkpoints drew them at random, so must not be found.
            name += "-in-turn"
        if substream in self._rotated:
            name += "-rotated"
        progress = self.rounds.progress(name, experiment, count)
        self._work += (count - progress.tally.stop) * sum(one.work for one in resolutions)
        label = f"tau = {show_tau(resolutions[0].tau)}"
        self.driver.run(experiment, progress, count, self.rounds, label)
        tally, rows = progress.tally, progress.tally.rows()
        if self._weights is None:  # A number is kept for each sample, also by older checkpoints.
            tally = RunningStatistics()
            tally.add(rows, reduced_values(rows["values"]), experiment.sampling.groups)
        moments = tally.by_group().items()
        return (experiment, rows), {name: [one.total() for one in own] for name, own in moments}

    def add(self, level: Level, count: int) -> None:
        """Run more samples of a level."""
        began = self.driver.seconds
        (experiment, rows), sums = self._round(
            level.resolutions, level.substream, len(level.fine), count
        )
        self.health.setdefault(level.resolution, (experiment, rows))
        if not np.isnan(rows["failed_at"]).all():
            raise self._failure(level, experiment, rows["failed_at"])
        parts = ("values", 0), ("values", -1), ("changes", -1)
        level.add(rows["values"], Sums(*([one.part(k) for one in sums[name]] for name, k in parts)))
        level.seconds += self.driver.seconds - began

    def _failure(self, level: Level, experiment: Experiment, failed_at: Array) -> FailedSamples:
        """The error for a round's failed samples. Their numbers would mean nothing to a user."""
        first = int(np.nanargmin(failed_at))
        member = experiment.sampling.member(self.problem, first)
        values = values_as_text(member, self.problem.parameters)
        with_values = f" with {values}" if values else ""
        return FailedSamples(
            f"at tau = {show_tau(level.resolution.tau)}, {np.isfinite(failed_at).sum()} of "
            f"{len(failed_at)} samples turned non-finite, the first at t = {failed_at[first]:.6g}"
            f"{with_values}; lower coarsest_tau{suspect_terms(self.problem)}"
        )

    def restart_with_rotation(self, level: Level, wanted: float) -> bool:
        """If a level wants so many Sobol' samples that a pilot pays, start it anew after one.

        It returns whether it did.
        """
        key, start = level.substream, _RESTART_SAMPLES * self.members
        if not (self._is_sobol and self.problem.has_noise) or key in self._rotated:
            return False
        if wanted < 2 * start or self.affordable(2 * start * level.cost) < 1:
            return False
        experiment, steps = self._experiment(level.resolutions, key, 0), self.driver.steps
        began = self.driver.seconds
        self._designs[key] = piloted(
            experiment, self.driver, self._checkpoint, f"level-{key}"
        ).sampling
        self._work += (self.driver.steps - steps) / experiment.steps * level.cost
        level.seconds += self.driver.seconds - began
        self._rotated.add(key)
        level.clear()
        self.add(level, start)
        return True

    def start_level(self, level: Level) -> bool:
        """Run a level's first samples, if the limits allow. Above the base, so must the budget."""
        count = self.pilot_count(PILOT_SAMPLES)
        if (
            level.resolution.steps > MOST_STEPS
            or level.resolution.tau < SMALLEST_TAU
            or (level.coarser is not None and self.affordable(count * level.cost) < 1)
        ):
            return False
        self.add(level, count)
        return True

    def _coarser_grids(self) -> list[tuple[int, int]]:
        """The coarser grids on which the problem can be set up, from the finest down."""
        domain, grids = self.problem.domain, [self.problem.domain.modes]
        for power in range(1, 30):
            modes = domain.scaled_modes(_GRID_RATIO**power)
            if modes not in grids and np.less_equal(modes, domain.modes).all():
                try:
                    on_grid(self.problem, modes)
                except InputError:
                    break
                grids.append(modes)
        return grids[1:]

    def coarse_grid(
        self, wanted: tuple[int, int] | None, halvings: int
    ) -> tuple[tuple[int, int], float]:
        """The grid for the levels in τ, and a bound on the bias of the problem's own grid.

        A few samples run on every grid. Unless one is `wanted`, the grid with the least total cost
        of the levels is taken. The bound is the change between the problem's grid and the next
        coarser one.
        """
        own, grids = self.problem.domain.modes, self._coarser_grids()
        if wanted is not None:
            grids = sorted({*grids[:1], wanted} - {own}, reverse=True)
        if not grids:
            return own, 0.0
        resolutions = [self.resolution(halvings, modes) for modes in (own, *grids)]
        _, sums = self._round(resolutions, _GRID_SUBSTREAM, 0, self.pilot_count(_GRID_SAMPLES))
        values, changes = of_strata(sums["values"]), of_strata(sums["changes"])
        norm = self.level(resolutions[0], None, _GRID_SUBSTREAM).norm
        costs = np.array([one.step_cost for one in resolutions])
        work = _SAVING_IN_TIME * norm(values.std[0]) * np.sqrt(costs)
        work += np.array([norm(one) for one in changes.std]) * np.sqrt(costs + costs[0])
        cheapest = resolutions[int(np.argmin(np.nan_to_num(work, nan=np.inf)))]
        bound = norm(changes.mean[1]) + norm(changes.mean_se[1])
        return wanted or cheapest.modes, float(np.nan_to_num(bound))
