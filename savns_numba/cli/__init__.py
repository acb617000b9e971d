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


def _print_message(kind: str, message: object) -> None:
    """Print "kind: message" as one line on stderr."""
    from ..system.streams import print_stderr  # Imported late, so that --help stays fast.

    print_stderr(f"{kind}: {' '.join(str(message).split())}")


@contextlib.contextmanager
def _gc_paused_for_imports() -> Iterator[None]:
    """Pause garbage collection for the imports, and exempt what they create, also at exit."""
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


def _exit_status_of(flags: dict[str, Any]) -> int:
    """Carry out a command, and turn its errors and its result into an exit status."""
    from ..errors import FailedSamples, InputError, SimulationError
    from ..system.interrupts import signals_as_exceptions
    from .commands import execute

    try:
        with signals_as_exceptions([signal.SIGTERM]):
            result = execute(flags)
    except InputError as error:
        _print_message("error", error)
        return BAD_INPUT
    except SimulationError as error:
        _print_message("error", error)
        return FAILED_SAMPLES if isinstance(error, FailedSamples) else CANNOT_GO_ON
    except MemoryError:
        _print_message("error", "out of memory; lower modes, samples or threads")
        return CANNOT_GO_ON
    except (KeyboardInterrupt, SystemExit) as stop:
        saved = flags.get("checkpoint") and os.path.exists(flags["checkpoint"])
        _print_message(
            "stopped", f"go on from {flags['checkpoint']} with --resume" if saved else "no result"
        )
        return stop.code if isinstance(stop, SystemExit) and isinstance(stop.code, int) else 130
    if result is None:
        return 0
    if "failed_at" in result and not all(map(math.isnan, result["failed_at"].values)):
        return FAILED_SAMPLES
    return 0 if result.get("converged", 1) else NOT_CONVERGED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    # A Python handler would have to wait for the compiler. The time loop installs its own.
    previous_handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _print_message("warning", message)
            with _gc_paused_for_imports():  # Parsing imports the studies, which define the flags.
                flags = parse(sys.argv[1:] if arguments is None else arguments)
            return _exit_status_of(flags)
    except ImportError as error:  # Even `_print_message` might fail to import.
        print(f"error: {error}", file=sys.stderr)
        return CANNOT_GO_ON
    finally:
        signal.signal(signal.SIGINT, previous_handler)
