"""Reading the files that a problem may take its fields from, earlier results among them."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..expressions.arguments import brief
from ..options.parsing import from_table
from ..options.types import FilePath
from .domains import DOMAINS, Domain
from .labelled.grids import rounds_to

if TYPE_CHECKING:
    import h5py
    import xarray as xr

FORMAT, FORMAT_VERSION = "savns-numba result", 2


KINDS = (
    "simulation",
    "convergence",
    "verification",
    "mlmc",
    "langevin",
    "trajectory",
    "lyapunov",
    "probability",
)

_PER_SAMPLE_VARIABLES = (
    "failed_at",
    "energy",
    "u",
    "v",
    "vorticity",
    "stream_function",
    "scalar",
    "p",
    "particle_x",
)
_OTHER_AXES = "time", "snapshot", "x", "y", "tau", "modes", "index"

_CHECKSUM_PREFIX = b"savns-numba sha256:"


def as_path(path: object) -> Path:
    """A user's argument as a path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"expected the path of a file, not {brief(path)}")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path) -> bytes:
    """The content of a file that the user named."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def check_version(found: object, newest: int, source: object) -> None:
    """Refuse a format version that is invalid, or that a later release wrote."""
    if not isinstance(found, int | np.integer) or found < 1:
        raise InputError(f"{source} is damaged: it has no valid format version; restore a copy")
    if found > newest:
        raise InputError(
            f"{source} has format version {found} and this release reads up to {newest}; "
            "upgrade savns-numba"
        )


def checked_result(result: Any, source: object = "the dataset") -> xr.Dataset:
    """The dataset, after checking that it is a savns-numba result that this release reads."""
    attributes = getattr(result, "attrs", {})
    if str(attributes.get("format")) == FORMAT:
        check_version(attributes.get("format_version"), FORMAT_VERSION, source)
        if str(attributes.get("kind")) in KINDS:
            return result
    raise InputError(f"{source} is not a savns-numba result; use one from a run or from --output")


def netcdf_store(content: io.BytesIO, mode: str) -> Any:
    """An xarray store for NetCDF in memory.

    It has no lock, since xarray's would go through any open Dask client.
    """
    from xarray.backends import H5NetCDFStore

    return H5NetCDFStore.open(content, mode, lock=False)


def checksum_trailer(content: bytes | memoryview) -> bytes:
    """The checksum to append to a file. Other readers of HDF5 ignore what follows its end."""
    return _CHECKSUM_PREFIX + hashlib.sha256(content).digest()


def check_filters(file: h5py.File) -> None:
    """Refuse arrays that are compressed in a way that the installed HDF5 cannot undo."""
    import h5py

    for name, value in file.items():
        if isinstance(value, h5py.Dataset):
            layout = value.id.get_create_plist()
            for code, *_ in map(layout.get_filter, range(layout.get_nfilters())):
                if not h5py.h5z.filter_avail(code):
                    raise InputError(
                        f"{name} is compressed by HDF5 filter {code}, which h5py lacks here; save "
                        "it with zlib or without compression"
                    )


def _why_unreadable(content: bytes, path: Path, error: Exception) -> str | None:
    """The error message for an intact file of another program that xarray cannot read, or None."""
    import h5py
    from scipy.io import netcdf_file

    try:
        if content.startswith(b"CDF"):
            netcdf_file(io.BytesIO(content)).close()
        else:
            with h5py.File(io.BytesIO(content)) as file:
                if FORMAT in str(file.attrs.get("format")):
                    return None
                check_filters(file)
                for value in file.values():
                    if isinstance(value, h5py.Dataset):
                        value[()]
    except InputError as refusal:
        return f"{path}: {refusal}"
    except Exception:  # HDF5 reports damage through many kinds of exception.
        return None
    cause = str(error).strip().partition("\n")[0]
    return f"{path} is not a savns-numba result, nor NetCDF that xarray reads ({cause}); convert it"


def parse_netcdf(content: bytes, path: Path) -> xr.Dataset:
    """The dataset in the bytes of any NetCDF file, after verifying any checksums."""
    import xarray as xr

    if content.startswith(b"CDF\x05"):  # SciPy would take it for the classic kind.
        raise InputError(f"{path} is NetCDF of the kind CDF-5; convert it with nccopy -k nc4")
    length = len(checksum_trailer(b""))
    damaged = f"{path} is truncated or damaged; restore a copy or run again"
    body, trailer = memoryview(content)[:-length], content[-length:]
    if trailer.startswith(_CHECKSUM_PREFIX) and trailer != checksum_trailer(body):
        raise InputError(damaged)
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    try:
        if content.startswith(b"CDF"):
            return xr.load_dataset(io.BytesIO(content), engine="scipy", **options)
        with netcdf_store(io.BytesIO(content), "r") as store:
            return xr.load_dataset(store, **options)
    except Exception as error:  # HDF5 reports damage through many kinds of exception.
        raise InputError(_why_unreadable(content, path, error) or damaged) from None


def open_zarr(path: Path) -> xr.Dataset:
    """The dataset of any Zarr store, opened lazily."""
    import xarray as xr

    if not any((path / name).is_file() for name in (".zgroup", ".zmetadata", "zarr.json")):
        raise InputError(f"{path} is a folder and no Zarr store; name a file")
    if find_spec("zarr") is None:
        raise InputError(f"reading {path} needs Zarr; install savns-numba with its extra [zarr]")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_dataset(path, engine="zarr", decode_times=False, decode_timedelta=False)
    except Exception as error:  # Zarr reports a foreign store in many ways.
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"xarray cannot read {path} ({cause}); write it with to_zarr") from None


def _is_trajectory(attributes: Mapping[Any, Any]) -> bool:
    return (str(attributes.get("format")), str(attributes.get("kind"))) == (FORMAT, "trajectory")


def open_trajectory(path: Path) -> xr.Dataset | None:
    """The trajectory at a path, opened lazily, or None if there is none. The caller closes it."""
    import xarray as xr

    try:
        if path.is_dir():
            dataset = open_zarr(path)
        else:
            dataset = xr.open_dataset(path, engine="h5netcdf", decode_times=False)
    except Exception:  # The readers report a foreign file in many ways.
        return None
    with contextlib.ExitStack() as stack:
        stack.enter_context(dataset)
        if not _is_trajectory(dataset.attrs):
            return None
        checked_result(dataset, path)
        stack.pop_all()
    return dataset


def is_streamed(path: Path) -> bool:
    """Whether a path holds a trajectory as a run wrote it, without a checksum of the whole."""
    import h5py

    if path.is_dir():
        with open_zarr(path) as store:
            return _is_trajectory(store.attrs)
    try:
        with h5py.File(path) as file, path.open("rb") as content:
            content.seek(-len(checksum_trailer(b"")), os.SEEK_END)
            return _is_trajectory(file.attrs) and not content.read().startswith(_CHECKSUM_PREFIX)
    except Exception:  # HDF5 reports a foreign file in many ways.
        return False


def load_values(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    """Read the values of a dataset that was opened lazily from `path`."""
    try:
        return dataset.load()
    except MemoryError:
        raise
    except Exception:  # The readers report damage through many kinds of exception.
        raise InputError(f"{path} is truncated or damaged; restore a copy or run again") from None


def trajectory_run(path: Path) -> str | None:
    """The identifier of the run that wrote the trajectory at a path, or None if there is none."""
    if (dataset := open_trajectory(path)) is None:
        return None
    with dataset:
        return str(dataset.attrs.get("run"))


def check_finished(path: Path) -> None:
    """Refuse a trajectory that is still being written."""
    if path.suffix == ".unfinished":
        raise InputError(f"{path} is of a run that has not ended; resume that, or run it again")


def load(path: FilePath) -> xr.Dataset:
    """Read a saved result into memory, after checking its format and its checksum.

    Args:
        path: A file that this release or any earlier one wrote.

    Example:
        >>> sv.save(sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.01), "vortex.nc")
        >>> sv.load("vortex.nc").attrs["kind"]
        'simulation'
    """
    check_finished(path := as_path(path))
    if path.is_dir():
        return load_values(checked_result(open_zarr(path), path), path)
    if not (content := read_bytes(path)).startswith((b"\x89HDF", b"CDF")):
        checked_result(None, path)
    return checked_result(parse_netcdf(content, path).drop_encoding(), path)


def sorted_on_grid(result: xr.Dataset) -> xr.Dataset:
    """The result sorted along x and y, after checking that it has all points of its grid."""
    domain = domain_of(result)
    if all(name in result.indexes for name in "xy"):
        result = result.sortby(["x", "y"])
        found, wanted = [result["x"].values, result["y"].values], (domain.x, domain.y)
        if all(map(rounds_to, found, wanted)):
            return result
    raise InputError("the result lacks its whole grid; pass it as it was, and select after")


def with_sample_dimension(result: xr.Dataset) -> xr.Dataset:
    """The result with its samples along `sample`, whatever they were selected or grouped by."""
    if (name := next((n for n in _PER_SAMPLE_VARIABLES if n in result.data_vars), None)) is None:
        return result
    if not (axes := [axis for axis in result[name].dims if axis not in _OTHER_AXES]):
        return result
    if len(axes) > 1:
        result, axes = result.stack(_member=axes, create_index=False), ["_member"]
    if getattr(result.indexes.get(axes[0]), "nlevels", 1) > 1:
        result = result.reset_index(axes[0])
    if axes != ["sample"]:
        is_numbered = "sample" in result.variables and result["sample"].dims == tuple(axes)
        result = result if is_numbered else result.drop_vars("sample", errors="ignore")
        result = result.swap_dims({axes[0]: "sample"})
    return result


def description_of(result: xr.Dataset) -> dict[str, Any]:
    """The description of the problem in a result's attributes."""
    if "format_version" in getattr(result, "attrs", {}):
        check_version(result.attrs["format_version"], FORMAT_VERSION, "the dataset")
    try:
        data = json.loads(result.attrs["problem"])
        return data | {"domain": dict(data["domain"])}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "this is not a result that describes a flow; pass a dataset from simulate or load"
        ) from None


def domain_of(result: xr.Dataset) -> Domain:
    """The domain of a result, with any lid at rest."""
    table = description_of(result)["domain"]
    table.pop("lid", None)
    if result.attrs.get("kind") == "trajectory":  # It may be on a coarser grid than its run.
        table["modes"] = np.atleast_1d(result.attrs.get("grid", table["modes"])).tolist()
    return from_table(table, DOMAINS, "the result's domain")
