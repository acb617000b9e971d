"""Which paths the samples follow, and each way of a sample from the start to the end."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.jit.compiling import Array, Indices
from ..kernels.time_loop import Paths
from ..options.times import count_steps


class Run(NamedTuple):
    """From step 0 to the last of `stops`."""

    tau: float
    stops: tuple[int, ...]  # The steps whose state is measured.
    records: tuple[int, ...]  # The steps that get a row in the series.
    checked: bool = False  # Whether its energy budget and its spectrum are watched.
    modes: tuple[int, int] | None = None  # Its grid, if that is not the problem's.
    origin: int = 0  # Its step 0 on the clock.
    integrates_pressure: bool = False  # Whether `p_integral` will be read.
    averaged: tuple[int, int] = (0, 0)  # The steps between which u is integrated.


def run_to(t_end: float, tau: float) -> Run:
    """A run that is measured at its end alone."""
    end = (count_steps(t_end, tau),)
    return Run(tau, end, end)


@dataclass(frozen=True, eq=False)
class Sampling:
    """Which Brownian paths the samples follow."""

    seed: int
    first_sample: int = 0
    increments: Array | None = None  # (sample, step, Brownian motion), in place of the seed's.
    paths: Indices | None = None  # The number of each sample's path, if not its own.

    def path_numbers(self, positions: range) -> Indices:
        """Of the samples at these positions."""
        if self.paths is None:
            return self.first_sample + np.arange(positions.start, positions.stop, dtype=np.int64)
        return self.paths[positions.start : positions.stop].copy()

    def paths_at(self, positions: range) -> Paths:
        """For the time loop to draw."""
        return Paths(self.seed, self.path_numbers(positions), np.zeros((0, 0, 0)))
