"""Where a problem names its parameters, and how one sample's values are put in.

An input that each step evaluates, such as a force, reads the parameters as data and stays as it is.
Any other is *fixed*: the values are substituted before the first step. It then goes into the
sample's own tables, except for the constant of a closure, which its kernel reads as a number.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, about
from ...expressions.arguments import real
from ...expressions.parametric import ParametricExpression
from ...expressions.parser import parse
from ...expressions.signatures import ParametricFunction, parametric_function
from ...expressions.trees import Tree, calls_operators, evaluate, evaluate_formula, variables_in
from ...inputs.domains import Domain
from ...inputs.fields import mesh
from ...inputs.labelled.grids import GridField
from ...inputs.starts import SavedVelocity
from ...kernels.jit.compiling import Array
from .frames import frames_of
from .values import Member, Values

_EVALUATED_EACH_STEP = "force", "g", "advecting", "source", "closure", "topography"
_INITIAL_KEYS = "initial", "initial_pressure"


class Bound(dict[str, Any]):
    """The parameters of one sample's problem, whose fixed inputs already have their values."""


class ParameterUse(NamedTuple):
    """A part of a problem that names parameters."""

    keys: tuple[str, ...]  # The arguments that lead to it.
    part: ParametricExpression | ParametricFunction
    siblings: tuple[Any, ...]  # All the components of that argument.

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters that are used."""
        return (
            self.part.names if isinstance(self.part, ParametricExpression) else self.part.parameters
        )

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that the expression may read besides the parameters."""
        return getattr(self.part, "variables", ())

    @property
    def is_of_the_start(self) -> bool:
        """Whether the use is in an initial condition, and so has no later effect."""
        return any(key in _INITIAL_KEYS for key in self.keys)

    @property
    def is_closure_constant(self) -> bool:
        """Whether the use is in the constant of a closure."""
        return self.keys == ("closure", "constant")

    def is_fixed(self, fields: Collection[str]) -> bool:
        """Whether values are substituted here, as in a constant g.

        `fields` are field parameters.
        """
        if self.keys[-1] != "g":
            return self.keys[-1] not in _EVALUATED_EACH_STEP and self.keys[0] != "force"
        return all(
            isinstance(part, float)
            or (
                isinstance(part, ParametricExpression)
                and variables_in(part.tree) <= set(part.names) - set(fields)
            )
            for part in self.siblings
        )


def _leaves(value: object) -> tuple[Any, ...]:
    return sum(map(_leaves, value), ()) if isinstance(value, tuple) else (value,)


def _children(value: Any) -> Mapping[str, Any]:
    """The parts of a dataclass or a dict by name, or {} for a value that is not searched."""
    if hasattr(value, "__dataclass_fields__") and not isinstance(
        value, SavedVelocity | GridField | ParametricFunction
    ):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    return value if isinstance(value, dict) else {}


def parameter_uses(value: object, keys: tuple[str, ...] = ()) -> list[ParameterUse]:
    """All uses of parameters in a problem, or in the part of one that `keys` lead to."""
    if value is None or isinstance(value, float):
        return []
    if parts := _children(value):
        return [
            use
            for key, part in parts.items()
            if key != "parameters"
            for use in parameter_uses(part, (*keys, key))
        ]
    siblings = _leaves(value)
    return [
        ParameterUse(keys, part, siblings)
        for part in siblings
        if isinstance(part, ParametricExpression | ParametricFunction)
    ]


def functions_in(value: object, keys: tuple[str, ...] = ()) -> list[tuple[tuple[str, ...], Any]]:
    """The functions in a problem that take no parameters, each with the keys that lead to it."""
    if parts := _children(value):
        children = (item for item in parts.items() if item[0] != "parameters")
        return [found for key, part in children for found in functions_in(part, (*keys, key))]
    return [
        (keys, f) for f in _leaves(value) if callable(f) and not isinstance(f, ParametricFunction)
    ]


def replaced(value: Any, keys: tuple[str, ...], change: Callable[[Any], Any]) -> Any:
    """A copy of a value with `change` applied to the part at `keys`. Its class checks it again."""
    if not keys:
        return (
            tuple(replaced(part, (), change) for part in value)
            if isinstance(value, tuple)
            else change(value)
        )
    new = {keys[0]: replaced(_children(value)[keys[0]], keys[1:], change)}
    return value | new if isinstance(value, dict) else dataclasses.replace(value, **new)


