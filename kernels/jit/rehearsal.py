"""A process may rehearse a run, to learn which kernels it needs. None is then compiled or run."""

from collections.abc import Callable
from typing import Any

_requested: list[list[tuple[Any, Any]]] = []  # The kernels requested so far, during a dry run.


def is_dry_run() -> bool:
    """Whether this is a dry run, in which requested kernels are listed but not compiled or run."""
    return bool(_requested)


def _record_request(dispatcher: Any, signature: Any) -> Callable[..., None]:
    """Add a kernel to the dry run's list, and return a stand-in that does nothing."""
    _requested[0].append((dispatcher, signature))
    return lambda *_: None


def rehearse(run: Callable[[], object]) -> list[tuple[Any, Any]]:
    """Call `run` without compiling or running kernels, and list those it requests, in order.

    Each entry is a dispatcher and a signature. The process must exit afterwards.
    """
    _requested.append([])
    try:
        run()
    finally:
        wanted = _requested.pop()
    return list(dict.fromkeys(wanted))
