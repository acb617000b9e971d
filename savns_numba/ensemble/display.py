"""Progress on stderr: a bar in a terminal, and an occasional line in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

_LOG_SECONDS = 30


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            print("Compiling. The kernels are cached, so later runs skip this.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


def compile_notice(shown: bool) -> contextlib.AbstractContextManager[Any]:
    """Say so if numba starts to compile within the block."""
    if not shown:
        return contextlib.nullcontext()
    return event.install_listener("numba:compile", _CompileNotice())


@contextlib.contextmanager
def progress_bar(shown: bool, label: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount done so far."""
    if not shown:
        yield lambda _: None
    elif sys.stderr.isatty():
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
                print(f"{label}: {now / total:.0%}, {left} remaining", file=sys.stderr)

        yield log
