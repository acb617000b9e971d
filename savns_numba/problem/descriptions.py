"""A problem as plain data, in the vocabulary of case files, and back."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import json
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.signatures import arity
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import SIDES
from ..options.keys import check_keys, construct, from_table
from .definition import PROBLEM_OPTIONS, Problem, grid_inputs, start_inputs
from .domains import Domain
from .fields import anchored, point_values, scalar_values
from .noises import NOISES, SpectralNoise
from .random_field import RandomField
from .scalar import Scalar
from .sources import description_of, domain_of, on_own_grid
from .starts import POTENTIALS, SavedVelocity, generator, potential_of
from .transport import TransportNoise

if TYPE_CHECKING:
    import xarray as xr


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
        from_result = (
            name == "scalar_initial" and getattr(problem.initial, "scalar", None) is not None
        )
        if _is_plain(value) and not from_result:
            return value
        if name == "scalar_initial" and name not in inputs:
            return {"function": fingerprint(scalar_values(value, problem.domain, generator(0, 0)))}
        if name == "spectrum":
            return {
                "function": fingerprint(
                    np.arcsinh(point_values(value, {"k": np.geomspace(0.01, 1e4, 500)}))
                )
            }
        if name not in inputs:
            return {"function": _function_fingerprint(value, problem.domain)}
        arrays[name] = inputs[name]
        first = {"first_sample": value.first_sample} if getattr(value, "first_sample", 0) else {}
        return {"array": name, "fingerprint": fingerprint(inputs[name])} | first

    def table(value: Any, kinds: Mapping[str, type], names: dict[str, str]) -> dict[str, Any]:
        kind = next(name for name, cls in kinds.items() if isinstance(value, cls))
        return {"kind": kind} | {
            key: plain(item, names.get(key, key)) for key, item in vars(value).items()
        }

    data: dict[str, Any] = {}
    for key, value in vars(problem).items():
        if value is not None and (kinds := PROBLEM_OPTIONS[key].kinds):
            data[key] = table(value, kinds, {"modes": f"{key}_modes"})
        elif key == "scalar" and value is not None:
            data[key] = {
                name: plain(item, f"scalar_{name}")
                for name, item in vars(value).items()
                if name not in ("walls", "noise")
            }
            data[key]["walls"] = {
                wall: plain(item, f"scalar_{wall}") for wall, item in value.walls.items()
            }
            data[key]["noise"] = value.noise and table(
                value.noise, NOISES, {"modes": "scalar_modes"}
            )
        elif key == "transport" and value is not None:
            if isinstance(value.fields, SpectralNoise):
                data[key] = {"kind": value.kind, "fields": table(value.fields, NOISES, {})}
            else:
                data[key] = {"kind": value.kind, "fields": plain(value.fields, "transport_fields")}
        elif key == "initial" and isinstance(value, RandomField):
            data[key] = {"spectrum": plain(value.spectrum, "spectrum"), "energy": value.energy}
        elif key == "initial" and problem.draws_its_start:
            (draw,) = start_inputs(problem, generator(0, 0)).values()
            data[key] = {"function": fingerprint(draw)}
        elif potential := potential_of(value):
            data[key] = {potential[0]: plain(potential[1], potential[0])}
        else:
            data[key] = plain(value, "saved_velocity" if isinstance(value, SavedVelocity) else key)
    return json.loads(json.dumps(data)), arrays


def _transport(table: dict[str, Any]) -> TransportNoise:
    if "diffusivity" in table:
        known = inspect.signature(TransportNoise.kraichnan).parameters
        return TransportNoise.kraichnan(
            **check_keys(table, known, "[transport] with a diffusivity")
        )
    if isinstance(table.get("fields"), dict):
        table = table | {
            "fields": from_table(table["fields"], {"spectral": SpectralNoise}, "[transport]")
        }
    return construct(TransportNoise, table, "[transport]")


def build_problem(data: Mapping[str, Any]) -> Problem:
    """The problem that the data describes. Its values may already be the Python objects."""
    arguments = dict(data)
    noise = arguments.get("noise")
    if str(noise.get("kind") if isinstance(noise, dict) else noise).strip().lower() == "none":
        arguments["noise"] = None
    for key, declared in PROBLEM_OPTIONS.items():
        if declared.kinds and isinstance(arguments.get(key), Mapping):
            arguments[key] = from_table(arguments[key], declared.kinds, f"[{key}]")
    if isinstance(transport := arguments.get("transport"), dict):
        arguments["transport"] = _transport(transport)
    if isinstance(scalar := arguments.get("scalar"), dict):
        if isinstance(noise := scalar.get("noise"), dict):
            scalar = scalar | {"noise": from_table(noise, NOISES, "[scalar.noise]")}
        arguments["scalar"] = construct(Scalar, scalar, "[scalar]")
    if isinstance(initial := arguments.get("initial"), dict):
        name = next(iter(initial.keys() & POTENTIALS.keys()), None)
        arguments["initial"] = (
            POTENTIALS[name](initial[name]) if name else construct(RandomField, initial, "initial")
        )
    return construct(Problem, arguments, "the problem")


@dataclasses.dataclass(frozen=True, eq=False)
class _AlongWall:
    """The series through values along one axis. Unlike a closure, it can be pickled."""

    domain: Domain
    axis: int
    values: Array

    def __call__(self, x: Array, y: Array) -> Array:
        points = np.asarray((x, y)[self.axis], float)
        if np.array_equal(points.ravel(), (self.domain.x, self.domain.y)[self.axis]):
            return self.values.reshape(points.shape)
        matrix = self.domain.interpolation(self.axis, points.ravel())
        return (matrix @ self.values).reshape(points.shape)

    def as_lid(self, x: Array) -> Array:
        return self(x, x)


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
        labelled = on_own_grid(result)[name] if "x" in result.indexes else result[name]
        array = labelled.transpose(
            "start",
            "noise_mode",
            "transport_field",
            "scalar_mode",
            "component",
            "x",
            "y",
            missing_dims="ignore",
        ).values
        domain = domain_of(result)
        if name == "input_lid":
            return _AlongWall(domain, 0, array).as_lid
        if (wall := name.removeprefix("input_scalar_")) in SIDES:
            return _AlongWall(domain, 1 - SIDES[wall][0], array)
        if name == "input_scalar_modes":
            return [anchored(mode, domain) for mode in array]
        if name == "input_saved_velocity":
            return SavedVelocity(domain, array, first_sample=value.get("first_sample", 0))
        if name in ("input_noise_modes", "input_transport_fields"):
            return [anchored(tuple(mode), domain) for mode in array]
        is_vector = "component" in labelled.dims
        return anchored(tuple(np.moveaxis(array, -3, 0)) if is_vector else array, domain)

    arguments = {}
    for key, value in description_of(result).items():
        with about(key):
            arguments[key] = changes[key] if key in changes else restore(value)
    return arguments | dict(changes)
