"""The initial condition among plain arrays, whose axes have no names."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, InputWarning, warn
from ...kernels.jit.compiling import Array
from ...kernels.spaces.rectangle import Rectangle
from ..labelled.axes import names_axis, names_points_of
from ..labelled.grids import (
    GridField,
    finite_array,
    grid_field,
    is_monotonic,
    is_uniform,
    mesh_line,
    rounds_to,
)
from .names import FIELD_NAMES, initial_from_names


class _Coordinate(NamedTuple):
    """An array of a file that may hold the points along x or y."""

    name: str
    points: Array
    along: int | None  # The fields' axis that they run along, if a full or sparse mesh shows it.
    shape: tuple[int, ...]


def _coordinates(arrays: dict[str, Array], axis: str) -> list[_Coordinate]:
    """All arrays that may hold the points of the `axis` "x" or "y"."""
    lines = []
    for name, values in arrays.items():
        if not names_axis(name, axis) or values.size < 2 or values.dtype.kind == "c":
            continue
        if (values := values if values.ndim < 3 else values.squeeze()).ndim > 2:
            continue
        exact = name.lower() == axis
        if values.size == max(values.shape):
            line = values.ravel()
            if exact or is_monotonic(line):
                along = int(np.argmax(values.shape)) if values.ndim == 2 else None
                lines.append(_Coordinate(name, finite_array(line), along, values.shape))
        elif found := mesh_line(finite_array(values) if exact else values.astype(float)):
            lines.append(_Coordinate(name, found[1], found[0], values.shape))
        elif exact:
            raise InputError("x and y are not a rectangular grid; interpolate the field onto one")
    return lines


def _cell_centres(line: _Coordinate) -> _Coordinate | None:
    """The centres of the cells, if its name or unequal steps show that a coordinate is edges.

    Equal steps may also be a period whose end is listed but not stored.
    """
    if is_uniform(line.points) and not re.search("edge|face|bound|bnd", line.name.lower()):
        return None
    return line._replace(points=(line.points[1:] + line.points[:-1]) / 2)


def _coordinates_of_length(lines: list[_Coordinate], count: int, field: str) -> list[_Coordinate]:
    """The coordinates with `count` points, the likeliest name first: x, then X, then xc."""
    fit = [line for line in lines if len(line.points) == count] or [
        cells for line in lines if len(line.points) == count + 1 and (cells := _cell_centres(line))
    ]
    own = [line for line in fit if names_points_of(line.name, field)]
    return own or sorted(fit, key=lambda line: (len(line.name) > 1, line.name.isupper()))


def _unambiguous_points(lines: list[_Coordinate]) -> Array:
    """The points of the first coordinate, unless an equally likely one disagrees."""
    first, *others = lines
    for other in others:
        if len(first.name) > 1 and not rounds_to(other.points, first.points):
            raise InputError(f"both {first.name} and {other.name} fit the arrays; keep one")
    return first.points


def _relative_divergence(u: GridField, v: GridField) -> float:
    """The norm of the divergence over that of the velocity gradient, by central differences."""
    (ux, uy), (vx, vy) = (
        np.array(np.gradient(f.values, f.x, f.y, axis=(-2, -1)))[..., 1:-1, 1:-1] for f in (u, v)
    )
    return float(np.linalg.norm(ux + vy) / (np.linalg.norm([ux, uy, vx, vy]) or 1))


def _second_is_solenoidal(first: list[GridField], second: list[GridField]) -> bool | None:
    """Whether the second of two readings of a velocity is the solenoidal one. None if unclear."""
    sizes = _relative_divergence(*first), _relative_divergence(*second)
    return sizes[1] < sizes[0] if max(sizes) > max(3 * min(sizes), 0.05) else None


def two_by_two(pair: Any, domain: Rectangle, must_tell: bool = False) -> Any:
    """u and v of two samples, from arrays whose axes of samples and components may be swapped.

    The divergence decides. If it cannot, the arrays stay as given, or `must_tell` refuses them.
    """
    parts = [GridField(domain.x, domain.y, p) if isinstance(p, np.ndarray) else p for p in pair]
    if not all(isinstance(part, GridField) for part in parts):
        return pair
    x, y = parts[0].x, parts[0].y
    if any(part.values.shape != (2, len(x), len(y)) for part in parts) or min(len(x), len(y)) < 3:
        return pair
    other = [GridField(x, y, finite_array([part.values[k] for part in parts])) for k in (0, 1)]
    is_swapped = _second_is_solenoidal(parts, other)
    if is_swapped is None and must_tell and (parts[0].values != other[0].values).any():
        raise InputError(
            "the list may hold the velocities of two members, or u and v; give an array "
            "[sample, component, x, y], or a tuple (u, v)"
        )
    if not is_swapped:
        return pair
    return tuple(part.values if isinstance(pair[0], np.ndarray) else part for part in other)


def _time_or_level_name(arrays: dict[str, Array], count: int) -> str | None:
    """The name of an array of times or levels that an axis of this length may run along."""
    names = (name for name in arrays if name.lower() in ("t", "time", "times", "tt", "z"))
    return next((name for name in names if 1 < arrays[name].size == count), None)


class _ArrayFile:
    """The arrays of one file, and the coordinates that it holds for them."""

    def __init__(self, arrays: dict[str, Array], path: Path, kind: str) -> None:
        self.arrays, self.path, self.kind = arrays, path, kind
        self.x, self.y = _coordinates(arrays, "x"), _coordinates(arrays, "y")
        self._warned: set[str] = set()

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(InputWarning, f"{self.path} {message}")

    def _check_stack(self, name: str) -> None:
        """A third axis is taken for the samples, with a warning if it may be something else."""
        if len(shape := self.arrays[name].shape) != 3:
            return
        if other := _time_or_level_name(self.arrays, shape[0]):
            self._warn(
                f"has {shape[0]} values of {other}, but a first axis of that length is taken for "
                f"samples; save the field at one {other}, or leave {other} out"
            )
        elif shape[0] == shape[1] == shape[2]:
            self._warn(
                "does not show whether the samples are first or last, so they are taken as first; "
                "save one field, or label the axes"
            )

    @property
    def is_mat(self) -> bool:
        return self.kind == "mat"

    def _on_coordinates(self, name: str, field: Array, transposed: bool) -> GridField | None:
        """The field on the file's coordinates, or None if none fit its shape."""
        field = field.swapaxes(-1, -2) if transposed else field
        x = _coordinates_of_length(self.x, field.shape[-2], name)
        y = _coordinates_of_length(self.y, field.shape[-1], name)
        if not (x and y):
            return None
        return grid_field(_unambiguous_points(x), _unambiguous_points(y), field)

    def _mesh_shows_rows_are_y(self, whole: bool) -> bool | None:
        """Whether rows are y, by a `whole` mesh or else by a sparse one.

        None if it does not show.
        """
        x, y = (
            {line.along for line in lines if (1 not in line.shape) == whole} - {None}
            for lines in (self.x, self.y)
        )
        return (x == {1}) if (x, y) in (({1}, {0}), ({0}, {1})) else None

    def _rows_are_y(self, plain: list[GridField], transposed: list[GridField]) -> bool:
        """Whether the rows of the fields run along y, where their shapes allow both readings."""
        if (shown := self._mesh_shows_rows_are_y(whole=True)) is not None:
            return shown
        is_pair = len(plain) == 2 and plain[0].values.shape == plain[1].values.shape
        if is_pair and (shown := _second_is_solenoidal(plain, transposed)) is not None:
            return shown
        # In MATLAB every list is a row or a column, so that cannot overrule its rows being y.
        shown = self._mesh_shows_rows_are_y(whole=False)
        if shown is not None and (shown or not self.is_mat):
            return shown
        if not all(
            a.values.shape == b.values.shape
            and np.abs(a.values - b.values).max() <= 1e-6 * np.ptp(a.values)
            for a, b in zip(plain, transposed, strict=True)
        ):
            self._warn(
                f"does not show which axis is x, so rows are taken as {'xy'[self.is_mat]}; save X "
                "and Y from meshgrid"
            )
        return self.is_mat

    def fields(self, names: list[str]) -> list[Array] | list[GridField]:
        """The named arrays as [x, y], with their points if the file has coordinates."""
        for name in names:
            self._check_stack(name)
        fields = [finite_array(self.arrays[name]) for name in names]
        tried = (
            [self._on_coordinates(*named, transposed) for named in zip(names, fields, strict=True)]
            for transposed in (False, True)
        )
        readings = [list(filter(None, reading)) for reading in tried if all(reading)]
        stated = [any(len(line.name) == 1 for line in lines) for lines in (self.x, self.y)]
        if not readings and not all(stated):
            if self.kind != "numpy" or any(stated) or (self.x and self.y):
                self._warn("lacks x or y, so its arrays are taken to be on the grid, as u(x, y)")
            return fields
        if not readings:
            sizes = ", ".join(f"{line.name} has {len(line.points)}" for line in self.x + self.y)
            raise InputError(
                f"{names[0]} has shape {fields[0].shape}, but of points {sizes}; save a point for "
                "each value, such as the centres of the cells, and put any samples first"
            )
        return readings[self._rows_are_y(*readings)] if len(readings) == 2 else readings[0]


