"""Running a kernel on several threads, from numba's thread pool or else from Python."""

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import Kernel
from .lowering import Args, Builder, Context, Intrinsic, Signature, TypingContext, Value

_forked = False


def _note_fork() -> None:
    """In a forked child, release the thread pool's lock and keep out of OpenMP."""
    global _forked
    _forked = True
    _POOL_LOCK[0] = 0
    with contextlib.suppress(ValueError):  # Raised if numba has started no threads yet.
        if numba.threading_layer() == "omp":
            numba.set_num_threads(1)  # The batched kernels then stay out of OpenMP.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@intrinsic
def thread_count(typing: TypingContext) -> Intrinsic:
    """`numba.get_num_threads` for cached kernels.

    numba's own version compiles in an address, which prevents caching.
    """
    numba.get_num_threads()  # Starts the thread pool, which defines the symbol.

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        kind = ir.FunctionType(cgutils.intp_t, [])  # As `prange` declares it in the same module.
        function = cgutils.get_or_insert_function(builder.module, kind, "get_num_threads")
        return builder.call(function, [])

    return types.intp(), generate


@contextlib.contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Within the block, let this thread's parallel loops use no more than so many threads."""
    before = numba.get_num_threads()
    numba.set_num_threads(min(count, before))
    try:
        yield
    finally:
        numba.set_num_threads(before)


def on_threads(count: int, serial: Kernel, parallel: Kernel | None, *arguments: Any) -> None:
    """Run serial(thread, *arguments) for each thread, or parallel(count, *arguments) if given.

    Python's threads are the fallback: `prange` does not promise that all iterations run at once,
    GNU OpenMP aborts after a fork, and `parallel` returns False if numba's thread pool is locked.
    """
    if (
        parallel is not None
        and 1 < count <= numba.config.NUMBA_NUM_THREADS
        and not _forked
        and threading.current_thread() is threading.main_thread()
    ):
        before = numba.get_num_threads()
        numba.set_num_threads(count)
        try:
            if parallel(count, *arguments):
                return
        finally:
            numba.set_num_threads(before)

    others = [
        threading.Thread(target=serial, args=(i, *arguments), daemon=True) for i in range(1, count)
    ]
    for other in others:
        other.start()
    serial(0, *arguments)
    for other in others:
        other.join()


_POOL_LOCK = np.zeros(1, np.int64)
llvmlite.binding.add_symbol("savns_threads_claimed", _POOL_LOCK.ctypes.data)


@intrinsic
def exchange_claim(typing: TypingContext, locked: types.Type) -> Intrinsic:
    """Lock numba's thread pool with 1 or unlock it with 0, and return the lock's previous value.

    The workqueue threading layer, the default on macOS, aborts if two threads enter it at once. A
    caller that finds the pool locked does its work without the pool.
    """

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        kind = ir.FunctionType(ir.VoidType(), [])
        symbol = cgutils.get_or_insert_function(builder.module, kind, "savns_threads_claimed")
        flag = builder.bitcast(symbol, args[0].type.as_pointer())
        return builder.atomic_rmw("xchg", flag, args[0], "acq_rel")

    return types.int64(types.int64), generate
