"""The arithmetic of Giles's adaptive algorithm (Acta Numerica 24, 2015), apart from any flow."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.jit.compiling import Array
from ..results.statistics import mean_and_error

FEWEST_LEVELS = 3
_SHRINKING = 0.85  # The largest ratio of two terms that shrink. At order ½ it is 0.71.


class Resolution(NamedTuple):
    """A time step and a grid."""

    tau: float
    steps: int
    modes: tuple[int, int]
    step_cost: float

    @property
    def work(self) -> float:
        """The cost of one run."""
        return self.steps * self.step_cost


@dataclass
class Level:
    """Samples of the quantity at a resolution and, above the base, at a coarser one too."""

    resolution: Resolution
    coarser: Resolution | None
    substream: int  # Selects the level's own Brownian paths, so that levels are independent.
    members: int = 1  # The number of listed members, which the samples take in turn.
    fine: Array = field(default_factory=lambda: np.zeros(0))
    coarse: Array = field(default_factory=lambda: np.zeros(0))
    seconds: float = 0.0

    @property
    def resolutions(self) -> tuple[Resolution, ...]:
        return (self.resolution,) if self.coarser is None else (self.resolution, self.coarser)

    @property
    def terms(self) -> Array:
        """The samples of this level's term in the telescoping sum."""
        return self.fine if self.coarser is None else self.fine - self.coarse

    @property
    def cost(self) -> float:
        """The work for one sample."""
        return sum(one.work for one in self.resolutions)


def variance(values: Array, members: int = 1) -> float:
    """The sample variance, within each of the members that the values take in turn.

    This is stratified sampling, so the differences between members add no error. One value for
    each member means that the problem is deterministic.
    """
    rounds = values.reshape(-1, members)
    if len(rounds) == 1:
        return 0.0
    return float(np.mean(mean_and_error(rounds)[1] ** 2) * len(rounds))


def degrees_of_freedom(level: Level) -> float:
    """The degrees of freedom of a level's variance, by Satterthwaite's formula.

    Only a third of the members that seem to matter are counted, since their shares look most even
    just when the largest variance is underrated.
    """
    rounds = level.terms.reshape(-1, level.members)
    if len(rounds) == 1 or not (variances := rounds.var(axis=0)).any():
        return math.inf
    shares = variances / variances.sum()
    return (len(rounds) - 1) * max(1 / (3 * float(np.sum(shares**2))), 1)


def _variance_floors(levels: list[Level]) -> Array:
    """The least variance of each level, for a quantity of few values, which may yet jump."""
    values, floors = np.concatenate([level.fine for level in levels]), np.zeros(len(levels))
    if len(np.unique(values)) <= len(values) / 4:
        for i, level in enumerate(levels):
            count = len(level.terms)
            if count > max(2, level.members) and np.count_nonzero(level.terms) < count / 2:
                floors[i] = np.ptp(values) ** 2 / count
    return floors


def _means_and_errors(levels: list[Level]) -> Array:
    """The mean of each level's term, and its standard error."""
    errors = [math.sqrt(variance(one.terms, one.members) / len(one.terms)) for one in levels]
    return np.array([[level.terms.mean() for level in levels], errors])


def has_no_spread(levels: list[Level]) -> bool:
    """Whether no member has yet given two values, so that nothing is known of the variance."""
    return not any(np.ptp(level.fine.reshape(-1, level.members), axis=0).any() for level in levels)


def has_begun_to_shrink(levels: list[Level], rounding: float) -> bool:
    """False if the last term is clearly no smaller than the one before, and more than rounding."""
    (before, last), (error_before, error) = (np.abs(row[-2:]) for row in _means_and_errors(levels))
    negligible = last <= rounding * np.abs(levels[-1].fine).max()
    return bool(negligible or last - 2 * error < _SHRINKING * (before + error_before))


def estimate(levels: list[Level]) -> tuple[float, float]:
    """The telescoping sum, and its standard error."""
    means, errors = _means_and_errors(levels)
    least = np.sqrt(_variance_floors(levels) / [len(level.fine) for level in levels])
    return float(means.sum()), math.hypot(*np.maximum(errors, least))


def bias(levels: list[Level], best_order: float) -> float:
    """The size of the terms that are left out, taken as a geometric series.

    The rate is fitted to the last levels and held between ½ and the scheme's order. The last term
    is at least what the one before predicts. Each term counts with its standard error added, since
    a run tends to end just when its last terms are small by chance.
    """
    if len(levels) < FEWEST_LEVELS:
        return math.nan
    sizes = np.abs(_means_and_errors(levels))[:, 1:][:, -3:].sum(axis=0)
    order = 0.5
    if sizes.all():
        order = np.clip(-np.polyfit(range(len(sizes)), np.log2(sizes), 1)[0], 0.5, best_order)
    return float(max(sizes[-1], sizes[-2] / 2**order) / (2**order - 1))


def optimal_counts(levels: list[Level], standard_error: float) -> Array:
    """The numbers of samples that reach this standard error at the least cost."""
    variances = np.maximum(
        [variance(level.terms, level.members) for level in levels], _variance_floors(levels)
    )
    for i in range(2, len(levels)):  # A few samples tend to underrate a variance.
        if levels[i].resolution.modes == levels[i - 1].resolution.modes:
            variances[i] = max(variances[i], variances[i - 1] / 8)
    if not variances.any():
        return np.zeros(len(levels))
    costs = np.array([level.cost for level in levels])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        counts = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / standard_error**2
    return np.ceil(np.nan_to_num(counts, posinf=1e30))


def base_is_wasteful(levels: list[Level]) -> bool:
    """Whether sampling the second level alone is cheaper than the first and their difference.

    A level that is dropped does not come back, so the margin allows for the noise in the variances.
    """
    first, second = levels[:2]
    both = sum(
        math.sqrt(variance(level.terms, level.members) * level.cost) for level in (first, second)
    )
    margin = 1 + 1.5 / math.sqrt(len(second.fine))
    return math.sqrt(variance(second.fine, second.members) * second.resolution.work) * margin < both
