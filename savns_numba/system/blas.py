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

_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit = contextlib.ExitStack()


@functools.cache
@held_signals()  # It may list the libraries in a callback from C, which drops an exception.
def _blas_controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep NumPy's BLAS on one thread within the block.

    The last bits of its results depend on its thread count, which differs between processes, and
    its idle threads spin on the cores that the time loop needs. The limit applies to the whole
    process, so the first thread to enter sets it and the last to leave lifts it.
    """
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit.enter_context(_blas_controller().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()
