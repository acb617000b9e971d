"""Checkpoints: a run's progress as a ZIP of NumPy arrays with a JSON header."""

import io
import json
import os
import time
from typing import Any

import numpy as np

from ..ensemble.experiment import Experiment, Outcome
from ..ensemble.runner import Flight, Progress
from ..ensemble.solver import slot_count
from ..kernels.fields.workspace import aligned_zeros
from ..kernels.inputs.arguments import brief, flag, real
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import layout_of
from ..kernels.spaces.tables import coefficient_positions, unpadded
from ..kernels.terms.equation import SCALARS
from ..problem.descriptions import describe, fingerprint
from ..results.health import warn
from ..results.statistics import Moments, Node, Tally
from .atomic import as_path, atomic_write, check_writable, read_bytes, remove_leftovers
from .results import check_version

FORMAT, FORMAT_VERSION = "savns-numba checkpoint", 1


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
        increments = experiment.increments
        run = describe(experiment.problem)[0] | settings
        run |= {key: getattr(experiment, key) for key in ("scheme", "seed", "first_sample")}
        run["increments"] = None if increments is None else {"array": fingerprint(increments)}
        self._run = json.loads(json.dumps(run))
        layout = layout_of(experiment.problem.domain)
        self._shape = layout.coefficients
        self._positions = coefficient_positions(experiment.problem.domain, layout)

    def is_due(self) -> bool:
        """Whether the interval has passed since the last save ended."""
        return time.monotonic() - self._saved_at >= self.every

    def save(self, progress: Progress) -> None:
        """Replace the file, atomically."""
        tally, flight = progress.tally, progress.flight
        arrays: dict[str, Any] = {f"rows/{name}": rows for name, rows in tally.rows().items()}
        header: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION}
        header |= {"run": self._run, "finished": tally.stop, "moments": {}, "flight": None}
        for name, moments in tally.moments.items():
            header["moments"][name] = [node[:3] for node in moments.nodes]
            for i, node in enumerate(moments.nodes):
                arrays[f"moments/{name}/{i}/mean"] = node.mean
                arrays[f"moments/{name}/{i}/squares"] = node.squares
        if flight is not None:
            stops = [len(outcome.states) for outcome in flight.outcomes]
            header["flight"] = {"samples": flight.count, "step": flight.step, "stops": stops}
            for i, outcome in enumerate(flight.outcomes):
                arrays[f"legs/{i}/scalars"], arrays[f"legs/{i}/series"] = outcome[2:]
                for j, states in enumerate(outcome.states):
                    arrays[f"legs/{i}/stops/{j}"] = unpadded(states, self._positions)
            if flight.states is not None:
                arrays["states"] = unpadded(flight.states, self._positions)
        header["arrays"] = sorted(arrays)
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
        return header, arrays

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
            flight = header["flight"]
            fits = flight is not None and finished + flight["samples"] <= samples
            return Progress(_tally(header, arrays), self._flight(flight, arrays) if fits else None)
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError):
            raise self._damaged() from None

    def _flight(self, entry: dict[str, Any], arrays: dict[str, Array]) -> Flight:
        """The samples in flight. The kernels check no bounds, so every shape is checked here."""
        experiment, count = self.experiment, int(entry["samples"])

        def shaped(name: str, *shape: int) -> Array:
            if arrays[name].shape != (count, *shape) or count < 1:
                raise ValueError
            return np.array(arrays[name], np.float64, order="C")

        def states(name: str) -> Array:
            values = shaped(name, slot_count(experiment.scheme), *self._positions.shape)
            fields = aligned_zeros((*values.shape[:2], *self._shape))
            fields.reshape(*values.shape[:2], -1)[..., self._positions] = values
            return fields

        flight = Flight(count, step=int(entry["step"]))
        for i, stops in enumerate(entry["stops"]):
            leg = experiment.legs[i]
            saved = [states(f"legs/{i}/stops/{j}") for j in range(stops)]
            series = shaped(f"legs/{i}/series", len(leg.records), experiment.columns)
            flight.outcomes.append(
                Outcome(leg, saved, shaped(f"legs/{i}/scalars", SCALARS), series)
            )
        if "states" in arrays:
            flight.states = states("states")
            if not 0 <= flight.step <= leg.stops[len(saved)]:
                raise ValueError
        return flight


def _tally(header: dict[str, Any], arrays: dict[str, Array]) -> Tally:
    tally = Tally(0, int(header["finished"]))
    for name, rows in arrays.items():
        if name.startswith("rows/"):
            tally.chunks[name.removeprefix("rows/")] = [rows]
    for name, nodes in header["moments"].items():
        parts = f"moments/{name}/{{}}/mean", f"moments/{name}/{{}}/squares"
        tally.moments[name] = Moments(
            [
                Node(*node, *(arrays[part.format(i)] for part in parts))
                for i, node in enumerate(nodes)
            ]
        )
    return tally


def open_checkpoint(
    path: Any,
    every: Any,
    resume: Any,
    experiment: Experiment,
    settings: dict[str, Any],
    samples: int,
) -> tuple[Checkpoint | None, Progress]:
    """The checkpoint that a run's arguments ask for, and the progress to start from."""
    resume = flag("resume", resume)
    if path is None:
        if resume:
            raise InputError(
                "there is nothing to resume from; name the file with --checkpoint (checkpoint=)"
            )
        return None, Progress()
    checkpoint = Checkpoint(check_writable(path, True), every, experiment, settings)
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