def _components(name: str, values: Array) -> dict[str, Array]:
    """The arrays u and v from one array that holds both."""
    for axis in (-3, 0, -1):
        if values.ndim in (3, 4) and values.shape[axis] == 2:
            return dict(zip("uv", np.moveaxis(values, axis, 0), strict=True))
    raise InputError(f"{name} has shape {values.shape}; save two components, as (2, nx, ny)")


def initial_from_arrays(arrays: dict[str, Array], path: Path, kind: str) -> Any:
    """The initial condition in a file of the kind "numpy", "mat" or "hdf5".

    Named components come as a tuple. Those of one array come as a list, since their axes may be
    swapped with those of two samples, which `two_by_two` settles.
    """
    fields = {
        name: values
        for name, values in arrays.items()
        if sum(n > 1 for n in values.shape) > 1 and not any(names_axis(name, a) for a in "xy")
    }
    stacked = [name for name in fields if name.lower() == "velocity"]
    if len(fields) == 1:
        ((name, values),) = fields.items()
        # An axis of length 2 means samples for psi or omega, and may mean times for any array.
        framed = values.ndim == 3 and _time_or_level_name(arrays, 2)
        if values.shape[-3:-2] == (2,) and name.lower() not in FIELD_NAMES - {"u"} and not framed:
            stacked = [name]
    if stacked and not any(name.lower() in FIELD_NAMES for name in fields.keys() - stacked):
        if len(stacked) > 1:
            raise InputError(f"it holds {', '.join(stacked)}; keep one of each name")
        others = {name: values for name, values in arrays.items() if name not in stacked}
        arrays = others | _components(stacked[0], arrays[stacked[0]])
        return list(initial_from_names(arrays, _ArrayFile(arrays, path, kind).fields))
    return initial_from_names(arrays, _ArrayFile(arrays, path, kind).fields)
