"""The levels of a multilevel study, and the choice of which to add or to sample next."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..accuracy.health import STEP_LIMIT, XI_LIMIT
from ..options.runs import MOST_SAMPLES
from .levels import (
    FEWEST_LEVELS,
    Level,
    base_is_wasteful,
    bias,
    bias_is_noise,
    degrees_of_freedom,
    estimate,
    has_begun_to_shrink,
    has_no_spread,
    optimal_counts,
)
from .sampler import PILOT_SAMPLES, LevelSampler

_MOST_GROWTH = 8  # Of a level's samples in one round, so that its variance is known first.
_MOST_EQUAL_SAMPLES = 2048


@dataclass(frozen=True)
class Goal:
    """The accuracy that a study is to reach."""

    rel_tol: float
    abs_tol: float
    finest_tau: float | None  # With it the levels end there, and their bias does not count.
    order: float  # The best weak order that the scheme can have.
    grid_bias: float  # A bound on that of the problem's own grid.

    def tolerance(self, size: float) -> float:
        """The error that is allowed in an estimate of this size."""
        return max(self.rel_tol * size, self.abs_tol)


@dataclass
class Hierarchy:
    """Levels in τ on one grid and, if that is coarse, a last one from it to the problem's."""

    sampler: LevelSampler
    goal: Goal
    grid: tuple[int, int]
    in_time: list[Level] = dataclasses.field(default_factory=list)
    in_space: list[Level] = dataclasses.field(default_factory=list)

    @property
    def levels(self) -> list[Level]:
        return self.in_time + self.in_space

    def add_time_level(self) -> bool:
        """Add a level at half the finest τ, if the budget and the limits allow."""
        coarser, halved = None, 0
        if self.in_time:
            coarser, halved = self.in_time[-1].resolution, self.in_time[-1].substream + 1
        level = self.sampler.level(self.sampler.resolution(halved, self.grid), coarser, halved)
        if not self.sampler.start_level(level):
            return False
        self.in_time.append(level)
        self.in_space = []
        self._drop_wasteful()
        return True

    def _drop_wasteful(self) -> None:
        while len(self.in_time) > 1 and base_is_wasteful(self.in_time):
            del self.in_time[0]
            self.in_time[0].make_base()

    @property
    def lacks_grid_level(self) -> bool:
        """Whether no level leads from a coarse grid to the problem's own yet."""
        return self.grid != self.sampler.problem.domain.modes and not self.in_space

    def add_grid_level(self) -> bool:
        """Add the level up to the problem's own grid. It is needed whatever the budget."""
        top = self.in_time[-1]
        resolution = self.sampler.resolution(top.substream, self.sampler.problem.domain.modes)
        self.in_space = [self.sampler.level(resolution, top.resolution, 64 + top.substream)]
        self.sampler.add(self.in_space[0], self.sampler.pilot_count(PILOT_SAMPLES // 2))
        return True

    def add_samples(self, standard_error: float) -> bool:
        """Run a round of samples towards this standard error. False if the budget cut it short."""
        levels = self.levels
        have = np.array([len(level.fine) for level in levels])
        wanted = np.minimum(optimal_counts(levels, standard_error), _MOST_GROWTH * have)
        for level, count in zip(levels, wanted, strict=True):
            if self.sampler.restart_with_rotation(level, count):
                return True
        more = np.maximum(np.minimum(wanted, MOST_SAMPLES) - have, 0)
        cycle = levels[0].cycle
        more = np.ceil(more / cycle) * cycle
        work = more @ [level.cost for level in levels]
        fraction = self.sampler.affordable(work) if work else 0.0
        for level, count in zip(levels, more * fraction, strict=True):
            if count >= cycle:
                self.sampler.add(level, int(count) // cycle * cycle)
        self._drop_wasteful()
        return fraction == 1

    def double(self, levels: list[Level]) -> bool:
        """Double the samples of some levels, if the budget allows."""
        if self.sampler.affordable(sum(len(level.fine) * level.cost for level in levels)) < 1:
            return False
        for level in levels:
            self.sampler.add(level, len(level.fine))
        return True

    def has_no_spread(self) -> bool:
        """Whether the problem is random, yet all its samples have given the same value."""
        return self.sampler.problem.is_stochastic and has_no_spread(self.levels)

    def search_for_spread(self) -> bool:
        """Add samples in search of a second value, if it is worth it and the budget allows."""
        base = self.in_time[0]
        more = min((_MOST_GROWTH - 1) * len(base.fine), _MOST_EQUAL_SAMPLES - len(base.fine))
        if more > 0:
            more = int(more * self.sampler.affordable(more * base.cost)) // base.cycle * base.cycle
        if more > 0:
            self.sampler.add(base, more)
        return more > 0

    def _may_share_an_error(self) -> bool:
        """Whether all levels may miss the same thing, so that their differences do not show it.

        They do if ξ switches convection off, if they step over a pulse, or if they damp a noise in
        modes that are stiff for all of them.
        """
        _, rows = self.sampler.health[self.in_time[-1].resolution]
        missed, scalar_missed, lost = (
            np.nan_to_num(rows.get(name, 0.0)) for name in ("missed", "scalar_missed", "lost_noise")
        )
        size = math.sqrt(np.mean(self.in_time[-1].fine ** 2))
        tolerance = self.goal.tolerance(size)
        return bool(
            rows["xi_drift"].max() > XI_LIMIT
            or max(missed.max(), scalar_missed.max()) > min(STEP_LIMIT, tolerance / (size or 1))
            or lost.mean() * size > tolerance / 2
        )

    def _is_too_coarse(self) -> bool:
        """Whether a finer level is needed, whatever the samples so far say of the errors."""
        if self.goal.finest_tau is not None:
            return not self.in_time or self.in_time[-1].resolution.tau > self.goal.finest_tau
        return len(self.in_time) < FEWEST_LEVELS or self._may_share_an_error()

    def _is_biased(self, allowed: float) -> bool:
        """Whether the bias is over what is allowed. The grid's counts if finer τ can offset it."""
        of_grid = self.goal.grid_bias if self.goal.grid_bias < allowed / 2 else 0
        return bias(self.in_time, self.goal.order) + of_grid > allowed

    def _lower_bias(self) -> bool:
        """Add a finer level, or more samples if the last terms are only noise."""
        if bias_is_noise(self.in_time):
            return self.double(self.in_time[-2:])
        return self.add_time_level()

    def _next_task(self) -> Callable[[], bool] | None:
        """What the goal needs most, or None if it is met. A task returns False if time runs out."""
        if self._is_too_coarse():
            return self.add_time_level
        if self.has_no_spread():
            return self.search_for_spread
        if degrees_of_freedom(self.in_time[0]) < PILOT_SAMPLES - 1:
            return lambda: self.double(self.in_time[:1])
        value, error = estimate(self.levels)
        allowed = self.goal.tolerance(self.levels[0].norm(value))
        counts_bias = self.goal.finest_tau is None
        if counts_bias:  # The standard error and the bias each get half of the square.
            allowed /= math.sqrt(2)
        if error > allowed:
            return lambda: self.add_samples(allowed)
        if counts_bias and self._is_biased(allowed):
            return self._lower_bias
        rounding = 1e3 * np.finfo(self.sampler.first.method.dtype).eps
        if counts_bias and not has_begun_to_shrink(self.in_time, rounding):
            return self.add_time_level
        return self.add_grid_level if self.lacks_grid_level else None

    def refine(self) -> bool:
        """Add levels and samples until the goal is met, or return False when time runs out."""
        while task := self._next_task():
            if not task():
                return False
        return True
