"""Deferring Ctrl-C and SIGTERM while code runs that an exception would leave broken."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator

STOPS = signal.SIGINT, signal.SIGTERM


@contextlib.contextmanager
def handled_by(handler: Callable[[int], object], signals: Iterable[int]) -> Iterator[None]:
    """Install `handler` for these signals within the block. Only the main thread runs handlers."""
    previous = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in signals:
                previous[number] = signal.signal(number, lambda which, _: handler(which))
        yield
    finally:
        for number, before in previous.items():
            signal.signal(number, before)


@contextlib.contextmanager
def held_signals(default: Callable[[int], object] | None = None) -> Iterator[list[int]]:
    """Collect Ctrl-C and SIGTERM in a list, and call their Python handlers when the block ends.

    A signal without a handler kills the process at once, unless `default` is given to handle it.

    Whatever compiles or loads machine code needs this. LLVM calls back into Python, where an
    exception is dropped, and it then aborts the process for lack of the code that it asked for.
    """
    received: list[int] = []
    handlers = {int(number): signal.getsignal(number) for number in STOPS}
    deferred = [
        n for n, own in handlers.items() if callable(own) or (default and own == signal.SIG_DFL)
    ]
    try:
        with handled_by(received.append, deferred):
            yield received
    finally:
        for number in dict.fromkeys(received):
            if callable(handler := handlers[number]):
                handler(number, None)
            elif default:
                default(number)
