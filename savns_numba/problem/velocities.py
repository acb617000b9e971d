"""Initial velocities from files and earlier results."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import warn
from ..kernels.inputs.errors import InputError
from .fields import SavedVelocity, real_array
from .sources import as_path, domain_of, load, read_bytes

if TYPE_CHECKING:
    import xarray as xr


def _from_result(result: xr.Dataset, sample: int | None) -> SavedVelocity:
    domain = domain_of(result)
    if sample is not None:
        if "u" not in result or sample not in result["sample"]:
            raise InputError(f"the result has no field of sample {sample}; run it with keep_fields")
        result = result.sel(sample=sample)
    single = result.sizes.get("sample", 1) == 1
    if "u" in result and single:
        parts = [result["u"], result["v"]]
    elif "u_mean" in result:
        parts = [
            result[name].isel(snapshot=-1, missing_dims="ignore") for name in ("u_mean", "v_mean")
        ]
        if result.attrs["samples"] > 1:
            warn(
                "starting from the mean of an ensemble, which is smoother than any of its samples; "
                "to start from one, run with keep_fields and select it"
            )
    else:
        raise InputError("the result holds no velocity; use a result of simulate or savns run")
    values = np.array([part.squeeze().transpose("x", "y").values for part in parts])
    if values.shape[1:] != domain.modes or not np.isfinite(values).all():
        raise InputError("the result's velocity is cut or not finite; use a whole, good sample")
    return SavedVelocity(domain, values)


def _from_numpy(path: Path) -> Any:
    content = read_bytes(path)
    try:
        data = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"": data} if isinstance(data, np.ndarray) else dict(data)
    except Exception:  # NumPy and zipfile report damage through many kinds of exception.
        raise InputError(
            f"{path} is damaged or holds Python objects; save plain arrays with numpy.save or savez"
        ) from None
    if {"u", "v"} <= arrays.keys():
        return real_array(arrays["u"]), real_array(arrays["v"])
    if len(arrays) == 1 and (array := arrays.popitem()[1]).ndim == 3 and len(array) == 2:
        return tuple(real_array(array))
    raise InputError(f"{path} must hold one array of shape (2, nx, ny), or arrays named u and v")


def read_velocity(source: Any, sample: int | None = None) -> Any:
    """The velocity in a result, or in a .npy, .npz or .nc file."""
    if hasattr(source, "data_vars"):
        return _from_result(source, sample)
    path = as_path(source)
    if path.suffix.lower() == ".nc":
        return _from_result(load(path), sample)
    if path.suffix.lower() not in (".npy", ".npz"):
        raise InputError(f"{str(source)!r} is no .npy, .npz or .nc file; as expressions, give two")
    if sample is not None:
        raise InputError("only a .nc result has samples; remove the key 'sample'")
    return _from_numpy(path)