def with_parametric_functions(key: str, value: Any, names: Collection[str]) -> Any:
    """The problem's argument `key`, with functions that name parameters made parametric."""
    if key in _EVALUATED_EACH_STEP and callable(value):
        return parametric_function(value, names)
    if key == "scalar" and isinstance(value, Mapping):
        return {name: with_parametric_functions(key, one, names) for name, one in value.items()}
    if key == "scalar":
        for inner, part in _children(value).items():
            if (new := with_parametric_functions(inner, part, names)) is not part:
                value = dataclasses.replace(value, **{inner: new})
    return value


def with_fields(
    key: str, value: Any, parameters: Mapping[str, Any], scalars: Collection[str]
) -> Any:
    """The problem's argument `key`, whose expressions know which of their names are fields.

    Those are the named scalars, the parameters that vary in time, and psi unless a parameter has
    that name.
    """
    frames = frames_of(parameters)
    firsts = {name: float(one.stored[0, 0]) for name, one in frames.items() if one.is_uniform}
    for use in parameter_uses(value, (key,)):
        if "flux" in use.keys:
            fields = set()
        elif "lid" in use.keys or "walls" in use.keys:
            fields = set(firsts)
        else:
            reads_flow = {"u", "scalar"} <= set(use.variables)
            fields = {*frames, *scalars, *{"psi"}.difference(parameters)} if reads_flow else set()
        named = {*use.names, *getattr(use.part, "fields", ())}
        if misplaced := named.intersection(frames) - fields:
            raise InputError(
                f"{' '.join(use.keys)}: {min(misplaced)} varies in time, so only an expression for "
                "a force, g or a source can name it, or for a lid or a wall if it is no field"
            )
        if isinstance(use.part, ParametricExpression) and (named & fields or use.part.fields):
            value = replaced(value, use.keys[1:], functools.partial(_reading, fields, firsts))
    return value


def _reading(fields: Collection[str], firsts: Mapping[str, float], part: Any) -> Any:
    return part.reading(fields, firsts) if isinstance(part, ParametricExpression) else part


def respelt(part: Any, parameters: Collection[str]) -> Any:
    """An expression with its parameters spelt as they are declared, if a letter has two forms."""
    if not isinstance(part, ParametricExpression) or set(part.names) <= set(parameters):
        return part
    return part.spelt_as(parameters)


def check_names(uses: list[ParameterUse], parameters: Collection[str]) -> None:
    """Refuse a name that is no parameter, or that is used where a result cannot store it."""
    for use in uses:
        if not isinstance(text := use.part, ParametricExpression):
            continue
        if not (parameters or text.variables):
            real(" ".join(use.keys), str(text))
        with about(": ".join(key for key in use.keys if key != "domain")):
            parse(text, (*text.readable, *parameters))
            if not all(isinstance(part, str | float) for part in use.siblings):
                name, *_ = *text.names, *text.fields
                raise InputError(
                    f"beside an array or a function, an expression cannot name {name}; "
                    "make that a parameter too"
                )


def filled(text: Any, member: Member, domain: Domain) -> Any:
    """An expression with one sample's values put in: a number, other text, or grid values.

    If a value is a function of x and y, then so is the result.
    """
    if not isinstance(text, ParametricExpression):
        return text
    own = {name: member[name] for name in text.names}
    if not (fields := [name for name, value in own.items() if not isinstance(value, float)]):
        return text.filled(own) if text.variables else float(evaluate_formula(text.formula, own))
    if text.variables != ("x", "y"):
        raise InputError(f"{fields[0]} is a field, and {str(text)!r} needs a number; give it one")

    def values(x: Array, y: Array) -> Array:
        there = {name: value(x, y) if callable(value) else value for name, value in own.items()}
        return np.broadcast_to(evaluate(text.tree, there | {"x": x, "y": y}), x.shape)

    return values if any(map(callable, own.values())) else values(**mesh(domain.x, domain.y))


def _constant_parts(tree: Tree, numbers: Collection[str], seen: set[int]) -> list[Tree]:
    """The largest subtrees that read only the parameters `numbers` and are always evaluated."""
    if id(tree) in seen or not isinstance(tree, tuple):
        return []
    seen.add(id(tree))
    if variables_in(tree) <= set(numbers) and not calls_operators(tree):
        return [tree]
    branches = tree[1:2] if tree[0] == "where" else tree[1:]  # The others may not be taken.
    return [part for operand in branches for part in _constant_parts(operand, numbers, seen)]


def first_not_finite(use: ParameterUse, values: Values) -> int | None:
    """The first sample whose values make part of an expression infinite, as A = 0 does in 1/A."""
    numbers = {name: values[name] for name in use.names if values[name].ndim == 1}
    if numbers and isinstance(use.part, ParametricExpression):
        for tree in _constant_parts(use.part.tree, numbers, set()):
            if not (good := np.isfinite(evaluate(tree, numbers))).all():
                return int(np.argmin(good))
    return None
