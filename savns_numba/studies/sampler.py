"""Running the samples of a multilevel study, and choosing the grid of its coarse levels."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..accuracy.health import describe_failures, suspect_terms
from ..errors import FailedSamples, InputError
from ..execution.driver import Driver
from ..files.rounds import Rounds
from ..kernels.jit.compiling import Array
from ..kernels.random.brownian import SMALLEST_TAU
from ..options.times import MOST_STEPS, show_tau
from ..problem.definition import on_grid
from ..problem.parameters.values import listed
from ..solver.experiment import Experiment
from ..solver.initial import POOLED
from ..solver.runs import Sampling, member_count
from .levels import Level, Resolution, variance

PILOT_SAMPLES = 32
_GRID_SAMPLES = 16
_GRID_SUBSTREAM = 126  # Levels in τ have the substreams from 0, and those in space from 64.
_GRID_RATIO = 0.8
_SAVING_IN_TIME = 0.45
"""Levels in τ alone cost about the square of this, as a share of plain sampling."""

_Round = tuple[Experiment, dict[str, Array]]


class LevelSampler:
    """Adds samples to levels, within a budget of time."""

    def __init__(self, driver: Driver, rounds: Rounds, first: Experiment, budget: float) -> None:
        self.driver, self.rounds, self.first, self.budget = driver, rounds, first, budget
        self.problem, self.health = first.problem, dict[Resolution, _Round]()  # From each pilot.
        self._work, self.members = 0.0, member_count(self.problem)

    def pilot_count(self, samples: int) -> int:
        """A level's first samples: each member once or, if it is random, at least so many."""
        if not self.problem.is_stochastic:
            return max(self.members, 2)
        return self.members * max(-(-samples // self.members), 2)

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

    def _rows(
        self, resolutions: Sequence[Resolution], substream: int, done: int, count: int
    ) -> _Round:
        """Run a round of samples at these resolutions. The first round is checked for health."""
        draws_rows = bool(self.problem.starts or listed(self.problem.parameters)[1])
        first = (substream + draws_rows) * POOLED + done
        run = self.first.runs[0]
        runs, cfl = [], self.first.method.cfl
        for one in resolutions:
            parts, end = one.steps // run.stops[-1], (one.steps,)
            finer = run._replace(tau=one.tau, origin=parts * run.origin, cfl=cfl and cfl / parts)
            runs.append(finer._replace(stops=end, records=end, modes=one.modes))
        runs[0] = runs[0]._replace(checked=done == 0)
        experiment = dataclasses.replace(
            self.first, sampling=Sampling(self.first.sampling.seed, first), runs=tuple(runs)
        )
        # Older checkpoints drew the members at random, so their rounds must not be found.
        name = f"{substream}-{len(resolutions)}-{done}" + "-in-turn" * (self.members > 1)
        progress = self.rounds.progress(name, experiment, count)
        self._work += (count - progress.tally.stop) * sum(one.work for one in resolutions)
        label = f"tau = {show_tau(resolutions[0].tau)}"
        self.driver.run(experiment, progress, count, self.rounds, label)
        return experiment, progress.tally.rows()

    def add(self, level: Level, count: int) -> None:
        """Run more samples of a level."""
        began = self.driver.seconds
        experiment, rows = self._rows(level.resolutions, level.substream, len(level.fine), count)
        self.health.setdefault(level.resolution, (experiment, rows))
        if not np.isnan(rows["failed_at"]).all():
            raise FailedSamples(
                f"at tau = {show_tau(level.resolution.tau)}, "
                f"{describe_failures(experiment, rows['failed_at'])}; "
                f"lower coarsest_tau{suspect_terms(self.problem)}"
            )
        level.fine = np.append(level.fine, rows["values"][:, 0])
        level.coarse = np.append(level.coarse, rows["values"][:, -1])
        level.seconds += self.driver.seconds - began

    def pilot(self, level: Level) -> bool:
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
            if (modes := domain.scaled_modes(_GRID_RATIO**power)) not in grids and np.less_equal(
                modes, domain.modes
            ).all():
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
        _, rows = self._rows(resolutions, _GRID_SUBSTREAM, 0, self.pilot_count(_GRID_SAMPLES))
        values, costs = rows["values"], np.array([one.step_cost for one in resolutions])
        changes = values - values[:, :1]
        work = _SAVING_IN_TIME * values[:, 0].std() * np.sqrt(costs) + changes.std(
            axis=0
        ) * np.sqrt(costs + costs[0])
        cheapest = resolutions[int(np.argmin(np.nan_to_num(work, nan=np.inf)))]
        best = wanted or cheapest.modes
        error = math.sqrt(variance(changes[:, 1], self.members) / len(changes))
        return best, float(np.nan_to_num(abs(changes[:, 1].mean()) + error))
