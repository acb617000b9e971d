"""A user's Python function as a callback.

It is traced to a formula if it can be, and else compiled by numba. Either way the machine code
must agree with Python at a set of trial points, or it is not used.
"""

import contextlib
import hashlib
import math
from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np

from ..jit.compiling import Array
from ..jit.lowering import COMPILE_ERRORS
from ..jit.python import like_python
from .callbacks import SIGNATURE, from_trees, values_of
from .errors import InputError
from .rebinding import is_helper, rebound
from .signatures import STATE, arity, variables_of
from .tracing import Untraceable, traced
from .trees import variables_in

_compiled: dict[Any, Any] = {}  # By code and by all that the code reads. It keeps them alive.

_READS = {"u": "flow", "v": "flow", "t": "time", "scalar": "scalar"}

Trial = tuple[list[Array], float]


def _trials(domain: Any) -> list[Trial]:
    """Points (u, v, x, y, scalar) at several times, with the corners and rest among them."""
    spread = np.sqrt([2, 3, 5, 7, 11])[:, None, None] * np.arange(96.0).reshape(6, 16) % 1
    spread[:2, :, 0], spread[2:4, :, 0], spread[2:4, :, 1] = 0.5, 0, 1
    u, v = np.sinh(8 * spread[:2] - 4) / 4
    x, y = (domain.origin[k] + domain.size[k] * spread[2 + k] for k in (0, 1))
    scalar = np.where(np.arange(16) % 2, 10 ** (6 * spread[4] - 2), np.sinh(8 * spread[4] - 4) / 4)
    times = 0.0, 0.003, 0.07, 0.6, 4.1, 53.0
    return [([u[i], v[i], x[i], y[i], scalar[i]], t) for i, t in enumerate(times)]


def _in_python(function: Any, variables: Sequence[str], single: bool, trials: list[Trial]) -> Array:
    """The values at the trial points, with NaN where the function raises."""
    out, errors = np.full((len(trials), 2, len(trials[0][0][0])), np.nan), []
    for values, (points, t) in zip(out, trials, strict=True):
        for i, point in enumerate(np.transpose(points).tolist()):
            given = dict(zip((*"uvxy", "scalar"), point, strict=True), t=t)
            try:
                with np.errstate(all="ignore"):
                    if single:
                        values[:, i] = function(*(given[name] for name in variables)), 0.0
                    elif variables == ("u",):
                        values[:, i] = function(given["u"]), function(given["v"])
                    else:
                        first, second = function(*(given[name] for name in variables))
                        values[:, i] = first, second
            except Exception as error:
                errors.append(error)
    if len(errors) == out[:, 0].size:
        wanted = "a number" if single or variables == ("u",) else "two numbers"
        raise InputError(
            f"the function fails with {type(errors[0]).__name__}: {errors[0]}; "
            f"it must take numbers ({', '.join(variables)}) and return {wanted}"
        )
    return out


def _agrees(address: int, trials: list[Trial], expected: Array) -> bool:
    found = np.array([values_of(address, *trial) for trial in trials])
    known = np.isfinite(expected)
    scale = np.median(np.abs(expected[known])) if known.any() else 0.0
    return np.allclose(found[known], expected[known], rtol=1e-9, atol=1e-9 * scale + 1e-14)


def _identity(value: Any, names: list[str], above: tuple[Any, ...] = ()) -> Any:
    """All that numba would freeze of a value, as a key."""
    if any(value is other for other in above):
        return None
    if is_helper(value):
        parts = [value.__code__]
        rebound(value, lambda item, used: parts.append(_identity(item, used, (*above, value))))
        return tuple(parts)
    if isinstance(value, ModuleType):
        used = (vars(value)[name] for name in names if name in vars(value))
        return value, *(_identity(item, names, (*above, value)) for item in used)
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple | list):
        return tuple(_identity(item, names, above) for item in value)
    return (type(value), value) if isinstance(value, Hashable) else id(value)


