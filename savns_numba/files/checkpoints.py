"""Checkpoints: a run's progress as a ZIP of NumPy arrays with a JSON header."""

import contextlib
import dataclasses
import functools
import io
import json
import os
import time
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..compat import Arrays, Header, migrated
from ..errors import ExecutionWarning, InputError, warn
from ..execution.progress import Progress, can_extend
from ..expressions.arguments import brief
from ..inputs.sources import check_version, read_bytes
from ..kernels.jit.compiling import Array
from ..options.times import same_time
from ..problem.definition import Problem, stated_scale
from ..problem.descriptions import describe, fingerprint
from ..solver.experiment import Experiment
from ..solver.settings import Method
from .atomic import (
    FileInUse,
    atomic_write,
    check_writable,
    remove_leftovers,
    sole_writer,
    spare_name,
)
from .functions import DrawChecksums, changed_numbers, numbers_read
from .marks import add_missing_mark
from .packing import packed, saved_records, unpacked

FORMAT, FORMAT_VERSION = "savns-numba checkpoint", 4
STUDY_PREFIX = "study/"
"""The prefix of the keys of a study's own arrays."""

_CHOICES = "choices/"

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _differences(saved: Any, wanted: Any, name: str = "") -> list[str]:
    """A phrase for each setting that differs between the saved run and the wanted one."""
    if saved == wanted:
        return []
    if isinstance(saved, float) and isinstance(wanted, float) and same_time(saved, wanted):
        return []
    if (
        isinstance(saved, list)
        and isinstance(wanted, list)
        and len(saved) == len(wanted)
        and not any(map(_differences, saved, wanted))
    ):
        return []
    if name == "function" and isinstance(saved, str):  # An earlier release's hash of a quantity.
        saved = {"function": saved}
    if isinstance(saved, dict) and isinstance(wanted, dict):
        keys = wanted | saved
        if name and keys.keys() & {"function", "array"}:
            # An earlier release kept one hash of a function, and not the "wide" one.
            same = {"wide": wanted.get("wide")} | saved == {"wide": None} | wanted
            return [] if same else [f"{name} has other values"]
        if saved.get("kind") == wanted.get("kind"):
            parts = ((saved.get(key), wanted.get(key), f"{name}.{key}".lstrip(".")) for key in keys)
            return [difference for part in parts for difference in _differences(*part)]
    return [f"{name} is {brief(saved)} there and {brief(wanted)} here"]


