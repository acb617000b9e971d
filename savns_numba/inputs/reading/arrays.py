"""The start among plain arrays, whose axes have no names."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...kernels.jit.compiling import Array
from ...kernels.spaces.rectangle import Rectangle
from ..labelled import GridField, complete, grid_field
from ..labelled.axes import names_axis, names_points_of
from ..labelled.points import is_monotonic, is_uniform, mesh_line, rounds_to
from .names import KNOWN, start_among


class _Line(NamedTuple):
    """Points that a file holds for x or for y."""

    name: str
    points: Array
    along: int | None  # The axis of the fields that a mesh, whole or sparse, shows them to be on.
    shape: tuple[int, ...]


def _lines(arrays: dict[str, Array], axis: str) -> list[_Line]:
    """All that may be the points of an axis."""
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
                lines.append(_Line(name, complete(line), along, values.shape))
        elif found := mesh_line(complete(values) if exact else values.astype(float)):
            lines.append(_Line(name, found[1], found[0], values.shape))
        elif exact:
            raise InputError("x and y are not a rectangular grid; interpolate the field onto one")
    return lines


def _centres(line: _Line) -> _Line | None:
    """Those of the cells, if a name or unequal steps show that the points may be their edges.

    Equal steps may also be a period whose end is listed but not stored.
    """
    if is_uniform(line.points) and not re.search("edge|face|bound|bnd", line.name.lower()):
        return None
    return line._replace(points=(line.points[1:] + line.points[:-1]) / 2)


def _fitting(lines: list[_Line], count: int, field: str) -> list[_Line]:
    """Those with so many points, by the right of their names: x before X, and X before xc."""
    fit = [line for line in lines if len(line.points) == count] or [
        cells for line in lines if len(line.points) == count + 1 and (cells := _centres(line))
    ]
    own = [line for line in fit if names_points_of(line.name, field)]
    return own or sorted(fit, key=lambda line: (len(line.name) > 1, line.name.isupper()))


def _points(lines: list[_Line]) -> Array:
    first, *others = lines
    for other in others:
        if len(first.name) > 1 and not rounds_to(other.points, first.points):
            raise InputError(f"both {first.name} and {other.name} fit the arrays; keep one")
    return first.points


def _divergence(u: GridField, v: GridField) -> float:
    """As a share of the velocity's gradient, by central differences."""
    (ux, uy), (vx, vy) = (
        np.array(np.gradient(f.values, f.x, f.y, axis=(-2, -1)))[..., 1:-1, 1:-1] for f in (u, v)
    )
    return float(np.linalg.norm(ux + vy) / (np.linalg.norm([ux, uy, vx, vy]) or 1))


def _second_is_solenoidal(first: list[GridField], second: list[GridField]) -> bool | None:
    """Which of two readings of a velocity is free of divergence, if one alone is."""
    sizes = _divergence(*first), _divergence(*second)
    return sizes[1] < sizes[0] if max(sizes) > max(3 * min(sizes), 0.05) else None


def two_by_two(pair: Any, domain: Rectangle, must_tell: bool = False) -> Any:
    """u and v of two samples, from arrays whose first two axes may be either way round.

    The divergence tells. If it does not, they stay as they are, or with `must_tell` are refused.
    """
    parts = [GridField(domain.x, domain.y, p) if isinstance(p, np.ndarray) else p for p in pair]
    if not all(isinstance(part, GridField) for part in parts):
        return pair
    x, y = parts[0].x, parts[0].y
    if any(part.values.shape != (2, len(x), len(y)) for part in parts) or min(len(x), len(y)) < 3:
        return pair
    other = [GridField(x, y, complete([part.values[k] for part in parts])) for k in (0, 1)]
    is_turned = _second_is_solenoidal(parts, other)
    if is_turned is None and must_tell and (parts[0].values != other[0].values).any():
        raise InputError(
            "the list may hold the velocities of two members, or u and v; give an array "
            "[sample, component, x, y], or a tuple (u, v)"
        )
    if not is_turned:
        return pair
    return tuple(part.values if isinstance(pair[0], np.ndarray) else part for part in other)


def _frames_of(arrays: dict[str, Array], count: int) -> str | None:
    """The name of any times or levels that an axis of this length may run along."""
    names = (name for name in arrays if name.lower() in ("t", "time", "times", "tt", "z"))
    return next((name for name in names if 1 < arrays[name].size == count), None)


