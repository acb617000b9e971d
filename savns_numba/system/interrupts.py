"""Letting Ctrl-C and SIGTERM stop a program only in ways that lose nothing."""

import contextlib
import signal
from collections.abc import Iterable, Iterator
from typing import NoReturn

from ..kernels.jit.signals import STOPS, handled_by, held_signals


def _raise_for_signal(number: int) -> NoReturn:
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


@contextlib.contextmanager
def signals_as_exceptions(numbers: Iterable[int] = STOPS) -> Iterator[None]:
    """Let a signal that would kill the process raise instead, so that the block can clean up.

    Ctrl-C raises KeyboardInterrupt and SIGTERM SystemExit(143). A program's own handler stays.
    """
    received: list[int] = []

    def stop(number: int) -> NoReturn:
        received.append(number)
        _raise_for_signal(number)

    try:
        with handled_by(stop, [n for n in numbers if signal.getsignal(n) == signal.SIG_DFL]):
            yield
    finally:
        if received:  # A destructor may have dropped the exception, or a library replaced it.
            _raise_for_signal(received[0])


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect signals in a list, and act on them when the block ends, unless the block fails.

    Ctrl-C then raises KeyboardInterrupt and SIGTERM SystemExit(143), unless the program has its
    own handler, which is called instead.
    """
    with held_signals(_raise_for_signal) as received:
        try:
            yield received
        except BaseException:
            received.clear()  # The error, such as a failed save, must not be hidden by a signal.
            raise
