"""Keeping NumPy's BLAS on one thread while we run.

Its last bits depend on its thread count, which differs between processes, and its idle threads
spin on the cores that the time loop needs.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

from ..kernels.jit.signals import held_signals

_lock = threading.Lock()
_users = 0
_limit = contextlib.ExitStack()


@functools.cache
@held_signals()  # It may list the libraries in a callback from C, which drops an exception.
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the whole process's, so the first thread in sets it and the last lifts it."""
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()
