"""How a checkpoint recognises the user's Python functions, beyond their values at trial points.

Trial points miss a rare draw, a short pulse or a threshold. So a checkpoint also keeps what each of
its samples drew, and the numbers that each function reads.
"""

import contextlib
import dis
import functools
import hashlib
import itertools
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from ..expressions.signatures import ParametricFunction
from ..expressions.tracing import is_helper
from ..inputs.fields import is_seeded, scalar_values
from ..inputs.scalar import by_name
from ..inputs.starts import generator, potential_of
from ..kernels.jit.compiling import Array
from ..problem.definition import start_inputs, typical
from ..problem.parameters.binding import functions_in, parameter_uses
from ..problem.parameters.values import is_drawn, values_of
from ..solver.diagnostics import ArrayDiagnostic
from ..solver.experiment import Experiment

_ROUNDING = 1e-9  # The relative tolerance, which exceeds another machine's rounding.
_MAX_DEPTH, _MOST_ITEMS, _MOST_VALUES = 6, 64, 2**20

Numbers = dict[str, list[float]]
"""The `_checksum` of each number or array that a function reads, by "owner|code|name"."""


@functools.lru_cache(maxsize=8)
def _checksum_weights(size: int) -> Array:
    return np.cos(np.arange(size, dtype=float) ** 2)


def _checksum(values: object) -> list[float]:
    """A weighted sum that any change of the values alters, and their largest magnitude.

    The sum of a single number is that number.
    """
    flat = np.nan_to_num(np.ravel(np.asarray(values, float)), nan=0, posinf=0, neginf=0)
    return [float((flat * _checksum_weights(flat.size)).sum()), float(np.abs(flat).max(initial=0))]


def _checksums_differ(old: Array | list[float], new: Array | list[float]) -> bool:
    return bool((np.abs(np.subtract(old, new)) > _ROUNDING * np.asarray(old)[..., 1:]).any())


def _random_inputs(experiment: Experiment) -> dict[str, Callable[[int], object]]:
    """For each input that a Python function draws, the map from a sample's number to its draw."""
    problem, seed = experiment.problem, experiment.sampling.seed
    first = functools.cache(lambda: typical(problem))

    def parameter(name: str, value: object, sample: int) -> Array:
        return values_of({name: value}, problem.domain, seed, [sample], [])[name]

    found: dict[str, Callable[[int], object]] = {
        f"parameters.{name}": functools.partial(parameter, name, value)
        for name, value in (problem.parameters or {}).items()
        if callable(value) and is_drawn(value)
    }
    if is_seeded((potential_of(problem.initial) or ("", problem.initial))[1]):
        found["initial"] = lambda n: [*start_inputs(first(), generator(seed, n)).values()]

    def start_of(place: int, start: object, n: int) -> Any:
        return scalar_values(start, problem.domain, generator(seed, n, True, place))

    for place, (name, scalar) in enumerate(by_name(problem.scalar).items()):
        if is_seeded(scalar.initial):
            found[f"{name}.initial"] = functools.partial(start_of, place, scalar.initial)
    return found


class DrawChecksums:
    """Checksums of what each sample of an experiment draws, as arrays whose names have a prefix."""

    def __init__(self, experiment: Experiment, prefix: str = "draws/") -> None:
        self._prefix, self._first = prefix, experiment.sampling.first_sample
        self._inputs = _random_inputs(experiment)
        self._rows: dict[str, list[list[float]]] = {name: [] for name in self._inputs}

    def _checksums(self, name: str, count: int) -> Array:
        rows, draw = self._rows[name], self._inputs[name]
        rows.extend(_checksum(draw(self._first + i)) for i in range(len(rows), count))
        return np.array(rows[:count])

    def arrays(self, count: int) -> dict[str, Array]:
        """The checksums of the first `count` samples, by their keys in a checkpoint."""
        return {self._prefix + name: self._checksums(name, count) for name in self._inputs if count}

    def differences(self, saved: Mapping[str, Array]) -> list[str]:
        """A phrase for each input whose `saved` draws differ. Releases up to 1.2 saved none."""
        return [
            f"{name} has other values"
            for name in self._inputs
            if (old := saved.get(self._prefix + name)) is not None
            and _checksums_differ(old, self._checksums(name, len(old)))
        ]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield from _instructions(step.argval) if isinstance(step.argval, CodeType) else [step]


def _is_library_function(function: FunctionType) -> bool:
    package = str(function.__module__).partition(".")[0]
    is_installed = "-packages" in function.__code__.co_filename
    return is_installed or package in sys.stdlib_module_names or not is_helper(function)


