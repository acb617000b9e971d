"""Compiling a user's Python function to a callback.

It is traced to a formula if it can be, and else compiled by numba. Either way the machine code
must agree with Python at a set of trial points, or it is not used.
"""

import contextlib
import functools
import hashlib
import math
from collections.abc import Callable, Collection, Hashable, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np

from ...errors import InputError, about
from ...expressions.arguments import is_sequence
from ...expressions.parametric import tree_of
from ...expressions.signatures import STATE, ParametricFunction, arity, by_keywords, variables_of
from ...expressions.tracing import Untraceable, is_helper, rebound, traced
from ...expressions.trees import Tree, calls_operators, substituted, variables_in
from ..jit.compiling import Array, Kernel
from ..jit.lowering import COMPILE_ERRORS
from ..jit.pipelines import njit_like_python
from ..jit.signals import held_signals
from ..simd.tiles import Pointer
from .callbacks import SIGNATURE, from_trees, values_of

_compiled: dict[Any, Any] = {}  # Keeps numba's callbacks alive, keyed by `_cache_key`.

_READS = {"u": "flow", "v": "flow", "t": "time", "scalar": "scalar"}

Trial = tuple[list[Array], float, list[Array]]


class _Extent(Protocol):
    """What this module reads of a domain."""

    @property
    def origin(self) -> tuple[float, float]: ...

    @property
    def size(self) -> tuple[float, float]: ...


class _CallingForm(NamedTuple):
    """What a function takes and returns."""

    variables: tuple[str, ...]  # Its arguments, as names from `STATE` or `parameters`.
    parameters: tuple[str, ...]  # All the parameters of the problem.
    single: bool  # Whether it returns one number, and not a pair.
    per_component: bool  # Whether it is called once for each component, which it gets as u.


def _trials(domain: _Extent, parameters: int) -> list[Trial]:
    """Trial points (u, v, x, y, scalar) at several times.

    They include corners and fluid at rest.
    """
    fractions = np.sqrt([2, 3, 5, 7, 11])[:, None, None] * np.arange(96.0).reshape(6, 16) % 1
    fractions[:2, :, 0], fractions[2:4, :, 0], fractions[2:4, :, 1] = 0.5, 0, 1
    u, v = np.sinh(8 * fractions[:2] - 4) / 4
    x, y = (domain.origin[k] + domain.size[k] * fractions[2 + k] for k in (0, 1))
    scalar = np.where(
        np.arange(16) % 2, 10 ** (6 * fractions[4] - 2), np.sinh(8 * fractions[4] - 4) / 4
    )
    times = 0.0, 0.003, 0.07, 0.6, 4.1, 53.0
    parameter_values = [np.roll(scalar, 17 * k + 17) for k in range(parameters)]
    return [
        ([u[i], v[i], x[i], y[i], scalar[i]], t, [p[i] for p in parameter_values])
        for i, t in enumerate(times)
    ]


def _python_values(function: Callable[..., Any], form: _CallingForm, trials: list[Trial]) -> Array:
    """Python's values of the function at the trial points, with NaN where it raises."""
    out, errors = np.full((len(trials), 2, len(trials[0][0][0])), np.nan), []
    variables, parameters, single, per_component = form
    for values, (points, t, parameter_values) in zip(out, trials, strict=True):
        for i, point in enumerate(np.transpose(points + parameter_values).tolist()):
            given = dict(zip((*"uvxy", "scalar", *parameters), point, strict=True), t=t)
            try:
                with np.errstate(all="ignore"):
                    if single:
                        values[:, i] = function(*(given[name] for name in variables)), 0.0
                    elif per_component:
                        both = given, given | {"u": given["v"]}
                        values[:, i] = [
                            function(*(one[name] for name in variables)) for one in both
                        ]
                    else:
                        first, second = function(*(given[name] for name in variables))
                        values[:, i] = first, second
            except Exception as error:
                errors.append(error)
    if len(errors) == out[:, 0].size:
        wanted = "a number" if single or per_component else "two numbers"
        raise InputError(
            f"the function fails with {type(errors[0]).__name__}: {errors[0]}; "
            f"it must take numbers ({', '.join(variables)}) and return {wanted}"
        )
    return out


def _agrees(address: int, trials: list[Trial], expected: Array) -> bool:
    """Whether a callback gives the finite `expected` values at the trial points."""
    found = np.array([values_of(address, *trial) for trial in trials])
    known = np.isfinite(expected)
    scale = np.median(np.abs(expected[known])) if known.any() else 0.0
    return np.allclose(found[known], expected[known], rtol=1e-9, atol=1e-9 * scale + 1e-14)


