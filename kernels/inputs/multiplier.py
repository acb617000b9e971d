"""The forms in which a user may give g, the factor of the noise."""

import functools
from collections.abc import Sequence
from typing import Any

from . import callbacks
from .arguments import brief, is_sequence, real
from .errors import InputError, about
from .expressions import parse
from .functions import Callback, from_function
from .signatures import STATE, arity, checked_function, variables_of
from .trees import Tree, variables_in

_parsed = functools.lru_cache(maxsize=1024)(parse)


def tree_of(value: Any, variables: Sequence[str]) -> Tree:
    """The tree of a number or an expression."""
    return _parsed(value, tuple(variables)) if isinstance(value, str) else real("a constant", value)


def _trees(g: Any) -> tuple[Tree, Tree]:
    if not is_sequence(g):
        return (tree := tree_of(g, ("u", *STATE[2:]))), tree
    if len(g) != 2:
        raise InputError(f"give one expression in u or a pair in u, v, x, y, t, not {brief(g)}")
    return tree_of(g[0], STATE), tree_of(g[1], STATE)


def reads_scalar(field: Any) -> bool:
    """Whether a checked expression, pair of them or function reads the scalar. Nothing compiles."""
    if isinstance(field, tuple):
        return any(map(reads_scalar, field))
    if callable(field):
        return "scalar" in variables_of(field)
    return isinstance(field, str) and "scalar" in variables_in(tree_of(field, STATE))


def checked_g(name: str, g: Any) -> Any:
    """g as a number, an expression, a pair of those or a function. Nothing is compiled."""
    with about(name):
        if callable(g):
            return checked_function(g, STATE, "uvxyt", "u")
        trees = _trees(g)
    if is_sequence(g):
        return tuple(t if isinstance(t, float) else str(e) for t, e in zip(trees, g, strict=True))
    return trees[0] if isinstance(trees[0], float) else g


def compile_g(g: Any, domain: Any) -> Callback:
    """The callback of g."""
    with about("g"):
        if callable(g):
            return from_function(g, domain, each=arity(g) == 1)
        first, second = _trees(g)
    if isinstance(first, float) and isinstance(second, float):
        return Callback(0, frozenset(), gain=(first, second))
    return from_expressions(first, second, not is_sequence(g))


def from_expressions(first: Tree, second: Tree, per_component: bool = False) -> Callback:
    """The callback of two trees."""
    variables = variables_in(first) | variables_in(second)
    return Callback(callbacks.from_trees(first, second, per_component), frozenset(variables))


def compile_field(field: Any, domain: Any, single: bool = False) -> Callback:
    """The callback of a function, of two expressions, or of a `single` one."""
    if callable(field):
        return from_function(field, domain, single)
    first, second = (field, 0.0) if single else field
    return from_expressions(tree_of(first, STATE), tree_of(second, STATE))
