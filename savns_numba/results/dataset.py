"""The dataset that every study returns."""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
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
    "transport_fields": ("transport_field", "component", "x", "y"),
    "scalar_initial": ("x", "y"),
    "scalar_source": ("x", "y"),
    "scalar_modes": ("scalar_mode", "x", "y"),
    **{f"scalar_{wall}": ("yx"[axis],) for wall, (axis, _) in SIDES.items()},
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
    "probe_x": {"long_name": "x of the probe"},
    "probe_y": {"long_name": "y of the probe"},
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


@held_signals()  # The first call imports xarray and Dask, which stay broken if that is cut short.
def _build_dataset(
    data: dict[str, Any], coordinates: dict[str, Any], attributes: dict[str, Any]
) -> xr.Dataset:
    """Build an `xr.Dataset` without its usual check for Dask arrays, which imports `dask.array`."""
    import xarray as xr

    def variable(dimensions: Any, values: Any, labels: Any = None) -> xr.Variable:
        return xr.Variable(dimensions, np.asarray(values), labels, fastpath=True)

    axes: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, xr.Index] = {}
    for name, entry in coordinates.items():
        entry = entry if isinstance(entry, tuple) else ((name,) * np.ndim(entry), entry)
        axes[name] = variable(*entry)
        if axes[name].dims == (name,):
            indexes[name] = xr.indexes.PandasIndex.from_variables({name: axes[name]}, options={})
            axes |= indexes[name].create_variables({name: axes[name]})
    variables = {name: variable(*entry) for name, entry in data.items()}
    return xr.Dataset(variables, xr.Coordinates(axes, indexes), attributes)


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
    data = {name: (*entry[:2], {"long_name": entry[2]}) for name, entry in variables.items()}
    if described is not None:
        attributes["problem"] = json.dumps(described[0])
        for name, values in described[1].items():
            if name.startswith("parameter_") and name.removeprefix("parameter_") in coordinates:
                continue
            field_dims = INPUT_DIMENSIONS.get(name)
            dims = (("start", *field_dims) if field_dims else ("member", "x", "y"))[-values.ndim :]
            data[f"input_{name}"] = dims, values, {"long_name": "as given"}
    # NetCDF has no booleans.
    attributes |= {key: int(v) if isinstance(v, bool) else v for key, v in settings.items()}
    return with_cf_attributes(_build_dataset(data, coordinates, attributes))
