"""Which paths the samples follow, and each way of a sample from the start to the end."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inputs.generators import Normals
from ..kernels.jit.compiling import Indices
from ..kernels.jit.hooks import Hook
from ..kernels.random.source import GivenPaths
from ..options.times import Clock
from ..problem.definition import CHECKED_AT_ONCE, Problem, check_members
from ..problem.descriptions import fingerprint
from ..problem.parameters.values import Member, Values, is_drawn, listed, of_member, values_of
from .initial import POOLED
from .normals import Design
from .sobol import SobolPoints

AT_A_TIME = 64
"""The samples whose parameters are checked together, as those may be fields."""


class Paths(NamedTuple):
    """The Brownian paths of a batch."""

    seed: int
    numbers: Indices  # The number of each sample's path.
    given: GivenPaths | None = None  # In the place of the drawn ones.
    first_step: int = 0  # The step of the run at which the given paths begin.
    shift: Hook = Hook()  # See `Job.shift`.


@dataclass(frozen=True, eq=False)
class UserScheme:
    """A user's function (grid, u, increments, tau), which takes all the steps of some samples."""

    title: str  # Such as "scheme chorin". No other in an experiment has the same.
    function: Callable[..., object]
    takes_areas: bool  # Whether it has an argument `areas`, for the Lévy areas.


class TimeAverages(NamedTuple):
    """The steps at which a run adds to its averages of spectra and of second moments."""

    steps: tuple[int, ...]
    shell_spacing: float | None  # That of the spectrum, or None if the domain has none.
    sums_shape: tuple[int, int]  # Of a sample's `Batch.block_sums`,
    moments_shape: tuple[int, ...]  # and of its `Batch.time_moments`.


class Run(NamedTuple):
    """One way from step 0 to the last of `stops`, at one τ."""

    tau: float
    stops: tuple[int, ...]  # The steps whose state is measured.
    records: tuple[int, ...]  # The steps that get a row in the series.
    checked: bool = False  # Whether its energy budget and its spectrum are monitored.
    modes: tuple[int, int] | None = None  # Its grid, if that is not the problem's.
    origin: int = 0  # Its step 0 on the clock.
    integrates_pressure: bool = False  # Whether `p_integral` will be read.
    averaged: tuple[int, int] = (0, 0)  # The steps between which u is integrated.
    scheme: str | None = None  # Its scheme, if that is not the experiment's.
    user_scheme: UserScheme | None = None  # It takes the steps, and `scheme` only holds the state.
    # The levels of its Lévy areas, if not those of its own grid. Runs on other grids then take the
    # same path within each step.
    area_levels: int | None = None
    averages: TimeAverages | None = None  # Of the same window as `averaged`.
    cfl: float | None = None  # Its `cfl`, if the experiment has another.
    timed: bool = False  # Whether the processor's time is measured.

    @property
    def start(self) -> float:
        """The time at which it starts."""
        return self.origin * self.tau

    @property
    def end(self) -> float:
        """The time at which it ends."""
        return (self.origin + self.stops[-1]) * self.tau


def run_to(t_end: float, tau: float, t_start: object = None) -> Run:
    """A run that is measured at its end alone."""
    clock = Clock.of(tau, t_start, t_end)
    return Run(tau, (clock.steps,), (clock.steps,), origin=clock.origin)


