"""Symbolic derivatives of expression trees.

At a kink of `abs`, `min` or `max` the derivative is the mean of those on both sides. A jump adds
nothing. Where the argument of a root or a power does not change, neither does its value, so
√(u² + v²) has the derivative 0 at rest.
"""

import functools
import math
from collections.abc import Callable

from .trees import COMPARISONS, NameTable, Tree, formula_of, walk


def added(*trees: Tree) -> Tree:
    """The sum of trees, leaving out those that are 0."""
    nonzero = [tree for tree in trees if tree != 0.0]
    return functools.reduce(lambda a, b: ("+", a, b), nonzero) if nonzero else 0.0


def product(a: Tree, b: Tree) -> Tree:
    """The product of two trees, simplified if either is 0 or 1."""
    if 0.0 in (a, b):
        return 0.0
    if a == 1.0:
        return b
    return a if b == 1.0 else ("*", a, b)


def _reciprocal(a: Tree) -> Tree:
    return "/", 1.0, a


def _squares(a: Tree, b: Tree, sign: str = "+") -> Tree:
    """a² + b², or a² - b² with the sign "-"."""
    return sign, ("*", a, a), ("*", b, b)


def _max_partials(a: Tree, b: Tree) -> tuple[Tree, Tree]:
    """The partial derivatives of max(a, b). Each is ½ where a = b."""
    first = "+", (">", a, b), ("*", 0.5, ("==", a, b))
    return first, ("-", 1.0, first)


def _power_partials(f: Tree, a: Tree, b: Tree) -> tuple[Tree, Tree]:
    """The partial derivatives of f = a^b."""
    lower = b - 1 if isinstance(b, float) else ("-", b, 1.0)
    return ("where", b, ("*", b, ("^", a, lower)), 0.0), ("where", f, ("*", f, ("log", a)), 0.0)


_ERF_FACTOR = 2 / math.sqrt(math.pi)

_PARTIALS: dict[str, Callable[..., tuple[Tree, ...]]] = {
    "+": lambda f, a, b: (1.0, 1.0),
    "-": lambda f, a, b: (1.0, -1.0),
    "*": lambda f, a, b: (b, a),
    "/": lambda f, a, b: (_reciprocal(b), ("neg", ("/", f, b))),
    "^": _power_partials,
    "neg": lambda f, a: (-1.0,),
    "sin": lambda f, a: (("cos", a),),
    "cos": lambda f, a: (("neg", ("sin", a)),),
    "tan": lambda f, a: (_squares(1.0, f),),
    "asin": lambda f, a: (_reciprocal(("sqrt", _squares(1.0, a, "-"))),),
    "acos": lambda f, a: (("/", -1.0, ("sqrt", _squares(1.0, a, "-"))),),
    "atan": lambda f, a: (_reciprocal(_squares(1.0, a)),),
    "atan2": lambda f, a, b: (("/", b, _squares(a, b)), ("/", ("neg", a), _squares(a, b))),
    "hypot": lambda f, a, b: (("where", f, ("/", a, f), 0.0), ("where", f, ("/", b, f), 0.0)),
    "sinh": lambda f, a: (("cosh", a),),
    "cosh": lambda f, a: (("sinh", a),),
    "tanh": lambda f, a: (_squares(1.0, f, "-"),),
    "asinh": lambda f, a: (_reciprocal(("hypot", 1.0, a)),),
    "acosh": lambda f, a: (_reciprocal(("sqrt", _squares(a, 1.0, "-"))),),
    "atanh": lambda f, a: (_reciprocal(_squares(1.0, a, "-")),),
    "exp": lambda f, a: (f,),
    "expm1": lambda f, a: (("exp", a),),
    "log": lambda f, a: (_reciprocal(a),),
    "log2": lambda f, a: (("/", 1 / math.log(2), a),),
    "log10": lambda f, a: (("/", 1 / math.log(10), a),),
    "log1p": lambda f, a: (_reciprocal(("+", 1.0, a)),),
    "sqrt": lambda f, a: (("/", 0.5, f),),
    "cbrt": lambda f, a: (("/", 1 / 3, ("*", f, f)),),
    "erf": lambda f, a: (("*", _ERF_FACTOR, ("exp", ("neg", ("*", a, a)))),),
    "erfc": lambda f, a: (("*", -_ERF_FACTOR, ("exp", ("neg", ("*", a, a)))),),
    "abs": lambda f, a: (("sign", a),),
    "mod": lambda f, a, b: (1.0, ("neg", ("floor", ("/", a, b)))),
    "fmod": lambda f, a, b: (1.0, ("neg", ("trunc", ("/", a, b)))),
    "copysign": lambda f, a, b: (("*", ("sign", a), ("copysign", 1.0, b)), 0.0),
    "max": lambda f, a, b: _max_partials(a, b),
    "min": lambda f, a, b: _max_partials(b, a),
    **dict.fromkeys(
        ("sign", "floor", "ceil", "trunc", *COMPARISONS), lambda f, *a: (0.0,) * len(a)
    ),
}
"""For each operation, its partial derivatives as a function of its value f and its operands."""

# The chain rule takes 0·∞ as 0. These may have an infinite partial where the operand is constant.
_STEEP = "sqrt", "cbrt", "^"
# These may have a partial of 0 where the operand's derivative overflows: 1/(1 + exp(1000·u)).
_FLAT = "/", "^", "max", "min", "exp", "expm1", "tanh", "atan", "erf", "erfc"


def _chain_rule(name: str, *pairs: tuple[Tree, Tree]) -> tuple[Tree, Tree]:
    """An operation's value and derivative, from the value and derivative of each operand."""
    values, derivatives = zip(*pairs, strict=True)
    value = name, *values
    if name == "where":
        is_constant = derivatives[1:] == (0.0, 0.0)
        return value, 0.0 if is_constant else ("where", values[0], *derivatives[1:])
    terms = []
    for partial, derivative in zip(_PARTIALS[name](value, *values), derivatives, strict=True):
        term = product(partial, derivative)
        if term != 0.0 and not isinstance(derivative, float):
            term = ("where", derivative, term, 0.0) if name in _STEEP else term
            term = ("where", partial, term, 0.0) if name in _FLAT else term
        terms.append(term)
    return value, added(*terms)


def derivative_of(tree: Tree, variable: str) -> Tree:
    """The derivative of a tree with respect to a variable."""
    values = NameTable({variable: (variable, 1.0)}, lambda name: (name, 0.0))
    rules = NameTable({}, lambda name: functools.partial(_chain_rule, name))
    derivative: Tree = walk(formula_of(tree), values, rules, lambda number: (number, 0.0))[1]
    return derivative