def _cache_key(value: Any, names: list[str], ancestors: tuple[Any, ...] = ()) -> Hashable:
    """A key made of a function's code and of every value that numba would freeze into it."""
    if any(value is other for other in ancestors):
        return None
    if isinstance(value, ParametricFunction):
        return _cache_key(value.function, names, ancestors)
    if is_helper(value):
        parts = [value.__code__]
        rebound(value, lambda item, used: parts.append(_cache_key(item, used, (*ancestors, value))))
        return tuple(parts)
    if isinstance(value, ModuleType):
        used = (vars(value)[name] for name in names if name in vars(value))
        return value, *(_cache_key(item, names, (*ancestors, value)) for item in used)
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple | list):
        return tuple(_cache_key(item, names, ancestors) for item in value)
    return (type(value), value) if isinstance(value, Hashable) else id(value)


def _argument_picker(form: _CallingForm) -> Kernel:
    """A compiled function that picks the arguments at point i from `STATE` and the parameters."""
    places = [(*STATE, *form.parameters).index(name) for name in form.variables]
    if max(places) < len(STATE):  # This compiles faster.
        (a, b, c, d, e, f, *_), count = (*places, 0, 0, 0, 0, 0), len(places)
        return numba.njit(lambda p, q, i, size: (p[a], p[b], p[c], p[d], p[e], p[f])[:count])

    def with_one_more(earlier: Kernel, place: int) -> Kernel:
        if (row := place - len(STATE)) < 0:
            return numba.njit(lambda p, q, i, size: (*earlier(p, q, i, size), p[place]))
        return numba.njit(lambda p, q, i, size: (*earlier(p, q, i, size), q[row * size + i]))

    return functools.reduce(with_one_more, places, numba.njit(lambda p, q, i, size: ()))


def _compile_with_numba(function: Callable[..., Any], form: _CallingForm, real_powers: bool) -> int:
    """Compile a callback with numba.

    Where the function raises, its values are NaN, which fails the sample.
    """
    if (key := (_cache_key(function, []), form, real_powers)) in _compiled:
        return int(_compiled[key].address)

    def compiled(value: Any, _: Any = None) -> Any:
        return (
            njit_like_python(rebound(value, compiled), real_powers) if is_helper(value) else value
        )

    f, arguments = compiled(function), _argument_picker(form)
    adapters: dict[str, Kernel] = {
        "each": lambda p, q, i, n: (
            f(*arguments(p, q, i, n)),
            f(*arguments(p[1:2] + p[1:], q, i, n)),
        ),
        "single": lambda p, q, i, n: (f(*arguments(p, q, i, n)), 0.0),
        "pair": lambda p, q, i, n: f(*arguments(p, q, i, n)),
    }
    pair = numba.njit(
        adapters["single" if form.single else "each" if form.per_component else "pair"]
    )
    reads_scalar = "scalar" in form.variables

    def loop(
        start: int,
        stop: int,
        size: int,
        u: Pointer,
        x: Pointer,
        s: Pointer,
        out: Pointer,
        t: float,
        q: Pointer,
        n: int,
    ) -> None:
        for i in range(start, stop):
            try:
                scalar = s[i] if reads_scalar else 0.0
                first, second = pair((u[i], u[size + i], x[i], x[size + i], t, scalar), q, i, n)
                out[i], out[size + i] = first, second
            except Exception:
                out[i] = out[size + i] = math.nan

    with held_signals():
        _compiled[key] = numba.cfunc(SIGNATURE)(loop)
    return int(_compiled[key].address)


