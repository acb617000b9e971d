"""Writing results, as NetCDF-4 or as tables."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

from ..kernels.inputs.errors import InputError
from ..problem.sources import checked_result, netcdf_store, seal
from ..results.dataset import NO_GAPS
from ..results.tables import table_of
from ..system.limits import available_bytes
from .atomic import atomic_write, check_writable
from .exports import EXPORTS

if TYPE_CHECKING:
    import xarray as xr


def _in_memory(result: xr.Dataset) -> xr.Dataset:
    """A copy with all values at hand. `dump_to_store` leaves those that Dask holds unwritten."""
    lazy = any(variable.chunks for variable in result.variables.values())
    if lazy and (needed := 2 * result.nbytes) > (free := available_bytes()):
        raise InputError(
            f"saving the dataset needs {needed / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB is "
            "free; save a part of it, or write it with xarray's to_netcdf"
        )
    return result.compute()


def save(result: xr.Dataset, path: Any, *, force: bool = False) -> None:
    """Write a result to a file, which appears whole or not at all.

    Args:
        result: A dataset that a study returned.
        path: The file. A name that ends in .csv or .tex gets the result's table. Any other gets the
            whole result, as NetCDF-4 with a checksum.
        force: Whether to replace a file that exists.

    Example:
        >>> result = sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.01)
        >>> sv.save(result, "vortex.nc")
    """
    path = check_writable(path, force)
    if (export := EXPORTS.get(path.suffix.lower())) is not None:
        with atomic_write(path, force) as file:
            file.write(export(table_of(checked_result(result))).encode())
        return
    result = _in_memory(checked_result(result))
    encoding: dict[Any, Any] = {name: {} for name in result.variables}
    encoding |= {name: dict(NO_GAPS) for name in result.coords}
    for name, variable in result.variables.items():
        if variable.ndim and variable.size and variable.dtype.kind in "fiu":
            encoding[name]["fletcher32"] = True
    # Built in memory, because HDF5 does not recover from a disk that fills up under it.
    content = io.BytesIO()
    with netcdf_store(content, "w") as store:
        result.dump_to_store(store, encoding=encoding)
    with atomic_write(path, force) as file:
        file.write(content.getbuffer())
        file.write(seal(content.getbuffer()))
