"""Spreading a batch over threads."""

import contextlib
import os
import threading
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..spaces.operators import Space
from ..terms.equation import Model
from ..time_loop import Batch, Crew, advance, advance_share

_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True
    with contextlib.suppress(ValueError):  # Raised if numba has started no threads yet.
        if numba.threading_layer() == "omp":
            numba.set_num_threads(1)  # The batched kernels then stay out of OpenMP.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@intrinsic
def thread_count(typing: Any) -> Any:
    """`numba.get_num_threads`, whose own compiled form holds an address and cannot be cached."""
    numba.get_num_threads()  # Starts the thread pool, which defines the symbol.

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(cgutils.intp_t, [])  # As `prange` declares it in the same module.
        function = cgutils.get_or_insert_function(builder.module, kind, "get_num_threads")
        return builder.call(function, [])

    return types.intp(), generate


def advance_batch(
    space: Space, model: Model, batch: Batch, crew: Crew, threads: int, start: int, stop: int
) -> None:
    """Advance a batch from step `start` to `stop`. Every route gives the same bits.

    Samples go to numba's threads. Python's serve where those cannot: a team needs all its members
    to run at once, which `prange` does not promise; GNU OpenMP aborts after a fork; and numba's
    workqueue aborts when two threads use it.
    """
    crew.queue[:] = 0
    crew.pool.arrivals[:] = 0
    if (
        crew.team_size == 1
        and 1 < threads <= numba.config.NUMBA_NUM_THREADS
        and not _forked
        and threading.current_thread() is threading.main_thread()
    ):
        before = numba.get_num_threads()
        numba.set_num_threads(threads)
        try:
            advance(space, model, batch, crew, threads, start, stop)
        finally:
            numba.set_num_threads(before)
        return

    def share(thread: int) -> None:
        advance_share(space, model, batch, crew, thread, start, stop)

    others = [threading.Thread(target=share, args=(i,), daemon=True) for i in range(1, threads)]
    for other in others:
        other.start()
    share(0)
    for other in others:
        other.join()
