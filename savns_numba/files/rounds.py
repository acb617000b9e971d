"""The checkpoint of a study that runs its samples in rounds, as `mlmc` and `probability` do."""

import json
from typing import Any

import numpy as np

from ..execution.progress import Progress
from ..execution.tally import RunningStatistics
from ..solver.experiment import Experiment
from .checkpoints import Checkpoint
from .functions import DrawChecksums
from .packing import packed_moments, unpacked_moments


class Rounds:
    """Holds the finished samples of each round.

    The study's decisions follow from its samples alone. A resumed study therefore starts over, and
    finds here the samples that it asks for. The file is written after each round, unless the rounds
    `are_short`. The study must then call `write` at its end.
    """

    def __init__(
        self,
        file: Checkpoint,
        experiment: Experiment,
        settings: dict[str, Any],
        are_short: bool = False,
    ) -> None:
        self._file, self._are_short = file, are_short
        self._arrays = file.begin_rounds(experiment, settings)

    def progress(self, name: str, experiment: Experiment, samples: int) -> Progress:
        """Begin the round of this name, and return its saved progress up to `samples` samples."""
        self._name, self._samples, prefix = name, samples, f"{name}/"
        self._draws = DrawChecksums(experiment, f"draws/{prefix}")
        self._file.refuse(self._draws.differences(self._arrays))
        rows = {
            key.removeprefix(prefix): a for key, a in self._arrays.items() if key.startswith(prefix)
        }
        saved, nodes = len(rows.get("failed_at", ())), self._arrays.get(f"nodes/{name}")
        if nodes is not None and saved > samples:  # Moments cannot give back some of their samples.
            return Progress()
        chunks = {key: [values[:samples]] for key, values in rows.items()}
        tally = RunningStatistics(0, min(saved, samples), chunks)
        if nodes is not None:
            tally.moments = unpacked_moments(
                json.loads(nodes.tobytes()), self._arrays, f"moments/{name}"
            )
        return Progress(tally)

    def is_due(self) -> bool:
        return self._file.is_due()

    def save(self, progress: Progress) -> None:
        """Keep the finished samples of the current round."""
        if not self._file.wanted:
            return
        tally, name = progress.tally, self._name
        self._arrays |= {f"{name}/{key}": rows for key, rows in tally.rows().items()}
        self._arrays |= self._draws.arrays(tally.stop)
        if tally.moments:
            nodes, sums = packed_moments(tally, f"moments/{name}")
            # A node leaves out the arrays that it lacks, so those of the last save must go.
            for key in [key for key in self._arrays if key.startswith(f"moments/{name}/")]:
                del self._arrays[key]
            self._arrays |= sums
            self._arrays[f"nodes/{name}"] = np.frombuffer(json.dumps(nodes).encode(), np.uint8)
        if not self._are_short or tally.stop < self._samples or self.is_due():
            self.write()

    def write(self) -> None:
        """Write all that is kept to the file, if there is one."""
        if self._file.wanted:
            self._file.write({"finished": 0}, self._arrays)
