"""The arithmetic of Giles's adaptive algorithm (Acta Numerica 24, 2015), apart from any flow."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..execution.tally import Node, Statistics, merged, of_replicates, of_strata
from ..kernels.jit.compiling import Array
from ..results.statistics import mean_and_error
from ..solver.sobol import REPLICATES

FEWEST_LEVELS = 3
_GAIN_OF_DOUBLING = 3  # In variance. Sobol' points give from 2, as plain ones do, to over 4.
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


class Sums(NamedTuple):
    """The moments of a level's samples, each with a node for every stratum or replicate."""

    fine: list[Node]
    coarse: list[Node]
    difference: list[Node]


@dataclass
class Level:
    """Samples of the quantity at a resolution and, above the base, at a coarser one too.

    For an array, `fine` and `coarse` hold its norms, and all sizes and variances are in that norm.
    """

    resolution: Resolution
    coarser: Resolution | None
    substream: int  # Selects the level's own Brownian paths, so that levels are independent.
    members: int = 1  # The number of listed members, which the samples take in turn.
    is_sobol: bool = False
    weights: Array | None = None  # Those of the squared norm, if the quantity is an array.
    fine: Array = field(default_factory=lambda: np.zeros(0))
    coarse: Array = field(default_factory=lambda: np.zeros(0))
    sums: Sums | None = None
    least_variance: float = 0.0  # What the replicates of the last round lead one to expect.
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

    @property
    def cycle(self) -> int:
        """So many samples give one more to each member in each replicate."""
        return self.members * (REPLICATES if self.is_sobol else 1)

    def add(self, values: Array, sums: Sums) -> None:
        """Add a round of samples, with their values or norms as [sample, run]."""
        if self.sums is not None:
            # An error from 8 replicates may be small by luck. It seldom falls faster than 1/N.
            if self.is_sobol:
                self.least_variance = (
                    self.variance() * len(self.fine) / (len(self.fine) + len(values))
                )
            sums = Sums(*(list(map(merged, *pair)) for pair in zip(self.sums, sums, strict=True)))
        self.fine = np.append(self.fine, values[:, 0])
        self.coarse = np.append(self.coarse, values[:, -1])
        self.sums = sums

    def clear(self) -> None:
        """Forget its samples."""
        self.fine, self.coarse, self.sums, self.least_variance = np.zeros(0), np.zeros(0), None, 0.0

    def make_base(self) -> None:
        """Let its term be the quantity itself from now on."""
        self.coarser, self.least_variance = None, 0.0

    def statistics(self, part: str = "") -> Statistics:
        """Those of a part of `Sums`, which by default is its term, for each element."""
        groups = getattr(self.sums, part or ("fine" if self.coarser is None else "difference"))
        return of_replicates(groups) if self.is_sobol else of_strata(groups)

    def norm(self, values: Array) -> float:
        """The L² norm of a value of the quantity."""
        return math.sqrt(np.sum(values**2 * (1 if self.weights is None else self.weights)))

    @property
    def mean(self) -> Array:
        """The mean of its term."""
        return np.asarray(self.terms.mean()) if self.weights is None else self.statistics().mean

    def variance(self, of_fine: bool = False) -> float:
        """The squared standard error of its term's mean or of its fine runs', times the samples."""
        if self.weights is None and not self.is_sobol:
            return variance(self.fine if of_fine else self.terms, self.members)
        found = self.norm(self.statistics("fine" if of_fine else "").mean_se) ** 2 * len(self.fine)
        return found if of_fine else max(found, self.least_variance)

    @property
    def has_spread(self) -> bool:
        """Whether any member has given two values."""
        if np.ptp(self.fine.reshape(-1, self.members), axis=0).any():
            return True
        return self.weights is not None and self.variance(of_fine=True) > 0  # At equal norms.

    @property
    def squared_errors(self) -> Array:
        """Those of its term's mean, for each element, such that they agree with its `variance`."""
        errors = self.statistics().mean_se
        return errors**2 * (self.variance() / len(self.fine) / (self.norm(errors) ** 2 or 1))

    @property
    def size(self) -> float:
        """The size of its term's mean. In an array's norm, the noise would count beside that."""
        noise = 0.0 if self.weights is None else self.variance() / len(self.fine)
        return (
            math.sqrt(max(self.norm(self.mean) ** 2 - noise, 0)) if noise else self.norm(self.mean)
        )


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
    if levels[0].weights is None and len(np.unique(values)) <= len(values) / 4:
        for i, level in enumerate(levels):
            count = len(level.terms)
            if count > max(2, level.members) and np.count_nonzero(level.terms) < count / 2:
                floors[i] = np.ptp(values) ** 2 / count
    return floors


