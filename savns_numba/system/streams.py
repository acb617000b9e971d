"""Writing to a terminal or a pipe that may be closed, or in a legacy code page."""

import contextlib
import os
import sys
from typing import Any

from ..errors import printable

_PLAIN = str.maketrans({"−": "-", "–": "-", "·": "*", "×": "*", "π": "pi", "∇": "grad ", "─": "-"})


def emit(stream: Any, *lines: str) -> None:
    """Write lines as plain text. A reader that has left must not end a run or change its status."""
    if stream is None:
        return
    text = "\n".join(map(printable, lines))
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if text.encode(encoding, "replace").decode(encoding) != text:
        text = text.translate(_PLAIN).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except (OSError, ValueError):
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())  # Or the flush at exit fails as well.


def tell(text: str) -> None:
    """Write a line to stderr."""
    emit(sys.stderr, text)


def is_terminal(stream: Any) -> bool:
    """Whether a stream is open and a terminal."""
    return stream is not None and not getattr(stream, "closed", False) and stream.isatty()
