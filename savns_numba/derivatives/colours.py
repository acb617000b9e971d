"""From changes of the increments to changes of the draws that the steps take, and back."""

import numpy as np

from ..kernels.jit.compiling import Array
from ..kernels.random.colour import colour_of
from ..solver.solver import Solver


class Colouring:
    """It carries the change of z, or its weight, from one stretch of steps to the next."""

    def __init__(self, solver: Solver, tau: float, samples: int) -> None:
        counts, times = solver.colours
        self._z, self._weights = np.zeros((samples, sum(counts))), None
        if counts:  # As (z or δB or its area, z or δβ, motion).
            each = colour_of(counts, times, tau, 1).weights[0, :, :, :2]
            each[np.equal(times, 0)] = [[0, 0], [0, 1], [0, 0]]
            self._weights = np.repeat(each, counts, axis=0).transpose(1, 2, 0)

    def forward(self, increments: Array, draws: Array) -> None:
        """Fill `draws` [sample, step, increment or area, motion]."""
        if (w := self._weights) is None:
            draws[:, :, 0] = increments
            return
        for n in range(increments.shape[1]):
            new = w[:, 0] * self._z[:, None] + w[:, 1] * increments[:, n, None]
            self._z, draws[:, n] = new[:, 0], new[:, 1:]

    def back(self, draws: Array, increments: Array) -> None:
        """Fill `increments` [sample, step, motion], from the last step to the first."""
        if (w := self._weights) is None:
            increments[:] = draws[:, :, 0]
            return
        for n in reversed(range(increments.shape[1])):
            weights = np.concatenate([self._z[:, None], draws[:, n]], axis=1)
            self._z, increments[:, n] = (
                (w[:, 0] * weights).sum(axis=1),
                (w[:, 1] * weights).sum(axis=1),
            )
