"""Where a problem names its parameters, and what becomes of it with one sample's values.

What the steps evaluate, such as a force, reads them as data and stays as it is. All else is
*fixed*: it goes into tables before the first step, so it is filled in for each set of values.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, about
from ...expressions.arguments import real
from ...expressions.parametric import ParametricExpression
from ...expressions.parser import parse
from ...expressions.signatures import ParametricFunction, parametric_function
from ...expressions.trees import Tree, evaluate, variables_in
from ...inputs.domains import Domain
from ...inputs.fields import mesh
from ...inputs.labelled import GridField
from ...inputs.starts import SavedVelocity
from .values import Member, Values

_EVALUATED = "force", "g", "advecting", "source"
_OF_THE_START = "initial", "initial_pressure"


class Bound(dict[str, Any]):
    """The parameters of one sample's problem, whose fixed places are filled in."""


class ParameterUse(NamedTuple):
    """A part of a problem that names parameters."""

    keys: tuple[str, ...]  # The arguments that lead to it.
    part: ParametricExpression | ParametricFunction
    beside: tuple[Any, ...]  # All the components of that argument.

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters."""
        return (
            self.part.names if isinstance(self.part, ParametricExpression) else self.part.parameters
        )

    @property
    def variables(self) -> tuple[str, ...]:
        """What an expression there may read beside those."""
        return getattr(self.part, "variables", ())

    @property
    def is_of_the_start(self) -> bool:
        """Whether it has no effect later."""
        return any(key in _OF_THE_START for key in self.keys)

    def is_fixed(self, fields: Collection[str]) -> bool:
        """Whether it is filled in, if these parameters are fields. A constant g is."""
        if self.keys[-1] != "g":
            return self.keys[-1] not in _EVALUATED
        return all(
            isinstance(part, float)
            or (
                isinstance(part, ParametricExpression)
                and variables_in(part.tree) <= set(part.names) - set(fields)
            )
            for part in self.beside
        )


def _leaves(value: Any) -> tuple[Any, ...]:
    return sum(map(_leaves, value), ()) if isinstance(value, tuple) else (value,)


def _parts(value: Any) -> Mapping[str, Any]:
    if hasattr(value, "__dataclass_fields__") and not isinstance(
        value, SavedVelocity | GridField | ParametricFunction
    ):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    return value if isinstance(value, dict) else {}


def parameter_uses(value: Any, keys: tuple[str, ...] = ()) -> list[ParameterUse]:
    """Those of a problem, or of a part of one."""
    if value is None or isinstance(value, float):
        return []
    if parts := _parts(value):
        return [
            place
            for key, part in parts.items()
            if key != "parameters"
            for place in parameter_uses(part, (*keys, key))
        ]
    beside = _leaves(value)
    return [
        ParameterUse(keys, part, beside)
        for part in beside
        if isinstance(part, ParametricExpression | ParametricFunction)
    ]


def functions_in(value: Any, keys: tuple[str, ...] = ()) -> list[tuple[tuple[str, ...], Any]]:
    """Those of a problem that get no parameters, each with the arguments that lead to it."""
    if parts := _parts(value):
        own = (item for item in parts.items() if item[0] != "parameters")
        return [found for key, part in own for found in functions_in(part, (*keys, key))]
    return [
        (keys, f) for f in _leaves(value) if callable(f) and not isinstance(f, ParametricFunction)
    ]


def replaced(value: Any, keys: tuple[str, ...], change: Callable[[Any], Any]) -> Any:
    """The value with the part at these keys changed. Its own class checks it again."""
    if not keys:
        return (
            tuple(replaced(part, (), change) for part in value)
            if isinstance(value, tuple)
            else change(value)
        )
    new = {keys[0]: replaced(_parts(value)[keys[0]], keys[1:], change)}
    return value | new if isinstance(value, dict) else dataclasses.replace(value, **new)


def with_parametric_functions(key: str, value: Any, names: Collection[str]) -> Any:
    """An argument of a problem, with the functions in it ready to get parameters by name."""
    if key in _EVALUATED and callable(value):
        return parametric_function(value, names)
    for inner, part in _parts(value).items() if key == "scalar" else ():
        if (new := with_parametric_functions(inner, part, names)) is not part:
            value = dataclasses.replace(value, **{inner: new})
    return value


def respelt(part: Any, parameters: Collection[str]) -> Any:
    """Text that names these parameters as they are spelt, where a letter has two forms."""
    if not isinstance(part, ParametricExpression) or set(part.names) <= set(parameters):
        return part
    return part.spelt_as(parameters)


def check_names(places: list[ParameterUse], parameters: Collection[str]) -> None:
    """Refuse a name that is not among the parameters, or stands where a result cannot keep it."""
    for place in places:
        if not isinstance(text := place.part, ParametricExpression):
            continue
        if not (parameters or text.variables):
            real(" ".join(place.keys), str(text))
        with about(": ".join(key for key in place.keys if key != "domain")):
            parse(text, (*text.variables, *parameters))
            if not all(isinstance(part, str | float) for part in place.beside):
                raise InputError(
                    f"beside an array or a function, an expression cannot name {text.names[0]}; "
                    "make that a parameter too"
                )


def filled(text: Any, member: Member, domain: Domain) -> Any:
    """Text with a sample's values in it, as a number, as other text, or as values on the grid."""
    if not isinstance(text, ParametricExpression):
        return text
    own = {name: member[name] for name in text.names}
    if not (fields := [name for name, value in own.items() if not isinstance(value, float)]):
        return text.filled(own) if text.variables else float(evaluate(text.tree, own))
    if text.variables != ("x", "y"):
        raise InputError(f"{fields[0]} is a field, and {str(text)!r} needs a number; give it one")
    return np.broadcast_to(evaluate(text.tree, own | mesh(domain.x, domain.y)), domain.modes)


def _constant_parts(tree: Tree, numbers: Collection[str], seen: set[int]) -> list[Tree]:
    if id(tree) in seen or not isinstance(tree, tuple):
        return []
    seen.add(id(tree))
    if variables_in(tree) <= set(numbers):
        return [tree]
    branches = tree[1:2] if tree[0] == "where" else tree[1:]  # The others may not be taken.
    return [part for operand in branches for part in _constant_parts(operand, numbers, seen)]


def first_not_finite(place: ParameterUse, values: Values) -> int | None:
    """The first sample whose numbers make a part of an expression infinite, as A = 0 does 1/A."""
    numbers = {name: values[name] for name in place.names if values[name].ndim == 1}
    if numbers and isinstance(place.part, ParametricExpression):
        for tree in _constant_parts(place.part.tree, numbers, set()):
            if not (good := np.isfinite(evaluate(tree, numbers))).all():
                return int(np.argmin(good))
    return None