def _sizes_and_errors(levels: list[Level]) -> Array:
    """The size of the mean of each level's term, and its standard error."""
    errors = [math.sqrt(one.variance() / len(one.fine)) for one in levels]
    return np.array([[level.size for level in levels], errors])


def has_no_spread(levels: list[Level]) -> bool:
    """Whether no member has yet given two values, so that nothing is known of the variance."""
    return not any(level.has_spread for level in levels)


def has_begun_to_shrink(levels: list[Level], rounding: float) -> bool:
    """False if the last term is clearly no smaller than the one before, and more than rounding."""
    (before, last), (error_before, error) = _sizes_and_errors(levels)[:, -2:]
    negligible = last <= rounding * np.abs(levels[-1].fine).max()
    return bool(negligible or last - 2 * error < _SHRINKING * (before + error_before))


def bias_is_noise(levels: list[Level]) -> bool:
    """Whether the quantity is an array whose last two terms are within two standard errors of 0.

    `bias` then measures their sampling error, which more samples lower. Finer levels need not:
    the vorticity at a wall, for one, differs as much between any two levels.
    """
    sizes, errors = _sizes_and_errors(levels[-2:])
    return levels[0].weights is not None and bool((sizes < 2 * errors).all())


def estimate(levels: list[Level]) -> tuple[Array, float]:
    """The telescoping sum, and the norm of its standard error."""
    least = np.sqrt(_variance_floors(levels) / [len(level.fine) for level in levels])
    error = math.hypot(*np.maximum(_sizes_and_errors(levels)[1], least))
    return np.sum([level.mean for level in levels], axis=0), error


def quantity_variance(levels: list[Level]) -> Array:
    """The variance of each element of the quantity, as a telescoping sum of variances."""
    fine = sum(level.statistics("fine").std ** 2 for level in levels)
    coarse = sum(level.statistics("coarse").std ** 2 for level in levels if level.coarser)
    return np.maximum(fine - coarse, 0)


def bias(levels: list[Level], best_order: float) -> float:
    """The size of the terms that are left out, taken as a geometric series.

    The rate is fitted to the last levels and held between ½ and the scheme's order. The last term
    is at least what the one before predicts. Each term counts with its standard error added, since
    a run tends to end just when its last terms are small by chance.
    """
    if len(levels) < FEWEST_LEVELS:
        return math.nan
    sizes = _sizes_and_errors(levels)[:, 1:][:, -3:].sum(axis=0)
    order = 0.5
    if sizes.all():
        order = np.clip(-np.polyfit(range(len(sizes)), np.log2(sizes), 1)[0], 0.5, best_order)
    return float(max(sizes[-1], sizes[-2] / 2**order) / (2**order - 1))


def _doubled_counts(levels: list[Level], variances: Array, standard_error: float) -> Array:
    """Double the Sobol' samples of the level where that pays most, until the error should do.

    It ends at a level that has been doubled twice, since the gain of that is only a guess.
    """
    counts = np.array([len(level.fine) for level in levels], float)
    squares, most = variances / counts, 4 * counts
    while squares.sum() > standard_error**2:
        best = np.argmax(squares / counts / [level.cost for level in levels])
        if counts[best] == most[best]:
            break
        counts[best] *= 2
        squares[best] /= _GAIN_OF_DOUBLING
    return counts


def optimal_counts(levels: list[Level], standard_error: float) -> Array:
    """The numbers of samples that reach this standard error at the least cost."""
    variances = np.maximum([level.variance() for level in levels], _variance_floors(levels))
    if levels[0].is_sobol:
        return _doubled_counts(levels, variances, standard_error)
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
    both = sum(math.sqrt(level.variance() * level.cost) for level in (first, second))
    margin = 1 + 1.5 / math.sqrt(REPLICATES if second.is_sobol else len(second.fine))
    return math.sqrt(second.variance(of_fine=True) * second.resolution.work) * margin < both
