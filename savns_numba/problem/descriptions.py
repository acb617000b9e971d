"""A problem as plain data, in the vocabulary of case files, and back."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, about
from ..inputs.domains import Domain
from ..inputs.fields import anchored, point_values, scalar_values
from ..inputs.noises import NOISES, NoiseSum, SpectralNoise, mode_rows, parts_of
from ..inputs.particles import Particles
from ..inputs.random_field import RandomField
from ..inputs.scalar import UNNAMED, Flux, Scalar, are_named, own_key, split_key
from ..inputs.sources import description_of, domain_of, sorted_on_grid
from ..inputs.starts import POTENTIALS, SavedVelocity, Vorticity, field_of, generator, potential_of
from ..inputs.transport import TransportNoise
from ..kernels.formulas.functions import tried
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import SIDES
from ..options.parsing import check_keys, construct, from_table
from ..physics.damping import grid_rates
from .definition import ARGUMENTS, Problem, grid_inputs, start_inputs
from .parameters.frames import Frames
from .parameters.values import Numbered, count_of, is_drawn, values_of

if TYPE_CHECKING:
    import xarray as xr
_KEY_ORDER = {"kind": -1, "walls": 1, "noise": 2}  # Keeps the order of keys in released results.
_KINDS = {kind: cls for option in ARGUMENTS.values() for kind, cls in option.kinds.items()}


def fingerprint(values: Array) -> str:
    """A hash of numbers to nine digits, so that another machine's rounding does not change it."""
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    scale = np.abs(values).max(initial=0) or 1.0
    digits = np.rint(values / scale * 2**30).astype("<i8")
    return hashlib.sha256(f"{scale:.9g}".encode() + digits.tobytes()).hexdigest()[:16]


def _is_plain(value: object) -> bool:
    """Whether a value is JSON data as it stands."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)


def _are_plain_modes(modes: tuple[object, ...]) -> bool:
    return all(_is_plain(field_of(mode)) for mode in modes)


def _with_rows(noise: dict[str, Any], rows: slice) -> dict[str, Any]:
    """The data of a noise in a list. If its modes are stored, it says which of those it has."""
    if isinstance(noise.get("modes"), dict):
        noise["modes"]["rows"] = [rows.start, rows.stop]
    return noise


def likely_scalars(inputs: Mapping[str, Array]) -> Array:
    """Trial values of the scalar: around its initial and wall values, and of every magnitude."""
    kinds = {f"scalar_{part}" for part in ("initial", *SIDES)}
    given = [np.ravel(values) for key, values in inputs.items() if split_key(key)[0] in kinds]
    known = np.concatenate(given) if given else np.zeros(1)
    low, high = (float(f"{end:.6g}") for end in (known.min(), known.max()))
    margin = (high - low) / 2 or abs(high) / 10 or 1.0
    return np.append(np.linspace(low - margin, high + margin, 199), np.geomspace(1e-6, 1e6, 50))


def relative_fingerprint(values: Array) -> str:
    """A hash that detects relative changes in values down to a billionth of the median size."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    floor = 1e-9 * np.median(sizes) if len(sizes) else 1.0
    with np.errstate(over="ignore"):
        return fingerprint(np.append(np.arcsinh(values / floor).round(4), math.log(floor)))


def _function_fingerprints(
    function: Any, name: str, domain: Domain, inputs: Mapping[str, Array]
) -> dict[str, str]:
    """Hashes of a function's values at trial points, which identify it in a later run."""
    if name == "scalar_initial":
        values = scalar_values(function, domain, generator(0, 0))
    elif name == "damping":
        values = np.log(grid_rates(function, domain) + np.finfo(float).tiny)
    elif name == "spectrum":
        values = np.arcsinh(point_values(function, {"k": np.geomspace(0.01, 1e4, 500)}))
    else:
        wide = relative_fingerprint(tried(function, domain, 500, likely_scalars(inputs)))
        return {"function": fingerprint(np.arcsinh(tried(function, domain, 500))), "wide": wide}
    return {"function": fingerprint(values)}