def _by_numba(function: Any, variables: Sequence[str], single: bool, real_powers: bool) -> int:
    """Where the function raises an exception its values are NaN, which fails the sample."""
    if (key := (_identity(function, []), single, real_powers)) in _compiled:
        return int(_compiled[key].address)

    def compiled(value: Any, _: Any = None) -> Any:
        return like_python(rebound(value, compiled), real_powers) if is_helper(value) else value

    f = compiled(function)
    places, count = (*map(STATE.index, variables), 0, 0, 0, 0, 0), len(variables)
    a, b, c, d, e, g = places[:6]
    adapters: dict[str, Any] = {
        "each": lambda p: (f(p[0]), f(p[1])),
        "single": lambda p: (f(*(p[a], p[b], p[c], p[d], p[e], p[g])[:count]), 0.0),
        "pair": lambda p: f(*(p[a], p[b], p[c], p[d], p[e], p[g])[:count]),
    }
    pair = numba.njit(adapters["single" if single else "each" if variables == ("u",) else "pair"])
    reads_scalar = "scalar" in variables

    def loop(start: int, stop: int, size: int, u: Any, x: Any, s: Any, out: Any, t: float) -> None:
        for i in range(start, stop):
            try:
                scalar = s[i] if reads_scalar else 0.0
                first, second = pair((u[i], u[size + i], x[i], x[size + i], t, scalar))
                out[i], out[size + i] = first, second
            except Exception:
                out[i] = out[size + i] = math.nan

    _compiled[key] = numba.cfunc(SIGNATURE)(loop)
    return int(_compiled[key].address)


def tried(function: Any, domain: Any, count: int, scalars: Array | None = None) -> Array:
    """A function's values at so many fixed arguments. They tell of any object that it reads.

    With `scalars` to try, u and v are of every size too, and else of order one.
    """
    plain, results = getattr(function, "py_func", function), np.full((count, 2), -1.0)
    names = variables_of(function) if arity(function) > 1 else ("u",)
    for i, row in enumerate(results):
        a, b, c, d, e = ((i + 1) * math.sqrt(prime) % 1 for prime in (2, 3, 5, 7, 11))
        u, v, t = math.sinh(8 * a - 4) / 4, math.sinh(8 * b - 4) / 4, 10 ** (6 * e - 4)
        x, y = domain.origin[0] + c * domain.size[0], domain.origin[1] + d * domain.size[1]
        scalar = 10 ** (6 * (13**0.5 * i % 1) - 2)
        if scalars is not None:
            u, v, scalar = u * scalar, v * scalar, float(scalars[i % len(scalars)])
            u = scalar if names == ("u",) and i % 2 else u  # One argument may be either.
        given = dict(zip(STATE, (u, v, x, y, t, scalar), strict=True))
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # Compiling reports it.
            row[:] = plain(*(given[name] for name in names))
    return results


def state_of(function: Any, domain: Any) -> Any:
    """Something that compares unequal once the data that a function reads have changed."""
    frozen = _identity(getattr(function, "py_func", function), [])
    return frozen, tried(function, domain, 4).tobytes()


class Callback(NamedTuple):
    """Machine code, and the variables that its values may depend on."""

    address: int
    variables: frozenset[str]
    repeatable: bool = True  # Whether equal arguments give equal values.
    gain: tuple[float, float] = (1.0, 1.0)  # The values of a constant, whose address is 0.

    @property
    def reads(self) -> set[str]:
        """Which of the "flow", the "scalar" and the "time" it may depend on."""
        return {_READS[name] for name in self.variables & _READS.keys()}


def from_function(function: Any, domain: Any, single: bool = False, each: bool = False) -> Callback:
    """Compile a function of the `variables_of`, which returns a pair or else a `single` number.

    With `each` it is g(u), of each component in turn, whatever it calls its argument.
    """
    variables, trials = ("u",) if each else variables_of(function), _trials(domain)
    plain, each = getattr(function, "py_func", function), variables == ("u",)
    expected, again = (_in_python(plain, variables, single, trials) for _ in range(2))
    repeatable = np.array_equal(expected, again, equal_nan=True)
    with contextlib.suppress(Untraceable, RecursionError):
        trees = traced(plain, variables, 1 if single or each else 2)
        address = from_trees(trees[0], 0.0 if single else trees[-1], each)
        if repeatable and _agrees(address, trials, expected):
            return Callback(address, frozenset(variables_in(("+", *trees))))

    cause = "compiled, it gives other values than in Python"
    for real_powers in (True, False):  # A power that counts or indexes must stay an integer.
        try:
            address = _by_numba(plain, variables, single, real_powers)
        except (*COMPILE_ERRORS, RecursionError, ValueError) as error:
            lines = (line.strip() for line in str(error).splitlines())
            reason = next((line for line in lines if line and "pipeline" not in line), "no reason")
            cause = f"numba cannot compile it ({reason})"
        else:
            if not repeatable or _agrees(address, trials, expected):
                return Callback(address, frozenset(variables), repeatable)
    if not repeatable:
        raise InputError("the function gives another value on each call; put chance in the noise")
    raise InputError(
        f"the function cannot be used: {cause}; use only math and NumPy functions of numbers in "
        "it, or give an expression"
    )
