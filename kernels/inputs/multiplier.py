"""The forms in which a user may give g, the factor of the noise."""

from collections.abc import Sequence
from typing import Any

from .arguments import brief, is_sequence, real
from .errors import InputError, about
from .functions import Callback, from_function, of_trees
from .naming import opened, parsed
from .signatures import STATE, arity, checked_function, variables_of
from .trees import Tree, variables_in


def tree_of(value: Any, variables: Sequence[str]) -> Tree:
    """The tree of a number or an expression. One that is `Open` has its parameters in it."""
    if not isinstance(value, str):
        return real("a constant", value)
    return parsed(str(value), (*variables, *getattr(value, "names", ())))


def checked_expression(value: Any, variables: Sequence[str]) -> Any:
    """A number, or text that is no constant, which is `Open` if it names parameters."""
    if text := opened(value, variables):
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


def compile_g(g: Any, domain: Any, parameters: Sequence[str] = ()) -> Callback:
    """The callback of a checked g."""
    with about("g"):
        if callable(g):
            return from_function(g, domain, each=arity(g) == 1, parameters=parameters)
        first, second = (tree_of(part, STATE) for part in (g if is_sequence(g) else (g, g)))
    if isinstance(first, float) and isinstance(second, float):
        return Callback(0, frozenset(), gain=(first, second))
    return of_trees(first, second, not is_sequence(g), parameters)


def compile_field(
    field: Any, domain: Any, single: bool = False, parameters: Sequence[str] = ()
) -> Callback:
    """The callback of a function, of two expressions, or of a `single` one."""
    if callable(field):
        return from_function(field, domain, single, parameters=parameters)
    first, second = (field, 0.0) if single else field
    return of_trees(tree_of(first, STATE), tree_of(second, STATE), False, parameters)