def describe(problem: Problem) -> tuple[dict[str, Any], dict[str, Array]]:
    """The problem as JSON data, and the arrays on its grid that the data refers to by name."""
    inputs, arrays = functools.cache(lambda: grid_inputs(problem)), {}
    restarted = getattr(problem.initial, "scalars", ())

    def as_data(value: Any, owner: str, key: str, of: str = UNNAMED) -> Any:
        """The part `key` as JSON data. `owner` is the problem's argument that holds it, or "".

        A part of a scalar is `of` that one.
        """
        if key == "scalar" and not owner and value and are_named(value):
            return {name: as_data(one, owner, key, name) for name, one in value.items()}
        name = key if key in ("spectrum", "lid") or not owner else f"{owner}_{key}"
        if isinstance(value, dict):
            return {part: as_data(item, owner or key, part, of) for part, item in value.items()}
        if kind := next((kind for kind, cls in _KINDS.items() if isinstance(value, cls)), ""):
            # A white noise and a no-slip box are described as they were before there were others.
            parts = {n: part for n, part in vars(value).items() if n != "correlation_time" or part}
            if kind == "box" and not value.free_walls:
                parts.pop("walls", None)
            return {"kind": kind} | as_data(parts, owner, key, of)
        if isinstance(value, NoiseSum):
            return [
                _with_rows(as_data(part, owner, key, of), rows)
                for part, rows in zip(parts_of(value), mode_rows(parts_of(value)), strict=True)
            ]
        if isinstance(value, tuple) and any(map(potential_of, value)) and _are_plain_modes(value):
            return [as_data(mode, owner, key, of) for mode in value]
        if isinstance(value, Scalar | Flux | TransportNoise | RandomField | Particles):
            names = sorted(
                (n for n in vars(value) if n[0] != "_"), key=lambda name: _KEY_ORDER.get(name, 0)
            )
            return as_data({name: getattr(value, name) for name in names}, owner, key, of)
        if key == "initial" and not owner and problem.draws_its_start:
            return {"function": fingerprint(*start_inputs(problem, generator(0, 0)).values())}
        if (potential := potential_of(value)) and (key == "initial" or _is_plain(potential[1])):
            return {potential[0]: as_data(potential[1], "", potential[0])}
        if _is_plain(value) and not (name == "scalar_initial" and of in restarted):
            return value
        kind = "saved_velocity" if isinstance(value, SavedVelocity) else name
        if (name := own_key(kind, of)) not in inputs():
            return _function_fingerprints(value, kind, problem.domain, inputs())
        arrays[name] = inputs()[name]
        first = {"first_sample": value.first_sample} if getattr(value, "first_sample", 0) else {}
        return {"array": name, "fingerprint": fingerprint(arrays[name])} | first

    def parameter_as_data(name: str, value: Any) -> Any:
        if isinstance(value, Numbered):
            return {"first_sample": value.first, "values": parameter_as_data(name, value.listed)}
        if _is_plain(value):
            return value
        if isinstance(value, Frames):
            arrays[f"frames_{name}"] = values = value.on(problem.domain)
            return {
                "array": f"frames_{name}",
                "fingerprint": fingerprint(values),
                "times": value.times.tolist(),
            }
        rows = range(count_of(value) or 1)
        values = values_of({name: value}, problem.domain, 0, range(4), rows)[name]
        if is_drawn(value):
            return {"function": fingerprint(values)}
        arrays[f"parameter_{name}"] = values if count_of(value) else values[0]
        return {"array": f"parameter_{name}", "fingerprint": fingerprint(values)}

    data = {
        key: as_data(value, "", key) for key, value in vars(problem).items() if key != "parameters"
    }
    if problem.parameters:
        data["parameters"] = {
            name: parameter_as_data(name, value) for name, value in problem.parameters.items()
        }
    for key in ("topography", "particles"):  # Without them it is as in earlier releases.
        if data.get(key) is None:
            data.pop(key, None)
    return json.loads(json.dumps(data)), arrays


def _build_transport(table: dict[str, Any]) -> TransportNoise:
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


def _build_scalar(table: Any, place: str) -> Any:
    if not isinstance(table, dict):
        return table
    if isinstance(noise := table.get("noise"), dict):
        table = table | {"noise": from_table(noise, NOISES, f"[{place}.noise]")}
    return construct(Scalar, table, f"[{place}]")


