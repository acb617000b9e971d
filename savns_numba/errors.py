"""The errors and warnings of the package."""

import contextlib
import contextvars
import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class SimulationWarning(UserWarning):
    """A run finished, but something about its input or its accuracy needs attention.

    Each warning belongs to a subclass, by which it can be filtered.
    """


class TimeStepWarning(SimulationWarning):
    """The time step is too long for the flow or for its derivatives."""


class ResolutionWarning(SimulationWarning):
    """The grid is too coarse for an input, for the flow or for its derivatives."""


class PrecisionWarning(SimulationWarning):
    """Rounding errors may spoil the result."""


class FailedSamplesWarning(SimulationWarning):
    """Some samples, or their derivatives, turned non-finite."""


class ConvergenceWarning(SimulationWarning):
    """An estimate has not converged: that of `mlmc`, a mean over time, or a Lyapunov exponent."""


class InputWarning(SimulationWarning):
    """An input was changed or read in one of several ways, or may not do what was meant."""


class RestartWarning(SimulationWarning):
    """A run starts from an earlier one, but does not continue all of it."""


class ExecutionWarning(SimulationWarning):
    """There was trouble with a file or a cluster. The numbers are not affected."""


class SimulationError(RuntimeError):
    """A run cannot go on, for a reason other than its input: a full disk, a lost cluster."""

    def __str__(self) -> str:
        return printable(super().__str__())


class FailedSamples(SimulationError):
    """Samples turned non-finite where no result makes sense without them."""


_silent = contextvars.ContextVar("silent", default=False)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's `warn` calls. A filter of `warnings` would affect all threads."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(category: type[SimulationWarning], message: str) -> None:
    """Issue a warning at the line of the user's code that led to it."""
    if _silent.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("savns_numba"):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, stacklevel=level)


class Finding(NamedTuple):
    """A warning that has not been issued yet."""

    category: type[SimulationWarning]
    subject: str  # What it is about, such as "force". It is empty for the run as a whole.
    symptom: str
    advice: str = ""

    @property
    def key(self) -> tuple[type[SimulationWarning], str]:
        """Findings with the same key are about the same thing, so only the first is reported."""
        return self.category, self.subject

    def prefixed(self, context: str) -> "Finding":
        """The finding with words in front that say where it was made."""
        return self._replace(symptom=context + self.symptom)


def report(findings: Iterable[Finding]) -> None:
    """Issue a warning for each finding."""
    for category, _, symptom, advice in findings:
        warn(category, f"{symptom}; {advice}" if advice else symptom)


_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """The text on one line, with control characters escaped, as in \\x1b."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


class InputError(ValueError):
    """Input that cannot be used. The message is one line, with the cause and the fix."""

    def __str__(self) -> str:
        return printable(super().__str__())


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the `known` ones. It suggests the nearest."""
    known = list(known)
    close = difflib.get_close_matches(
        str(name).lower(), known, n=1, cutoff=0.66 if len(str(name)) < 4 else 0.74
    )
    hint = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def function_failure(error: Exception) -> InputError:
    """The error for a user's function that has raised an exception."""
    return InputError(f"the function fails with {type(error).__name__}: {error}; correct it")


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Prefix the message of any InputError in the block with `subject`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def chosen(kind: str, name: object, known: Iterable[str]) -> str:
    """The `known` name that `name` means, ignoring case and surrounding spaces."""
    known = list(known)
    for candidate in known:
        if isinstance(name, str) and _plain(name) == _plain(candidate):
            return candidate
    raise unknown(kind, name, known)


def _plain(name: str) -> str:
    return name.strip().casefold().replace("_", "-")
