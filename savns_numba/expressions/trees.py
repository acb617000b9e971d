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


def _builder(name: str, count: int) -> Any:
    """The function that builds the tree of an operation with `count` operands."""
    if count == 1:
        return lambda a: (name, a)
    return lambda a, b: (name, a, b)


def _variadic_builder(name: str) -> Callable[..., Tree]:
    """The function that builds the tree of `min` or `max` of two or more operands."""
    return lambda a, b, *more: functools.reduce(_builder(name, 2), (a, b, *more))


def _heaviside(a: Tree, at_zero: Tree = 0.5) -> Tree:
    return "where", ("==", a, 0.0), at_zero, (">", a, 0.0)


BUILDERS: dict[str, Callable[..., Tree]] = {
    **{name: _builder(name, function.nin) for name, function in FUNCTIONS.items()},
    **{name: _builder(name, 1) for name in ("erf", "erfc")},
    "min": _variadic_builder("min"),
    "max": _variadic_builder("max"),
    "pow": _builder("^", 2),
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
"""For each function, what builds its tree from the trees of its arguments."""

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
    **{name: _builder(name, 2) for name in ("+", "-", "*", "/", "^", *COMPARISONS)},
    "%": _builder("mod", 2),
    "//": lambda a, b: ("floor", ("/", a, b)),
    "!=": lambda a, b: ("-", 1.0, ("==", a, b)),
    "and": lambda a, b: ("where", a, b, 0.0),
    "or": lambda a, b: ("where", a, a, b),
    "not": lambda a: ("==", a, 0.0),
    "neg": _builder("neg", 1),
}


FIELD_OPERATORS = {"dx": 1, "dy": 1, "laplacian": 1, "mean": 1, "lowpass": 2}
"""The functions of a whole field, with their numbers of arguments. All are linear in the first."""

INVERSE_LAPLACIAN = "(-Δ)⁻¹"
"""One more, which no text can call. It takes a vorticity to its stream function."""


Formula = tuple[tuple[Any, ...], ...]
"""The steps that compute a tree: ("number", hex), ("variable", name) or (operation, step, …)."""


def formula_of(tree: Tree) -> Formula:
    """The distinct subtrees of a tree, each after its operands.

    Hash and compare this, not the tree.

    `a or b` holds a twice, so the paths through a tree can double with each operation in it.
    """
    steps: dict[tuple[Any, ...], int] = {}
    step_of: dict[int, int] = {}  # By the id of a subtree.
    stack = [tree]
    while stack:
        if isinstance(part := stack[-1], tuple):
            if operands := [operand for operand in part[:0:-1] if id(operand) not in step_of]:
                stack += operands
                continue
            step = (part[0], *(step_of[id(operand)] for operand in part[1:]))
        else:
            step = ("variable", part) if isinstance(part, str) else ("number", float(part).hex())
        step_of[id(stack.pop())] = steps.setdefault(step, len(steps))
    return tuple(steps)


def variables_in(tree: Tree) -> set[str]:
    """The variables that a tree depends on."""
    return {step[1] for step in formula_of(tree) if step[0] == "variable"}


def calls_operators(tree: Tree) -> bool:
    """Whether a tree calls a function of a whole field, and so is no formula at each point."""
    return any(step[0] in (*FIELD_OPERATORS, INVERSE_LAPLACIAN) for step in formula_of(tree))


@functools.lru_cache(maxsize=256)
def _last_uses(formula: Formula) -> list[set[int]]:
    """For each step of a formula, those of its operands that no later step needs."""
    last = {operand: index for index, step in enumerate(formula) for operand in step[1:]}
    return [{one for one in step[1:] if last[one] == i} for i, step in enumerate(formula)]


def walk(
    formula: Formula,
    values: Mapping[str, Any],
    operations: Mapping[str, Any],
    number: Callable[..., Any],
) -> Any:
    """Evaluate a formula with the given `operations`, variables' `values` and type of `number`."""
    results: list[Any] = []
    for (name, *operands), done in zip(formula, _last_uses(formula), strict=True):
        if name == "variable":
            results.append(values[operands[0]])
        elif name == "number":
            results.append(number(float.fromhex(operands[0])))
        else:
            results.append(operations[name](*map(results.__getitem__, operands)))
            for operand in done:  # It may be an array as large as the grid.
                results[operand] = None
    return results[-1]


def evaluate_formula(formula: Formula, values: Mapping[str, Any]) -> Any:
    """The value of a formula on NumPy arrays."""
    with np.errstate(all="ignore"):
        return walk(formula, values, _NUMPY, np.float64)


def evaluate(tree: Tree, values: Mapping[str, Any], operators: Mapping[str, Any] = {}) -> Any:
    """The value of a tree on NumPy arrays, with any `FIELD_OPERATORS` that it calls."""
    with np.errstate(all="ignore"):
        return walk(formula_of(tree), values, _NUMPY | dict(operators), np.float64)


class NameTable(dict[str, Any]):
    """A mapping for `walk` with some `known` entries, and `other(name)` for any other name."""

    def __init__(self, known: Mapping[str, Any], other: Callable[[str], Any]) -> None:
        super().__init__(known)
        self._other = other

    def __missing__(self, name: str) -> Any:
        return self._other(name)


def substituted(tree: Tree, trees: Mapping[str, Tree]) -> Tree:
    """The tree with the given `trees` in place of some of its variables."""
    rules = NameTable({}, lambda name: lambda *operands: (name, *operands))
    result: Tree = walk(formula_of(tree), NameTable(trees, str), rules, float)
    return result
