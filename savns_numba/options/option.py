"""An option's declaration, from which its flag, its key in a case file and its check follow."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from ..errors import InputError
from ..expressions.arguments import brief, is_auto, real
from ..features import Feature

Check = Callable[[str, Any], Any]
"""From the name of an option and a value to the value to use."""

at_least_0 = functools.partial(real, least=0)
positive = functools.partial(real, positive=True)


class Option(NamedTuple):
    """An argument of a study or of `Problem`, or a flag that is neither."""

    help: str = ""  # Without it there is no flag.
    metavar: str = ""  # What the flag takes, or nothing for a switch.
    check: Check | None = None
    read: Callable[[Any], Any] | None = None  # From the text of the flag to a value.
    parsing: Mapping[str, Any] = {}  # More arguments for argparse.
    flag: str = ""  # The name of the flag, if it is not the argument's.

    # Of a study:
    key: Literal["value", "path", None] = "value"  # What it is under [run] in a case file.
    feature: Feature | None = None  # What it needs and excludes, if it is given.
    kept: Literal["result", "checkpoint", None] = None  # A checkpoint's are in the result too.


def auto_or(check: Check) -> Check:
    """A check that lets the word "auto" through."""
    return lambda name, value: "auto" if is_auto(value) else check(name, value)


def instance(cls: Any, wanted: str) -> Check:
    """The check that a value is of a class."""

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, cls):
            raise InputError(f"{name} must be {wanted}, not {brief(value)}")
        return value

    return check
