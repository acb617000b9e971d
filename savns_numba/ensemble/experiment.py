"""What is done with each sample: runs along one Brownian path, and what is measured of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..kernels.inputs.arguments import whole
from ..kernels.inputs.errors import InputError, about, unknown
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import Discretisation
from ..kernels.spaces.rectangle import interpolation, layout_of
from ..kernels.time_loop import SERIES
from ..problem.definition import Problem
from ..problem.fields import real_array
from ..problem.times import count_steps
from .solver import SCHEMES, slot_count

MOST_SAMPLES = 10**8
LAST_FIRST_SAMPLE = 2**47


class Leg(NamedTuple):
    """One run of a sample, from step 0 to the last of `stops`."""

    tau: float
    stops: tuple[int, ...]  # The steps whose state is measured.
    records: tuple[int, ...]  # The steps that get a row in the series.


def leg_to(t_end: float, tau: float) -> Leg:
    """A leg that is measured at its end alone."""
    end = (count_steps(t_end, tau),)
    return Leg(tau, end, end)


class Outcome(NamedTuple):
    """A batch after one leg."""

    leg: Leg
    states: list[Array]  # At each stop.
    scalars: Array
    series: Array


class Measure(Protocol):
    """Turns a batch's outcomes into rows, which are kept, and fields, which are reduced."""

    def __call__(
        self, grid: Discretisation, outcomes: list[Outcome]
    ) -> tuple[dict[str, Array], dict[str, Array]]: ...


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that fixes a sample's result. It can be sent to another process."""

    problem: Problem
    scheme: str
    seed: int
    first_sample: int
    legs: tuple[Leg, ...]
    measure: Measure
    probes: Array = field(default_factory=lambda: np.zeros((0, 2)))
    increments: Array | None = None  # (sample, step, Brownian motion)

    def __post_init__(self) -> None:
        if not isinstance(self.scheme, str) or self.scheme not in SCHEMES:
            raise unknown("scheme", self.scheme, SCHEMES)
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**63 - 1))
        first = whole("first_sample", self.first_sample, 0, LAST_FIRST_SAMPLE)
        object.__setattr__(self, "first_sample", first)

    def settings(self, samples: int) -> dict[str, Any]:
        """The attributes that every result of a flow has."""
        names = ("scheme", "seed", "first_sample")
        return {"samples": samples} | {name: getattr(self, name) for name in names}

    @property
    def steps(self) -> int:
        """Time steps for one sample, over all legs."""
        return sum(leg.stops[-1] for leg in self.legs)

    @property
    def columns(self) -> int:
        """The length of a row of the series."""
        return len(SERIES) + 2 * len(self.probes)

    @property
    def field_bytes(self) -> int:
        """The size of the largest scalar field."""
        layout = layout_of(self.problem.domain)
        return 8 * max(math.prod(layout.coefficients), math.prod(layout.nodal))

    @property
    def sample_bytes(self) -> int:
        """Roughly the memory that one sample in flight takes, with its measurement."""
        stops = sum(len(leg.stops) for leg in self.legs)
        series = sum(len(leg.records) for leg in self.legs) * self.columns
        return self.field_bytes * (slot_count(self.scheme) + 5) * (stops + 1) + 8 * series

    @property
    def step_seconds(self) -> float:
        """A guess at the time of a step. It sizes pieces of work, and never affects a result."""
        values = self.field_bytes / 8
        return 1e-8 * values * max(1, values**0.5 / 50) + 2e-6


def checked_probes(points: Any, problem: Problem) -> Array:
    """Points as an array (probe, 2)."""
    with about("probes"):
        array = real_array([] if points is None else points)
        if array.shape in ((0,), (2,)):
            array = array.reshape(-1, 2)
        if array.ndim != 2 or array.shape[1] != 2 or not np.isfinite(array).all():
            raise InputError("give a list of points (x, y)")
        for axis in (0, 1):
            interpolation(problem.domain, axis, array[:, axis])
    return array
