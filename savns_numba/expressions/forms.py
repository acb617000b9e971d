"""The forms in which a user may give a field or the factor g of the noise."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError, about
from .arguments import brief, is_sequence, real
from .parametric import cached_parse, parametric_expression
from .signatures import STATE, checked_function, variables_of
from .trees import Tree, variables_in


def tree_of(value: object, variables: Sequence[str]) -> Tree:
    """The tree of a number or an expression. Any parameters that it names count as variables."""
    if not isinstance(value, str):
        return real("a constant", value)
    return cached_parse(str(value), (*variables, *getattr(value, "names", ())))


def checked_expression(value: object, variables: Sequence[str]) -> Any:
    """A float for a constant, a `ParametricExpression` for text with parameters, else the text."""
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
