"""Which of an xarray object's labels mean x, y and the components."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError, InputWarning, warn
from ...kernels.jit.compiling import Array
from .grids import (
    GridField,
    finite_array,
    grid_field,
    is_monotonic,
    mesh_line,
    real_array,
    rounds_to,
)

if TYPE_CHECKING:
    import xarray as xr

_SAMPLE_AXES = ("sample", "member", "realization", "start")
_NO_COMPONENTS = r"n?t|time.*|snapshot|step|frame|n?z|lev(el)?|layer|depth"


def names_axis(name: Hashable, axis: str) -> bool:
    """Whether a name stands for the `axis` "x" or "y", as x, X, xc, x_centre, grid_x and nx do."""
    pattern = rf"n?{axis}|{axis}(_\w+|\w|grid|coords?|mesh)|(grid|coords?|mesh)_?{axis}"
    return re.fullmatch(pattern, str(name).lower()) is not None


def names_points_of(name: str, field: Hashable) -> bool:
    """Whether a coordinate's name refers to one field's staggered points, as xu and y_v do."""
    return name[1:].lstrip("_").lower() == str(field).lower()


def _declares_axis(variable: xr.DataArray, axis: str) -> bool:
    """Whether a variable's attributes say, by the CF conventions, that it is this axis."""
    return (
        str(variable.attrs.get("axis")).lower() == axis
        or variable.attrs.get("standard_name") == f"projection_{axis}_coordinate"
    )


