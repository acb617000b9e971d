"""Subset simulation (Au and Beck, 2001) over standard normals, apart from any flow.

Each stage keeps the samples whose score is in the top tenth, and lets Markov chains from those fill
the next stage. The probability is the product of the shares that were kept.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.jit.compiling import Array, Indices

CHAINS, LENGTH = 50, 10
"""A stage has so many chains of so many states."""

SMALLEST_PROBABILITY = 1e-16
_ACCEPTANCE = 0.4


class States(NamedTuple):
    """Samples, along the first axis of each array."""

    normals: Array
    scores: Array  # The event is that this is above 0.
    values: Array  # The quantity whose tail is wanted.

    def at(self, places: Indices | slice) -> "States":
        """Some of the samples."""
        return States(*(array[places] for array in self))


def _joined(parts: list[States]) -> States:
    return States(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass
class SubsetRun:
    """One run of subset simulation, which gives one estimate."""

    probability: float = 1.0  # That of a score above `cutoff`, given which the stage is drawn.
    cutoff: float = -math.inf
    estimate: float = math.nan  # That of the event, once the run has ended.
    is_cut_short: bool = False
    example: Array | None = None  # The normals of a sample in the event.
    chains: States | None = None  # Their present states, after the first stage.
    _best: States | None = None  # The states of this stage that may be kept.
    _stage: list[tuple[Array, Array]] = field(default_factory=list)  # Its scores and values.
    _values: list[Array] = field(default_factory=list)  # Those that earlier stages left behind,
    _weights: list[Array] = field(default_factory=list)  # and the probability that each stands for.

    def note(self, states: States) -> None:
        """Add the chains' next states to the stage."""
        self._stage.append((states.scores, states.values))
        pool = _joined([self._best, states]) if self._best else states
        self._best = pool.at(np.argsort(-pool.scores, kind="stable")[:CHAINS])
        if (states.scores > 0).any():
            self.example = states.normals[np.argmax(states.scores > 0)].copy()

    def end_stage(self, rng: np.random.Generator, is_last: bool) -> None:
        """Raise the cutoff and start the chains above it, or else end the run."""
        scores, values = map(np.concatenate, zip(*self._stage, strict=True))
        # With the last score that is kept as the cutoff, each share would be 2% too high.
        cutoff, each = np.sort(scores)[-CHAINS - 1], self.probability / len(scores)
        kept = int(np.sum(scores > cutoff))
        has_ended = is_last or cutoff > 0 or kept * each < SMALLEST_PROBABILITY
        self._values.append(values if has_ended else values[scores <= cutoff])
        self._weights.append(np.full(len(self._values[-1]), each))
        best, self._best, self._stage = self._best, None, []
        assert best is not None
        if has_ended:
            self.estimate, self.chains = each * int(np.sum(scores > 0)), None
            self.is_cut_short = is_last and cutoff <= 0
            return
        self.probability, self.cutoff = kept * each, cutoff
        self.chains = best.at(np.resize(rng.permutation(kept), CHAINS))

    @property
    def values(self) -> Array:
        """The quantity in all its samples."""
        return np.concatenate([np.zeros(0), *self._values])

    def tail(self, levels: Array) -> Array:
        """The probability of a value above each level, once the run has ended."""
        return np.array([np.concatenate(self._weights)[self.values > one].sum() for one in levels])

    @property
    def plain_samples(self) -> float:
        """How many independent samples would have looked for the event as thoroughly."""
        return CHAINS * LENGTH if self.probability == 1 else CHAINS / self.probability


def run_subsets(
    evaluate: Callable[[Array], tuple[Array, Array]],
    dimensions: int,
    count: int,
    rng: np.random.Generator,
    goes_on: Callable[[list[SubsetRun]], bool],
) -> list[SubsetRun]:
    """Take so many runs side by side, for as long as `goes_on` allows before each later stage.

    `evaluate` gives the scores and the values of normals [sample, dimension]. A move takes Z to
    √(1 - b²) Z + b ξ, which keeps the normal law, and is accepted if it stays above the cutoff.
    """
    runs = [SubsetRun() for _ in range(count)]
    own = [slice(i * CHAINS, (i + 1) * CHAINS) for i in range(count)]
    for _ in range(LENGTH):
        normals = rng.standard_normal((count * CHAINS, dimensions))
        states = States(normals, *evaluate(normals))
        for run, places in zip(runs, own, strict=True):
            run.note(states.at(places))
    active, b = runs, 0.6
    while True:
        is_last = not goes_on(runs)
        for run in active:
            run.end_stage(rng, is_last)
        if not (active := [run for run in active if run.chains]):
            return runs
        states = _joined([run.chains for run in active if run.chains])
        cutoffs = np.repeat([run.cutoff for run in active], CHAINS)
        for step in range(LENGTH):
            if step:
                normals = math.sqrt(1 - b * b) * states.normals
                normals += b * rng.standard_normal(normals.shape)
                moved = States(normals, *evaluate(normals))
                accepted = moved.scores > cutoffs
                states = States(
                    *(
                        np.where(accepted, new.T, old.T).T
                        for new, old in zip(moved, states, strict=True)
                    )
                )
                b = min(b * math.exp((accepted.mean() - _ACCEPTANCE) / math.sqrt(step)), 1.0)
            for run, places in zip(active, own, strict=False):
                run.note(states.at(places))
