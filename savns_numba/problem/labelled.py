"""Fields that say where their values lie, and their values elsewhere."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.inputs.arguments import brief
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..kernels.spaces.box.geometry import WalledRectangle
from ..kernels.spaces.periodic.geometry import fourier_interpolation
from ..kernels.spaces.rectangle import Rectangle

_SAMPLE_AXES = ("sample", "member", "realization", "start")


def same_points(a: Array, b: Array) -> bool:
    """Whether two lists of points are one, as far as single precision can tell."""
    return a.shape == b.shape and np.allclose(a, b, rtol=3e-7, atol=1e-6 * np.ptp(b))


def real_array(values: Any) -> Array:
    """A float64 copy of real numbers. Masked ones become NaN."""
    try:
        array: Any = np.ma.asarray(values)
        if array.dtype.kind in "biuf":
            return np.array(array.astype(np.float64).filled(np.nan), order="C")
    except (ValueError, TypeError):
        pass
    raise InputError(f"expected an array of real numbers, not {brief(values)}")


def complete(values: Any) -> Array:
    """A frozen float64 copy of an array that lacks no value."""
    array = real_array(values)
    # 9.97e36 is what NetCDF holds where nothing was written.
    if missing := int((~(np.abs(array) < 9.9e36)).sum()):
        raise InputError(
            f"{missing} of {array.size} values are missing or not finite; fill them in"
        )
    array.flags.writeable = False
    return array


def _weights(points: Array, domain: Rectangle, axis: int, targets: Array, cut: bool) -> Array:
    """The matrix from values at rising `points` to values at `targets`."""
    n, low, length, name = len(points), domain.origin[axis], domain.size[axis], "xy"[axis]
    if domain.reaches()[axis] is not None:
        for count in (n, n - 1):  # The far edge may repeat the near one.
            if count and same_points(points, points[0] + length * np.arange(n) / count):
                most = (domain.modes[axis] - 1) // 2 if cut else None
                matrix = fourier_interpolation(count, (targets - points[0]) / length, most)
                return np.pad(matrix, ((0, 0), (0, n - count)))
    if 8 <= n <= WalledRectangle.MOST_MODES:
        line = WalledRectangle(n, size=length, origin=low)
        if same_points(points, line.x):
            return line.interpolation(0, targets)
    if n < 4:
        raise InputError(f"the field has {n} points along {name}; give at least 4")
    # Values at the centres of cells stop half a cell short.
    first, last = points[[0, -1]] + 0.501 * (points[[0, -1]] - points[[1, -2]])
    if first > low or last < low + length:
        raise InputError(
            f"the field covers {name} from {points[0]:g} to {points[-1]:g}, and the domain from "
            f"{low:g} to {low + length:g}; match its size and origin to the field"
        )
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(points, np.eye(n), 5 if n > 5 else 3)(targets)


@dataclass(frozen=True, eq=False)
class GridField:
    """Values [..., x, y] on a grid of their own.

    They are interpolated by Fourier or Legendre series where the points allow it, else by splines.
    """

    x: Array
    y: Array
    values: Array

    def at(self, domain: Rectangle, x: Array, y: Array, cut: bool = False) -> Array:
        """The values at all pairs of an x and a y. `cut` drops waves that the grid would alias."""
        values = self.values
        for axis, (points, targets) in enumerate(((self.x, x), (self.y, y))):
            if not same_points(points, targets):
                matrix = _weights(points, domain, axis, targets, cut)
                values = values @ matrix.T if axis else matrix @ values
        return values

    def on(self, domain: Rectangle) -> Array:
        """The values on a domain's grid."""
        return self.at(domain, domain.x, domain.y, cut=True)


def regridded(values: Array, source: Rectangle, target: Rectangle) -> Array:
    """Values [..., x, y] on another grid of the same rectangle."""
    return GridField(source.x, source.y, values).on(target)


def grid_field(x: Any, y: Any, values: Any) -> GridField:
    """From points in any order, and values [..., x, y]."""
    x, y, values = complete(x), complete(y), complete(values)
    if len(np.unique(x)) < len(x) or len(np.unique(y)) < len(y):
        raise InputError("a coordinate has the same point twice; drop one")
    return GridField(np.sort(x), np.sort(y), values[..., np.argsort(x), :][..., np.argsort(y)])


def _dimension(array: Any, name: str) -> Any:
    """The dimension that runs along x or y, such as x, X, x_centre or nx."""
    for matches in (
        lambda dim: str(dim).lower() == name,
        lambda dim: dim in array.coords and str(array[dim].attrs.get("axis")).lower() == name,
        lambda dim: any(str(c).lower() == name and array[c].dims == (dim,) for c in array.coords),
        lambda dim: re.fullmatch(rf"n{name}|{name}(_\w+|\w)", str(dim).lower()),
    ):
        if len(found := list(filter(matches, array.dims))) == 1:
            return found[0]
    return None


def components_of(array: Any) -> list[Any]:
    """The two components of a labelled vector field."""
    taken = (_dimension(array, "x"), _dimension(array, "y"), *_SAMPLE_AXES)
    candidates = [dim for dim in array.dims if dim not in taken and array.sizes[dim] == 2]
    if not candidates or candidates[0] in ("time", "snapshot"):
        raise InputError(f"no dimension of {array.dims} holds two components; give them as a pair")
    labels = [str(label).lower() for label in array[candidates[0]].values]
    order = (1, 0) if labels in (["v", "u"], ["y", "x"]) else (0, 1)
    return [array.isel({candidates[0]: k}) for k in order]


def from_labelled(array: Any) -> GridField | Array:
    """An `xarray.DataArray` as [x, y] or [sample, x, y], with its points if it has them."""
    dims = [_dimension(array, name) for name in "xy"]
    if None in dims:
        if array.ndim == 0 or all(re.fullmatch(r"dim_\d", str(dim)) for dim in array.dims):
            return complete(array.values)
        raise InputError(f"the dimensions are {array.dims}; rename those of the plane to x and y")
    array = array.squeeze([dim for dim in array.dims if dim not in dims and array.sizes[dim] == 1])
    for dim in array.dims:
        if dim not in (*dims, *_SAMPLE_AXES):
            raise InputError(f"the field has {array.sizes[dim]} values of {dim}; select one")
    array = array.transpose(..., *dims)
    if "_FillValue" in array.attrs or "missing_value" in array.attrs:
        array = array.where(
            array != array.attrs.get("_FillValue", array.attrs.get("missing_value"))
        )
    points = [
        next(
            (
                array[c].values
                for c in (name, name.upper(), dim)
                if c in array.coords and array[c].dims == (dim,)
            ),
            None,
        )
        for name, dim in zip("xy", dims, strict=True)
    ]
    if points[0] is None and points[1] is None:
        return complete(array.values)
    if points[0] is None or points[1] is None:
        raise InputError("only one of x and y has coordinates; give both or neither")
    return grid_field(points[0], points[1], array.values)
