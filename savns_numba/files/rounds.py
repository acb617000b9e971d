"""The checkpoint of a multilevel study: the samples of each of its rounds.

The study's decisions follow from its samples alone. A resumed study therefore starts over, and
finds here what it asks for.
"""

from typing import Any

from ..execution.progress import Progress
from ..execution.tally import RunningStatistics
from ..solver.experiment import Experiment
from .checkpoints import Checkpoint
from .functions import Draws


class Rounds:
    """The checkpoint of a multilevel study, which holds the finished samples of each round.

    The study's decisions follow from its samples alone. A resumed study therefore starts over, and
    finds here the samples that it asks for.
    """

    def __init__(self, file: Checkpoint, experiment: Experiment, settings: dict[str, Any]) -> None:
        self._file, self._current = file, ""
        self._rows = file.begin_rounds(experiment, settings)

    def progress(self, name: str, experiment: Experiment, samples: int) -> Progress:
        """Begin the round of this name, and return its saved progress up to `samples` samples."""
        self._current, prefix = name, f"{name}/"
        self._draws = Draws(experiment, f"draws/{prefix}")
        self._file.refuse(self._draws.differences(self._rows))
        keys = [key for key in self._rows if key.startswith(prefix)]
        chunks = {key.removeprefix(prefix): [self._rows[key][:samples]] for key in keys}
        return Progress(RunningStatistics(0, len(chunks["failed_at"][0]) if chunks else 0, chunks))

    def is_due(self) -> bool:
        return self._file.is_due()

    def save(self, progress: Progress) -> None:
        """Save the finished samples of the current round."""
        if self._file.wanted:
            self._rows |= {
                f"{self._current}/{key}": rows for key, rows in progress.tally.rows().items()
            }
            self._rows |= self._draws.arrays(progress.tally.stop)
            self._file.write({"finished": 0}, self._rows)
