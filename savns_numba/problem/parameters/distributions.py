"""The distributions of random parameters, from text and from `scipy.stats`."""

import functools
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...expressions.arguments import real
from ...expressions.parser import FUNCTION_NAMES
from ...kernels.jit.compiling import Array
from ...options.parsing import split_at_commas

FORMS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "deviation"),
    "lognormal": ("mean", "deviation"),
    "exponential": ("scale",),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "weibull": ("shape", "scale"),
    "triangular": ("low", "mode", "high"),
}
"""The distributions that have a short name, each with its arguments."""

_CALL = re.compile(r"\s*((?:scipy\.)?stats\.)?(\w+)\s*\((.*)\)\s*", re.S)


class Distribution(NamedTuple):
    """The law of a random number."""

    from_normals: Callable[[Array], Array]  # It takes standard normals to the same quantiles.
    # One draw by NumPy's own method, for the laws that releases drew in that way.
    draw: Callable[[np.random.Generator], float] | None = None


def _quantiles(frozen: Any, normals: Array) -> Array:
    """The values of a SciPy distribution at the quantiles of standard normals."""
    from scipy.special import ndtr

    is_new_style = hasattr(frozen, "icdf")
    lower, upper = (frozen.icdf, frozen.iccdf) if is_new_style else (frozen.ppf, frozen.isf)
    values, is_upper = np.empty(normals.shape), normals > 3  # There ndtr(z) begins to lose digits.
    values[~is_upper] = lower(ndtr(normals[~is_upper]))
    if is_upper.any():
        values[is_upper] = upper(ndtr(-normals[is_upper]))
    return values


def _uniform(low: float, high: float, normals: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(low + (high - low) * ndtr(normals))


def _of_scipy(name: str, *shapes: float, **more: float) -> Distribution:
    from scipy import stats

    try:
        frozen = getattr(stats, name)(*shapes, **more)
    except TypeError:
        family = getattr(stats, name)
        own = [family.shapes, "loc", "scale" * isinstance(family, stats.rv_continuous)]
        raise InputError(f"give {name} the numbers {', '.join(filter(None, own))}") from None
    if not math.isfinite(frozen.ppf(0.5)):
        raise InputError(f"the numbers of {name} are outside its range; correct them")
    return Distribution(functools.partial(_quantiles, frozen))


def _short_form(kind: str, plain: list[str], named: dict[str, str]) -> Distribution:
    names = FORMS[kind]
    given = plain + [named[name] for name in names[len(plain) :] if name in named]
    if not len(given) == len(plain) + len(named) == len(names):
        count = ("one number", "two numbers", "three numbers")[len(names) - 1]
        raise InputError(f"give {kind} {count}, as in {kind}({', '.join(names)})")
    numbers: list[float] = []
    for ordinal, name, text in zip(("first", "second", "third"), names, given, strict=False):
        least = {"mean": -math.inf, "low": -math.inf, "deviation": 0.0}.get(name)
        is_positive = name in ("scale", "shape", "a", "b") or kind == "loguniform"
        if least is None:
            least = numbers[-1] if name in ("mode", "high") else 0.0
        numbers.append(real(f"the {ordinal} number of {kind}", text, least, positive=is_positive))
    a, b = numbers[0], numbers[-1]
    match kind:
        case "uniform":
            return Distribution(functools.partial(_uniform, a, b), lambda rng: rng.uniform(a, b))
        case "loguniform":
            a, b = math.log(a), math.log(b)
            return Distribution(
                lambda z: np.exp(_uniform(a, b, z)), lambda rng: math.exp(rng.uniform(a, b))
            )
        case "normal":
            return Distribution(lambda z: a + b * z, lambda rng: rng.normal(a, b))
        case "lognormal":
            return Distribution(lambda z: np.exp(a + b * z))
        case "exponential":
            return _of_scipy("expon", scale=a)
        case "beta":
            return _of_scipy("beta", a, b)
        case "triangular":
            return _of_scipy("triang", (numbers[1] - a) / ((b - a) or 1), loc=a, scale=b - a)
    return _of_scipy("gamma" if kind == "gamma" else "weibull_min", a, scale=b)


def _is_in_scipy(name: str) -> bool:
    from scipy import stats

    return isinstance(getattr(stats, name, None), stats.rv_continuous | stats.rv_discrete)


def _pairs_its_brackets(text: str) -> bool:
    """False for the "1) * g(2" that stands between the outer brackets of f(1) * g(2)."""
    return min(itertools.accumulate((c == "(") - (c == ")") for c in f" {text}")) == 0


def _bound(name: str, text: str) -> float:
    """A number that may be infinite, as the end of a truncated distribution may."""
    return float(text) if text.lstrip("+-") == "inf" else real(name, text)


@functools.lru_cache(maxsize=256)
def distribution_of(text: str) -> Distribution | None:
    """The distribution that text such as "normal(0, 1)" or "lognorm(0.2, scale=40)" names, if any.

    A name in `FORMS` has the arguments that are listed there, unless it follows "scipy.stats.".
    """
    if not (call := _CALL.fullmatch(text)) or not _pairs_its_brackets(call[3]):
        return None
    prefix, name = call[1], call[2].lower()
    is_short = name in FORMS and not prefix
    if not (is_short or ((prefix or name not in FUNCTION_NAMES) and _is_in_scipy(name))):
        return None
    pairs = [
        [part.strip() for part in one.rpartition("=")[::2]]
        for one in split_at_commas(call[3])
        if one
    ]
    plain, named = [value for key, value in pairs if not key], {k: v for k, v in pairs if k}
    if len(plain) + len(named) < len(pairs):
        raise InputError(f"an argument of {name} is there twice; drop one")
    if is_short:
        return _short_form(name, plain, named)
    shapes = (_bound(f"a number of {name}", value) for value in plain)
    return _of_scipy(name, *shapes, **{k: _bound(f"{k} of {name}", v) for k, v in named.items()})


@dataclass(frozen=True, eq=False)
class _OwnDistribution:
    """A SciPy distribution that no text names, such as a histogram, as a function of `rng`."""

    frozen: Any

    def __call__(self, rng: np.random.Generator) -> float:
        return float(_quantiles(self.frozen, rng.standard_normal(1))[0])


def from_scipy(value: Any) -> Any:
    """A SciPy distribution as text if that can name it, and else as a function of `rng`.

    Any other value stays as it is.
    """
    if not any(hasattr(type(value), name) for name in ("ppf", "icdf", "rvs")):
        return value
    from scipy import stats

    arguments = [*getattr(value, "args", ()), *getattr(value, "kwds", {}).values()]
    if not (hasattr(value, "ppf") or hasattr(value, "icdf")) or any(map(np.ndim, arguments)):
        raise InputError("the distribution draws several numbers; give one for each parameter")
    name = getattr(family := getattr(value, "dist", None), "name", "")
    if family is None or type(family) is not type(getattr(stats, name, None)):
        return _OwnDistribution(value)
    words = [repr(float(one)) for one in value.args]
    words += [f"{key}={float(one)!r}" for key, one in value.kwds.items()]
    return f"scipy.stats.{name}({', '.join(words)})"
