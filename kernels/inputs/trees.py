"""Formulas as trees, whether they were typed as text or traced from a Python function."""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Tree = float | str | tuple[Any, ...]
"""A number, a variable, or (operation, operand, …). True is 1, and false is 0."""

FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name)
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "hypot"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "exp", "expm1"),
        *("log", "log2", "log10", "log1p", "sqrt", "cbrt", "abs", "sign", "floor", "ceil", "trunc"),
        *("mod", "fmod", "copysign"),
    )
} | {"min": np.minimum, "max": np.maximum}

ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
}

_NUMPY = (
    FUNCTIONS
    | ARITHMETIC
    | {name: np.vectorize(getattr(math, name), [float]) for name in ("erf", "erfc")}
    | {name: lambda a, b, test=test: 1.0 * test(a, b) for name, test in COMPARISONS.items()}
    | {"^": np.power, "where": lambda test, a, b: np.where(test != 0, a, b)}
)


def _operation(name: str, count: int) -> Any:
    return {1: lambda a: (name, a), 2: lambda a, b: (name, a, b)}[count]


def _heaviside(a: Tree, at_zero: Tree = 0.5) -> Tree:
    return "where", ("==", a, 0.0), at_zero, (">", a, 0.0)


BUILDERS: dict[str, Callable[..., Tree]] = {
    **{name: _operation(name, function.nin) for name, function in FUNCTIONS.items()},
    **{name: _operation(name, 1) for name in ("erf", "erfc")},
    "min": lambda a, b, *more: functools.reduce(_operation("min", 2), more, ("min", a, b)),
    "max": lambda a, b, *more: functools.reduce(_operation("max", 2), more, ("max", a, b)),
    "pow": _operation("^", 2),
    "square": lambda a: ("^", a, 2.0),
    "sec": lambda a: ("/", 1.0, ("cos", a)),
    "csc": lambda a: ("/", 1.0, ("sin", a)),
    "cot": lambda a: ("/", 1.0, ("tan", a)),
    "sech": lambda a: ("/", 1.0, ("cosh", a)),
    "csch": lambda a: ("/", 1.0, ("sinh", a)),
    "coth": lambda a: ("/", 1.0, ("tanh", a)),
    "clip": lambda a, low, high: ("min", ("max", a, low), high),
    "where": lambda test, a, b: ("where", test, a, b),
    "heaviside": _heaviside,
}
"""The tree of each function, from the trees of its arguments."""

SPELLINGS = {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
} | {
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "sgn": "sign",
    "minimum": "min",
    "maximum": "max",
    "power": "pow",
    "remainder": "mod",
    "rem": "fmod",
    "fix": "trunc",
    "cosec": "csc",
}
"""Other names of the `BUILDERS`, from NumPy, MATLAB and textbooks."""

OPERATORS: dict[str, Callable[..., Tree]] = {
    **{name: _operation(name, 2) for name in ("+", "-", "*", "/", "^", *COMPARISONS)},
    "%": _operation("mod", 2),
    "//": lambda a, b: ("floor", ("/", a, b)),
    "!=": lambda a, b: ("-", 1.0, ("==", a, b)),
    "and": lambda a, b: ("where", a, b, 0.0),
    "or": lambda a, b: ("where", a, a, b),
    "not": lambda a: ("==", a, 0.0),
    "neg": _operation("neg", 1),
}


def variables_in(tree: Tree) -> set[str]:
    """The variables that a tree depends on."""
    if isinstance(tree, tuple):
        return set().union(*map(variables_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def walk(
    tree: Tree, values: Mapping[str, Any], operations: Mapping[str, Any], number: Callable[..., Any]
) -> Any:
    """The value of a tree in any arithmetic."""
    if isinstance(tree, tuple):
        return operations[tree[0]](*(walk(part, values, operations, number) for part in tree[1:]))
    return values[tree] if isinstance(tree, str) else number(tree)


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """The value of a tree on NumPy arrays."""
    with np.errstate(all="ignore"):
        return walk(tree, values, _NUMPY, np.float64)
