"""How far an experiment has come. A checkpoint holds exactly this."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..kernels.fields.workspace import aligned
from ..solver.experiment import Experiment, Outcome
from ..solver.runs import Run
from .tally import RunningStatistics

KEPT_BYTES = 2**28  # The most memory for the final states that a longer run can continue.


@dataclass
class Unfinished:
    """A batch of samples that is part of the way through its runs."""

    count: int
    outcomes: list[Outcome] = field(default_factory=list)  # The last belongs to the current run.
    step: int = 0
    seconds: list[float] = field(default_factory=list)  # The processor's, in each `timed` run.

    @property
    def between_runs(self) -> bool:
        """Whether no run is under way."""
        return all(len(outcome.states) == len(outcome.run.stops) for outcome in self.outcomes)


def _size(batch: Unfinished) -> int:
    return sum(states.nbytes for outcome in batch.outcomes for states in outcome.states)


def can_extend(ended: Unfinished, run: Run) -> bool:
    """Whether a finished batch has every stop and record that a longer run needs of its steps."""
    (old, *_), reached = ended.outcomes[0], ended.step
    pairs = (run.stops, old.stops), (run.records, old.records)
    return all({n for n in wanted if n <= reached} <= set(had) for wanted, had in pairs)


def extended(ended: Unfinished, run: Run) -> Unfinished:
    """A batch that finished a shorter run, as an unfinished batch of this longer one."""
    (old, batch, states), reached = ended.outcomes[0], ended.step
    series = np.full((ended.count, len(run.records), batch.series.shape[-1]), np.nan)
    place = {n: i for i, n in enumerate(old.records)}
    past = [place[n] for n in run.records if n <= reached]
    series[:, : len(past)] = batch.series[:, past]
    met = [states[old.stops.index(n)] for n in run.stops if n <= reached]
    batch = batch._replace(fields=aligned(batch.fields, batch.fields.dtype), series=series)
    return Unfinished(ended.count, [Outcome(run, batch, met)], reached)


@dataclass
class Progress:
    """The finished samples, and the batch after them."""

    tally: RunningStatistics = field(default_factory=RunningStatistics)
    unfinished: Unfinished | None = None
    # The final states of batches, by their first position, from this run or from a shorter one.
    # It is None if the study cannot be extended to a later end.
    kept: dict[int, Unfinished] | None = None

    @property
    def begun(self) -> int:
        """The position after the last sample of which anything is held."""
        ends = (position + batch.count for position, batch in (self.kept or {}).items())
        return max([self.tally.stop + (self.unfinished.count if self.unfinished else 0), *ends])

    def keep(self, position: int, ended: Unfinished) -> None:
        """Keep a batch, so that a run with a later end can go on from it."""
        if self.kept is not None and sum(map(_size, [*self.kept.values(), ended])) <= KEPT_BYTES:
            self.kept[position] = ended

    def steps_done(self, experiment: Experiment) -> int:
        """Time steps so far, over all samples."""
        done = (self.tally.stop - self.tally.start) * experiment.steps
        if self.unfinished and self.unfinished.outcomes:
            earlier = sum(outcome.run.stops[-1] for outcome in self.unfinished.outcomes[:-1])
            done += self.unfinished.count * (earlier + self.unfinished.step)
        ahead = (b for position, b in (self.kept or {}).items() if position >= self.tally.stop)
        return done + sum(batch.count * batch.step for batch in ahead)


class Saver(Protocol):
    """What the driver needs of a checkpoint."""

    def is_due(self) -> bool: ...

    def save(self, progress: Progress) -> None: ...
