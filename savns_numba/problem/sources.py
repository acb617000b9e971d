"""Reading the files that a problem may take its fields from, earlier results among them."""

from __future__ import annotations

import io
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.inputs.arguments import brief
from ..kernels.inputs.errors import InputError
from .domains import DOMAINS, Domain
from .keys import from_table

if TYPE_CHECKING:
    import xarray as xr

FORMAT, FORMAT_VERSION = "savns-numba result", 1


KINDS = ("simulation", "convergence", "mlmc", "langevin")


def as_path(path: Any) -> Path:
    """A path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"expected the path of a file, not {brief(path)}")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path) -> bytes:
    """The content of a file that the user named."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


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


def netcdf_store(content: io.BytesIO, mode: str) -> Any:
    """NetCDF in memory. It needs no lock, and xarray's would go through any open Dask client."""
    from xarray.backends import H5NetCDFStore

    return H5NetCDFStore.open(content, mode, lock=False)


def load(path: Any) -> xr.Dataset:
    """Read a saved result whole, after checking its format version and checksums."""
    import xarray as xr

    path = as_path(path)
    content = read_bytes(path)
    if not content.startswith(b"\x89HDF"):
        checked_result(None, path)
    try:
        with netcdf_store(io.BytesIO(content), "r") as store:
            result = xr.load_dataset(store)
    except Exception:  # HDF5 reports damage through many kinds of exception.
        raise InputError(f"{path} is truncated or damaged; restore a copy or run again") from None
    return checked_result(result.drop_encoding(), path)


def description_of(result: xr.Dataset) -> dict[str, Any]:
    """The description in a result's attributes."""
    try:
        data = json.loads(result.attrs["problem"])
        return data | {"domain": dict(data["domain"])}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "this is not a result that describes a flow; pass a dataset from simulate or load"
        ) from None


def domain_of(result: xr.Dataset) -> Domain:
    """The grid of a result. Its lid is left at rest."""
    table = description_of(result)["domain"]
    table.pop("lid", None)
    return from_table(table, DOMAINS, "the result's domain")
