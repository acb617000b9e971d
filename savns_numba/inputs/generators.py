"""A NumPy generator whose draws follow from standard normals, some of which are given."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit.compiling import Array, Indices


class OverridingGenerator(np.random.Generator):
    """Takes one standard normal for each number that it draws, and replaces some of those.

    `places` count the normals from the first draw on, and `values` are what they become. Methods
    other than those below draw as usual.
    """

    def __init__(self, rng: np.random.Generator, places: Indices, values: Array) -> None:
        super().__init__(rng.bit_generator)
        self._places, self._values = places, values
        self.count = 0  # The normals that it has taken so far.

    def _normals(self, size: Any, *arguments: Any) -> Any:
        shape = np.broadcast(*arguments, 0).shape if size is None else size
        normals = super().standard_normal(shape)
        own = (self.count <= self._places) & (self._places < self.count + normals.size)
        normals.flat[self._places[own] - self.count] = self._values[own]
        self.count += normals.size
        return normals[()]

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if out is not None:
            return super().standard_normal(size, dtype, out)
        return self._normals(size).astype(dtype)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + self._normals(size, loc, scale) * scale

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        from scipy.special import ndtr

        below_1 = np.minimum(ndtr(self._normals(size, low, high)), 1 - 2.0**-53)
        return low + below_1 * np.subtract(high, low)

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if out is not None or np.dtype(dtype) != np.float64:
            return super().random(size, dtype, out)
        return self.uniform(size=size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        from scipy.special import log_ndtr

        return -log_ndtr(-self._normals(size, scale)) * scale


class Normals(NamedTuple):
    """Given values for some of the standard normals that a random input takes, in some samples."""

    places: Indices  # Among the normals that it takes, in their order.
    values: Array  # [sample, place]

    def generator(self, row: int, rng: np.random.Generator) -> OverridingGenerator:
        """The generator of one of the samples, which takes its other numbers from `rng`."""
        return OverridingGenerator(rng, self.places, self.values[row])