def locking_its_checkpoint(
    study: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Make a study the `sole_writer` of its keyword argument `checkpoint` for the whole call."""

    @functools.wraps(study)
    def locked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with contextlib.ExitStack() as stack:
            if (path := options.get("checkpoint")) is not None:
                stack.enter_context(sole_writer(check_writable(path, True)))
            return study(*arguments, **options)

    return locked


class Checkpoint:
    """The checkpoint file of one run.

    Without a path it saves nothing. The study must hold the file's lock, through
    `locking_its_checkpoint`.
    """

    def __init__(self, path: object, every: float, resume: bool) -> None:
        """Open the file for a study's arguments `checkpoint`, `checkpoint_every` and `resume`."""
        self.every, self._saved_at = every, time.monotonic()
        self._saved: tuple[Header, Arrays] | None = None
        self._was_in_use = False
        self._choices: Arrays = {}  # See `remembered`.
        self.wanted = path is not None
        if path is None:
            if resume:
                raise InputError(
                    "there is nothing to resume from; name the file with --checkpoint (checkpoint=)"
                )
            return
        self.path = check_writable(path, True)
        if not os.path.exists(self.path):
            if resume:
                warn(
                    ExecutionWarning,
                    f"{self.path} does not exist yet, so the run starts from the beginning",
                )
        elif resume:
            self._saved = self._read()
            self._choices = {n: a for n, a in self._saved[1].items() if n.startswith(_CHOICES)}
        else:
            raise InputError(
                f"{self.path} exists; go on from it with --resume (resume=True), or delete it"
            )

    @property
    def resumes(self) -> bool:
        """Whether there is a saved run to resume. It is valid only before `begin`."""
        return self._saved is not None

    def inherited(self, name: str, default: Any) -> Any:
        """The saved run's value of a setting, or `default` if there is none."""
        return self._saved[0].get("run", {}).get(name, default) if self._saved else default

    def remembered(self, name: str, choose: Callable[[], Arrays]) -> Arrays:
        """The arrays that the saved run chose under this name, or else new ones. Saves keep them.

        That is for a choice which another machine's rounding, or a later release, would change.
        """
        prefix = f"{_CHOICES}{name}/"
        if not any(key.startswith(prefix) for key in self._choices):
            self._choices |= {prefix + key: array for key, array in choose().items()}
        return {n.removeprefix(prefix): a for n, a in self._choices.items() if n.startswith(prefix)}

    def ends_before(self, t_end: float) -> bool:
        """Whether the saved run ends before `t_end`."""
        end = self.inherited("t_end", t_end)
        return isinstance(end, float) and end < t_end and not same_time(end, t_end)

    def records(self, wanted: tuple[int, ...]) -> tuple[int, ...]:
        """The steps at which to record series: the saved run's as far as it went, if different."""
        saved = saved_records(self._saved[0]) if self._saved else ()
        if (
            not saved
            or saved[-1] > wanted[-1]
            or ({n for n in wanted if n <= saved[-1]} <= set(saved) and saved[-1] < wanted[-1])
        ):
            return wanted
        return (*saved, *(n for n in wanted if n > saved[-1]))

    def continuing(self, problem: Problem, method: Method) -> tuple[Problem, Method]:
        """The problem and method with the saved run's rules, and its value for each "auto"."""
        if method.reversion == "auto":
            method = dataclasses.replace(method, reversion=self.inherited("reversion", "auto"))
        if stated_scale(problem) is None:
            scale = self.inherited("inner_product_scale", "auto")
            if scale != "auto":
                problem = dataclasses.replace(problem, inner_product_scale=scale)
        return problem, dataclasses.replace(method, rules=self.inherited("rules", None))

    def begin(
        self, experiment: Experiment, settings: dict[str, Any], samples: int, extends: bool = False
    ) -> Progress:
        """The progress to start from. `settings` and the experiment identify the run.

        A study that `extends` keeps its last states, and goes on from those of a shorter run.
        """
        if not self.wanted:
            return Progress()
        self._identify(experiment, settings)
        longer = extends and self.ends_before(settings["t_end"])
        if not extends and self.ends_before(settings.get("t_end", 0.0)):
            raise InputError(
                f"{self.path} is of another run: t_end is {self.inherited('t_end', 0):g} there, "
                "and only a plain run without a trajectory can go on to a later end; match t_end "
                "or use another checkpoint"
            )
        progress = Progress() if self._saved is None else self._load(*self._saved, samples, longer)
        progress = self._extension(progress) if longer else progress
        progress.kept = (progress.kept or {}) if extends else None
        own = self._saved[1].items() if self._saved else ()
        self._saved = None
        self._own = {n.removeprefix(STUDY_PREFIX): a for n, a in own if n.startswith(STUDY_PREFIX)}
        remove_leftovers(self.path)
        return progress

    def array(self, name: str, shape: tuple[int, ...]) -> Array:
        """Hand over one of the study's own arrays from the saved run, after `begin`."""
        if name not in self._own or self._own[name].shape != shape:
            raise self._damaged()
        return self._own.pop(name)

    def begin_rounds(self, experiment: Experiment, settings: dict[str, Any]) -> Arrays:
        """Identify the run of a study that saves only its own arrays, and return the saved ones."""
        if not self.wanted:
            return {}
        self._identify(experiment, settings)
        if self._saved:
            self._check_run(self._saved[0], (), adds_samples=False)
        remove_leftovers(self.path)
        return self._saved[1] if self._saved else {}

    def _identify(self, experiment: Experiment, settings: dict[str, Any]) -> None:
        """Note the settings, numbers and draws that tell this run from any other."""
        self.experiment, increments = experiment, experiment.sampling.fingerprint
        self._numbers, self._draws = numbers_read(experiment), DrawChecksums(experiment)
        run = describe(experiment.problem)[0] | settings
        run |= vars(experiment.method) | experiment.attributes()
        run["increments"] = increments and {"array": increments}
        run["paths"] = None if (paths := experiment.sampling.paths) is None else paths.tolist()
        run.setdefault("parameters", None)
        run.setdefault("topography", None)
        run["sobol_points"] = None
        if points := experiment.sampling.sobol:  # Another SciPy might scramble in another way.
            run["sobol_points"] = {"array": fingerprint(points.rows(range(32)))}
        self._run = json.loads(json.dumps(run))

    def _check_run(self, header: Header, free: Sequence[str], adds_samples: bool = True) -> None:
        """Refuse the checkpoint of another run. Only the `free` settings may differ.

        If the study `adds_samples`, lists of parameters may have grown. They may not in a study
        that draws among the listed values, since it would now draw others.
        """
        if not isinstance(saved := header.get("run"), dict):
            raise self._damaged()
        keys = ["study"] if saved.get("study") != self._run["study"] else self._run
        there, here = (
            {key: run.get(key) for key in keys if key not in free} for run in (saved, self._run)
        )
        if (old := there.get("paths")) and (new := here.get("paths")):  # Samples may be added.
            here["paths"] = new[: len(old)]
        if adds_samples:
            for name, old in (there.get("parameters") or {}).items():
                new = (here.get("parameters") or {}).get(name)
                if isinstance(old, list) and isinstance(new, list):
                    here["parameters"] = (here["parameters"] or {}) | {name: new[: len(old)]}
        self.refuse(
            _differences(there, here) or changed_numbers(header.get("numbers", {}), self._numbers)
        )

    def refuse(self, differences: Sequence[str]) -> None:
        """Raise InputError if there are any `differences` between this run and the saved one."""
        if differences:
            raise InputError(
                f"{self.path} is of another run: {', '.join(differences)}; "
                "match the settings or use another checkpoint"
            )

    def _extension(self, shorter: Progress) -> Progress:
        """The progress that a longer run starts with: a shorter one's batches that can go on."""
        batches, run = dict(shorter.kept or {}), self.experiment.runs[0]
        if shorter.unfinished and shorter.unfinished.outcomes:
            batches[shorter.tally.stop] = shorter.unfinished
        kept = {position: batch for position, batch in batches.items() if can_extend(batch, run)}
        reused = sum(
            batch.count for position, batch in kept.items() if position < shorter.tally.stop
        )
        if again := shorter.tally.stop - reused:
            warn(
                ExecutionWarning,
                f"{again} samples run again from the start: {self.path} lacks their last state, "
                "or a snapshot before its end; the result is the same",
            )
        return Progress(kept=kept)

    def is_due(self) -> bool:
        """Whether the interval has passed since the last save ended."""
        return self.wanted and time.monotonic() - self._saved_at >= self.every

    def save(self, progress: Progress, more: Arrays | None = None) -> None:
        """Save an experiment's progress, and any `more` arrays of the study's own."""
        if self.wanted:
            header, arrays = packed(self.experiment, progress)
            arrays |= {STUDY_PREFIX + n: a for n, a in (more or {}).items()}
            self.write(header, arrays | self._draws.arrays(progress.begun))

    def write(self, header: Header, arrays: Arrays) -> None:
        """Replace the file, atomically. If another program holds it, a later save tries again."""
        arrays = arrays | self._choices
        header |= {"format": FORMAT, "format_version": FORMAT_VERSION}
        header |= {"run": self._run, "arrays": sorted(arrays)}
        # A number that changes during the run is a counter and not an input, so it is dropped.
        now = numbers_read(self.experiment)
        self._numbers = {key: old for key, old in self._numbers.items() if now.get(key) == old}
        if arrays and self._numbers:
            header["numbers"] = self._numbers
        try:
            with atomic_write(self.path, True) as file:
                np.savez(
                    file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays
                )
        except FileInUse as error:
            if not self._was_in_use:
                warn(ExecutionWarning, f"{error}. The run goes on")
            self._was_in_use = True
        else:
            if self._was_in_use:
                spare_name(self.path).unlink(missing_ok=True)
            self._was_in_use = False
        self._saved_at = time.monotonic()

    def _read(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The file's header and arrays, checked and migrated to the present format."""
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
            add_missing_mark(header.get("run"))
            return migrated(header, arrays)
        except (KeyError, IndexError, TypeError, ValueError):
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        return InputError(
            f"{self.path} is truncated or damaged; restore a copy, or delete it to start again"
        )

    def _load(self, header: Header, arrays: Arrays, samples: int, longer: bool) -> Progress:
        """The saved progress, after checking that it belongs to this run."""
        try:
            self._check_run(header, ("t_end", "snapshots") if longer else ())
            self.refuse(self._draws.differences(arrays))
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
