"""The formula that a Python function computes, found by calling it on symbols.

Python itself works out all that does not depend on the arguments, so helpers, globals and integer
arithmetic mean what they always do. The function runs once for each path through its branches.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from .signatures import by_keywords
from .trees import BUILDERS, COMPARISONS, OPERATORS, SPELLINGS, Formula, Tree, formula_of

_MAX_NODES, _MAX_BRANCHES = 3000, 64
_OPERATOR_METHODS = {
    "add": "+",
    "sub": "-",
    "mul": "*",
    "truediv": "/",
    "floordiv": "//",
    "mod": "%",
    "pow": "^",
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
    """A function has no formula. It is a BaseException so that the function cannot catch it."""


def _builder(name: str) -> Callable[..., Tree] | None:
    """The function that builds the tree for an operation of this name, if there is one."""
    return OPERATORS.get(_UFUNCS.get(name, "")) or BUILDERS.get(SPELLINGS.get(name, name))


class _BranchPath:
    """One path through a function's branches: the preset `answers`, and the `tests` met so far."""

    def __init__(self, answers: list[bool]) -> None:
        self.answers = answers
        self.tests: list[Tree] = []
        self._test_index: dict[Formula, int] = {}

    def decide(self, test: Tree) -> bool:
        """The outcome of a test on this path. It is True for a test beyond the preset answers."""
        index = self._test_index.setdefault(formula_of(test), len(self.tests))
        if index == len(self.tests):
            self.tests.append(test)
        if len(self.tests) > _MAX_BRANCHES:
            raise Untraceable
        return self.answers[index] if index < len(self.answers) else True


class _Symbol:
    """A stand-in for a number, which records the operations on it as a tree."""

    shape, ndim = (), 0

    def __init__(self, tree: Tree, nodes: int, path: _BranchPath) -> None:
        if nodes > _MAX_NODES:
            raise Untraceable
        self.tree, self.nodes, self.path = tree, nodes, path

    def apply(self, builder: Callable[..., Tree] | None, *operands: object) -> "_Symbol":
        if builder is None:
            raise Untraceable
        nodes = 1 + sum(getattr(operand, "nodes", 1) for operand in operands)
        try:
            return _Symbol(builder(*map(_as_tree, operands)), nodes, self.path)
        except TypeError:
            raise Untraceable from None

    def __bool__(self) -> bool:
        return self.path.decide(self.tree)

    def __neg__(self) -> "_Symbol":
        return self.apply(OPERATORS["neg"], self)

    def __pos__(self) -> "_Symbol":
        return self

    def __abs__(self) -> "_Symbol":
        return self.apply(BUILDERS["abs"], self)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **options: object
    ) -> "_Symbol":
        plain = method == "__call__" and not options
        return self.apply(_builder(ufunc.__name__) if plain else None, *operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if function in (np.zeros_like, np.ones_like):
            return float(function is np.ones_like)
        return self.apply(None if options else _builder(function.__name__), *operands)

    def _refuse(self, *_: object) -> NoReturn:
        raise Untraceable

    __float__ = __index__ = __int__ = __round__ = __getattr__ = __invert__ = _refuse


def _operator_method(sign: str, reflected: bool) -> Callable[[_Symbol, object], _Symbol]:
    return lambda a, b: a.apply(OPERATORS[sign], *((b, a) if reflected else (a, b)))


for _name, _sign in _OPERATOR_METHODS.items():
    setattr(_Symbol, f"__{_name}__", _operator_method(_sign, False))
    setattr(_Symbol, f"__r{_name}__", _operator_method(_sign, True))


def _as_tree(value: Any) -> Tree:
    if isinstance(value, _Symbol):
        return value.tree
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise Untraceable
    return float(value)


def _symbolic_math_function(function: Callable[..., float]) -> Callable[..., object]:
    """A version of a function of the `math` module that also takes symbols."""

    def on_symbols(*operands: Any) -> Any:
        symbols = [operand for operand in operands if isinstance(operand, _Symbol)]
        # NumPy's `remainder` is a different function, so this one has no tree.
        name = "" if function is math.remainder else function.__name__
        return symbols[0].apply(_builder(name), *operands) if symbols else function(*operands)

    return on_symbols


def _accepting_symbols(value: Any, names: list[str]) -> Any:
    """A value that a traced function uses, with `math` and helpers adapted to take symbols."""
    value = getattr(value, "py_func", value) if callable(value) else value
    if isinstance(value, ModuleType) and value is math:
        return SimpleNamespace(**{n: _accepting_symbols(getattr(math, n), []) for n in dir(math)})
    if callable(value) and getattr(value, "__module__", "") == "math":
        return _symbolic_math_function(value)
    if isinstance(value, functools.partial):
        return functools.partial(_accepting_symbols(value.func, []), *value.args, **value.keywords)
    if is_helper(value):  # Bound when called, since it may call itself.
        return lambda *operands, **options: rebound(value, _accepting_symbols)(*operands, **options)
    return value


def traced(
    function: Callable[..., object],
    variables: Sequence[str],
    components: int,
    keywords: Sequence[str] = (),
) -> list[Tree]:
    """The tree of each component of function(*variables). Where the function raises, it is NaN."""
    calls = itertools.count()

    def follow(answers: list[bool]) -> list[Tree]:
        if next(calls) > 2 * _MAX_BRANCHES:
            raise Untraceable
        path = _BranchPath(answers)
        try:
            symbols = (_Symbol(name, 1, path) for name in variables)
            value = by_keywords(_accepting_symbols(function, []), keywords)(*symbols)
            trees = [_as_tree(part) for part in (value if components > 1 else [value])]
        except Exception:
            trees = [math.nan] * components
        if len(trees) != components:
            raise Untraceable
        if len(path.tests) <= len(answers):
            return trees
        branches = zip(follow([*answers, True]), follow([*answers, False]), strict=True)
        test = path.tests[len(answers)]
        return [a if formula_of(a) == formula_of(b) else ("where", test, a, b) for a, b in branches]

    return follow([])


def names_in(code: CodeType) -> list[str]:
    """The global names and attributes that a code object and its inner functions use."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted({*code.co_names, *itertools.chain.from_iterable(inner)})


def is_helper(value: object) -> bool:
    """Whether a value is a plain function from outside NumPy, SciPy, numba and this package."""
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    libraries = "numpy", "scipy", "numba", "savns_numba"
    return isinstance(value, FunctionType) and package not in libraries


def rebound(function: Any, replace: Callable[[Any, list[str]], Any]) -> FunctionType:
    """A copy of a function with other values for its globals, closure and defaults.

    Each value becomes `replace(value, names)`, where `names` are those that the code uses.
    """
    names = names_in(function.__code__)
    known = function.__builtins__ | function.__globals__
    scope = {name: replace(known[name], names) for name in names if name in known}
    scope |= {"__builtins__": function.__builtins__, "__name__": function.__module__}
    cells = tuple(
        CellType(replace(cell.cell_contents, names)) for cell in function.__closure__ or ()
    )
    defaults = tuple(replace(value, names) for value in function.__defaults__ or ())
    copy = FunctionType(function.__code__, scope, function.__name__, defaults or None, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
