"""Results as NetCDF-4 files."""

from __future__ import annotations

import io
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..kernels.inputs.errors import InputError
from ..problem.definition import Problem
from ..problem.descriptions import describe
from ..results.tables import table_of
from .atomic import as_path, atomic_write, check_writable, read_bytes
from .exports import EXPORTS

if TYPE_CHECKING:
    import xarray as xr

FORMAT, FORMAT_VERSION = "savns-numba result", 1
KINDS = ("simulation", "convergence", "mlmc", "langevin")

_INPUT_DIMENSIONS = {
    "initial": ("component", "x", "y"),
    "saved_velocity": ("component", "x", "y"),
    "stream_function": ("x", "y"),
    "initial_pressure": ("x", "y"),
    "lid": ("x",),
    "noise_modes": ("noise_mode", "component", "x", "y"),
}


def new_result(
    kind: str,
    problem: Problem | None,
    variables: dict[str, Any],
    coordinates: dict[str, Any],
    settings: dict[str, Any],
) -> xr.Dataset:
    """A dataset with the attributes and inputs that repeat its run.

    `variables` maps names to (dimensions, values, meaning).
    """
    import xarray as xr

    attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": kind}
    attributes["savns_numba_version"] = __version__
    data = {name: (*entry[:2], {"long_name": entry[2]}) for name, entry in variables.items()}
    if problem is not None:
        description, arrays = describe(problem)
        attributes["problem"] = json.dumps(description)
        for name, values in arrays.items():
            data[f"input_{name}"] = _INPUT_DIMENSIONS[name], values, {"long_name": "as given"}
    # NetCDF has no booleans.
    attributes |= {key: int(v) if isinstance(v, bool) else v for key, v in settings.items()}
    return xr.Dataset(data, coordinates, attributes)


def check_version(found: Any, newest: int, source: object) -> None:
    """Refuse a file that a later release wrote."""
    if not isinstance(found, int | np.integer) or found < 1:
        raise InputError(f"{source} is damaged: it has no valid format version; restore a copy")
    if found > newest:
        raise InputError(
            f"{source} has format version {found} and this release reads up to {newest}; "
            "upgrade savns-numba"
        )


def checked_result(result: Any, source: object = "the dataset") -> xr.Dataset:
    """The dataset, if it is one of ours."""
    attributes = getattr(result, "attrs", {})
    if str(attributes.get("format")) == FORMAT:
        check_version(attributes.get("format_version"), FORMAT_VERSION, source)
        if str(attributes.get("kind")) in KINDS:
            return result
    raise InputError(f"{source} is not a savns-numba result; use one from a run or from --output")


def _store(content: io.BytesIO, mode: str) -> Any:
    """NetCDF in memory. It needs no lock, and xarray's would go through any open Dask client."""
    from xarray.backends import H5NetCDFStore

    return H5NetCDFStore.open(content, mode, lock=False)


def save(result: xr.Dataset, path: Any, *, force: bool = False) -> None:
    """Write a result atomically. Only `force` replaces an existing file.

    A name that ends in .csv or .tex gets the result's table. Any other gets the whole result, as
    NetCDF-4 with checksums.
    """
    path = check_writable(path, force)
    if (export := EXPORTS.get(path.suffix.lower())) is not None:
        with atomic_write(path, force) as file:
            file.write(export(table_of(checked_result(result))).encode())
        return
    encoding = {
        name: {"fletcher32": True}
        for name, variable in checked_result(result).variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "fiu"
    }
    # Built in memory, because HDF5 does not recover from a disk that fills up under it.
    content = io.BytesIO()
    with _store(content, "w") as store:
        result.dump_to_store(store, encoding=encoding)
    with atomic_write(path, force) as file:
        file.write(content.getbuffer())


def load(path: Any) -> xr.Dataset:
    """Read a saved result whole, after checking its format version and checksums."""
    import xarray as xr

    path = as_path(path)
    content = read_bytes(path)
    if not content.startswith(b"\x89HDF"):
        checked_result(None, path)
    try:
        with _store(io.BytesIO(content), "r") as store:
            result = xr.load_dataset(store)
    except Exception:  # HDF5 reports damage through many kinds of exception.
        raise InputError(f"{path} is truncated or damaged; restore a copy or run again") from None
    return checked_result(result.drop_encoding(), path)