def with_coordinates(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset, in which any variable that holds points of x or y is a coordinate."""

    def holds_points(name: Hashable, variable: xr.DataArray, axis: str) -> bool:
        if str(name).lower() == axis or _declares_axis(variable, axis):
            return True
        if not names_axis(name, axis) or variable.dtype.kind not in "fiu":
            return False
        if variable.ndim == 1:
            return is_monotonic(real_array(variable.values))
        return variable.ndim == 2 and mesh_line(real_array(variable.values)) is not None

    return dataset.set_coords(
        [n for n, v in dataset.data_vars.items() if any(holds_points(n, v, a) for a in "xy")]
    )


class _Candidate(NamedTuple):
    """A coordinate that may hold the points of an axis. The lowest rank is the likeliest."""

    rank: tuple[bool, ...]
    name: str
    dim: Hashable
    points: Array


def _candidates(array: xr.DataArray, axis: str, dim: Hashable | None = None) -> list[_Candidate]:
    """The coordinates that may be an axis, likeliest first. `dim` limits them to one dimension."""
    candidates, curved = [], []
    for name, coordinate in array.coords.items():
        claims = name == dim or names_axis(name, axis) or _declares_axis(coordinate, axis)
        if not claims or coordinate.ndim not in (1, 2) or coordinate.dtype.kind not in "fiu":
            continue
        values = real_array(coordinate.values)
        if (found := (0, values) if values.ndim == 1 else mesh_line(values)) is None:
            curved.append(name)
            continue
        along, points = coordinate.dims[found[0]], found[1]
        is_index = coordinate.dtype.kind != "f" and points[0] < 2 and (np.diff(points) == 1).all()
        rank = bool(is_index), name != axis, str(name).lower() != axis, name != along
        if dim in (None, along):
            candidates.append(_Candidate(rank, str(name), along, points))
    if curved and all(candidate.rank[0] for candidate in candidates):
        raise InputError(
            f"{curved[0]} is not that of a rectangular grid; interpolate the field onto one"
        )
    return sorted(candidates, key=lambda candidate: candidate.rank)


def _dimension(array: xr.DataArray, axis: str) -> Hashable | None:
    """The dimension of an array that runs along the `axis` "x" or "y", if that is clear."""
    if len(named := [dim for dim in array.dims if str(dim).lower() == axis]) == 1:
        return named[0]
    candidates = _candidates(array, axis)
    for found in (
        {dim for dim in array.dims if dim in array.coords and _declares_axis(array[dim], axis)},
        {candidate.dim for candidate in candidates if candidate.rank == candidates[0].rank},
        {dim for dim in array.dims if names_axis(dim, axis)},
    ):
        if len(found) == 1:
            return found.pop()
    return None


def _axis_points(array: xr.DataArray, axis: str, dim: Hashable) -> Array | None:
    """The points of an array along an axis, or None if it has no coordinate for them."""
    if not (candidates := _candidates(array, axis, dim)):
        if dim in array.coords:
            raise InputError(f"the coordinate {dim} holds no real numbers; convert or drop it")
        return None
    best = [candidate for candidate in candidates if candidate.rank == candidates[0].rank]
    own = [candidate for candidate in best if names_points_of(candidate.name, array.name)]
    stated = str(array.encoding.get("coordinates", array.attrs.get("coordinates"))).split()
    first, *others = [candidate for candidate in best if candidate.name in stated] or own or best
    for other in others:
        if not rounds_to(other.points, first.points):
            raise InputError(
                f"both {first.name} and {other.name} may be the field's {axis}; drop one"
            )
    return first.points


def components_of(array: xr.DataArray) -> list[xr.DataArray]:
    """The two components of a labelled vector field."""
    taken = (_dimension(array, "x"), _dimension(array, "y"), *_SAMPLE_AXES)
    pairs = [dim for dim in array.dims if dim not in taken and array.sizes[dim] == 2]
    candidates = [dim for dim in pairs if not re.fullmatch(_NO_COMPONENTS, str(dim).lower())]
    if not candidates:
        raise InputError(f"no dimension of {array.dims} holds two components; give them as a pair")
    first, second = (label.lower() for label in array[candidates[0]].values.astype(str))
    is_swapped = second in (first.replace("v", "u", 1), "x".join(first.rsplit("y", 1)))
    return [array.isel({candidates[0]: k}) for k in ((1, 0) if is_swapped else (0, 1))]


def _decoded(array: xr.DataArray) -> Array:
    """An array's values, with any CF packing and fill values that its reader left in applied."""
    values, attributes = real_array(array.values), array.attrs
    for name in attributes.keys() & {"_FillValue", "missing_value"}:
        values[np.isin(array.values, np.asarray(attributes[name]).astype(array.dtype))] = np.nan
    return finite_array(
        values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    )


def _unlabelled_values(array: xr.DataArray) -> Array:
    """The values of an array without x and y, with a warning if other coordinates are ignored."""
    plane = set(array.dims[-2:])
    if unknown := [
        str(name)
        for name, coordinate in array.coords.items()
        if plane & set(coordinate.dims) and coordinate.dtype.kind == "f"
    ]:
        warn(
            InputWarning,
            f"the field is taken to be on the domain's grid, whatever its {' and '.join(unknown)}; "
            "rename the coordinates of the plane to x and y, or drop them",
        )
    return _decoded(array)


def _time_in_result(array: xr.DataArray) -> float | None:
    """The `GridField.time` of an array. A result's field is known by its name and x's labels."""
    is_flow = re.fullmatch("(u|v|vorticity|stream_function)(_mean)?", str(array.name))
    labels = array["x"].attrs if "x" in array.coords else {}
    of_results = {"long_name": "x", "axis": "X", "units": "1"}
    if not is_flow or any(labels.get(key) != value for key, value in of_results.items()):
        return None
    times = (array[name] for name in ("snapshot", "time") if name in array.coords)
    return next(
        (float(time) for time in times if time.dtype.kind == "f" and time.ndim == 0), np.nan
    )


def from_labelled(array: xr.DataArray) -> GridField | Array:
    """An `xarray.DataArray` as [x, y] or [sample, x, y], with its points if it has them."""
    dims = [_dimension(array, axis) for axis in "xy"]
    if None in dims or dims[0] == dims[1]:
        if all(re.fullmatch(r"(phony_)?dim_\d+", str(dim)) for dim in array.dims):
            return _unlabelled_values(array)
        raise InputError(f"the dimensions are {array.dims}; rename those of the plane to x and y")
    array = array.squeeze([dim for dim in array.dims if dim not in dims and array.sizes[dim] == 1])
    for dim in array.dims:
        if dim not in (*dims, *_SAMPLE_AXES):
            raise InputError(f"the field has {array.sizes[dim]} values of {dim}; select one")
    array = array.transpose(..., *dims)
    x, y = (_axis_points(array, axis, dim) for axis, dim in zip("xy", dims, strict=True))
    if x is None and y is None:
        return _unlabelled_values(array)
    if x is None or y is None:
        raise InputError("only one of x and y has coordinates; give both or neither")
    return dataclasses.replace(grid_field(x, y, _decoded(array)), time=_time_in_result(array))


def with_labels(field: Any) -> Any:
    """An xarray variable, or a table with axes x and y, as a `DataArray`. Other values stay."""
    names = [axis.name for axis in field.axes] if hasattr(type(field), "columns") else []
    is_plane = all(any(names_axis(name, axis) for name in names) for axis in "xy")
    if not (is_plane or hasattr(type(field), "to_base_variable")):
        return field
    import xarray as xr

    return xr.DataArray(field)


def point_pairs(points: Any) -> Array:
    """Points as an array [..., 2]. If x and y are labelled, the labels say which is which."""
    parts, points = {}, with_labels(points)
    if hasattr(points, "variables"):
        parts = {name: points[name] for name in points.variables}
    elif hasattr(points, "items"):
        parts = dict(points.items())
    if not parts:
        for dim in getattr(points, "dims", ()):
            if points[dim].dtype.kind in "OU":
                parts |= {label: points.sel({dim: label}) for label in points[dim].values}
    x, y = ([parts[n] for n in parts if str(n).lower() in (a, f"probe_{a}")] for a in "xy")
    if not len(x) == len(y) == 1:
        return real_array(points)
    pair = [real_array(part) for part in x + y]
    if pair[0].shape != pair[1].shape or getattr(x[0], "dims", ()) != getattr(y[0], "dims", ()):
        raise InputError("give an x and a y for each point")
    return np.stack(pair, axis=-1)
