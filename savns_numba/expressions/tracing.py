"""The formula that a Python function computes, found by calling it on symbols.

Python itself works out all that does not depend on the arguments, so helpers, globals and integer
arithmetic mean what they always do. The function runs once for each way through its branches.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .rebinding import is_helper, rebound
from .signatures import by_keywords
from .trees import BUILDERS, COMPARISONS, OPERATORS, SPELLINGS, Formula, Tree, formula_of

_MOST_NODES, _MOST_WAYS = 3000, 64
_SIGNS = {
    "add": "+",
    "sub": "-",
    "mul": "*",
    "truediv": "/",
    "floordiv": "//",
    "mod": "%",
    "pow": "^",
}
_SIGNS |= {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
    "and": "and",
    "or": "or",
}
_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "negative": "neg"}
_UFUNCS |= {test.__name__: sign for sign, test in COMPARISONS.items()} | {"not_equal": "!="}
_UFUNCS |= {"bitwise_and": "and", "bitwise_or": "or", "logical_and": "and", "logical_or": "or"}


class Untraceable(BaseException):
    """The function does what no formula can. Its own `except Exception` must not catch this."""


def _builder(name: str) -> Callable[..., Tree] | None:
    return OPERATORS.get(_UFUNCS.get(name, "")) or BUILDERS.get(SPELLINGS.get(name, name))


class _Way:
    """One way through the branches: the answers that are given, and the tests that were met."""

    def __init__(self, answers: list[bool]) -> None:
        self.answers = answers
        self.tests: list[Tree] = []
        self._places: dict[Formula, int] = {}

    def decide(self, test: Tree) -> bool:
        if (place := self._places.setdefault(formula_of(test), len(self.tests))) == len(self.tests):
            self.tests.append(test)
        if len(self.tests) > _MOST_WAYS:
            raise Untraceable
        return self.answers[place] if place < len(self.answers) else True


class _Symbol:
    """A number that remembers how it was computed."""

    shape, ndim = (), 0

    def __init__(self, tree: Tree, nodes: int, way: _Way) -> None:
        if nodes > _MOST_NODES:
            raise Untraceable
        self.tree, self.nodes, self.way = tree, nodes, way

    def apply(self, builder: Callable[..., Tree] | None, *operands: Any) -> "_Symbol":
        if builder is None:
            raise Untraceable
        nodes = 1 + sum(getattr(operand, "nodes", 1) for operand in operands)
        try:
            return _Symbol(builder(*map(_tree, operands)), nodes, self.way)
        except TypeError:
            raise Untraceable from None

    def __bool__(self) -> bool:
        return self.way.decide(self.tree)

    def __neg__(self) -> "_Symbol":
        return self.apply(OPERATORS["neg"], self)

    def __pos__(self) -> "_Symbol":
        return self

    def __abs__(self) -> "_Symbol":
        return self.apply(BUILDERS["abs"], self)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        plain = method == "__call__" and not options
        return self.apply(_builder(ufunc.__name__) if plain else None, *operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if function in (np.zeros_like, np.ones_like):
            return float(function is np.ones_like)
        return self.apply(None if options else _builder(function.__name__), *operands)

    def _refuse(self, *_: Any) -> Any:
        raise Untraceable

    __float__ = __index__ = __int__ = __round__ = __getattr__ = __invert__ = _refuse


def _operator(sign: str, reflected: bool) -> Any:
    return lambda a, b: a.apply(OPERATORS[sign], *((b, a) if reflected else (a, b)))


for _name, _sign in _SIGNS.items():
    setattr(_Symbol, f"__{_name}__", _operator(_sign, False))
    setattr(_Symbol, f"__r{_name}__", _operator(_sign, True))


def _tree(value: Any) -> Tree:
    if isinstance(value, _Symbol):
        return value.tree
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise Untraceable
    return float(value)


def _of_math(function: Any) -> Any:
    """A function of the math module that takes symbols too."""

    def on_symbols(*operands: Any) -> Any:
        symbols = [operand for operand in operands if isinstance(operand, _Symbol)]
        name = "" if function is math.remainder else function.__name__  # NumPy's is another.
        return symbols[0].apply(_builder(name), *operands) if symbols else function(*operands)

    return on_symbols


def _for_symbols(value: Any, names: list[str]) -> Any:
    value = getattr(value, "py_func", value) if callable(value) else value
    if isinstance(value, ModuleType) and value is math:
        return SimpleNamespace(**{n: _for_symbols(getattr(math, n), []) for n in dir(math)})
    if callable(value) and getattr(value, "__module__", "") == "math":
        return _of_math(value)
    if isinstance(value, functools.partial):
        return functools.partial(_for_symbols(value.func, []), *value.args, **value.keywords)
    if is_helper(value):  # Bound when called, since it may call itself.
        return lambda *operands, **options: rebound(value, _for_symbols)(*operands, **options)
    return value


def traced(
    function: Any, variables: Sequence[str], components: int, keywords: Sequence[str] = ()
) -> list[Tree]:
    """The tree of each component of function(*variables). Where the function raises it is NaN."""
    ways = itertools.count()

    def follow(answers: list[bool]) -> list[Tree]:
        if next(ways) > 2 * _MOST_WAYS:
            raise Untraceable
        way = _Way(answers)
        try:
            symbols = (_Symbol(name, 1, way) for name in variables)
            value = by_keywords(_for_symbols(function, []), keywords)(*symbols)
            trees = [_tree(part) for part in (value if components > 1 else [value])]
        except Exception:
            trees = [math.nan] * components
        if len(trees) != components:
            raise Untraceable
        if len(way.tests) <= len(answers):
            return trees
        branches = zip(follow([*answers, True]), follow([*answers, False]), strict=True)
        test = way.tests[len(answers)]
        return [a if formula_of(a) == formula_of(b) else ("where", test, a, b) for a, b in branches]

    return follow([])
