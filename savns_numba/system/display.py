"""Progress on stderr: a bar in a terminal, and an occasional line in a log."""

import contextlib
import datetime
import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..kernels.jit.compiling import on_compiling
from .streams import is_terminal, tell

_LOG_SECONDS = 30


def compile_notice(shown: bool) -> contextlib.AbstractContextManager[Any]:
    """Say so if numba starts to compile within the block."""
    if not shown:
        return contextlib.nullcontext()
    message = "Compiling. The kernels are cached, so later runs skip this."
    return on_compiling(functools.cache(lambda: tell(message)))


@contextlib.contextmanager
def progress_bar(shown: bool, label: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount done so far."""
    if not shown:
        yield lambda _: None
    elif is_terminal(sys.stderr):
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda now: bar.update(task, completed=now)
    else:
        began = said = time.monotonic()

        def log(now: int) -> None:
            nonlocal said
            if time.monotonic() - said > _LOG_SECONDS and now > done:
                said = time.monotonic()
                left = datetime.timedelta(
                    seconds=round((said - began) * (total - now) / (now - done))
                )
                tell(f"{label}: {now / total:.0%}, {left} remaining")

        yield log
