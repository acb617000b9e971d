"""Checks of the constants and expressions that give a coefficient or a field.

An expression that names parameters stays text until a problem gives their values.
"""

import functools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, about
from .arguments import brief, is_sequence, real
from .notation import normal_form, to_python
from .parser import FUNCTION_NAMES, cached_parse, parse
from .signatures import STATE, checked_function, variables_of
from .trees import Formula, Tree, calls_operators, evaluate_formula, formula_of, variables_in

VARIABLES = (*STATE, "k", "p", "vorticity", "rng")
"""The names that some expression or function may read, and that no parameter may take."""


def _in_text(variables: Sequence[str]) -> tuple[str, ...]:
    """What an expression may read where a function gets these. Beside u there is the vorticity."""
    return (*variables, "vorticity") if {"u", "scalar"} <= set(variables) else tuple(variables)


class ParametricExpression(str):
    """An expression in `variables` and in the parameters that `names` lists."""

    variables: tuple[str, ...]
    names: tuple[str, ...]
    fields: tuple[str, ...] = ()  # Other names that a problem has given a meaning, such as psi.
    firsts: Mapping[str, float] = {}  # The first value of each of those that is a series.

    @property
    def readable(self) -> tuple[str, ...]:
        """All names that it may read, but for the parameters."""
        return *_in_text(self.variables), *self.fields

    def reading(
        self, fields: Collection[str], firsts: Mapping[str, float]
    ) -> "ParametricExpression":
        """The expression in which those of its names are `fields`, and the others parameters."""
        text, names = ParametricExpression(self), _parameter_names(str(self))
        text.variables, text.names = self.variables, tuple(n for n in names if n not in fields)
        text.fields = tuple(name for name in names if name in fields)
        text.firsts = {name: firsts[name] for name in text.fields if name in firsts}
        return text

    @property
    def tree(self) -> Tree:
        """The expression's tree, in which the parameters are variables too."""
        return cached_parse(str(self), (*self.readable, *self.names))

    @property
    def formula(self) -> Formula:
        """The steps that compute its `tree`."""
        return _formula(str(self), (*self.readable, *self.names))

    def filled(self, numbers: Mapping[str, float]) -> str:
        """The text with these numbers in place of the parameters' names."""
        text = self._substituted({name: f"({number!r})" for name, number in numbers.items()})
        if self.fields or not any(("variable", name) in self.formula for name in self.variables):
            return text
        filled = FilledExpression(text)
        filled.source, filled.numbers = self, numbers
        return filled

    def spelt_as(self, names: Iterable[str]) -> str:
        """The text with its parameters spelt as in `names`, where a letter has two forms."""
        return self._substituted({name: name for name in names})

    def _substituted(self, texts: Mapping[str, str]) -> str:
        words, places = _words(str(self))
        new = list(words)
        for name, text in texts.items():
            for place in places.get(normal_form(name), ()):
                new[place] = text
        return " ".join(new)


class FilledExpression(str):
    """An expression with one sample's numbers in it. It is evaluated without being parsed again."""

    source: ParametricExpression
    numbers: Mapping[str, float]


@functools.lru_cache(maxsize=1024)
def _formula(text: str, variables: tuple[str, ...]) -> Formula:
    return formula_of(cached_parse(text, variables))


@functools.lru_cache(maxsize=256)
def _words(text: str) -> tuple[list[str], dict[str, list[int]]]:
    """The words of an expression, and the places of each by its normal form."""
    words, places = to_python(text, FUNCTION_NAMES).split(), dict[str, list[int]]()
    for place, word in enumerate(words):
        places.setdefault(normal_form(word), []).append(place)
    return words, places


def evaluate_text(text: str, values: Mapping[str, Any]) -> Any:
    """The value of an expression in the variables that `values` names, on NumPy arrays."""
    if isinstance(text, FilledExpression) and text.source.variables == tuple(values):
        numbers = {name: np.float64(number) for name, number in text.numbers.items()}
        return evaluate_formula(text.source.formula, {**numbers, **values})
    return evaluate_formula(_formula(str(text), tuple(values)), values)


