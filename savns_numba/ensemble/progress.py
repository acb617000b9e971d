"""How far an experiment has come. A checkpoint holds exactly this."""

from dataclasses import dataclass, field
from typing import Protocol

from ..results.statistics import Tally
from .experiment import Experiment, Outcome


@dataclass
class Unfinished:
    """The batch that follows a tally, part of the way through its runs."""

    count: int
    outcomes: list[Outcome] = field(default_factory=list)  # The last belongs to the current run.
    step: int = 0

    @property
    def between_runs(self) -> bool:
        """Whether no run is under way."""
        return all(len(outcome.states) == len(outcome.run.stops) for outcome in self.outcomes)


@dataclass
class Progress:
    """The finished samples, and the batch after them."""

    tally: Tally = field(default_factory=Tally)
    unfinished: Unfinished | None = None

    def steps_done(self, experiment: Experiment) -> int:
        """Time steps so far, over all samples."""
        done = (self.tally.stop - self.tally.start) * experiment.steps
        if self.unfinished and self.unfinished.outcomes:
            earlier = sum(outcome.run.stops[-1] for outcome in self.unfinished.outcomes[:-1])
            done += self.unfinished.count * (earlier + self.unfinished.step)
        return done


class Saver(Protocol):
    """Where the driver keeps progress safe."""

    def is_due(self) -> bool: ...

    def save(self, progress: Progress) -> None: ...
