"""Telling a file's format from its content, and reading its plain arrays."""

import io
import zipfile
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...kernels.jit.compiling import Array
from ..sources import check_filters

_HDF5 = b"\x89HDF\r\n\x1a\n"


def file_format(content: bytes, path: Path) -> str:
    """The format of a file's content: "numpy", "mat", "hdf5" or "netcdf"."""
    if content.startswith((b"\x93NUMPY", b"PK")):
        return "numpy"
    if content.startswith(b"MATLAB"):
        return "mat"
    if content.startswith(b"CDF"):
        return "netcdf"
    if any(content.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
        return "hdf5" if _is_plain_hdf5(content) else "netcdf"
    if path.suffix.lower() == ".mat" and b"\0" in content[:4]:  # Version 4 has no signature.
        return "mat"
    if not content:
        raise InputError(f"{path} is empty; restore a copy")
    fix = "save it with -v7" if path.suffix.lower() == ".mat" else "save its arrays as one of those"
    raise InputError(f"{path} is no NumPy, binary MATLAB, NetCDF or HDF5 file; {fix}")


def _is_plain_hdf5(content: bytes) -> bool:
    """Whether an HDF5 file opens and is not NetCDF, in that no axis of its arrays has a name."""
    import h5py

    try:
        with h5py.File(io.BytesIO(content)) as file:
            named = any("DIMENSION_LIST" in value.attrs for value in file.values())
            return not named and "format_version" not in file.attrs
    except Exception:  # HDF5 reports damage through many kinds of exception.
        return False


def _from_numpy(content: bytes) -> dict[str, Array]:
    def has_objects(data: bytes) -> bool:
        return b"'|O'" in data[:4096].partition(b"}")[0]

    if content.startswith(b"\x93NUMPY"):
        if has_objects(content):
            raise InputError("it holds Python objects; save plain arrays")
        return {"velocity": np.load(io.BytesIO(content), allow_pickle=False)}
    arrays, skipped = {}, False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                data = archive.read(name)
                if has_objects(data):  # Such as a table of parameters.
                    skipped = True
                else:
                    arrays[name[:-4]] = np.load(io.BytesIO(data), allow_pickle=False)
    if skipped and not any(values.ndim > 1 for values in arrays.values()):
        raise InputError("it holds Python objects; save plain arrays")
    return arrays


def _from_hdf5(content: bytes) -> dict[str, Array]:
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        found = {name: value for name, value in file.items() if isinstance(value, h5py.Dataset)}
        if not found and len(file):
            raise InputError(f"its arrays are in groups, such as {next(iter(file))}; move them up")
        check_filters(file)
        return {name: np.asarray(value[()]) for name, value in found.items()}


def plain_arrays(content: bytes, path: Path, kind: str) -> dict[str, Array]:
    """The arrays of numbers in a file that is not NetCDF."""
    try:
        if kind == "numpy":
            arrays = _from_numpy(content)
        elif kind == "hdf5":
            arrays = _from_hdf5(content)
        elif content.startswith(b"MATLAB 7.3"):  # It is HDF5, with MATLAB's axes in reverse.
            arrays = {name: values.T for name, values in _from_hdf5(content).items()}
        else:
            from scipy.io import loadmat

            arrays = loadmat(io.BytesIO(content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception:  # The readers report damage through many kinds of exception.
        raise InputError(f"{path} is truncated or damaged; restore a copy") from None
    found = {name: a for name, a in arrays.items() if isinstance(a, np.ndarray)}
    return {name: a for name, a in found.items() if a.dtype.kind in "biufc"}
