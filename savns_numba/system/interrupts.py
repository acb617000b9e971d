"""Holding back Ctrl-C and SIGTERM until a run is at a point where it can be saved."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect the signals in a list, and act on the first when the block ends.

    Ctrl-C then raises KeyboardInterrupt and SIGTERM SystemExit(143), unless the program has its
    own handler, which is called instead.
    """
    received: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, lambda which, _: received.append(which))
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if received:
        if callable(handler := previous[signal.Signals(received[0])]):
            handler(received[0], None)
        else:
            raise (
                KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])
            )