def tried(
    function: Callable[..., Any], domain: _Extent, count: int, scalars: Array | None = None
) -> Array:
    """A function's values at `count` fixed arguments. They reveal changes in any object it reads.

    If `scalars` are given, the scalar takes those values, and u and v range over many orders of
    magnitude. Otherwise u and v are of order one.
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


def state_of(function: Callable[..., Any], domain: _Extent) -> Hashable:
    """A snapshot of a function, which compares unequal once the data that it reads have changed."""
    frozen = _cache_key(getattr(function, "py_func", function), [])
    return frozen, tried(function, domain, 4).tobytes()


class CompiledFunction(NamedTuple):
    """The address of a callback, and the variables that its values may depend on."""

    address: int
    variables: frozenset[str]
    repeatable: bool = True  # Whether equal arguments give equal values.
    gain: tuple[float, float] = (1.0, 1.0)  # The values of a constant function, whose address is 0.
    trees: tuple[Tree, ...] = ()  # The expressions of its two components, if it has any.
    scalars: frozenset[str] = frozenset()  # The named scalars that it reads.

    def among(self, scalars: Collection[str], parameters: Sequence[str]) -> "CompiledFunction":
        """The function in a problem with scalars of these names, which are then no data."""
        if not self.reads_fields:
            return self
        names = variables_in(("all", *self.trees))
        own = frozenset(names.intersection(scalars).difference(STATE))
        return self._replace(variables=_as_variables(names - own, parameters), scalars=own)

    @property
    def reads_fields(self) -> bool:
        """Whether it reads whole fields. It then has no callback, and a graph evaluates it."""
        return bool(self.trees) and not self.address

    @property
    def reads_parameters(self) -> bool:
        """Whether its values may differ from one sample to the next."""
        return not self.variables <= set(STATE)

    @property
    def is_steady(self) -> bool:
        """Whether a sample gets the same field from it at every step."""
        return self.repeatable and not self.reads

    @property
    def reads(self) -> set[str]:
        """Which of the "flow", the scalars and the "time" it may depend on."""
        return {_READS[name] for name in self.variables & _READS.keys()} | self.scalars


def _as_variables(names: Collection[str], parameters: Sequence[str]) -> frozenset[str]:
    """Names of a formula, with each whole field replaced by a variable that changes as it does.

    That is u for ω and ψ, x for a term's own array, and t for a parameter that varies in time.
    """
    own = dict.fromkeys(("vorticity", "psi"), "u") | {name: name for name in (*STATE, *parameters)}
    return frozenset(own.get(name, "x" if name[0] == "_" else "t") for name in names)


def compile_trees(
    first: Tree, second: Tree, per_component: bool, parameters: Sequence[str]
) -> CompiledFunction:
    """Compile two expression trees. With `per_component`, u stands for v in the second."""
    trees = first, substituted(second, {"u": "v"}) if per_component else second
    variables = variables_in(("+", first, second))
    fields = variables.difference(STATE, parameters)
    if not (fields or calls_operators(("+", first, second))):
        address = from_trees(first, second, per_component, parameters)
        return CompiledFunction(address, frozenset(variables), trees=trees)
    return CompiledFunction(0, _as_variables(variables, parameters), gain=(0.0, 0.0), trees=trees)


def from_function(
    function: Callable[..., Any],
    domain: _Extent,
    single: bool = False,
    per_component: bool = False,
    parameters: Sequence[str] = (),
) -> CompiledFunction:
    """Compile a Python function of its `variables_of`, which returns a pair or a `single` number.

    With `per_component` it is g(u), applied to each component in turn, whatever its argument is
    called.
    """
    variables = ("u",) if per_component else variables_of(function)
    trials = _trials(domain, len(parameters))
    plain = getattr(function, "py_func", function)
    per_component = variables == ("u",)
    keywords = tuple[str, ...]()
    if isinstance(function, ParametricFunction):
        variable_of = dict(zip(function.__signature__.parameters, variables, strict=True))
        plain, keywords = function.function, function.keywords
        variables = tuple((variable_of | function.arguments)[name] for name in keywords)
    form = _CallingForm(variables, tuple(parameters), single, per_component)
    expected, again = (_python_values(by_keywords(plain, keywords), form, trials) for _ in range(2))
    repeatable = np.array_equal(expected, again, equal_nan=True)
    with contextlib.suppress(Untraceable, RecursionError):
        trees = traced(plain, variables, 1 if single or per_component else 2, keywords)
        address = from_trees(trees[0], 0.0 if single else trees[-1], per_component, parameters)
        if repeatable and _agrees(address, trials, expected):
            return compile_trees(trees[0], 0.0 if single else trees[-1], per_component, parameters)

    cause = "compiled, it gives other values than in Python"
    for real_powers in (True, False):  # A power that counts or indexes must stay an integer.
        try:
            address = _compile_with_numba(plain, form, real_powers)
        except (*COMPILE_ERRORS, RecursionError, ValueError) as error:
            lines = (line.strip() for line in str(error).splitlines())
            reason = next((line for line in lines if line and "pipeline" not in line), "no reason")
            cause = f"numba cannot compile it ({reason})"
        else:
            if not repeatable or _agrees(address, trials, expected):
                return CompiledFunction(address, frozenset(variables), repeatable)
    if not repeatable:
        raise InputError("the function gives another value on each call; put chance in the noise")
    raise InputError(
        f"the function cannot be used: {cause}; use only math and NumPy functions of numbers in "
        "it, or give an expression"
    )


def compile_g(g: Any, domain: _Extent, parameters: Sequence[str] = ()) -> CompiledFunction:
    """Compile the noise's factor g, which `checked_g` has accepted."""
    with about("g"):
        if callable(g):
            return from_function(g, domain, per_component=arity(g) == 1, parameters=parameters)
        first, second = (tree_of(part, STATE) for part in (g if is_sequence(g) else (g, g)))
    if isinstance(first, float) and isinstance(second, float):
        return CompiledFunction(0, frozenset(), gain=(first, second))
    return compile_trees(first, second, not is_sequence(g), parameters)


def compile_field(
    field: Any, domain: _Extent, single: bool = False, parameters: Sequence[str] = ()
) -> CompiledFunction:
    """Compile a field given as a function, as two expressions, or as a `single` expression."""
    if callable(field):
        return from_function(field, domain, single, parameters=parameters)
    first, second = (field, 0.0) if single else field
    return compile_trees(tree_of(first, STATE), tree_of(second, STATE), False, parameters)
