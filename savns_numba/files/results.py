"""Writing results, as NetCDF-4 or as tables."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

from ..problem.sources import checked_result, netcdf_store, seal
from ..results.tables import table_of
from .atomic import atomic_write, check_writable
from .exports import EXPORTS

if TYPE_CHECKING:
    import xarray as xr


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
    with netcdf_store(content, "w") as store:
        result.dump_to_store(store, encoding=encoding)
    with atomic_write(path, force) as file:
        file.write(content.getbuffer())
        file.write(seal(content.getbuffer()))
