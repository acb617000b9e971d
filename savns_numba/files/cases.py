"""Case files: a problem and its run settings in TOML."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from ..errors import InputError, about, unknown
from ..expressions.arguments import whole
from ..inputs.reading.formats import file_format, plain_arrays
from ..inputs.scalar import are_named
from ..inputs.sources import as_path, load, read_bytes
from ..inputs.velocities import read_velocity
from ..options.parsing import check_keys
from ..options.runs import MORE_RUN_FLAGS, OUTPUT_OPTIONS, RUN_OPTIONS
from ..options.types import FilePath
from ..problem.definition import ARGUMENTS, Problem
from ..problem.descriptions import arguments_of, build_problem, describe
from ..problem.presets import preset
from .toml import read_toml

if TYPE_CHECKING:
    import xarray as xr

RUN_KEYS = {
    option.flag or name: option.key
    for name, option in (RUN_OPTIONS | MORE_RUN_FLAGS | OUTPUT_OPTIONS).items()
    if option.key
}


class Case(NamedTuple):
    """The content of a case file, with its paths resolved."""

    preset: str | None
    problem: dict[str, Any]
    settings: dict[str, Any]


def _read_initial(value: object, folder: Path) -> Any:
    """The key `initial` of a case, checked, with any file read relative to `folder`."""
    if isinstance(value, str):
        value = {"file": value}
    if not isinstance(value, dict):
        return value
    forms = {"stream_function": (), "vorticity": (), "spectrum": ("energy",), "file": ("sample",)}
    check_keys(value, (*forms, "energy", "sample"), "initial")
    if len(named := value.keys() & forms.keys()) != 1:
        raise InputError(f"initial takes one of {', '.join(forms)}; give one")
    check_keys(value, (form := named.pop(), *forms[form]), f"initial with {form}")
    if form != "file":
        return value
    sample = whole("sample", value["sample"], 0, 2**48) if "sample" in value else None
    with about("initial"):
        return read_velocity(folder / as_path(value["file"]), sample)


def _read_parameter_files(parameters: dict[str, Any], folder: Path) -> None:
    """Replace each parameter that names a .npy file by the file's array, in place."""
    for name, value in parameters.items():
        if isinstance(value, str) and value.lower().endswith(".npy"):
            with about(f"parameters: {name}"):
                file = folder / as_path(value)
                content = read_bytes(file)
                (parameters[name],) = plain_arrays(
                    content, file, file_format(content, file)
                ).values()


def read_case(path: object) -> Case:
    """Read and check the keys of a case file. Nothing in it is executed."""
    path = as_path(path)
    data = read_toml(path)
    with about(str(path)):
        if not data:
            raise InputError("the case is empty; give a preset, or a domain and a viscosity")
        for name in ("domain", "noise", "transport", "run"):
            if isinstance(data.get(name), dict):
                for key in data[name]:
                    if key in (*ARGUMENTS, "preset"):
                        raise InputError(
                            f"{key!r} is inside [{name}]; move it above the first table"
                        )
        for key in data:
            if key in RUN_KEYS:
                raise InputError(f"{key!r} is a run setting; move it under [run]")
            if key not in (*ARGUMENTS, "preset", "run"):
                raise unknown("key", key, (*ARGUMENTS, "preset", "run", *RUN_KEYS))
        settings = check_keys(data.pop("run", {}), RUN_KEYS, "[run]")
        for key in settings:
            if RUN_KEYS[key] == "path":
                settings[key] = path.parent / as_path(settings[key])
        if isinstance(table := settings.get("trajectory"), dict) and "path" in table:
            table["path"] = path.parent / as_path(table["path"])
        if "initial" in data:
            data["initial"] = _read_initial(data["initial"], path.parent)
        if isinstance(data.get("parameters"), dict):
            _read_parameter_files(data["parameters"], path.parent)
        return Case(data.pop("preset", None), data, settings)


_OF_A_SCALAR = {"walls", "noise"}  # Those of its arguments that may be tables.


def overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A problem's data with `changes`. Tables are merged key by key, unless their kinds differ."""
    merged = base | changes
    with_kinds = (name for name, argument in ARGUMENTS.items() if argument.kinds)
    for name in {"scalar", "particles", "parameters", *with_kinds}:
        old, new = base.get(name), changes.get(name)
        if not (isinstance(old, dict) and isinstance(new, dict)):
            continue
        if name == "scalar" and are_named(old) and are_named(new):
            merged[name] = old | {
                n: overlay({name: old.get(n)}, {name: s})[name] for n, s in new.items()
            }
        elif name != "scalar" or not (
            are_named(old) or (are_named(new) and new.keys() - _OF_A_SCALAR)
        ):
            kind = str(old.get("kind")).lower()
            same_kind = name == "parameters" or str(new.get("kind", kind)).strip().lower() == kind
            merged[name] = old | new if same_kind else new
    return merged


def case_arguments(case: Case) -> dict[str, Any]:
    """The data of a case's problem, on top of its preset's."""
    base = {} if case.preset is None else describe(preset(case.preset))[0]
    return overlay(base, case.problem)


def load_problem(source: FilePath | xr.Dataset, **changes: object) -> Problem:
    """Build the `Problem` of a case file or of a result.

    No file holds code. So if g, the force or the advecting field was a Python function, you have to
    pass it again.

    Args:
        source: The path of a TOML case file or of a result, or a result itself.
        changes: Arguments of `Problem` that replace those of the source.

    Example:
        >>> result = sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.01)
        >>> thinner = sv.load_problem(result, viscosity=0.1)
    """
    if hasattr(source, "data_vars"):
        return build_problem(arguments_of(cast("xr.Dataset", source), changes))
    if (path := as_path(source)).suffix.lower() in (".nc", ".zarr"):
        return build_problem(arguments_of(load(path), changes))
    return build_problem(case_arguments(read_case(source)) | changes)
