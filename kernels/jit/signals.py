"""Keeping Python's signal handlers out of code that an exception would leave broken."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator

STOPS = signal.SIGINT, signal.SIGTERM


@contextlib.contextmanager
def handled_by(handler: Callable[[int], object], numbers: Iterable[int]) -> Iterator[None]:
    """Give these signals another handler meanwhile. Only the main thread ever runs one."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                stack.callback(signal.signal, number, signal.getsignal(number))
                signal.signal(number, lambda which, _: handler(which))
        yield


@contextlib.contextmanager
def held_signals() -> Iterator[list[int]]:
    """Collect Ctrl-C and SIGTERM in a list, and call their Python handlers when the block ends.

    All that compiles or loads machine code needs this. LLVM calls back into Python, where an
    exception is dropped, and it then aborts the process for lack of the code that it asked for.
    """
    received: list[int] = []
    handlers = {int(n): handler for n in STOPS if callable(handler := signal.getsignal(n))}
    try:
        with handled_by(received.append, handlers):
            yield received
    finally:
        for number in dict.fromkeys(received):
            handlers[number](number, None)
