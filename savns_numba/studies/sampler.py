"""Running the samples of a multilevel study, and choosing the grid of its coarse levels."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..accuracy.health import describe_failures, suspect_terms
from ..errors import FailedSamples, InputError
from ..execution.driver import Driver
from ..expressions.arguments import is_auto
from ..files.checkpoints import Rounds
from ..kernels.jit.compiling import Array
from ..kernels.random.brownian import SMALLEST_TAU
from ..options.times import MOST_STEPS, show_tau
from ..problem.definition import on_grid
from ..problem.parameters.values import listed
from ..solver.experiment import Experiment
from ..solver.initial import POOLED
from ..solver.runs import Sampling, member_count
from .levels import Level, Rung, variance

PILOT_SAMPLES = 32
_GRID_SAMPLES = 16
_GRID_STREAM = 126  # Levels in τ have the streams from 0, and those in space from 64.
_GRID_RATIO = 0.8
_SAVING_IN_TIME = 0.45
"""Levels in τ alone cost about the square of this, as a share of plain sampling."""

_Ran = tuple[Experiment, dict[str, Array]]


class Sampler:
    """Adds samples to levels, within a budget of time."""

    def __init__(self, driver: Driver, rounds: Rounds, first: Experiment, budget: float) -> None:
        self.driver, self.rounds, self.first, self.budget = driver, rounds, first, budget
        self.problem, self.health = first.problem, dict[Rung, _Ran]()  # Of each pilot.
        self._work, self.members = 0.0, member_count(self.problem)

    def pilot_count(self, samples: int) -> int:
        """A first number of samples: each member once or, with any chance, at least so many."""
        if not self.problem.is_stochastic:
            return max(self.members, 2)
        return self.members * max(-(-samples // self.members), 2)

    def rung(self, halvings: int, modes: tuple[int, int]) -> Rung:
        """The rung so many halvings below the coarsest τ."""
        run, domain = self.first.runs[0], dataclasses.replace(self.problem.domain, modes=modes)
        return Rung(run.tau / 2**halvings, run.stops[-1] * 2**halvings, modes, domain.step_cost)

    def affordable(self, work: float) -> float:
        """The fraction of this work that the rest of the budget pays for."""
        if not self._work:
            return 1.0
        left = max(0.0, self.budget - self.driver.seconds)
        return min(1.0, left * self._work / self.driver.seconds / work)

    def _rows(self, rungs: Sequence[Rung], stream: int, done: int, count: int) -> _Ran:
        """A pilot is checked for its health."""
        draws_rows = bool(self.problem.starts or listed(self.problem.parameters)[1])
        first = (stream + draws_rows) * POOLED + done
        run = self.first.runs[0]
        runs = [
            run._replace(tau=r.tau, stops=(r.steps,), records=(r.steps,), modes=r.modes)
            for r in rungs
        ]
        runs[0] = runs[0]._replace(checked=done == 0)
        experiment = dataclasses.replace(
            self.first, sampling=Sampling(self.first.sampling.seed, first), runs=tuple(runs)
        )
        # Older checkpoints drew the members at random, so their rounds must not be found.
        name = f"{stream}-{len(rungs)}-{done}" + "-in-turn" * (self.members > 1)
        progress = self.rounds.progress(name, experiment, count)
        self._work += (count - progress.tally.stop) * sum(rung.work for rung in rungs)
        self.driver.run(experiment, progress, count, self.rounds, f"tau = {show_tau(rungs[0].tau)}")
        return experiment, progress.tally.rows()

    def add(self, level: Level, count: int) -> None:
        """Run more samples of a level."""
        began = self.driver.seconds
        experiment, rows = ran = self._rows(level.rungs, level.stream, len(level.fine), count)
        self.health.setdefault(level.rung, ran)
        if not np.isnan(rows["failed_at"]).all():
            raise FailedSamples(
                f"at tau = {show_tau(level.rung.tau)}, "
                f"{describe_failures(experiment, rows['failed_at'])}; "
                f"lower coarsest_tau{suspect_terms(self.problem)}"
            )
        level.fine = np.append(level.fine, rows["values"][:, 0])
        level.coarse = np.append(level.coarse, rows["values"][:, -1])
        level.seconds += self.driver.seconds - began

    def pilot(self, level: Level) -> bool:
        """Run a level's first samples, if the limits and, but for the base, the budget allow."""
        count = self.pilot_count(PILOT_SAMPLES)
        if (
            level.rung.steps > MOST_STEPS
            or level.rung.tau < SMALLEST_TAU
            or (level.below is not None and self.affordable(count * level.cost) < 1)
        ):
            return False
        self.add(level, count)
        return True

    def _coarser_grids(self) -> list[tuple[int, int]]:
        """Those that can hold the problem at all, from the finest down."""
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

    def coarse_grid(self, wanted: Any, halvings: int) -> tuple[tuple[int, int], float]:
        """The grid for the levels in τ, and a bound on the bias of the problem's own grid.

        A few samples run on every grid. The best has the least sum of the costs of the levels in τ
        and of the one that leads up to the problem's grid. The bound is the change from the next.
        """
        own, grids = self.problem.domain.modes, self._coarser_grids()
        if not is_auto(wanted):
            grids = sorted({*grids[:1], wanted} - {own}, reverse=True)
        if not grids:
            return own, 0.0
        rungs = [self.rung(halvings, modes) for modes in (own, *grids)]
        _, rows = self._rows(rungs, _GRID_STREAM, 0, self.pilot_count(_GRID_SAMPLES))
        values, costs = rows["values"], np.array([rung.step_cost for rung in rungs])
        changes = values - values[:, :1]
        work = _SAVING_IN_TIME * values[:, 0].std() * np.sqrt(costs) + changes.std(
            axis=0
        ) * np.sqrt(costs + costs[0])
        cheapest = rungs[int(np.argmin(np.nan_to_num(work, nan=np.inf)))]
        best = cheapest.modes if is_auto(wanted) else wanted
        error = math.sqrt(variance(changes[:, 1], self.members) / len(changes))
        return best, float(np.nan_to_num(abs(changes[:, 1].mean()) + error))
