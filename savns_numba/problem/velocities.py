"""Initial velocities from earlier results, from other programs' datasets, and from files."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import warn
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from .labelled import complete, grid_field
from .sources import (
    FORMAT,
    as_path,
    checked_result,
    domain_of,
    on_own_grid,
    read_bytes,
    read_netcdf,
)
from .starts import Memory, SavedVelocity, StreamFunction, Vorticity
from .times import same_time

if TYPE_CHECKING:
    import xarray as xr

FIELD_FILES = (".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf")

_PAIRS = (("u", "v"), ("ux", "uy"), ("u_x", "u_y"), ("vx", "vy"), ("u1", "u2"))
_SCALARS = {
    "psi": StreamFunction,
    "stream_function": StreamFunction,
    "omega": Vorticity,
    "vorticity": Vorticity,
}


def _selected_time(result: xr.Dataset) -> float | None:
    """The time that a selection points at, if the user has made one."""
    times = {
        float(result[n])
        for n in ("snapshot", "time")
        if n in result.coords and result[n].size == 1 and not result[n].dims
    }
    if "snapshot" in result.dims:
        last = float(result["snapshot"].max())
        times |= set() if times or last == result.attrs.get("last_snapshot", last) else {last}
    if len(times) > 1 and not same_time(min(times), max(times)):
        raise InputError("the selected time and snapshot differ; select the snapshot alone")
    return times.pop() if times else None


def _memory(result: xr.Dataset) -> Memory | None:
    names = [n for n in ("p", "p_integral", "scheme_numbers", "scheme_history") if n in result]
    if len(names) < 3 + (result.attrs["scheme"] == "bdf2"):
        return None
    names += [n for n in ("scheme_extras", "scheme_pressure") if n in result]
    kept = result[names] if "sample" in result.dims else result[names].expand_dims("sample")
    kept = kept.transpose("sample", ..., "x", "y")
    return Memory(result.attrs["scheme"], result.attrs["tau"], {n: kept[n].values for n in names})


def _from_result(result: xr.Dataset, sample: int | None) -> SavedVelocity:
    if "u" not in result and "u_mean" not in result:
        raise InputError("the result holds no velocity; use a result of simulate or savns run")
    domain, result = domain_of(result), on_own_grid(result)
    if sample is not None:
        if "u" not in result or sample not in result["sample"]:
            raise InputError(f"the result has no field of sample {sample}; run it with keep_fields")
        result = result.sel(sample=sample)
    time, end = _selected_time(result), result.attrs.get("t_end", math.nan)
    if "u" in result and "time" in result["u"].dims:  # A trajectory.
        result = result.isel(time=-1)
    if "u" in result and "time" in result["u"].coords and "u_mean" not in result:
        time, parts = float(result["time"]), result[["u", "v"]]
    elif "u" in result and (time is None or same_time(time, end)):
        time, parts = end, result[["u", "v"]]
    else:
        shots = np.atleast_1d(result["snapshot"].values) if "u_mean" in result else np.zeros(0)
        if not (found := [t for t in shots if same_time(t, shots.max() if time is None else time)]):
            raise InputError(f"the result has no field at t = {time:g}; run it with that snapshot")
        if result.attrs["samples"] > 1 and "u" in result and result["sample"].size == 1:
            raise InputError(
                f"single samples are kept at t_end alone; run to t = {time:g} for that"
            )
        time, parts = found[0], result[["u_mean", "v_mean"]]
        parts = parts.sel(snapshot=time) if "snapshot" in parts.dims else parts
        if result.attrs["samples"] > 1:
            warn(
                "starting from the mean of an ensemble, which is smoother than any of its samples; "
                "to start from those, run with keep_fields"
            )
    values = parts.to_dataarray("component").squeeze().transpose(..., "component", "x", "y").values
    if not np.isfinite(values).all():
        raise InputError("the result's velocity is not finite; select samples that did not fail")
    numbers = np.atleast_1d(result["sample"].values) if values.ndim == 4 else np.zeros(1)
    first = int(numbers[0]) if (np.diff(numbers) == 1).all() else 0
    memory = _memory(result) if "u" in parts and "scheme_numbers" in result else None
    scalar = None
    if (name := "scalar" if "u" in parts else "scalar_mean") in result:
        field = result[name].sel(snapshot=time) if "snapshot" in result[name].dims else result[name]
        scalar = complete(field.squeeze().transpose(..., "x", "y").values)
    return SavedVelocity(domain, complete(values), time, first, memory, scalar)


def _from_variables(variables: Mapping[Any, Any], read: Callable[[list[Any]], list[Any]]) -> Any:
    """The start among named arrays, which `read` turns into fields."""
    named = {str(name).lower(): value for name, value in variables.items()}
    for pair in _PAIRS:
        if set(pair) <= named.keys():
            return tuple(read([named[name] for name in pair]))
    for name, form in _SCALARS.items():
        if name in named:
            return form(*read([named[name]]))
    if "velocity" in named:
        return named["velocity"]
    raise InputError(
        f"it holds {', '.join(map(str, variables)) or 'nothing'}; name the arrays u and v, psi or "
        "omega"
    )


def _arrays_in(path: Path) -> dict[str, Any]:
    content = io.BytesIO(read_bytes(path))
    try:
        if path.suffix.lower() != ".mat":
            data = np.load(content, allow_pickle=False)
            return {"velocity": data} if isinstance(data, np.ndarray) else dict(data)
        if content.getvalue().startswith(b"MATLAB 7.3"):
            import h5py

            with h5py.File(content) as file:  # HDF5 has MATLAB's axes in reverse.
                return {n: v[()].T for n, v in file.items() if isinstance(v, h5py.Dataset)}
        from scipy.io import loadmat

        return {name: value for name, value in loadmat(content).items() if name[0] != "_"}
    except Exception:  # The readers report damage through many kinds of exception.
        raise InputError(f"{path} is damaged or holds Python objects; save plain arrays") from None


def _divergence(fields: list[Array], x: Array, y: Array) -> float:
    return float(
        np.linalg.norm(np.gradient(fields[0], x, axis=-2) + np.gradient(fields[1], y, axis=-1))
    )


def _placed(fields: list[Any], arrays: dict[str, Any], path: Path) -> list[Any]:
    """Plain arrays as [x, y], with their points if the file has those."""
    named = {name.lower(): value for name, value in arrays.items()}
    fields = list(map(complete, fields))
    if not {"x", "y"} <= named.keys():
        if path.suffix.lower() == ".mat":
            warn(f"{path} has no x and y, so its arrays are taken to be on the grid, as u(x, y)")
        return fields
    x = np.squeeze(complete(named["x"]))
    y = np.squeeze(complete(named["y"]))
    shape = fields[0].shape[-2:]
    if x.ndim == y.ndim == 2:  # From meshgrid or ndgrid, which show the order of the axes.
        turned = np.ptp(x[0]) > np.ptp(x[:, 0])
        x, y = (x.T, y.T) if turned else (x, y)
        if not (np.allclose(x, x[:, :1]) and np.allclose(y, y[:1])):
            raise InputError("x and y are not a rectangular grid; interpolate the field onto one")
        x, y = x[:, 0], y[0]
    elif x.size != y.size:
        turned = shape == (y.size, x.size)
    else:  # A velocity is free of divergence one way round. Else the program's habit decides.
        turned = path.suffix.lower() == ".mat"
        ways = [fields, [field.swapaxes(-1, -2) for field in fields]]
        sizes = [
            _divergence(way, x, y) if len(fields) == 2 and shape == x.shape * 2 else 0
            for way in ways
        ]
        if max(sizes) > 3 * min(sizes):
            turned = sizes[1] < sizes[0]
        elif turned:
            warn(
                f"{path} does not show which axis is x, so rows are taken as y; save X and Y from "
                "meshgrid"
            )
    fields = [field.swapaxes(-1, -2) if turned else field for field in fields]
    if any(field.shape[-2:] != (x.size, y.size) for field in fields):
        raise InputError(f"the arrays have shape {shape}, and x and y {x.size} and {y.size} points")
    return [grid_field(x, y, field) for field in fields]


def read_velocity(source: Any, sample: int | None = None) -> Any:
    """The start in a dataset, or in a file of one of the kinds `FIELD_FILES`."""
    if not hasattr(source, "data_vars"):
        path = as_path(source)
        if path.suffix.lower() not in FIELD_FILES:
            raise InputError(
                f"{str(source)!r} is no .npy, .npz, .mat or .nc file; as expressions, give two"
            )
        if path.suffix.lower() in FIELD_FILES[:3]:
            if sample is not None:
                raise InputError("only a .nc file has samples to select; remove the key 'sample'")
            arrays = _arrays_in(path)
            stacked = [value for name, value in arrays.items() if name.lower() not in ("x", "y")]
            if len(stacked) == 1 and stacked[0].shape[-3:-2] == (2,):
                arrays |= dict(zip("uv", np.moveaxis(stacked[0], -3, 0), strict=True))
            return _from_variables(arrays, lambda fields: _placed(fields, arrays, path))
        source = read_netcdf(path)
    if source.attrs.get("format") == FORMAT:
        return _from_result(checked_result(source), sample)
    if sample is not None:
        if "sample" not in source.dims or sample not in source["sample"]:
            raise InputError(
                f"the dataset has no sample {sample}; remove the key or choose another"
            )
        source = source.sel(sample=sample)
    source = source.set_coords(
        [name for name in source.data_vars if str(name).lower() in ("x", "y")]
    )
    return _from_variables(source.data_vars, list)
