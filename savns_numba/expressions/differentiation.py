"""The derivatives of trees.

At a kink of `abs`, `min` or `max` the slope is the mean of those on both sides. A jump adds
nothing. Where the argument of a root or a power does not change, neither does its value, so
√(u² + v²) has the slope 0 at rest.
"""

import functools
import math
from collections.abc import Callable

from .trees import COMPARISONS, AnyName, Tree, formula_of, walk


def added(*trees: Tree) -> Tree:
    """Their sum, without those that are 0."""
    own = [tree for tree in trees if tree != 0.0]
    return functools.reduce(lambda a, b: ("+", a, b), own) if own else 0.0


def product(a: Tree, b: Tree) -> Tree:
    """The same for a product."""
    return 0.0 if 0.0 in (a, b) else b if a == 1.0 else a if b == 1.0 else ("*", a, b)


def _over(a: Tree) -> Tree:
    return "/", 1.0, a


def _squares(a: Tree, b: Tree, sign: str = "+") -> Tree:
    return sign, ("*", a, a), ("*", b, b)


def _larger(a: Tree, b: Tree) -> tuple[Tree, Tree]:
    first = "+", (">", a, b), ("*", 0.5, ("==", a, b))
    return first, ("-", 1.0, first)


def _of_power(f: Tree, a: Tree, b: Tree) -> tuple[Tree, Tree]:
    lower = b - 1 if isinstance(b, float) else ("-", b, 1.0)
    return ("where", b, ("*", b, ("^", a, lower)), 0.0), ("where", f, ("*", f, ("log", a)), 0.0)


_GAUSS = 2 / math.sqrt(math.pi)

_PARTIALS: dict[str, Callable[..., tuple[Tree, ...]]] = {
    "+": lambda f, a, b: (1.0, 1.0),
    "-": lambda f, a, b: (1.0, -1.0),
    "*": lambda f, a, b: (b, a),
    "/": lambda f, a, b: (_over(b), ("neg", ("/", f, b))),
    "^": _of_power,
    "neg": lambda f, a: (-1.0,),
    "sin": lambda f, a: (("cos", a),),
    "cos": lambda f, a: (("neg", ("sin", a)),),
    "tan": lambda f, a: (_squares(1.0, f),),
    "asin": lambda f, a: (_over(("sqrt", _squares(1.0, a, "-"))),),
    "acos": lambda f, a: (("/", -1.0, ("sqrt", _squares(1.0, a, "-"))),),
    "atan": lambda f, a: (_over(_squares(1.0, a)),),
    "atan2": lambda f, a, b: (("/", b, _squares(a, b)), ("/", ("neg", a), _squares(a, b))),
    "hypot": lambda f, a, b: (("where", f, ("/", a, f), 0.0), ("where", f, ("/", b, f), 0.0)),
    "sinh": lambda f, a: (("cosh", a),),
    "cosh": lambda f, a: (("sinh", a),),
    "tanh": lambda f, a: (_squares(1.0, f, "-"),),
    "asinh": lambda f, a: (_over(("hypot", 1.0, a)),),
    "acosh": lambda f, a: (_over(("sqrt", _squares(a, 1.0, "-"))),),
    "atanh": lambda f, a: (_over(_squares(1.0, a, "-")),),
    "exp": lambda f, a: (f,),
    "expm1": lambda f, a: (("exp", a),),
    "log": lambda f, a: (_over(a),),
    "log2": lambda f, a: (("/", 1 / math.log(2), a),),
    "log10": lambda f, a: (("/", 1 / math.log(10), a),),
    "log1p": lambda f, a: (_over(("+", 1.0, a)),),
    "sqrt": lambda f, a: (("/", 0.5, f),),
    "cbrt": lambda f, a: (("/", 1 / 3, ("*", f, f)),),
    "erf": lambda f, a: (("*", _GAUSS, ("exp", ("neg", ("*", a, a)))),),
    "erfc": lambda f, a: (("*", -_GAUSS, ("exp", ("neg", ("*", a, a)))),),
    "abs": lambda f, a: (("sign", a),),
    "mod": lambda f, a, b: (1.0, ("neg", ("floor", ("/", a, b)))),
    "fmod": lambda f, a, b: (1.0, ("neg", ("trunc", ("/", a, b)))),
    "copysign": lambda f, a, b: (("*", ("sign", a), ("copysign", 1.0, b)), 0.0),
    "max": lambda f, a, b: _larger(a, b),
    "min": lambda f, a, b: _larger(b, a),
    **dict.fromkeys(
        ("sign", "floor", "ceil", "trunc", *COMPARISONS), lambda f, *a: (0.0,) * len(a)
    ),
}
"""From an operation's value and its operands."""

# A product of 0 and ∞ is 0. These may have an infinite partial where the operand does not change,
_STEEP = "sqrt", "cbrt", "^"
# and these the partial 0 where its change overflows, as in 1/(1 + exp(1000·u)).
_FLAT = "/", "^", "max", "min", "exp", "expm1", "tanh", "atan", "erf", "erfc"


def _chain(name: str, *pairs: tuple[Tree, Tree]) -> tuple[Tree, Tree]:
    values, slopes = zip(*pairs, strict=True)
    value = name, *values
    if name == "where":
        return value, ("where", values[0], *slopes[1:]) if slopes[1:] != (0.0, 0.0) else 0.0
    terms = []
    for partial, slope in zip(_PARTIALS[name](value, *values), slopes, strict=True):
        term = product(partial, slope)
        if term != 0.0 and not isinstance(slope, float):
            term = ("where", slope, term, 0.0) if name in _STEEP else term
            term = ("where", partial, term, 0.0) if name in _FLAT else term
        terms.append(term)
    return value, added(*terms)


def derivative_of(tree: Tree, variable: str) -> Tree:
    """The derivative by a variable."""
    values = AnyName({variable: (variable, 1.0)}, lambda name: (name, 0.0))
    rules = AnyName({}, lambda name: functools.partial(_chain, name))
    slope: Tree = walk(formula_of(tree), values, rules, lambda number: (number, 0.0))[1]
    return slope