def _numbers_read_by(
    function: FunctionType, depth: int, more: Mapping[str, object]
) -> Iterator[tuple[str, list[float]]]:
    """The name and checksum of each number that a function reads, or that is in `more`.

    Each name includes a hash of the code without its numbers, so other code has other names.
    """
    code, steps = function.__code__, list(_instructions(function.__code__))
    constants = [s.argval for s in steps if "CONST" in s.opname or s.opname == "LOAD_SMALL_INT"]
    shape = [(s.opname, s.argrepr if s.opname.endswith("_OP") else "") for s in steps]
    names = {step.argval for step in steps if isinstance(step.argval, str)}
    read = {f"constant {i + 1}": value for i, value in enumerate(constants)}
    read |= {
        s.argval: function.__globals__.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not set yet.
            read[name] = cell.cell_contents
    arguments = code.co_varnames[: code.co_argcount]
    read |= zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False)
    key = hashlib.sha256(repr(shape).encode()).hexdigest()[:8]
    for name, value in (read | (function.__kwdefaults__ or {}) | dict(more)).items():
        for inner, numbers in _numbers_in(value, name, names, depth + 1):
            yield f"{key}|{inner}", numbers


def _numbers_in(
    value: object, name: str, used: Collection[str], depth: int
) -> Iterator[tuple[str, list[float]]]:
    """The name and checksum of each number in a value. Only `used` attributes and keys count."""
    value = value.function if isinstance(value, ParametricFunction) else value
    parts: Mapping[str, object] = {}
    if depth > _MAX_DEPTH or value is None or isinstance(value, bool | str | type):
        return
    if isinstance(value, int | float | np.number | np.ndarray):
        if (array := np.asarray(value)).dtype.kind in "iuf":
            yield f"{array.shape}|{name}", _checksum(array.flat[:: 1 + array.size // _MOST_VALUES])
    elif isinstance(value, FunctionType):
        if depth == 0 or not _is_library_function(value):
            yield from (
                (f"{name}|{key}", found) for key, found in _numbers_read_by(value, depth, {})
            )
    elif isinstance(value, MethodType):
        if isinstance(own := value.__func__, FunctionType) and not _is_library_function(own):
            read = _numbers_read_by(own, depth, {"self": value.__self__})
            yield from ((f"{name}|{key}", found) for key, found in read)
    elif isinstance(value, functools.partial):
        parts = {name: value.func, "arguments": value.args} | value.keywords
    elif isinstance(value, tuple | list):
        parts = {f"{len(value)}|{name}[{i}]": item for i, item in enumerate(value[:_MOST_ITEMS])}
    elif isinstance(value, dict):
        parts = {f"{name}[{key!r}]": item for key, item in value.items() if key in used}
    elif attributes := getattr(value, "__dict__", None):
        parts = {f"{name}.{key}": attributes[key] for key in used if key in attributes}
        if callable(value):  # A compiled function, or an instance of the user's class.
            parts |= {name: attributes.get("py_func", value.__call__)}
    for inner, part in parts.items():
        yield from _numbers_in(part, inner, used, depth + 1)


def _unwrapped(diagnostic: object) -> object:
    return diagnostic.function if isinstance(diagnostic, ArrayDiagnostic) else diagnostic


def _user_functions(experiment: Experiment) -> Iterator[tuple[str, object]]:
    """The user's functions in an experiment, each with the argument that it was given as."""
    problem, diagnostics = experiment.problem, experiment.diagnostics or {}
    parametric = [
        (p.keys, p.part) for p in parameter_uses(problem) if isinstance(p.part, ParametricFunction)
    ]
    yield from ((".".join(keys), function) for keys, function in functions_in(problem) + parametric)
    schemes = [run.user_scheme for run in experiment.runs if run.user_scheme]
    for title, table in (
        ("parameters.", problem.parameters),
        ("diagnostics.", {name: _unwrapped(one) for name, one in diagnostics.items()}),
        ("", getattr(experiment.measure, "__dict__", None)),  # A quantity, or an exact solution.
        ("quantities.", getattr(experiment.measure, "quantities", None)),
        ("", {scheme.title: scheme.function for scheme in schemes}),
    ):
        yield from ((title + name, item) for name, item in (table or {}).items() if callable(item))


def numbers_read(experiment: Experiment) -> Numbers:
    """The constants, defaults and outer variables of the user's functions and of their helpers."""
    found: Numbers = {}
    for owner, functions in itertools.groupby(_user_functions(experiment), lambda pair: pair[0]):
        for component, (_, function) in enumerate(functions):
            read = _numbers_in(function, "", (), 0)
            found |= {f"{owner}|{component}|{key}": numbers for key, numbers in read}
    return found


def changed_numbers(saved: Numbers, present: Numbers) -> list[str]:
    """A phrase for each input whose unchanged code reads another number than when it was saved.

    Changed code is recognised by its values alone.
    """
    found: dict[str, str] = {}
    for key, new in present.items():
        if key in saved and _checksums_differ(old := saved[key], new):
            owner, *_, name = key.split("|")
            name = "a constant" if name.startswith("constant ") else name
            detail = ""
            if "|()|" in key:  # A single number, of shape ().
                detail = f", which is {old[0]:.10g} there and {new[0]:.10g} here"
            found.setdefault(owner, f"{owner} has other values (it reads {name}{detail})")
    return list(found.values())
