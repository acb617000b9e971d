"""Standard normals from independently scrambled replicates of Sobol's sequence."""

import collections
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..kernels.jit.compiling import Array, Indices
from .initial import POOLED

REPLICATES = 8
MOST_SAMPLES = REPLICATES * 2**24
_BITS = 30
_BLOCK, _KEPT_BLOCKS = 64, 16  # Points are made for each replicate in blocks, and some are kept.


@dataclass(frozen=True, eq=False)
class SobolPoints:
    """Samples take the replicates in turn, so each count of 8·2ᵏ has whole nets in all of them.

    `members` samples in a row share a point. The `key` selects the scrambling.
    """

    dimensions: int
    key: tuple[int, ...]
    members: int = 1
    _engines: list[Any] = field(default_factory=list)
    _blocks: collections.OrderedDict[int, Array] = field(default_factory=collections.OrderedDict)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SobolPoints, (self.dimensions, self.key, self.members)

    def _block(self, block: int) -> Array:
        from scipy.special import ndtri
        from scipy.stats import qmc

        if not self._engines:
            for replicate in range(REPLICATES):
                rng = np.random.default_rng([*self.key, replicate])
                self._engines.append(qmc.Sobol(self.dimensions, bits=_BITS, seed=rng))
        if block not in self._blocks:
            for engine in self._engines:
                if engine.num_generated > block * _BLOCK:
                    engine.reset()
                if ahead := block * _BLOCK - engine.num_generated:
                    engine.fast_forward(ahead)
            uniform = np.stack([engine.random(_BLOCK) for engine in self._engines], axis=1)
            # Each point stands for a cell, whose middle is never 0 or 1.
            self._blocks[block] = ndtri(uniform + 0.5**_BITS / 2).reshape(-1, self.dimensions)
            if len(self._blocks) > _KEPT_BLOCKS:
                self._blocks.popitem(last=False)
        return self._blocks[block]

    def _indices(self, numbers: range) -> Indices:
        return np.arange(numbers.start, numbers.stop) % POOLED // self.members

    def replicates(self, numbers: range) -> Indices:
        """The replicate of each of the samples of these numbers."""
        return self._indices(numbers) % REPLICATES

    def rows(self, numbers: range) -> Array:
        """The normals of the samples of these numbers, as [sample, dimension]."""
        blocks, places = np.divmod(self._indices(numbers), _BLOCK * REPLICATES)
        return np.vstack(
            [self._block(one)[places[blocks == one]] for one in np.unique(blocks).tolist()]
        )
