"""The forms in which a user may give a field or the factor g of the noise."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError, about
from .arguments import brief, is_sequence, real
from .parametric import parametric_expression, parsed
from .signatures import STATE, checked_function, variables_of
from .trees import Tree, variables_in


def tree_of(value: Any, variables: Sequence[str]) -> Tree:
    """The tree of a number or an expression, with any parameters among its variables."""
    if not isinstance(value, str):
        return real("a constant", value)
    return parsed(str(value), (*variables, *getattr(value, "names", ())))


def checked_expression(value: Any, variables: Sequence[str]) -> Any:
    """A number, text that is no constant, or a `ParametricExpression` if it names parameters."""
    if text := parametric_expression(value, variables):
        return text
    return tree if isinstance(tree := tree_of(value, variables), float) else str(value)


_OF_EACH = ("u", *STATE[2:])


def reads_scalar(field: Any) -> bool:
    """Whether a checked expression, pair of them or function reads the scalar. Nothing compiles."""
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
    """g as a number, an expression, a pair of those or a function. Nothing is compiled."""
    with about(name):
        if callable(g):
            return checked_function(g, STATE, "uvxyt", "u")
        if not is_sequence(g):
            return checked_expression(g, _OF_EACH)
        if len(g) != 2:
            raise InputError(f"give one expression in u or a pair in u, v, x, y, t, not {brief(g)}")
        return checked_expression(g[0], STATE), checked_expression(g[1], STATE)
