"""Reading users' settings: values from the text of flags, and objects from tables of keys.

A flag's value is then checked as if it came from Python. Case files and results hold the tables.
"""

import dataclasses
import re
from collections.abc import Collection, Mapping
from typing import Any

from ..errors import InputError, chosen, unknown
from ..expressions.arguments import brief, real

MANY = {"nargs": "+", "action": "extend"}
"""The argparse settings for a list or a table. Repeating the flag adds to it."""

IN_PARTS = {"nargs": "+"}
"""The argparse settings for one value of several words. Repeating the flag replaces it."""


def split_at_commas(text: str) -> list[str]:
    """The parts of a text between the commas that lie outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def components(text: str) -> str | list[str]:
    """The text itself if it is one expression, or the expressions in "a, b" or "(a, b)"."""
    if re.fullmatch(r"\s*-?\d+,\d+\s*", text):
        raise InputError(
            f"{text!r} is ambiguous; write a decimal with a point, or a pair as 'a, b'"
        )
    parts = split_at_commas(text)
    if (
        len(parts) == 1
        and parts[0].startswith(("(", "["))
        and len(split_at_commas(parts[0][1:-1])) > 1
    ):
        return split_at_commas(parts[0][1:-1])
    return parts if len(parts) > 1 else text


def numbers(text: str) -> list[str]:
    """The numbers in "a,b" or "(a, b)", still as text."""
    return split_at_commas(text.strip("()[] "))


def split_words(values: list[str]) -> list[str]:
    """The items of a list that was typed with spaces or commas."""
    return [word for value in values for word in value.split(",") if word]


def snapshot_times(values: list[str]) -> list[str]:
    """The times of --snapshots. A comma that could be a decimal comma is refused."""
    if any(re.fullmatch(r"\d+,\d+", value) for value in values):
        raise InputError(
            "snapshots is ambiguous; write decimals with a point, and part times by spaces"
        )
    return split_words(values)


def grid_size(values: list[str]) -> str | list[str]:
    """One number of grid points, or two as in "64 32" or "64x32"."""
    modes = split_words([value.replace("x", ",") for value in values])
    return modes[0] if len(modes) == 1 else modes


def probe_points(values: list[str]) -> list[list[float]]:
    """The coordinates of points that were each typed as "x,y"."""
    return [[real("a probe's coordinate", z) for z in numbers(value)] for value in values]


def assignments(values: list[str]) -> dict[str, str | list[str]]:
    """A table from items "name=value", in which a value "a, b, c" becomes a list."""
    return {name: components(text) for name, text in definitions(values).items()}


def definitions(values: list[str]) -> dict[str, str]:
    """A table from items "name=expression"."""
    found: dict[str, str] = {}
    for value in values:
        if not (parts := re.fullmatch(r"([^=<>!]*)=(?!=)(.*)", value, re.S)):
            raise InputError(f'{value!r} has no name; write it like heat="v * scalar"')
        if (name := parts[1].strip()) in found:
            raise InputError(f"{name!r} is defined twice; give each a name of its own")
        found[name] = parts[2].strip()
    return found


def check_keys(table: object, known: Collection[str], where: str) -> dict[str, Any]:
    """A copy of a table, after checking that all its keys are `known`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys, not {brief(table)}")
    for key in table:
        if key not in known:
            raise unknown(f"key in {where}:", key, known)
    return dict(table)


def construct(cls: Any, arguments: dict[str, Any], where: str) -> Any:
    """An instance of a dataclass from a table of its arguments. `where` names the table."""
    fields = dataclasses.fields(cls)
    check_keys(arguments, [field.name for field in fields], where)
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in arguments:
            raise InputError(f"{where} lacks the key {field.name!r}; add it")
    return cls(**arguments)


def from_table(table: object, kinds: Mapping[str, type], where: str) -> Any:
    """An instance of the dataclass that the table's key "kind" selects among `kinds`."""
    every_key = {field.name: None for cls in kinds.values() for field in dataclasses.fields(cls)}
    arguments = check_keys(table, ["kind", *every_key], where)
    if "kind" not in arguments:
        raise InputError(f"{where} lacks the key 'kind'; set it to one of {', '.join(kinds)}")
    kind = chosen(f"kind in {where}:", arguments.pop("kind"), kinds)
    return construct(kinds[kind], arguments, f"{where} of kind {kind}")
