"""Writing results, as NetCDF-4 or as tables."""

from __future__ import annotations

import contextlib
import io
import json
from collections.abc import Hashable, Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..inputs.sources import checked_result, checksum_trailer, netcdf_store
from ..options.types import FilePath
from ..results.dataset import NO_GAPS
from ..system.limits import available_bytes
from .atomic import atomic_write, check_writable
from .report import EXPORTS

if TYPE_CHECKING:
    import xarray as xr

_STORED_TYPES = {"bool": np.int64, "float16": np.float32}


def _in_memory(result: xr.Dataset) -> xr.Dataset:
    """A copy with all values in memory. `dump_to_store` would not write those that Dask holds."""
    lazy = any(variable.chunks for variable in result.variables.values())
    if lazy and (needed := 2 * result.nbytes) > (free := available_bytes()):
        raise InputError(
            f"saving the dataset needs {needed / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB is "
            "free; save a part of it, or write it with xarray's to_netcdf"
        )
    return result.compute()


def _as_json(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _text(value: object) -> str:
    if value is None or isinstance(value, dict | list | tuple | np.ndarray):
        return json.dumps(value, default=_as_json, ensure_ascii=False)
    return str(value)


def _storable_attribute(value: object) -> object:
    """An attribute as NetCDF can hold it: text, numbers, or a list of either.

    The rest becomes text.
    """
    if isinstance(value, str | bytes):
        return str(value) if isinstance(value, str) else value
    with contextlib.suppress(ValueError):  # Raised for a ragged list.
        if (array := np.asarray(value)).ndim <= 1 and array.size:
            if array.dtype.kind in "biuf":
                return array.astype(_STORED_TYPES.get(array.dtype.name, array.dtype))[()]
            if array.ndim and all(isinstance(item, str) for item in np.asarray(value, object)):
                return array.tolist()
    return _text(value)


def _storable_attributes(given: Mapping[Hashable, object]) -> dict[str, object]:
    return {str(key): _storable_attribute(value) for key, value in given.items()}


def _storable_values(variable: xr.Variable) -> np.ndarray:
    """A variable's values in a type of NetCDF. Objects become numbers, or else text, as bins do."""
    if (values := variable.values).dtype.kind != "O":
        return values.astype(np.float32) if values.dtype == np.float16 else values
    gaps = variable.isnull().values
    items = [None if gap else item for item, gap in zip(values.flat, gaps.flat, strict=True)]
    if all(item is None or isinstance(item, Real | np.bool_) for item in items):
        return np.reshape([np.nan if item is None else item for item in items], values.shape)
    return np.reshape(["" if item is None else _text(item) for item in items], values.shape)


def _storable(result: xr.Dataset) -> xr.Dataset:
    """A copy of a result in the types of NetCDF. A multi-index becomes plain coordinates."""
    import xarray as xr

    stacked = [
        dim for dim in result.dims if dim in result.xindexes and result.xindexes.is_multi(dim)
    ]
    result, variables = result.reset_index(stacked), {}
    for name, variable in result.variables.items():
        values, labels = _storable_values(variable), _storable_attributes(variable.attrs)
        if values.dtype.kind in "mM":  # xarray sets the units of dates itself.
            labels.pop("units", None)
        variables[name] = xr.Variable(variable.dims, values, labels)
    return xr.Dataset(
        {name: variables[name] for name in result.data_vars},
        xr.Coordinates({name: variables[name] for name in result.coords}, indexes={}),
        _storable_attributes(result.attrs),
    )


def _netcdf_bytes(result: xr.Dataset) -> memoryview:
    """A result as a NetCDF file in memory, since HDF5 does not recover from a full disk."""
    result = _storable(result)
    encoding: dict[Any, Any] = {name: {} for name in result.variables}
    encoding |= {name: dict(NO_GAPS) for name in result.coords}
    for name, variable in result.variables.items():
        if variable.ndim and variable.size and variable.dtype.kind in "fiu":
            encoding[name]["fletcher32"] = True
    content = io.BytesIO()
    with netcdf_store(content, "w") as store:
        result.dump_to_store(store, encoding=encoding)
    return content.getbuffer()


@contextlib.contextmanager
def _as_input_error(problem: str, remedy: str) -> Iterator[None]:
    """Turn the many errors that an edited dataset causes in the libraries into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise InputError(f"{problem} ({type(error).__name__}: {cause}); {remedy}") from None


def save(result: xr.Dataset, path: FilePath, *, force: bool = False) -> None:
    """Write a result to a file, which appears whole or not at all.

    Args:
        result: A dataset that a study returned. You may have edited it.
        path: The file. A name that ends in .csv or .tex gets the result's table. Any other gets the
            whole result, as NetCDF-4 with a checksum.
        force: Whether to replace a file that exists.

    Example:
        >>> result = sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.01)
        >>> sv.save(result, "vortex.nc")
    """
    path, result = check_writable(path, force), checked_result(result)
    if (export := EXPORTS.get(path.suffix.lower())) is not None:
        remedy = "export the result as the study returned it, or end the name in .nc"
        with _as_input_error("the edited result has no table", remedy):
            text = export(result).encode()
        with atomic_write(path, force) as file:
            file.write(text)
        return
    result = _in_memory(result)
    with _as_input_error(
        "NetCDF cannot hold a part of the dataset", "rename, convert or drop that part"
    ):
        content = _netcdf_bytes(result)
    with atomic_write(path, force) as file:
        file.write(content)
        file.write(checksum_trailer(content))
