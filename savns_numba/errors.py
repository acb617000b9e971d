"""The errors and warnings of the package."""

import contextlib
import contextvars
import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any


class SimulationWarning(UserWarning):
    """A run finished, but something about its input or its accuracy needs attention."""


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


def warn(message: str) -> None:
    """Issue a SimulationWarning at the line of the user's code that led to it."""
    if _silent.get():
        return
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("savns_numba"):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), SimulationWarning, stacklevel=level)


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
