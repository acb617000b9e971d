"""A process may rehearse a run, to learn which kernels it needs. None is then compiled or run."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.registry import CPUDispatcher

from .lowering import Signature

Request = tuple[CPUDispatcher, Any]  # A kernel, and the signature to compile it for.
_requested: list[list[Request]] = []  # The kernels requested so far, during a dry run.


def is_dry_run() -> bool:
    """Whether this is a dry run, in which requested kernels are listed but not compiled or run."""
    return bool(_requested)


def _record_request(
    dispatcher: CPUDispatcher, signature: Signature | tuple[types.Type, ...]
) -> Callable[..., None]:
    """Add a kernel to the dry run's list, and return a stand-in that does nothing."""
    _requested[0].append((dispatcher, signature))
    return lambda *_: None


def rehearse(run: Callable[[], object]) -> list[Request]:
    """Call `run` without compiling or running kernels, and list those it requests, in order.

    Each entry is a dispatcher and a signature. The process must exit afterwards.
    """
    _requested.append([])
    try:
        run()
    finally:
        wanted = _requested.pop()
    return list(dict.fromkeys(wanted))
