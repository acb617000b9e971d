"""A process may rehearse a run, to learn which kernels it needs. None is then compiled or run."""

from collections.abc import Callable
from typing import Any

_wanted: list[list[tuple[Any, Any]]] = []  # The kernels requested so far, during a dry run.


def is_rehearsing() -> bool:
    """Whether this is a dry run, in which requested kernels are listed but not compiled or run."""
    return bool(_wanted)


def noted(dispatcher: Any, signature: Any) -> Callable[..., None]:
    """Add a kernel to the dry run's list, and return a stand-in that does nothing."""
    _wanted[0].append((dispatcher, signature))
    return lambda *_: None


def rehearse(run: Callable[[], object]) -> list[tuple[Any, Any]]:
    """Call `run` without compiling or running kernels, and list those it requests, in order.

    Each entry is a dispatcher and a signature. The process must exit afterwards.
    """
    _wanted.append([])
    try:
        run()
    finally:
        wanted = _wanted.pop()
    return list(dict.fromkeys(wanted))
