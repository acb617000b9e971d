"""Progress on stderr: a bar in a terminal, and an occasional line in a log."""

import contextlib
import datetime
import functools
import sys
import time
from collections.abc import Callable, Iterator

from ..kernels.jit.compiling import on_compiling
from .streams import is_terminal, print_stderr

_LOG_SECONDS = 30


@contextlib.contextmanager
def compile_notice(shown: bool) -> Iterator[None]:
    """Tell the user if numba starts to compile within the block.

    A terminal also counts the kernels.
    """

    @functools.cache
    def announce() -> Callable[[], None]:
        """Print the notice, once, and return the function that counts one more kernel."""
        print_stderr("Compiling. The kernels are cached, so later runs skip this.")
        if not is_terminal(sys.stderr):
            return lambda: None
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

        columns = SpinnerColumn(), "Kernel {task.completed}", TimeElapsedColumn()
        bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
        return functools.partial(stack.enter_context(bar).advance, bar.add_task("", total=None))

    with contextlib.ExitStack() as stack:
        if shown:
            stack.enter_context(on_compiling(lambda: announce()()))
        yield


@contextlib.contextmanager
def progress_bar(shown: bool, label: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Show progress from `done` to `total`. Yields a function to call with the amount done."""
    if not shown:
        yield lambda _: None
    elif is_terminal(sys.stderr):
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda now: bar.update(task, completed=now)
    else:
        started = last_logged = time.monotonic()

        def log(now: int) -> None:
            nonlocal last_logged
            if time.monotonic() - last_logged > _LOG_SECONDS and now > done:
                last_logged = time.monotonic()
                left = datetime.timedelta(
                    seconds=round((last_logged - started) * (total - now) / (now - done))
                )
                print_stderr(f"{label}: {now / total:.0%}, {left} remaining")

        yield log