class Groups(NamedTuple):
    """So many groups of samples, which take `stride` samples each in turn."""

    number: int
    stride: int = 1
    are_replicates: bool = False  # Of Sobol' points. Otherwise they are listed members.

    def split(self, positions: range) -> Iterator[tuple[int, int, slice | Indices]]:
        """Each group among some positions: how many it has before them, and its places there."""
        if self.number == 1:
            yield 0, positions.start, slice(None)
            return
        turns, rest = np.divmod(np.arange(positions.start, positions.stop), self.stride)
        for group in dict.fromkeys((turns % self.number).tolist()):
            first, *_ = own = np.flatnonzero(turns % self.number == group)
            yield group, int(turns[first] // self.number * self.stride + rest[first]), own


ONE_GROUP = Groups(1)


def member_count(problem: Problem) -> int:
    """The number of a problem's listed members: each start with each row of its parameters.

    If there are as many starts as rows, each goes with its own.
    """
    starts, rows = problem.starts or 1, len(listed(problem.parameters)[1]) or 1
    return starts if starts == rows else starts * rows


@dataclass(frozen=True, eq=False)
class Sampling:
    """Which Brownian paths the samples follow."""

    seed: int
    first_sample: int = 0
    given: GivenPaths | None = None  # In place of the seed's.
    paths: Indices | None = None  # The number of each sample's path, if not its own.
    design: Design | None = None  # It gives some of the normals that the samples would draw.
    groups: Groups = ONE_GROUP  # Their fields are reduced apart, as replicates or as strata.

    @property
    def sobol(self) -> SobolPoints | None:
        """The points of its design, if those are Sobol's."""
        points = self.design and self.design.points
        return points if isinstance(points, SobolPoints) else None

    @property
    def is_pilot(self) -> bool:
        """Whether all samples have the start and the parameters of the first."""
        return self.design is not None and self.design.is_pilot

    def numbers(self, positions: range) -> range:
        """The numbers of the samples at these positions."""
        return range(self.first_sample + positions.start, self.first_sample + positions.stop)

    def normals(self, positions: range) -> dict[str, Normals]:
        """The normals that the design gives to the samples at these positions, by input."""
        return self.design.normals(self.numbers(positions)) if self.design else {}

    @property
    def fingerprint(self) -> str | None:
        """A hash of the given paths, if there are any."""
        if self.given is None:
            return None
        increments, areas, levels = self.given
        return fingerprint(increments) + (f" {fingerprint(areas)} {levels}" if levels else "")

    def rows(self, problem: Problem, positions: range) -> Sequence[int]:
        """The places in any lists of parameters that belong to the samples at these positions.

        Samples of `mlmc` take listed values in turn.
        """
        numbers, (_, given) = self.numbers(positions), listed(problem.parameters)
        if given and numbers.start >= POOLED:
            each = member_count(problem) // len(given)  # So many starts go with each value.
            return [n % POOLED // each % len(given) for n in numbers]
        return range(numbers.start - given.start, numbers.stop - given.start)

    def parameters(
        self, problem: Problem, positions: range, names: Collection[str] | None = None
    ) -> Values:
        """The parameters of the samples at these positions, or only the named ones."""
        positions = range(1) if self.is_pilot else positions
        numbers, rows = self.numbers(positions), self.rows(problem, positions)
        wanted = {
            n: v for n, v in (problem.parameters or {}).items() if names is None or n in names
        }
        normals = self.normals(positions) if any(map(is_drawn, wanted.values())) else {}
        return values_of(wanted, problem.domain, self.seed, numbers, rows, normals)

    def check_values(self, problem: Problem, samples: int) -> None:
        """Refuse a value that does not suit its place. It is slow, so check the memory first."""
        is_long = len(listed(problem.parameters)[1]) > CHECKED_AT_ONCE
        if is_long or any(map(is_drawn, (problem.parameters or {}).values())):
            for start in range(0, samples, AT_A_TIME):
                values = self.parameters(problem, range(start, min(start + AT_A_TIME, samples)))
                check_members(problem, values, self.first_sample + start)

    def member(self, problem: Problem, position: int) -> Member:
        """The parameters of one sample."""
        return of_member(self.parameters(problem, range(position, position + 1)), 0)

    def path_numbers(self, positions: range) -> Indices:
        """The numbers of the Brownian paths of the samples at these positions."""
        if self.paths is None:
            return self.first_sample + np.arange(positions.start, positions.stop, dtype=np.int64)
        return self.paths[positions.start : positions.stop].copy()

    def paths_at(self, positions: range) -> Paths:
        """The paths of the samples at these positions, for the time loop to draw."""
        return Paths(self.seed, self.path_numbers(positions))
