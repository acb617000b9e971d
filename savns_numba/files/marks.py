"""The mark that ties an unfinished trajectory to the one run that writes it.

It is made once, when the run begins. From then on the store and the checkpoint each hold a copy.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

KEY = "trajectory_mark"
"""The name of the mark among a checkpoint's settings."""

SIGNS_ZEROS = "trajectory_signs_zeros"
"""The setting which says that a frame of zeros is written as -0. Releases up to 1.2 lack it."""


def _digest(description: str) -> str:
    return hashlib.sha256(description.encode()).hexdigest()[:16]


class RunMark(NamedTuple):
    """The identity of the run that writes a trajectory. Release 1.1.0 wrote only `run`."""

    run: str  # Equal for equal runs. The finished trajectory keeps it as an attribute.
    attempt: str = ""  # Random: an equal run that starts afresh has not got the same frames yet.
    checkpoint: str = ""  # The file from which the run can go on, if it has one.

    @classmethod
    def new(cls, description: object, checkpoint: os.PathLike[str] | None) -> "RunMark":
        """The mark of a run that begins now."""
        path = "" if checkpoint is None else os.path.realpath(checkpoint)
        return cls(_digest(repr(description)), uuid.uuid4().hex, path)

    @classmethod
    def parsed(cls, text: object) -> "RunMark":
        """The mark that `str` turned into this text."""
        return cls(*str(text).split(" ", 2))

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def mark_of_first_release(run: Mapping[str, Any]) -> RunMark:
    """The mark that release 1.1.0 put in the store, rebuilt from its checkpoint's settings."""
    keys, frames, tau = list(run), run["trajectory"], run["tau"]
    attributes = {
        "format": "savns-numba result",
        "format_version": 2,
        "kind": "trajectory",
        "savns_numba_version": "1.1.0",
        "problem": json.dumps({key: run[key] for key in keys[: keys.index("tau")]}),
    }
    for key in ("scheme", "reversion", "dtype", "cfl", "seed", "first_sample", "tau", "t_end"):
        if run[key] is not None:
            attributes[key] = run[key]
    attributes |= {"samples": frames["samples"], "grid": frames["modes"], "Conventions": "CF-1.8"}
    identity = frames | {key: tuple(frames[key]) for key in ("variables", "modes")}
    origin = round((run["t_start"] or 0) / tau)
    steps = round(run["t_end"] / tau) - origin
    clock = f"Clock(tau={tau}, origin={origin}, steps={steps}, t_end={run['t_end']})"
    return RunMark(_digest(f"({attributes}, {identity}, {clock})"))


def add_missing_mark(run: object) -> None:
    """Add the mark to the settings of a 1.1.0 checkpoint, in place and before any migration."""
    if isinstance(run, dict) and run.get("trajectory") and KEY not in run:
        run[KEY] = str(mark_of_first_release(run))
