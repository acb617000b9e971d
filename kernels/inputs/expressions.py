"""Mathematical expressions typed by users. They are parsed and walked, and never executed."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .errors import InputError, unknown

FUNCTIONS: dict[str, Any] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
_NUMPY = FUNCTIONS | ARITHMETIC | {"^": np.power}
_TYPESET = str.maketrans({"^": "**", "−": "-", "–": "-", "·": "*", "×": "*", "π": "pi"})
_LONGEST = 4000

Tree = float | str | tuple[Any, ...]
"""A number, a variable, or (operation, operand, …)."""


def parse(text: str, variables: Sequence[str]) -> Tree:
    """The tree of an expression, with constants folded."""
    if len(text) > _LONGEST:
        raise InputError(f"the expression is longer than {_LONGEST} characters; shorten it")
    try:
        if "#" in text:
            raise SyntaxError
        return _tree(
            ast.parse(" ".join(text.translate(_TYPESET).split()), mode="eval").body, variables
        )
    except SyntaxError:
        raise InputError(
            f"cannot read {text!r}; check the brackets and write every product with *"
        ) from None
    except (RecursionError, MemoryError, OverflowError):
        raise InputError(f"{text[:40]!r} is too large or too deeply nested; simplify it") from None


def _tree(node: ast.expr, variables: Sequence[str]) -> Tree:
    operands: list[ast.expr]
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _finite(float(value), node)
        case ast.Name(id=name):
            if name not in (*variables, *_CONSTANTS):
                raise unknown("name", name, [*variables, *_CONSTANTS])
            return _CONSTANTS.get(name, name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _tree(operand, variables)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            name, operands = "neg", [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            name, operands = _OPERATORS[type(op)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            if name not in FUNCTIONS:
                raise unknown("function", name, list(FUNCTIONS))
            if len(operands) != FUNCTIONS[name].nin:
                raise InputError(f"give {name} {FUNCTIONS[name].nin} argument(s)")
        case _:
            raise InputError(
                f"{ast.unparse(node)!r} is not allowed; use numbers, + - * / ^, the variables "
                f"{', '.join(variables) or '(none)'} and functions such as cos"
            )
    tree = (name, *(_tree(operand, variables) for operand in operands))
    return tree if variables_in(tree) else _finite(float(evaluate(tree, {})), node)


def _finite(value: float, node: ast.expr) -> float:
    if not math.isfinite(value):
        raise InputError(f"{ast.unparse(node)!r} is not a finite number; correct it")
    return value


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