class _Arrays:
    """The arrays of one file, and the points that it holds for them."""

    def __init__(self, arrays: dict[str, Array], path: Path, kind: str) -> None:
        self.arrays, self.path, self.kind = arrays, path, kind
        self.x, self.y = _lines(arrays, "x"), _lines(arrays, "y")
        self._told: set[str] = set()

    def _warn(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warn(f"{self.path} {message}")

    def _check_stack(self, name: str) -> None:
        """A third axis is taken for the samples, with a warning if it may be something else."""
        if len(shape := self.arrays[name].shape) != 3:
            return
        if other := _frames_of(self.arrays, shape[0]):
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

    def _placed(self, name: str, field: Array, turned: bool) -> GridField | None:
        field = field.swapaxes(-1, -2) if turned else field
        x, y = _fitting(self.x, field.shape[-2], name), _fitting(self.y, field.shape[-1], name)
        return grid_field(_points(x), _points(y), field) if x and y else None

    def _shown(self, whole: bool) -> bool | None:
        """Whether rows are y, if a whole mesh shows that, or a row and a column do."""
        x, y = (
            {line.along for line in lines if (1 not in line.shape) == whole} - {None}
            for lines in (self.x, self.y)
        )
        return (x == {1}) if (x, y) in (({1}, {0}), ({0}, {1})) else None

    def _turned(self, plain: list[GridField], turned: list[GridField]) -> bool:
        """Whether rows are y, where the shapes allow both."""
        if (shown := self._shown(whole=True)) is not None:
            return shown
        is_pair = len(plain) == 2 and plain[0].values.shape == plain[1].values.shape
        if is_pair and (shown := _second_is_solenoidal(plain, turned)) is not None:
            return shown
        # In MATLAB every list is a row or a column, which is too little to go against its habit.
        if (shown := self._shown(whole=False)) or (shown is not None and not self.is_mat):
            return shown
        if not all(
            a.values.shape == b.values.shape
            and np.abs(a.values - b.values).max() <= 1e-6 * np.ptp(a.values)
            for a, b in zip(plain, turned, strict=True)
        ):
            self._warn(
                f"does not show which axis is x, so rows are taken as {'xy'[self.is_mat]}; save X "
                "and Y from meshgrid"
            )
        return self.is_mat

    def fields(self, names: list[str]) -> list[Any]:
        """Those of these names as [x, y], with their points if the file has those."""
        for name in names:
            self._check_stack(name)
        fields = [complete(self.arrays[name]) for name in names]
        tried = (
            [self._placed(*named, turned) for named in zip(names, fields, strict=True)]
            for turned in (False, True)
        )
        ways = [list(filter(None, way)) for way in tried if all(way)]
        stated = [any(len(line.name) == 1 for line in lines) for lines in (self.x, self.y)]
        if not ways and not all(stated):
            if self.kind != "numpy" or any(stated) or (self.x and self.y):
                self._warn("lacks x or y, so its arrays are taken to be on the grid, as u(x, y)")
            return fields
        if not ways:
            sizes = ", ".join(f"{line.name} has {len(line.points)}" for line in self.x + self.y)
            raise InputError(
                f"{names[0]} has shape {fields[0].shape}, but of points {sizes}; save a point for "
                "each value, such as the centres of the cells, and put any samples first"
            )
        return ways[self._turned(*ways)] if len(ways) == 2 else ways[0]


def _components(name: str, values: Array) -> dict[str, Array]:
    """u and v of an array that holds both."""
    for axis in (-3, 0, -1) if values.ndim in (3, 4) else ():
        if values.shape[axis] == 2:
            return dict(zip("uv", np.moveaxis(values, axis, 0), strict=True))
    raise InputError(f"{name} has shape {values.shape}; save two components, as (2, nx, ny)")


def start_in_arrays(arrays: dict[str, Array], path: Path, kind: str) -> Any:
    """The start in a file of the kind "numpy", "mat" or "hdf5".

    Components that have names are a tuple. Those of one array are a list, for `two_by_two`.
    """
    fields = {
        name: values
        for name, values in arrays.items()
        if sum(n > 1 for n in values.shape) > 1 and not any(names_axis(name, a) for a in "xy")
    }
    stacked = [name for name in fields if name.lower() == "velocity"]
    if len(fields) == 1:
        ((name, values),) = fields.items()
        # Two of psi or of omega are samples, and two of anything may be frames.
        framed = values.ndim == 3 and _frames_of(arrays, 2)
        if values.shape[-3:-2] == (2,) and name.lower() not in KNOWN - {"u"} and not framed:
            stacked = [name]
    if stacked and not any(name.lower() in KNOWN for name in fields.keys() - stacked):
        if len(stacked) > 1:
            raise InputError(f"it holds {', '.join(stacked)}; keep one of each name")
        others = {name: values for name, values in arrays.items() if name not in stacked}
        arrays = others | _components(stacked[0], arrays[stacked[0]])
        return list(start_among(arrays, _Arrays(arrays, path, kind).fields))
    return start_among(arrays, _Arrays(arrays, path, kind).fields)
