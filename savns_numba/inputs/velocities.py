"""Initial velocities from earlier results, from other programs' datasets, and from files."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, RestartWarning, warn
from ..kernels.jit.compiling import Array
from ..kernels.schemes.table import SCHEMES
from ..options.times import same_time
from .labelled.axes import with_coordinates
from .labelled.grids import finite_array
from .reading.arrays import initial_from_arrays
from .reading.formats import file_format, plain_arrays
from .reading.names import initial_from_names
from .reading.vorticity import saved_velocity
from .scalar import UNNAMED, described_scalars
from .sources import (
    FORMAT,
    as_path,
    check_finished,
    checked_result,
    description_of,
    domain_of,
    is_streamed,
    load_values,
    open_trajectory,
    open_zarr,
    parse_netcdf,
    read_bytes,
    sorted_on_grid,
    with_sample_dimension,
)
from .starts import EarlierRun, FramesFile, SavedVelocity, SchemeHistory

if TYPE_CHECKING:
    import xarray as xr

FIELD_FILES = (".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".zarr", ".zarr/")


def _selected_time(result: xr.Dataset) -> float | None:
    """The time that a selection points at, if the user has made one."""
    names = [name for name in ("snapshot", "time") if name in result.coords]
    times = {float(result[name]) for name in names if not result[name].dims}
    if "snapshot" in result.dims:
        last = float(result["snapshot"].max())
        if not times and last != result.attrs.get("last_snapshot", last):
            times = {last}
    if len(times) > 1 and not same_time(min(times), max(times)):
        raise InputError("the selected time and snapshot differ; select the snapshot alone")
    return times.pop() if times else None


def _scheme_history(result: xr.Dataset) -> SchemeHistory | None:
    """The scheme's history in a result, or None if some of it is missing."""
    names = [n for n in ("p", "p_integral", "scheme_numbers", "scheme_history") if n in result]
    scheme = SCHEMES.get(result.attrs["scheme"])
    if scheme is None or len(names) < 3 + bool(scheme.history):
        return None
    others = "scheme_extras", "scheme_pressure", "scheme_seal", "scheme_colours"
    names += [n for n in others if n in result]
    kept = result[names] if "sample" in result.dims else result[names].expand_dims("sample")
    kept = kept.transpose("sample", ..., "x", "y")
    return SchemeHistory(
        result.attrs["scheme"], result.attrs["tau"], {n: kept[n].values for n in names}
    )


def _flow_names(result: xr.Dataset, suffix: str = "") -> list[str]:
    """The variables that give each sample's velocity or, with the suffix "_mean", the mean's."""
    for names in ([f"u{suffix}", f"v{suffix}"], [f"vorticity{suffix}"]):
        if all(name in result for name in names):
            return names
    return []


def _time_axis(result: xr.Dataset) -> str:
    return "time" if result.attrs["kind"] == "trajectory" else "snapshot"


def _last_frame(frames: xr.Dataset) -> xr.Dataset:
    if "time" not in frames.dims:
        return frames
    return frames.isel(time=int(np.argmax(frames["time"].values)))


def _at_selected_time(result: xr.Dataset) -> tuple[xr.Dataset, float | None, list[str]]:
    """The result at the selected or last time, that time, and the variables that hold the flow."""
    per_sample, mean = _flow_names(result), _flow_names(result, "_mean")
    if len(per_sample) < len(mean):  # A velocity is preferred to a vorticity.
        per_sample = []
    if not per_sample + mean:
        raise InputError(
            "the result holds no velocity; use a result of simulate or savns run, or a trajectory "
            "with u and v or with vorticity"
        )
    if result.attrs["kind"] == "trajectory":
        result = _last_frame(result)
        return result, float(result["time"]) if "time" in result.coords else None, per_sample
    time, end = _selected_time(result), result.attrs.get("t_end", math.nan)
    if per_sample and (time is None or same_time(time, end)):
        return result, end, per_sample
    snapshots = np.atleast_1d(result["snapshot"].values if mean and "snapshot" in result else [])
    found = [t for t in snapshots if same_time(t, max(snapshots) if time is None else time)]
    if not found:
        when = "a known time" if time is None else f"t = {time:g}"
        raise InputError(f"the result has no field at {when}; run it with that snapshot")
    if result.attrs["samples"] > 1:
        if per_sample and "sample" in result.coords and result["sample"].size == 1:
            raise InputError(
                f"single samples are kept at t_end alone; run to t = {found[0]:g} for that"
            )
        warn(
            RestartWarning,
            "starting from the mean of an ensemble, which is smoother than any of its samples; "
            "to start from those, run with keep_fields",
        )
    return result.sel(snapshot=found[0]) if "snapshot" in result.dims else result, found[0], mean


def _earlier_run(result: xr.Dataset, per_sample: bool) -> EarlierRun:
    """What a restart needs from a result. `per_sample` is false for a start from the mean."""
    first = result.attrs.get("first_sample", 0)
    numbers = np.atleast_1d(result["sample"] if per_sample and "sample" in result.coords else first)
    first = int(numbers[0]) if (np.diff(numbers) == 1).all() else None
    seed, tau = int(result.attrs.get("seed", 0)), float(result.attrs["tau"])
    paths = (
        tuple(np.ravel(result["path"]).tolist()) if per_sample and "path" in result.coords else None
    )
    problem, parameters = description_of(result), {}
    names = problem.get("parameters", {}).keys() & result.coords.keys() if per_sample else ()
    for name in names:
        values = (
            result[name] if "sample" in result[name].dims else result[name].expand_dims("sample")
        )
        parameters[name] = values.transpose("sample", *sorted(set(values.dims) - {"sample"})).values
    return EarlierRun(seed, first, tau, problem, paths, parameters)


