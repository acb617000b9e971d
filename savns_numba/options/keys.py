"""From tables of keys, as case files and results hold them, to objects."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from ..errors import InputError, chosen, unknown
from ..expressions.arguments import brief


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
