"""Initial velocities from earlier results, from other programs' datasets, and from files."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, warn
from ..kernels.jit.compiling import Array
from ..options.times import same_time
from .labelled import complete
from .labelled.axes import with_coordinates
from .reading.arrays import start_in_arrays
from .reading.formats import kind_of, plain_arrays
from .reading.names import start_among
from .reading.vorticity import saved_flow
from .sources import (
    FORMAT,
    as_path,
    by_samples,
    check_finished,
    checked_result,
    description_of,
    domain_of,
    is_streamed,
    loaded,
    on_own_grid,
    open_trajectory,
    open_zarr,
    parse_netcdf,
    read_bytes,
)
from .starts import Earlier, FramesFile, Memory, SavedVelocity

if TYPE_CHECKING:
    import xarray as xr

FIELD_FILES = (".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".zarr", ".zarr/")


def _selected_time(result: xr.Dataset) -> float | None:
    """The time that a selection points at, if the user has made one."""
    names = [name for name in ("snapshot", "time") if name in result.coords]
    times = {float(result[name]) for name in names if not result[name].dims}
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
    others = "scheme_extras", "scheme_pressure", "scheme_seal", "scheme_colours"
    names += [n for n in others if n in result]
    kept = result[names] if "sample" in result.dims else result[names].expand_dims("sample")
    kept = kept.transpose("sample", ..., "x", "y")
    return Memory(result.attrs["scheme"], result.attrs["tau"], {n: kept[n].values for n in names})


def _flow_names(result: xr.Dataset, suffix: str = "") -> list[str]:
    """The variables that give the velocity of each sample, or with "_mean" the mean one."""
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


def _moment(result: xr.Dataset) -> tuple[xr.Dataset, float | None, list[str]]:
    """The result at the time that is meant, that time, and the variables that hold the flow."""
    each, mean = _flow_names(result), _flow_names(result, "_mean")
    if len(each) < len(mean):  # A velocity goes before a vorticity.
        each = []
    if not each + mean:
        raise InputError(
            "the result holds no velocity; use a result of simulate or savns run, or a trajectory "
            "with u and v or with vorticity"
        )
    if result.attrs["kind"] == "trajectory":
        result = _last_frame(result)
        return result, float(result["time"]) if "time" in result.coords else None, each
    time, end = _selected_time(result), result.attrs.get("t_end", math.nan)
    if each and (time is None or same_time(time, end)):
        return result, end, each
    shots = np.atleast_1d(result["snapshot"].values if mean and "snapshot" in result else [])
    if not (found := [t for t in shots if same_time(t, max(shots) if time is None else time)]):
        when = "a known time" if time is None else f"t = {time:g}"
        raise InputError(f"the result has no field at {when}; run it with that snapshot")
    if result.attrs["samples"] > 1:
        if each and "sample" in result.coords and result["sample"].size == 1:
            raise InputError(
                f"single samples are kept at t_end alone; run to t = {found[0]:g} for that"
            )
        warn(
            "starting from the mean of an ensemble, which is smoother than any of its samples; "
            "to start from those, run with keep_fields"
        )
    return result.sel(snapshot=found[0]) if "snapshot" in result.dims else result, found[0], mean


def _earlier(result: xr.Dataset, each: bool) -> Earlier:
    first = result.attrs.get("first_sample", 0)
    numbers = np.atleast_1d(result["sample"] if each and "sample" in result.coords else first)
    first = int(numbers[0]) if (np.diff(numbers) == 1).all() else None
    seed, tau = int(result.attrs.get("seed", 0)), float(result.attrs["tau"])
    paths = tuple(np.ravel(result["path"]).tolist()) if each and "path" in result.coords else None
    problem, parameters = description_of(result), {}
    for name in problem.get("parameters", {}).keys() & result.coords.keys() if each else ():
        own = result[name] if "sample" in result[name].dims else result[name].expand_dims("sample")
        parameters[name] = own.transpose("sample", *sorted(set(own.dims) - {"sample"})).values
    return Earlier(seed, first, tau, problem, paths, parameters)


def _selected(result: xr.Dataset, sample: int | None) -> xr.Dataset:
    if sample is not None:
        if not _flow_names(result) or sample not in result.indexes.get("sample", ()):
            raise InputError(f"the result has no field of sample {sample}; run it with keep_fields")
        result = result.sel(sample=sample)
    if 0 in (result.sizes.get(name) for name in ("time", "snapshot", "sample")):
        raise InputError("the selection of the result is empty; select a time and a sample of it")
    return result


def _from_result(whole: xr.Dataset) -> SavedVelocity:
    result, time, names = _moment(whole)
    domain, result = domain_of(result), on_own_grid(result)
    each = not names[0].endswith("_mean")
    if each and "sample" not in result.coords and result.attrs.get("samples", 1) > 1:
        warn(
            "the initial result does not number its samples, so it may be the mean of an ensemble, "
            "which is smoother than any of them; to go on with a sample, select it with sel"
        )

    def values_of(name: str) -> Array:
        field = result[name].squeeze().transpose(..., "x", "y").values
        if not np.isfinite(field).all():
            what = "scalar" if name.startswith("scalar") else "velocity"
            raise InputError(
                f"the result's {what} is not finite; select samples that did not fail, or an "
                "earlier time"
            )
        return complete(field)

    if len(names) == 2:
        values = np.stack([values_of(name) for name in names], axis=-3)
    else:
        values = saved_flow(values_of(names[0]), domain, description_of(result), time or 0.0)
    earlier = _earlier(result, each)
    first = (earlier.first_sample or 0) if values.ndim == 4 else 0
    memory = _memory(result) if "u" in names and "scheme_numbers" in result else None
    scalar = values_of(name) if (name := "scalar" if each else "scalar_mean") in result else None
    left_open = _time_axis(whole) in whole.dims and _selected_time(whole) is None
    other_times = whole if left_open else None
    return SavedVelocity(
        domain, complete(values), time, first, memory, scalar, earlier, other_times
    )


def _from_frames(frames: xr.Dataset, path: Path, sample: int | None) -> SavedVelocity:
    """From the last frame of a file, which may be far larger than the memory."""
    start = _from_result(loaded(_last_frame(_selected(frames, sample)), path))
    file = FramesFile(path.absolute(), str(frames.attrs.get("run")), sample)
    return dataclasses.replace(start, other_times=file)


def _frame_at(result: xr.Dataset, meant: Callable[[float], bool]) -> xr.Dataset | None:
    axis = _time_axis(result)
    times = result.indexes.get(axis, ())
    return next((result.isel({axis: i}) for i, t in enumerate(times) if meant(t)), None)


def at_time(start: SavedVelocity, meant: Callable[[float], bool]) -> SavedVelocity:
    """The start at the time that is meant, if its result holds that. Else the start as it is."""
    source, frame = start.other_times, None
    if not isinstance(source, FramesFile):
        frame = None if source is None else _frame_at(source, meant)
    elif (frames := open_trajectory(source.path)) is not None:
        with frames:
            if str(frames.attrs.get("run")) == source.mark:
                frame = _frame_at(_selected(frames, source.sample), meant)
                frame = None if frame is None else loaded(frame, source.path)
    return start if frame is None else _from_result(frame)


def _from_dataset(dataset: xr.Dataset, sample: int | None) -> Any:
    if sample is not None:
        if "sample" not in dataset.dims or sample not in dataset["sample"]:
            raise InputError(
                f"the dataset has no sample {sample}; remove the key or choose another"
            )
        dataset = dataset.sel(sample=sample)
    dataset = with_coordinates(dataset)
    return start_among(dataset.data_vars, lambda names: [dataset[name] for name in names])


def read_velocity(source: Any, sample: int | None = None) -> Any:
    """The start in a dataset, a file or a Zarr store."""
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
                return _from_frames(frames, path, sample)
        if path.is_dir():
            source = loaded(open_zarr(path), path)
        elif (kind := kind_of(content := read_bytes(path), path)) == "netcdf":
            source = parse_netcdf(content, path)
        elif sample is not None:
            raise InputError("only a .nc file has samples to select; remove the key 'sample'")
        else:
            return start_in_arrays(plain_arrays(content, path, kind), path, kind)
    if str(source.attrs.get("format")) == FORMAT:
        return _from_result(_selected(by_samples(checked_result(source, name)), sample))
    return _from_dataset(source, sample)