def _select_sample(result: xr.Dataset, sample: int | None) -> xr.Dataset:
    """The result, or one sample of it, after checking that the selection is not empty."""
    if sample is not None:
        if not _flow_names(result) or sample not in result.indexes.get("sample", ()):
            raise InputError(f"the result has no field of sample {sample}; run it with keep_fields")
        result = result.sel(sample=sample)
    if 0 in (result.sizes.get(name) for name in ("time", "snapshot", "sample")):
        raise InputError("the selection of the result is empty; select a time and a sample of it")
    return result


def _from_result(whole: xr.Dataset) -> SavedVelocity:
    """The velocity of a result at its selected or last time."""
    result, time, names = _at_selected_time(whole)
    domain, result = domain_of(result), sorted_on_grid(result)
    per_sample = not names[0].endswith("_mean")
    if per_sample and "sample" not in result.coords and result.attrs.get("samples", 1) > 1:
        warn(
            RestartWarning,
            "the initial result does not number its samples, so it may be the mean of an ensemble, "
            "which is smoother than any of them; to go on with a sample, select it with sel",
        )

    def values_of(name: str) -> Array:
        field = result[name].squeeze().transpose(..., "x", "y").values
        if not np.isfinite(field).all():
            what = "velocity" if name in names else name.removesuffix("_mean")
            raise InputError(
                f"the result's {what} is not finite; select samples that did not fail, or an "
                "earlier time"
            )
        return finite_array(field)

    if len(names) == 2:
        values = np.stack([values_of(name) for name in names], axis=-3)
    else:
        values = saved_velocity(values_of(names[0]), domain, description_of(result), time or 0.0)
    earlier = _earlier_run(result, per_sample)
    first = (earlier.first_sample or 0) if values.ndim == 4 else 0
    memory = _scheme_history(result) if "u" in names and "scheme_numbers" in result else None
    suffix, carried = "" if per_sample else "_mean", described_scalars(description_of(result))
    scalars = {
        name: values_of(name + suffix)
        for name in dict.fromkeys((UNNAMED, *carried))
        if name + suffix in result
    }
    time_is_free = _time_axis(whole) in whole.dims and _selected_time(whole) is None
    other_times = whole if time_is_free else None
    return SavedVelocity(
        domain, finite_array(values), time, first, memory, scalars, earlier, other_times
    )


def _from_trajectory_file(frames: xr.Dataset, path: Path, sample: int | None) -> SavedVelocity:
    """The velocity in the last frame of a file, which may be far larger than the memory."""
    start = _from_result(load_values(_last_frame(_select_sample(frames, sample)), path))
    file = FramesFile(path.absolute(), str(frames.attrs.get("run")), sample)
    return dataclasses.replace(start, other_times=file)


def _frame_at(result: xr.Dataset, is_wanted: Callable[[float], bool]) -> xr.Dataset | None:
    axis = _time_axis(result)
    times = result.indexes.get(axis, ())
    return next((result.isel({axis: i}) for i, t in enumerate(times) if is_wanted(t)), None)


def at_time(start: SavedVelocity, is_wanted: Callable[[float], bool]) -> SavedVelocity:
    """The saved velocity at a time that `is_wanted`, if its result has one. Otherwise `start`."""
    source, frame = start.other_times, None
    if not isinstance(source, FramesFile):
        frame = None if source is None else _frame_at(source, is_wanted)
    elif (frames := open_trajectory(source.path)) is not None:
        with frames:
            if str(frames.attrs.get("run")) == source.mark:
                frame = _frame_at(_select_sample(frames, source.sample), is_wanted)
                frame = None if frame is None else load_values(frame, source.path)
    return start if frame is None else _from_result(frame)


def _from_dataset(dataset: xr.Dataset, sample: int | None) -> Any:
    """The initial condition in another program's dataset."""
    if sample is not None:
        if "sample" not in dataset.dims or sample not in dataset["sample"]:
            raise InputError(
                f"the dataset has no sample {sample}; remove the key or choose another"
            )
        dataset = dataset.sel(sample=sample)
    dataset = with_coordinates(dataset)
    return initial_from_names(dataset.data_vars, lambda names: [dataset[name] for name in names])


def read_velocity(source: Any, sample: int | None = None) -> Any:
    """The initial condition in a dataset, a file or a Zarr store."""
    name: object = "the dataset"
    if not hasattr(source, "data_vars"):
        name = path = as_path(source)
        check_finished(path)
        if path.suffix.lower() not in FIELD_FILES and not os.path.exists(path):
            raise InputError(
                f"{str(source)!r} is no .npy, .npz, .mat or .nc file; as expressions, give two"
            )
        if is_streamed(path) and (frames := open_trajectory(path)) is not None:
            with frames:
                return _from_trajectory_file(frames, path, sample)
        if path.is_dir():
            source = load_values(open_zarr(path), path)
        elif (kind := file_format(content := read_bytes(path), path)) == "netcdf":
            source = parse_netcdf(content, path)
        elif sample is not None:
            raise InputError("only a .nc file has samples to select; remove the key 'sample'")
        else:
            return initial_from_arrays(plain_arrays(content, path, kind), path, kind)
    if str(source.attrs.get("format")) == FORMAT:
        return _from_result(
            _select_sample(with_sample_dimension(checked_result(source, name)), sample)
        )
    return _from_dataset(source, sample)
