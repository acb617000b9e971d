"""Mathematical expressions typed by users. They are parsed and walked, and never executed."""

import ast
import functools
import itertools
import math
import re
from collections.abc import Sequence

from ..errors import InputError
from .notation import normal_form, to_python
from .signatures import arity
from .trees import BUILDERS, OPERATORS, SPELLINGS, Tree, evaluate

_CONSTANTS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "e": math.e}
_SIGNS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Mod: "%",
}
_SIGNS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_SIGNS |= {ast.FloorDiv: "//", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "neg"}
_LONGEST = 4000
FUNCTION_NAMES = BUILDERS.keys() | SPELLINGS.keys()


def parse(text: str, variables: Sequence[str]) -> Tree:
    """The tree of an expression, with constants folded."""
    if len(text) > _LONGEST:
        raise InputError(f"the expression is longer than {_LONGEST} characters; shorten it")
    try:
        if "#" in text:
            raise SyntaxError
        source = to_python(text, FUNCTION_NAMES)
        if isinstance(node := ast.parse(source, mode="eval").body, ast.Tuple):
            raise InputError(f"{text!r} has a comma; give one expression, with a point in decimals")
        return _tree(node, variables)
    except SyntaxError:
        fix = "check that an operator stands between any two values"
        if text.count("(") != text.count(")"):
            fix = "its brackets do not pair up"
        elif "'" in text or '"' in text:
            fix = "quotes are not allowed in it"
        elif re.search(r"(?<![<>=!~])=(?!=)", text):
            fix = "give only the right side of the =, or == to compare"
        raise InputError(f"cannot read {text!r}; {fix}") from None
    except (RecursionError, MemoryError, OverflowError):
        raise InputError(f"{text[:40]!r} is too large or too deeply nested; simplify it") from None


def _call(name: str, arguments: list[Tree]) -> Tree:
    if (builder := BUILDERS.get(SPELLINGS.get(name.lower(), name.lower()))) is None:
        # A name that is merely near, as sinc is to sin, is another function and no slip.
        slips = [known for known in BUILDERS if set(known) == set(name.lower())]
        hint = (
            f"did you mean {slips[0]!r}?" if len(slips) == 1 else f"there are {' '.join(BUILDERS)}"
        )
        raise InputError(f"unknown function {name!r}; {hint}")
    try:
        return builder(*arguments)
    except TypeError:
        raise InputError(f"give {name} {arity(builder)} argument(s)") from None


def _name(name: str, variables: Sequence[str]) -> Tree:
    for known in (*_CONSTANTS, *variables):
        if normal_form(known) == name:
            return _CONSTANTS.get(known, known)
    if len(name) > 1 and set(name) <= set(variables):
        raise InputError(f"unknown name {name!r}; write the product as {'*'.join(name)}")
    raise InputError(f"unknown name {name!r}; use {', '.join([*variables, 'pi'])}, e or a number")


def _tree(node: ast.expr, variables: Sequence[str]) -> Tree:
    operands: list[Tree] = []

    def of(*nodes: ast.expr) -> list[Tree]:
        operands.extend([_tree(part, variables) for part in nodes])
        return operands

    tree: Tree
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            tree = float(value)
        case ast.Name(id=name):
            return _name(name, variables)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _tree(operand, variables)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _SIGNS:
            tree = OPERATORS[_SIGNS[type(op)]](*of(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _SIGNS:
            tree = OPERATORS[_SIGNS[type(sign)]](*of(left, right))
        case ast.BoolOp(op=word, values=values):
            tree = functools.reduce(OPERATORS[_SIGNS[type(word)]], of(*values))
        case ast.Compare(left=left, ops=ops, comparators=rest) if set(map(type, ops)) <= set(
            _SIGNS
        ):
            pairs = zip(ops, itertools.pairwise(of(left, *rest)), strict=True)
            tests = [OPERATORS[_SIGNS[type(op)]](*pair) for op, pair in pairs]
            tree = functools.reduce(OPERATORS["and"], tests)
        case ast.IfExp(test=test, body=body, orelse=other):
            tree = ("where", *of(test, body, other))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            tree = _call(name, of(*arguments))
        case _:
            raise InputError(
                f"{ast.unparse(node)!r} is not allowed; use numbers, + - * / ^, the variables "
                f"{', '.join(variables) or '(none)'} and functions such as cos"
            )
    if not all(isinstance(operand, float) for operand in operands):
        return tree
    if not math.isfinite(number := float(evaluate(tree, {}))):
        raise InputError(f"{ast.unparse(node)!r} is not a finite number; correct it")
    return number
