"""A process may rehearse a run, to learn which kernels it needs. None is then compiled or run."""

from collections.abc import Callable
from typing import Any

_wanted: list[list[tuple[Any, Any]]] = []


def is_rehearsing() -> bool:
    """Whether a kernel that is asked for is only noted."""
    return bool(_wanted)


def noted(dispatcher: Any, signature: Any) -> Callable[..., None]:
    """What stands in for the kernel."""
    _wanted[0].append((dispatcher, signature))
    return lambda *_: None


def rehearse(run: Callable[[], object]) -> list[tuple[Any, Any]]:
    """The kernels and signatures that it asks for, in order. Leave the process afterwards."""
    _wanted.append([])
    try:
        run()
    finally:
        wanted = _wanted.pop()
    return list(dict.fromkeys(wanted))
