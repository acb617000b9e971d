"""The dataset that every study returns."""

from __future__ import annotations

import copy
import functools
import json
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import __version__
from ..inputs.scalar import own_key, split_key
from ..inputs.sources import FORMAT, FORMAT_VERSION
from ..kernels.jit.compiling import Array
from ..kernels.jit.signals import held_signals
from ..kernels.spaces.rectangle import SIDES

if TYPE_CHECKING:
    import xarray as xr

INPUT_DIMENSIONS = {
    "initial": ("component", "x", "y"),
    "saved_velocity": ("component", "x", "y"),
    "stream_function": ("x", "y"),
    "vorticity": ("x", "y"),
    "force": ("component", "x", "y"),
    "initial_pressure": ("x", "y"),
    "topography": ("x", "y"),
    "transport_fields": ("transport_field", "component", "x", "y"),
    "scalar_initial": ("x", "y"),
    "scalar_source": ("x", "y"),
    "scalar_modes": ("scalar_mode", "x", "y"),
    **{f"scalar_{wall}": ("yx"[axis],) for wall, (axis, _) in SIDES.items()},
    "particles_points": ("particle_start", "particle_part"),
    "lid": ("x",),
    "noise_modes": ("noise_mode", "component", "x", "y"),
}

NO_GAPS = {"_FillValue": None}
"""The encoding of a coordinate, which CF does not allow to have missing values."""

# To CF an axis T is a date, with a unit such as "seconds since 2000-01-01". Our time is no date.
_COORDINATES = {
    "x": {"long_name": "x", "axis": "X"},
    "y": {"long_name": "y", "axis": "Y"},
    "time": {"long_name": "time"},
    "snapshot": {"long_name": "time of the snapshot"},
    "sample": {"long_name": "number of the sample", "standard_name": "realization"},
    "replicate": {"long_name": "independent scrambling of the Sobol' points"},
    "probe_x": {"long_name": "x of the probe"},
    "probe_y": {"long_name": "y of the probe"},
    "block_start": {"long_name": "time at which the block begins"},
    "block_length": {"long_name": "duration of the block of time"},
    "tau": {"long_name": "time step"},
}


def with_cf_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Give a dataset the attributes of the CF conventions, in place. All units are "1"."""
    dataset.attrs["Conventions"] = "CF-1.11"  # Before 1.9 there were no 64-bit integers.
    for name, variable in dataset.variables.items():
        units = {"units": "1"} if variable.dtype.kind in "fiu" else {}
        variable.attrs = (
            {"long_name": name} | units | variable.attrs | _COORDINATES.get(str(name), {})
        )
        if name in dataset.coords:
            variable.encoding = variable.encoding | NO_GAPS
    return dataset


class _Entry(NamedTuple):
    """A variable or a coordinate without its values, unless those are an index."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    long_name: str | None  # None for a coordinate.
    index_bytes: bytes | None


@functools.lru_cache(maxsize=8)
@held_signals()  # The first call imports xarray and Dask, which stay broken if that is cut short.
def _blank_dataset(entries: tuple[_Entry, ...]) -> tuple[xr.Dataset, dict[str, Array]]:
    """A dataset with its indexes and attributes, and the blank that stands for each other array.

    It is built without xarray's usual check for Dask arrays, which imports `dask.array`.
    """
    import xarray as xr

    data: dict[Hashable, xr.Variable] = {}
    axes: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, xr.Index] = {}
    blanks = {}
    for name, dims, shape, dtype, long_name, index in entries:
        if index is not None:
            axis = {name: xr.Variable(dims, np.frombuffer(index, dtype), fastpath=True)}
            indexes[name] = xr.indexes.PandasIndex.from_variables(axis, options={})
            axes |= indexes[name].create_variables(axis)
            continue
        blanks[name] = blank = np.broadcast_to(np.zeros((), dtype), shape)
        labels = None if long_name is None else {"long_name": long_name}
        (axes if long_name is None else data)[name] = xr.Variable(
            dims, blank, labels, fastpath=True
        )
    return with_cf_attributes(xr.Dataset(data, xr.Coordinates(axes, indexes))), blanks


def _build_dataset(
    variables: dict[str, Any], coordinates: dict[str, Any], attributes: dict[str, Any]
) -> xr.Dataset:
    """A dataset of these arrays. To copy a blank one is several times faster than to build it."""
    entries, arrays = [], {}
    axes = {
        name: entry[:2] if isinstance(entry, tuple) else ((name,) * np.ndim(entry), entry)
        for name, entry in coordinates.items()
    }
    for name, (dims, values, *long_name) in (*variables.items(), *axes.items()):
        dims, values = (dims,) if isinstance(dims, str) else tuple(dims), np.asarray(values)
        index = values.tobytes() if dims == (name,) and name in axes else None
        entries.append(_Entry(name, dims, values.shape, values.dtype, (*long_name, None)[0], index))
        if index is None:
            arrays[name] = values
    empty, blanks = _blank_dataset(tuple(entries))
    # The second argument tells `deepcopy` that each array is the copy of its blank.
    dataset = copy.deepcopy(empty, {id(blanks[name]): values for name, values in arrays.items()})
    for name, values in arrays.items():
        if (variable := dataset.variables[name]).data is not values:  # If xarray ignored that.
            variable.data = values
    dataset.attrs = attributes | dataset.attrs
    return dataset


def new_result(
    kind: str,
    described: tuple[dict[str, Any], dict[str, Array]] | None,
    variables: dict[str, Any],
    coordinates: dict[str, Any],
    settings: dict[str, Any],
) -> xr.Dataset:
    """A result, with the attributes and input arrays that are needed to repeat its run.

    `described` is what `describe` gives for the problem. Each of the `variables` is a tuple
    (dimensions, values, long name).
    """
    attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": kind}
    attributes["savns_numba_version"] = __version__
    data = dict(variables)
    if described is not None:
        attributes["problem"] = json.dumps(described[0])
        for name, values in described[1].items():
            if name.startswith("parameter_") and name.removeprefix("parameter_") in coordinates:
                continue
            kind, scalar = split_key(name)
            field_dims = INPUT_DIMENSIONS.get(kind)
            if kind == "scalar_modes":
                field_dims = own_key("scalar_mode", scalar), "x", "y"
            dims = (("start", *field_dims) if field_dims else ("member", "x", "y"))[-values.ndim :]
            if (own := name.removeprefix("frames_")) != name:
                dims = (f"{own}_row", f"{own}_frame", "x", "y")[: values.ndim]
            data[f"input_{name}"] = dims, values, "as given"
    # NetCDF has no booleans.
    attributes |= {key: int(v) if isinstance(v, bool) else v for key, v in settings.items()}
    return _build_dataset(data, coordinates, attributes)
