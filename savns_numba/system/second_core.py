"""A helper process that compiles the kernels of a first run, in reverse order.

numba compiles on one thread. The two processes share only the cache, and meet in the middle. If the
helper cannot start or fails, the main process compiles everything itself.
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
    """Make the helper process exit when its input closes, as it does however the parent ends."""

    def wait() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


@contextlib.contextmanager
def second_core(*arguments: str) -> Iterator[None]:
    """Run `studies/rehearsal.py` in a helper process, from the block's first compilation to its
    end.
    """

    @functools.cache
    def start() -> None:
        # In an application that embeds Python, the executable is the application itself.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if not (is_python and available_bytes() > _LEAST_BYTES and writable_folder()):
            return
        environment = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        environment["NUMBA_CACHE_DIR"] = str(numba.config.CACHE_DIR)
        command, null = (sys.executable, "-Pm", "savns_numba.studies.rehearsal"), subprocess.DEVNULL
        with contextlib.suppress(OSError):
            process = subprocess.Popen(
                [*command, *arguments],
                stdin=subprocess.PIPE,
                stdout=null,
                stderr=null,
                env=os.environ | environment,
            )
            stack.enter_context(process)
            stack.callback(process.kill)

    with contextlib.ExitStack() as stack, on_compiling(start):
        yield
