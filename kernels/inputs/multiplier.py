"""The forms in which a user may give g, the factor of the noise."""

from collections.abc import Callable
from typing import Any

from . import callbacks
from .arguments import brief, is_sequence, real
from .errors import InputError, about
from .expressions import Tree, parse


def tree_of(value: Any, variables: str) -> Tree:
    """The tree of a number or an expression."""
    return parse(value, variables) if isinstance(value, str) else real("a constant", value)


def checked_function(function: Callable[..., Any], *signatures: str) -> Callable[..., Any]:
    """The function, if it takes the arguments of one of these signatures."""
    try:
        count = callbacks.arity(function)
    except (TypeError, ValueError):
        count = -1
    if count not in map(len, signatures):
        forms = " or ".join(f"({', '.join(signature)})" for signature in signatures)
        raise InputError(f"the function must take {forms}")
    return function


def _trees(g: Any) -> tuple[Tree, Tree]:
    if not is_sequence(g):
        return tree_of(g, "uxyt"), tree_of(g, "uxyt")
    if len(g) != 2:
        raise InputError(f"give one expression in u or a pair in u, v, x, y, t, not {brief(g)}")
    return tree_of(g[0], "uvxyt"), tree_of(g[1], "uvxyt")


def checked_g(g: Any) -> Any:
    """g as a number, an expression, a pair of those or a function. Nothing is compiled."""
    with about("g"):
        if callable(g):
            return checked_function(g, "u", "uvxyt")
        trees = _trees(g)
    if is_sequence(g):
        return tuple(t if isinstance(t, float) else str(e) for t, e in zip(trees, g, strict=True))
    return trees[0] if isinstance(trees[0], float) else g


def compile_g(g: Any) -> tuple[int, tuple[float, float]]:
    """The `g` and `gain` of a `Noise`."""
    with about("g"):
        if callable(g):
            return callbacks.from_function(g), (1.0, 1.0)
        first, second = _trees(g)
    if isinstance(first, float) and isinstance(second, float):
        return 0, (first, second)
    return callbacks.from_trees(first, second, not is_sequence(g)), (1.0, 1.0)
