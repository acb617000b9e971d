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
from .trees import BUILDERS, FIELD_OPERATORS, OPERATORS, SPELLINGS, Tree, evaluate

_CONSTANTS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "e": math.e}
_OPERATOR_SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Mod: "%",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.FloorDiv: "//",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.USub: "neg",
}
_MAX_LENGTH = 4000
FUNCTION_NAMES = BUILDERS.keys() | SPELLINGS.keys()


def parse(text: str, variables: Sequence[str]) -> Tree:
    """The tree of an expression, with constants folded."""
    if len(text) > _MAX_LENGTH:
        raise InputError(f"the expression is longer than {_MAX_LENGTH} characters; shorten it")
    try:
        if "#" in text:
            raise SyntaxError
        source = to_python(text, FUNCTION_NAMES)
        if isinstance(node := ast.parse(source, mode="eval").body, ast.Tuple):
            raise InputError(f"{text!r} has a comma; give one expression, with a point in decimals")
        return _node_tree(node, variables)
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


cached_parse = functools.lru_cache(maxsize=1024)(parse)


def _call_tree(name: str, arguments: list[Tree]) -> Tree:
    """The tree of a call of a named function."""
    if (builder := BUILDERS.get(SPELLINGS.get(name.lower(), name.lower()))) is None:
        # Only the same letters make a typo. A similar name, as sinc is to sin, is another function.
        typos = [known for known in BUILDERS if set(known) == set(name.lower())]
        hint = (
            f"did you mean {typos[0]!r}?" if len(typos) == 1 else f"there are {' '.join(BUILDERS)}"
        )
        raise InputError(f"unknown function {name!r}; {hint}")
    try:
        return builder(*arguments)
    except TypeError:
        raise InputError(f"give {name} {arity(builder)} argument(s)") from None


def _operator_tree(name: str, arguments: list[Tree], variables: Sequence[str]) -> Tree:
    """The tree of a call of one of the `FIELD_OPERATORS`."""
    if "vorticity" not in variables:
        raise InputError(
            f"{name} works only in a force, g, a source, a closure or a diagnostic; write it out"
        )
    if len(arguments) != FIELD_OPERATORS[name]:
        raise InputError(f"give {name} {FIELD_OPERATORS[name]} argument(s)")
    if name == "lowpass" and not (isinstance(k := arguments[1], float) and k >= 0):
        raise InputError("lowpass(f, k) needs a constant k of at least 0; write its number there")
    if isinstance(arguments[0], float):
        return arguments[0] if name in ("mean", "lowpass") else 0.0
    return name, *arguments


def _name_tree(name: str, variables: Sequence[str]) -> Tree:
    """The tree of a named constant or a variable."""
    for known in (*_CONSTANTS, *variables):
        if normal_form(known) == name:
            return _CONSTANTS.get(known, known)
    if len(name) > 1 and set(name) <= set(variables):
        raise InputError(f"unknown name {name!r}; write the product as {'*'.join(name)}")
    raise InputError(f"unknown name {name!r}; use {', '.join([*variables, 'pi'])}, e or a number")


def _node_tree(node: ast.expr, variables: Sequence[str]) -> Tree:
    """The tree of a node of Python's syntax tree, folded to a number if it is constant."""
    operands: list[Tree] = []

    def converted(*nodes: ast.expr) -> list[Tree]:
        operands.extend([_node_tree(part, variables) for part in nodes])
        return operands

    tree: Tree
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            tree = float(value)
        case ast.Name(id=name):
            return _name_tree(name, variables)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _node_tree(operand, variables)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATOR_SYMBOLS:
            tree = OPERATORS[_OPERATOR_SYMBOLS[type(op)]](*converted(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATOR_SYMBOLS:
            tree = OPERATORS[_OPERATOR_SYMBOLS[type(sign)]](*converted(left, right))
        case ast.BoolOp(op=word, values=values):
            tree = functools.reduce(OPERATORS[_OPERATOR_SYMBOLS[type(word)]], converted(*values))
        case ast.Compare(left=left, ops=ops, comparators=rest) if set(map(type, ops)) <= set(
            _OPERATOR_SYMBOLS
        ):
            pairs = zip(ops, itertools.pairwise(converted(left, *rest)), strict=True)
            tests = [OPERATORS[_OPERATOR_SYMBOLS[type(op)]](*pair) for op, pair in pairs]
            tree = functools.reduce(OPERATORS["and"], tests)
        case ast.IfExp(test=test, body=body, orelse=other):
            tree = ("where", *converted(test, body, other))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
            name in FIELD_OPERATORS
        ):
            return _operator_tree(name, converted(*arguments), variables)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            tree = _call_tree(name, converted(*arguments))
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
