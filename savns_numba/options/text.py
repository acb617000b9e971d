"""From the text of a flag to a value, which is then checked as if it came from Python."""

import re
from typing import Any

from ..errors import InputError
from ..expressions.arguments import real

MANY = {"nargs": "+", "action": "extend"}
"""How argparse reads a list or a table. A flag that is repeated adds to it."""

IN_PARTS = {"nargs": "+"}
"""How it reads one value of several words. A flag that is repeated replaces it."""


def _split(text: str) -> list[str]:
    """The parts between the commas that lie outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def components(text: str) -> Any:
    """One expression, or the several in "a, b" or "(a, b)"."""
    if re.fullmatch(r"\s*-?\d+,\d+\s*", text):
        raise InputError(
            f"{text!r} is ambiguous; write a decimal with a point, or a pair as 'a, b'"
        )
    parts = _split(text)
    if len(parts) == 1 and parts[0].startswith(("(", "[")) and len(_split(parts[0][1:-1])) > 1:
        return _split(parts[0][1:-1])
    return parts if len(parts) > 1 else text


def numbers(text: str) -> list[str]:
    """Those in "a,b" or "(a, b)"."""
    return _split(text.strip("()[] "))


def words(values: list[str]) -> list[str]:
    """A list typed with spaces or commas."""
    return [word for value in values for word in value.split(",") if word]


def snapshot_times(values: list[str]) -> list[str]:
    """Like `words`, unless a comma could be a decimal one."""
    if any(re.fullmatch(r"\d+,\d+", value) for value in values):
        raise InputError(
            "snapshots is ambiguous; write decimals with a point, and part times by spaces"
        )
    return words(values)


def grid_size(values: list[str]) -> Any:
    """One number of points, or two as in "64 32" or "64x32"."""
    modes = words([value.replace("x", ",") for value in values])
    return modes[0] if len(modes) == 1 else modes


def points(values: list[str]) -> list[list[float]]:
    """Each is "x,y"."""
    return [[real("a probe's coordinate", z) for z in numbers(value)] for value in values]


def assignments(values: list[str]) -> dict[str, Any]:
    """Like `definitions`, with a list for each "a, b, c"."""
    return {name: components(text) for name, text in definitions(values).items()}


def definitions(values: list[str]) -> dict[str, str]:
    """Each is "name=expression"."""
    found: dict[str, str] = {}
    for value in values:
        if not (parts := re.fullmatch(r"([^=<>!]*)=(?!=)(.*)", value, re.S)):
            raise InputError(f'{value!r} has no name; write it like heat="v * scalar"')
        if (name := parts[1].strip()) in found:
            raise InputError(f"{name!r} is defined twice; give each a name of its own")
        found[name] = parts[2].strip()
    return found
