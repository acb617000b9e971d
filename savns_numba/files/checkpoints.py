"""Checkpoints: a run's progress as a ZIP of NumPy arrays with a JSON header."""

import io
import json
import os
import time
from typing import Any, NamedTuple

import numpy as np

from ..ensemble.experiment import Experiment
from ..ensemble.progress import Progress
from ..errors import warn
from ..kernels.inputs.arguments import brief, flag, real
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..problem.descriptions import describe, fingerprint
from ..problem.sources import as_path, check_version, read_bytes
from .atomic import atomic_write, check_writable, remove_leftovers
from .migrations import migrated
from .packing import packed, unpacked

FORMAT, FORMAT_VERSION = "savns-numba checkpoint", 2


class Saving(NamedTuple):
    """A study's arguments `checkpoint`, `checkpoint_every` and `resume`."""

    path: Any
    every: Any
    resume: Any


def _differences(saved: Any, wanted: Any, name: str = "") -> list[str]:
    if saved == wanted:
        return []
    if isinstance(saved, dict) and isinstance(wanted, dict) and saved.keys() == wanted.keys():
        if saved.keys() & {"function", "array"}:
            return [f"{name} has other values"]
        prefix = f"{name}." if name else ""
        return [d for key in wanted for d in _differences(saved[key], wanted[key], prefix + key)]
    return [f"{name} is {brief(saved)} there and {brief(wanted)} here"]


class Checkpoint:
    """The checkpoint file of one run."""

    def __init__(
        self, path: Any, every: Any, experiment: Experiment, settings: dict[str, Any]
    ) -> None:
        self.path, self.every = as_path(path), real("checkpoint_every", every, 0)
        self.experiment, self._saved_at = experiment, time.monotonic()
        increments = experiment.sampling.increments
        run = describe(experiment.problem)[0] | settings
        run |= experiment.settings()
        run["increments"] = None if increments is None else {"array": fingerprint(increments)}
        self._run = json.loads(json.dumps(run))

    def is_due(self) -> bool:
        """Whether the interval has passed since the last save ended."""
        return time.monotonic() - self._saved_at >= self.every

    def save(self, progress: Progress) -> None:
        """Replace the file, atomically."""
        header, arrays = packed(self.experiment, progress)
        header |= {"format": FORMAT, "format_version": FORMAT_VERSION}
        header |= {"run": self._run, "arrays": sorted(arrays)}
        with atomic_write(self.path, True) as file:
            np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        self._saved_at = time.monotonic()

    def _read(self) -> tuple[dict[str, Any], dict[str, Array]]:
        content = read_bytes(self.path)
        foreign = InputError(f"{self.path} is not a savns-numba checkpoint; give another file")
        if not b"PK\3\4".startswith(content[:4]):
            raise foreign
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                if archive.zip.testzip() is not None:
                    raise ValueError
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else {}
        except Exception:  # zipfile and NumPy report damage through many kinds of exception.
            raise self._damaged() from None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise foreign
        check_version(header.get("format_version"), FORMAT_VERSION, self.path)
        if header.get("arrays") != sorted(arrays):
            raise self._damaged()
        try:
            return migrated(header, arrays)
        except (KeyError, IndexError, TypeError, ValueError):
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        return InputError(
            f"{self.path} is truncated or damaged; restore a copy, or delete it to start again"
        )

    def load(self, samples: int) -> Progress:
        """The saved progress, if it is of this very run."""
        header, arrays = self._read()
        try:
            saved = header["run"]
            keys = ["study"] if saved["study"] != self._run["study"] else self._run
            there, here = ({key: run[key] for key in keys} for run in (saved, self._run))
            if differences := _differences(there, here):
                raise InputError(
                    f"{self.path} is of another run: {', '.join(differences)}; "
                    "match the settings or use another checkpoint"
                )
            if (finished := header["finished"]) > samples:
                raise InputError(
                    f"{self.path} already holds {finished} samples; ask for at least that many"
                )
            progress = unpacked(self.experiment, header, arrays)
            if progress.unfinished and finished + progress.unfinished.count > samples:
                progress.unfinished = None
            return progress
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError):
            raise self._damaged() from None


def open_checkpoint(
    saving: Saving,
    experiment: Experiment,
    settings: dict[str, Any],
    samples: int,
) -> tuple[Checkpoint | None, Progress]:
    """The checkpoint that a run's arguments ask for, and the progress to start from."""
    resume = flag("resume", saving.resume)
    if saving.path is None:
        if resume:
            raise InputError(
                "there is nothing to resume from; name the file with --checkpoint (checkpoint=)"
            )
        return None, Progress()
    checkpoint = Checkpoint(check_writable(saving.path, True), saving.every, experiment, settings)
    if not os.path.exists(checkpoint.path):
        if resume:
            warn(f"{checkpoint.path} does not exist yet, so the run starts from the beginning")
        progress = Progress()
    elif resume:
        progress = checkpoint.load(samples)
    else:
        raise InputError(
            f"{checkpoint.path} exists; go on from it with --resume (resume=True), or delete it"
        )
    remove_leftovers(checkpoint.path)
    return checkpoint, progress