@functools.lru_cache(maxsize=1024)
def _parameter_names(text: str) -> tuple[str, ...]:
    """The names in an expression that are not variables. Invalid text has none."""
    try:
        words = re.findall(r"(?<![\w.])[^\W\d]\w*", to_python(text, FUNCTION_NAMES))
        found = variables_in(parse(text, (*VARIABLES, *words)))
    except InputError:
        return ()
    return tuple(sorted(found.difference(VARIABLES)))


def parametric_expression(
    value: object, variables: Sequence[str] = ()
) -> ParametricExpression | None:
    """The value as a `ParametricExpression` if it is text that names parameters, else None."""
    if not isinstance(value, str) or not (names := _parameter_names(str(value))):
        return None
    text = ParametricExpression(value)
    text.variables, text.names = tuple(variables), names
    text.tree  # noqa: B018  (It refuses a variable that has no meaning here.)
    return text


def amount(name: str, value: object, least: float = -math.inf, *, positive: bool = False) -> Any:
    """A coefficient of the equation: a finite float, or an expression in parameters."""
    try:
        return parametric_expression(value) or real(name, value, least, positive=positive)
    except InputError:
        return real(name, value, least, positive=positive)


def tree_of(value: object, variables: Sequence[str]) -> Tree:
    """The tree of a number or an expression. Any parameters that it names count as variables."""
    if not isinstance(value, str):
        return real("a constant", value)
    own = *getattr(value, "fields", ()), *getattr(value, "names", ())
    return cached_parse(str(value), (*_in_text(variables), *own))


def checked_expression(value: object, variables: Sequence[str]) -> Any:
    """A float for a constant, a `ParametricExpression` for text with parameters, else the text."""
    if isinstance(value, FilledExpression) and value.source.variables == tuple(variables):
        return value
    if (
        isinstance(value, ParametricExpression)
        and value.fields
        and value.variables == tuple(variables)
    ):
        return value
    if text := parametric_expression(value, variables):
        return text
    return tree if isinstance(tree := tree_of(value, variables), float) else str(value)


_COMPONENTWISE_VARIABLES = ("u", *STATE[2:])
"""What a single expression for g may read. It applies to each component, which it calls u."""


def reads_scalar(field: object) -> bool:
    """Whether a checked expression, pair or function reads the scalar. Nothing is compiled."""
    if isinstance(field, tuple):
        return any(map(reads_scalar, field))
    if callable(field):
        return "scalar" in variables_of(field)
    return (
        isinstance(field, str)
        and "scalar" in field
        and "scalar" in variables_in(tree_of(field, STATE))
    )


def reads_fields(field: object) -> bool:
    """Whether a checked expression or a pair reads more than the state at one point."""
    if isinstance(field, tuple):
        return any(map(reads_fields, field))
    if not isinstance(field, str):
        return False
    tree = tree_of(field, STATE)
    return (
        bool(getattr(field, "fields", ()))
        or "vorticity" in variables_in(tree)
        or calls_operators(tree)
    )


def checked_g(name: str, g: Any) -> Any:
    """The noise factor g as a number, an expression, a pair of those or a function.

    Nothing is compiled.
    """
    with about(name):
        if callable(g):
            return checked_function(g, STATE, "uvxyt", "u")
        if not is_sequence(g):
            return checked_expression(g, _COMPONENTWISE_VARIABLES)
        if len(g) != 2:
            raise InputError(f"give one expression in u or a pair in u, v, x, y, t, not {brief(g)}")
        return checked_expression(g[0], STATE), checked_expression(g[1], STATE)


def checked_wall_expression(value: object, along: str) -> Any:
    """A `checked_expression` in these coordinates, and in t only if it reads that."""
    variables = (*along, "t")
    return checked_expression(value, variables if "t" in variables_in(_any_tree(value)) else along)


def _any_tree(value: object) -> Tree:
    """The tree of a text, whatever it names, or 0 for any other value or invalid text."""
    try:
        return cached_parse(str(value), (*VARIABLES, *_parameter_names(str(value))))
    except InputError:
        return 0.0


def varies_in_time(value: object) -> bool:
    """Whether the checked value of a lid or a wall reads t, or data over time."""
    return isinstance(value, str) and (
        bool(getattr(value, "fields", ())) or "t" in variables_in(_any_tree(value))
    )
