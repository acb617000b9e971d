"""The error for bad input."""

import contextlib
import difflib
import re
from collections.abc import Iterable, Iterator

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """One line of text, with all that a terminal would act on spelt out, as in \\x1b."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


class InputError(ValueError):
    """Input that cannot be used. The message is one line, with the cause and the fix."""

    def __str__(self) -> str:
        return printable(super().__str__())


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the `known` ones, with the nearest that is."""
    known = list(known)
    close = difflib.get_close_matches(
        str(name).lower(), known, n=1, cutoff=0.66 if len(str(name)) < 4 else 0.74
    )
    hint = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Start the message of any InputError with what it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def chosen(kind: str, name: object, known: Iterable[str]) -> str:
    """The known name that is meant, whatever its case and the spaces around it."""
    known = list(known)
    for candidate in known:
        if isinstance(name, str) and _plain(name) == _plain(candidate):
            return candidate
    raise unknown(kind, name, known)


def _plain(name: str) -> str:
    return name.strip().casefold().replace("_", "-")