def build_problem(data: Mapping[str, Any]) -> Problem:
    """The problem that the data describes. Its values may already be the Python objects."""
    arguments = dict(data)
    noise = arguments.get("noise")
    if str(noise.get("kind") if isinstance(noise, dict) else noise).strip().lower() == "none":
        arguments["noise"] = None
    for key, declared in ARGUMENTS.items():
        if declared.kinds and isinstance(arguments.get(key), Mapping):
            arguments[key] = from_table(arguments[key], declared.kinds, f"[{key}]")
    if isinstance(noise, list):
        arguments["noise"] = [
            from_table(one, NOISES, "[[noise]]") if isinstance(one, Mapping) else one
            for one in noise
        ]
    if isinstance(force := arguments.get("force"), dict):
        arguments["force"] = Vorticity(
            check_keys(force, ["vorticity"], "force").get("vorticity", 0)
        )
    if isinstance(transport := arguments.get("transport"), dict):
        arguments["transport"] = _build_transport(transport)
    if isinstance(scalar := arguments.get("scalar"), dict) and scalar and are_named(scalar):
        arguments["scalar"] = {n: _build_scalar(one, f"scalar.{n}") for n, one in scalar.items()}
    else:
        arguments["scalar"] = _build_scalar(scalar, "scalar")
    if isinstance(particles := arguments.get("particles"), dict):
        arguments["particles"] = construct(Particles, particles, "[particles]")
    if isinstance(initial := arguments.get("initial"), dict):
        name = next(iter(initial.keys() & POTENTIALS.keys()), None)
        arguments["initial"] = (
            POTENTIALS[name](initial[name]) if name else construct(RandomField, initial, "initial")
        )
    return construct(Problem, arguments, "the problem")


@dataclasses.dataclass(frozen=True, eq=False)
class _AlongWall:
    """The interpolant of values along one axis. Unlike a closure, it can be pickled."""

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


def _first_sample(values: xr.DataArray) -> int:
    """The number of an array's first sample if the numbers are consecutive, else 0."""
    numbers = values["sample"].values if "sample" in values.dims else np.zeros(1)
    return int(numbers[0]) if (np.diff(numbers) == 1).all() else 0


def arguments_of(result: xr.Dataset, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The data for `build_problem` that repeats a result, with its arrays put back."""

    def variable(name: str) -> xr.DataArray:
        return sorted_on_grid(result)[name] if "x" in result.indexes else result[name]

    def restore(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(restore, value))
        if not isinstance(value, dict):
            return value
        if "function" in value:
            raise InputError("it was a Python function, which no file holds; pass it again")
        if "array" not in value:
            return {key: restore(item) for key, item in value.items()}
        if (name := f"input_{value['array']}") not in result:
            raise InputError(f"the result lacks its variable {name}; pass the input again")
        if name == "input_particles_points":
            return result[name].transpose(..., "particle_start", "particle_part").values
        labelled = variable(name)
        name, scalar = split_key(name)
        modes = "noise_mode", "transport_field", own_key("scalar_mode", scalar)
        leading = "start", "member", *modes, "component"
        array = labelled.transpose(*leading, "x", "y", missing_dims="ignore").values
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
            return [
                anchored(tuple(mode), domain) for mode in array[slice(*value.get("rows", [None]))]
            ]
        is_vector = "component" in labelled.dims
        return anchored(tuple(np.moveaxis(array, -3, 0)) if is_vector else array, domain)

    def restore_parameter(name: str, value: Any) -> Any:
        """A parameter from its description. The drawn values replace a function that drew them."""
        if not isinstance(value, dict):
            return value
        if "times" in (own := value.get("values", value)) and isinstance(own, dict):
            labelled = variable(f"input_{own['array']}")
            array = labelled.transpose(f"{name}_row", f"{name}_frame", ...).values
            stored = array if array.ndim == 2 else anchored(array, domain_of(result))
            frames = Frames(np.array(own["times"]), stored)
            return Numbered(frames, value.get("first_sample", 0))
        if name not in result.variables:
            first, values = value.get("first_sample", 0), restore(value.get("values", value))
        elif "x" not in result[name].dims:
            first, values = _first_sample(result[name]), result[name].values.tolist()
        else:
            fields = sorted_on_grid(result)[name].transpose(..., "x", "y")
            first, values = _first_sample(fields), anchored(fields.values, domain_of(result))
        return Numbered(values, first)

    arguments = {}
    for key, value in description_of(result).items():
        with about(key):
            if key == "parameters" and key not in changes:
                arguments[key] = {name: restore_parameter(name, one) for name, one in value.items()}
            elif key not in changes:
                arguments[key] = restore(value)
    return arguments | dict(changes)
