"""A problem as plain data, in the vocabulary of case files, and back."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.inputs.callbacks import arity
from ..kernels.inputs.errors import InputError, about
from ..kernels.jit.compiling import Array
from .definition import Problem, grid_inputs
from .domains import DOMAINS, Domain
from .fields import SavedVelocity, StreamFunction
from .keys import construct, from_table
from .noises import NOISES, AnyNoise
from .sources import description_of, domain_of

if TYPE_CHECKING:
    import xarray as xr

PROBLEM_KEYS = tuple(field.name for field in dataclasses.fields(Problem))


def fingerprint(values: Array) -> str:
    """A hash of numbers to nine digits, so that another machine's rounding does not change it."""
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    scale = np.abs(values).max(initial=0) or 1.0
    digits = np.rint(values / scale * 2**30).astype("<i8")
    return hashlib.sha256(f"{scale:.9g}".encode() + digits.tobytes()).hexdigest()[:16]


def _function_fingerprint(function: Callable[..., Any], domain: Domain) -> str:
    """A hash of a function's values at 500 fixed arguments, which sees its globals too."""
    plain, count = getattr(function, "py_func", function), arity(function)
    results = np.zeros((500, 2))
    for i, row in enumerate(results):
        a, b, c, d, e = ((i + 1) * math.sqrt(prime) % 1 for prime in (2, 3, 5, 7, 11))
        u, v = math.sinh(8 * a - 4) / 4, math.sinh(8 * b - 4) / 4
        x, y = domain.origin[0] + c * domain.size[0], domain.origin[1] + d * domain.size[1]
        t = 10 ** (6 * e - 4)
        try:
            with np.errstate(all="ignore"):
                row[:] = plain(*{1: (u,), 3: (x, y, t), 5: (u, v, x, y, t)}[count])
        except Exception:  # Compiling the function reports what is wrong with it.
            row[:] = -1
    return fingerprint(np.arcsinh(results))


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)


def describe(problem: Problem) -> tuple[dict[str, Any], dict[str, Array]]:
    """The problem as JSON data, and the arrays on its grid that the data refers to by name."""
    inputs, arrays = grid_inputs(problem), {}

    def plain(value: Any, name: str) -> Any:
        if _is_plain(value):
            return value
        if name not in inputs:
            return {"function": _function_fingerprint(value, problem.domain)}
        arrays[name] = inputs[name]
        return {"array": name, "fingerprint": fingerprint(inputs[name])}

    def table(value: Any, kinds: Mapping[str, type], names: dict[str, str]) -> dict[str, Any]:
        kind = next(name for name, cls in kinds.items() if isinstance(value, cls))
        return {"kind": kind} | {
            key: plain(item, names.get(key, key)) for key, item in vars(value).items()
        }

    data: dict[str, Any] = {}
    for key, value in vars(problem).items():
        if key == "domain":
            data[key] = table(value, DOMAINS, {})
        elif key == "noise" and value is not None:
            data[key] = table(value, NOISES, {"modes": "noise_modes"})
        elif isinstance(value, StreamFunction):
            data[key] = {"stream_function": plain(value.psi, "stream_function")}
        else:
            data[key] = plain(value, "saved_velocity" if isinstance(value, SavedVelocity) else key)
    return json.loads(json.dumps(data)), arrays


def build_problem(data: Mapping[str, Any]) -> Problem:
    """The problem that the data describes. Its values may already be the Python objects."""
    arguments = dict(data)
    if "domain" in arguments and not isinstance(arguments["domain"], Domain):
        arguments["domain"] = from_table(arguments["domain"], DOMAINS, "[domain]")
    if arguments.get("noise") in ("none", {"kind": "none"}):
        arguments["noise"] = None
    if not isinstance(arguments.get("noise"), AnyNoise | None):
        arguments["noise"] = from_table(arguments["noise"], NOISES, "[noise]")
    if isinstance(initial := arguments.get("initial"), dict):
        arguments["initial"] = StreamFunction(initial["stream_function"])
    return construct(Problem, arguments, "the problem")


def arguments_of(result: xr.Dataset, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The data for `build_problem` that repeats a result, with its arrays put back."""

    def restore(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "function" in value:
            raise InputError("it was a Python function, which no file holds; pass it again")
        if "array" not in value:
            return {key: restore(item) for key, item in value.items()}
        if (name := f"input_{value['array']}") not in result:
            raise InputError(f"the result lacks its variable {name}; pass the input again")
        array = result[name].values
        if name == "input_lid":
            return lambda x: np.interp(x, domain_of(result).x, array)
        return SavedVelocity(domain_of(result), array) if "saved" in name else array

    arguments = {}
    for key, value in description_of(result).items():
        with about(key):
            arguments[key] = changes[key] if key in changes else restore(value)
    return arguments | dict(changes)
