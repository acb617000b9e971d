"""The command line. Results go to stdout; progress, warnings and errors go to stderr."""

import atexit
import contextlib
import gc
import math
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from .parser import parse

CANNOT_GO_ON, BAD_INPUT, FAILED_SAMPLES, NOT_CONVERGED = 1, 2, 3, 4


def _say(kind: str, message: object) -> None:
    from ..system.streams import tell  # Like the others, late: --help does not wait for numba.

    tell(f"{kind}: {' '.join(str(message).split())}")


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Modules stay, so the collector need not look at them, now or as the process ends."""
    if f"{__name__}.commands" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _execute(flags: dict[str, Any]) -> int:
    from ..errors import FailedSamples, InputError, SimulationError
    from ..system.interrupts import signals_as_exceptions
    from .commands import execute

    try:
        with signals_as_exceptions([signal.SIGTERM]):
            result = execute(flags)
    except InputError as error:
        _say("error", error)
        return BAD_INPUT
    except SimulationError as error:
        _say("error", error)
        return FAILED_SAMPLES if isinstance(error, FailedSamples) else CANNOT_GO_ON
    except MemoryError:
        _say("error", "out of memory; lower modes, samples or threads")
        return CANNOT_GO_ON
    except (KeyboardInterrupt, SystemExit) as stop:
        saved = flags.get("checkpoint") and os.path.exists(flags["checkpoint"])
        _say("stopped", f"go on from {flags['checkpoint']} with --resume" if saved else "no result")
        return stop.code if isinstance(stop, SystemExit) and isinstance(stop.code, int) else 130
    if result is None:
        return 0
    if "failed_at" in result and not all(map(math.isnan, result["failed_at"].values)):
        return FAILED_SAMPLES
    return 0 if result.get("converged", 1) else NOT_CONVERGED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    # A Python handler would have to wait for the compiler. The time loop installs its own.
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            with _importing():  # The flags follow from the studies.
                flags = parse(sys.argv[1:] if arguments is None else arguments)
            return _execute(flags)
    except ImportError as error:  # Nothing of ours can be imported, not even to say so.
        print(f"error: {error}", file=sys.stderr)
        return CANNOT_GO_ON
    finally:
        signal.signal(signal.SIGINT, before)
