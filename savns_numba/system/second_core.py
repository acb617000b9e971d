"""A second process that compiles a first run's kernels from the last one on.

numba compiles on one thread. The two processes share only the cache, and meet in the middle. If the
second cannot start or fails, the first compiles all by itself.
"""

import contextlib
import functools
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import numba

from ..kernels.jit.cache import writable_folder
from ..kernels.jit.compiling import on_compiling
from .limits import available_bytes

_LEAST_BYTES = 2**30


def end_with_the_first() -> None:
    """For the second process. Its input closes when the first ends, even by a signal."""

    def wait() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


@contextlib.contextmanager
def second_core(*arguments: str) -> Iterator[None]:
    """Run `studies/rehearsal.py` from when the block first compiles a kernel until its end."""

    @functools.cache
    def start() -> None:
        is_python = Path(sys.executable or "").name.lower().startswith("python")  # Not an app's.
        if not (is_python and available_bytes() > _LEAST_BYTES and writable_folder()):
            return
        same = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        same["NUMBA_CACHE_DIR"] = str(numba.config.CACHE_DIR)
        command, null = (sys.executable, "-Pm", "savns_numba.studies.rehearsal"), subprocess.DEVNULL
        with contextlib.suppress(OSError):
            process = subprocess.Popen(
                [*command, *arguments],
                stdin=subprocess.PIPE,
                stdout=null,
                stderr=null,
                env=os.environ | same,
            )
            stack.enter_context(process)
            stack.callback(process.kill)

    with contextlib.ExitStack() as stack, on_compiling(start):
        yield
