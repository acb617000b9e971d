"""Writing to a terminal or a pipe that may be closed, or in a legacy code page."""

import contextlib
import os
import sys
from typing import TextIO

from ..errors import printable

_ASCII_SYMBOLS = str.maketrans(
    {"−": "-", "–": "-", "·": "*", "×": "*", "π": "pi", "∇": "grad ", "─": "-"}
)


def write_lines(stream: TextIO | None, *lines: str) -> None:
    """Write lines as plain text. A closed pipe must not end a run or change its exit status."""
    if stream is None:
        return
    text = "\n".join(map(printable, lines))
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if text.encode(encoding, "replace").decode(encoding) != text:
        text = text.translate(_ASCII_SYMBOLS).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except (OSError, ValueError):
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())  # Or the flush at exit fails as well.


def print_stderr(text: str) -> None:
    """Write a line to stderr."""
    write_lines(sys.stderr, text)


def is_terminal(stream: TextIO | None) -> bool:
    """Whether a stream is open and a terminal."""
    return stream is not None and not getattr(stream, "closed", False) and stream.isatty()
