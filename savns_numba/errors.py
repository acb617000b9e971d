"""What a run raises or warns with. `InputError` is with the kernels, which raise it too."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from .kernels.inputs.errors import printable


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
    """Drop this thread's `warn` calls. The filters of `warnings` are shared by all threads."""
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
