"""Fields that users give as expressions, functions or arrays, and their values at points."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..expressions.arguments import brief, is_sequence, unlabelled
from ..expressions.forms import checked_expression, tree_of
from ..expressions.signatures import arity, checked_function
from ..expressions.trees import evaluate
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import Rectangle
from .labelled import GridField, complete, components_of, from_labelled, real_array, with_labels

SEEDED = ("x", "y", "rng")
"""The arguments of a function that draws a field for each sample."""


def checked_scalar(field: Any, *signatures: Sequence[str]) -> Any:
    """A number, an expression, a function, a frozen copy of an array, or a `GridField`.

    A function may take any of the signatures, and an expression the variables of the first.
    """
    signatures = signatures or ("xy",)
    if isinstance(field, GridField):
        return field
    if callable(field):
        return checked_function(field, *signatures)
    if is_sequence(field := with_labels(field)):
        return from_labelled(field) if hasattr(field, "dims") else complete(field)
    return checked_expression(field, signatures[0])


def checked_vector(field: Any, *signatures: Sequence[str]) -> Any:
    """A function that returns a pair, or a pair of scalar fields."""
    signatures = signatures or ("xy",)
    if callable(field):
        return checked_function(field, *signatures)
    if hasattr(field, "dims") and is_sequence(field):
        field = components_of(with_labels(field))
    elif np.ndim(field if hasattr(field, "shape") else 0) == 4 and field.shape[1] == 2:
        field = field.swapaxes(0, 1)
    names = ", ".join(signatures[-1])
    if not is_sequence(field := unlabelled(field)) or len(field) != 2:
        raise InputError(f"give two components or a function of ({names}), not {brief(field)}")
    if "t" in signatures[0] and any(map(callable, field)):
        raise InputError(f"give one function of ({names}) that returns both components")
    return checked_scalar(field[0], *signatures), checked_scalar(field[1], *signatures)


def field_list(fields: Any) -> list[Any]:
    """Several fields, of which a table has one in each row. An xarray object keeps its labels."""
    return list(fields if hasattr(fields, "dims") else unlabelled(fields))


def is_array(field: Any) -> bool:
    """Whether a field, or either of its components, is given by values."""
    if isinstance(field, tuple):
        return any(map(is_array, field))
    return isinstance(field, np.ndarray | GridField)


def is_seeded(field: Any) -> bool:
    """Whether a field of position, or either of its components, takes an `rng`."""
    if isinstance(field, tuple):
        return any(map(is_seeded, field))
    return callable(field) and arity(field) == len(SEEDED)


def _call(function: Any, points: Mapping[str, Array], rng: Any) -> Any:
    """The function on whole arrays or, if it was written for numbers, point by point."""
    arrays = [values.copy() for values in points.values()]
    try:
        with np.errstate(all="ignore"):
            if is_seeded(function):
                return function(*arrays, rng)
            try:
                return function(*arrays)
            except (TypeError, ValueError):
                rows = zip(*(values.ravel().tolist() for values in points.values()), strict=True)
                values = np.array([function(*row) for row in rows])
                return values.T.reshape(*values.shape[1:], *arrays[0].shape)
    except Exception as error:
        raise InputError(
            f"the function fails with {type(error).__name__}: {error}; correct it"
        ) from error


def _shaped(values: Any, shape: tuple[int, ...]) -> Array:
    array = real_array(values)
    if array.ndim and (array.shape[-len(shape) :] != shape or array.ndim > len(shape) + 1):
        raise InputError(
            f"the array has shape {array.shape}; the grid needs {shape}, as [x, y], "
            "or a labelled array with its coordinates"
        )
    if not np.isfinite(array).all():
        raise InputError("some values on the grid are not finite; remove the singularity")
    return array if array.ndim else np.full(shape, array)


def point_values(field: Any, points: Mapping[str, Array], rng: Any = None) -> Array:
    """A number, an expression or a function at points of one shape."""
    if callable(field):
        field = _call(field, points, rng)
    elif isinstance(field, str):
        # What depends on one coordinate is worked out once for each of its values.
        lines = {
            name: z[tuple(slice(None if step else 1) for step in z.strides)]
            for name, z in points.items()
        }
        field = np.broadcast_to(
            evaluate(tree_of(str(field), tuple(points)), lines), next(iter(points.values())).shape
        )
    return _shaped(field, next(iter(points.values())).shape)


def mesh(x: Array, y: Array) -> dict[str, Array]:
    """All pairs of an x and a y."""
    return dict(zip("xy", np.meshgrid(x, y, indexing="ij", copy=False), strict=True))


def scalar_values(field: Any, domain: Rectangle, rng: Any = None, at: Any = None) -> Array:
    """A scalar field as [x, y] or [sample, x, y]: on the grid, or `at` other points (x, y)."""
    if at is None:
        if isinstance(field, GridField):
            return field.on(domain)
        return point_values(field, mesh(domain.x, domain.y), rng)
    if isinstance(field, np.ndarray):
        field = GridField(domain.x, domain.y, field)
    if isinstance(field, GridField):
        return field.at(domain, *at)
    return point_values(field, mesh(*at), rng)


def vector_values(field: Any, domain: Rectangle, rng: Any = None, at: Any = None) -> Array:
    """Like `scalar_values`, with an axis of components before x and y."""
    if callable(field):
        points = mesh(*(at or (domain.x, domain.y)))
        pair = _call(field, points, rng)
        if not is_sequence(pair) or len(pair) != 2:
            raise InputError("the function must return two components")
        parts = [point_values(part, points) for part in pair]
    else:
        parts = [scalar_values(part, domain, rng, at) for part in field]
    if len({part.shape for part in parts if part.ndim == 3}) > 1:
        raise InputError("the components have different numbers of samples; give both as many")
    return np.stack(np.broadcast_arrays(*parts), axis=-3)


def single(values: Array, axes: int) -> Array:
    """Values that must be the same for all samples."""
    if values.ndim > axes:
        raise InputError(f"the array has shape {values.shape}; give one field for all samples")
    return values


def repeatable(field: Any, domain: Rectangle, values_of: Any, name: str) -> Any:
    """The field, or one draw of it if it is a function that gives other values on each call."""
    if isinstance(field, tuple):
        return tuple(repeatable(part, domain, scalar_values, name) for part in field)
    if not callable(field) or is_seeded(field):
        return field
    if np.array_equal(first := values_of(field, domain), values_of(field, domain)):
        return field
    fix = "; for a draw of its own in each, take (x, y, rng)" * (name == "initial")
    warn(
        f"{name}: the function gives another value on each call, so all samples share one draw{fix}"
    )
    return complete(first) if values_of is scalar_values else tuple(map(complete, first))


def is_pointwise(values_at: Callable[..., Array], *lines: Array) -> bool:
    """Whether a function's values at the points of a grid stay as they are among other points.

    Those of a draw for each point do not, and neither do those of an FFT or of differences. The
    last axes of `values_at(*lines)` go with the lines.
    """
    kept = [np.unique(np.linspace(0, len(line) - 1, 48).astype(int)) for line in lines]
    shares = (np.arange(1, 24) * 0.618034 % 1) ** 2
    mixed = [np.union1d(z[i], z[0] + np.ptp(z) * shares) for z, i in zip(lines, kept, strict=True)]
    places = [np.searchsorted(m, z[i]) for m, z, i in zip(mixed, lines, kept, strict=True)]
    try:
        own, other = values_at(*lines), values_at(*mixed)
    except InputError:
        return False
    tolerance = 1e-6 * np.ptp(own) + 1e-13 * np.abs(own).max()
    for axis, (here, there) in enumerate(zip(kept, places, strict=True), -len(lines)):
        own, other = own.take(here, axis), other.take(there, axis)
    return own.shape == other.shape and bool(np.abs(own - other).max() <= tolerance)


def _parts(function: Any, domain: Rectangle, rng: Any, at: Any = None) -> Array:
    """The values of a function of position, with the components first if it returns two."""
    points = mesh(*(at or (domain.x, domain.y)))
    values = _call(function, points, rng)
    if isinstance(values, tuple | list) and len(values) == 2:
        return np.array(np.broadcast_arrays(*(point_values(part, points) for part in values)))
    return point_values(values, points)


@dataclass(frozen=True, eq=False)
class _OfItsGrid:
    """A function that has a meaning on one grid alone. Elsewhere its values are interpolated."""

    function: Any
    domain: Rectangle
    target: Rectangle | None

    def drawn(self, x: Array, y: Array, rng: Any) -> Array:
        field = GridField(self.domain.x, self.domain.y, _parts(self.function, self.domain, rng))
        return field.on(self.target) if self.target else field.at(self.domain, x[:, 0], y[0])

    def fixed(self, x: Array, y: Array) -> Array:
        return self.drawn(x, y, None)


def portable(field: Any, domain: Rectangle, target: Rectangle | None = None) -> Any:
    """A field of position that is the same on a `target` grid, or without one at any points."""
    if isinstance(field, tuple):
        return tuple(portable(part, domain, target) for part in field)
    if not callable(field) or is_pointwise(
        lambda *at: _parts(field, domain, np.random.default_rng(0), at), domain.x, domain.y
    ):
        return field
    tied = _OfItsGrid(field, domain, target)
    return tied.drawn if is_seeded(field) else tied.fixed


def anchored(field: Any, domain: Rectangle) -> Any:
    """The field, with any arrays tied to this grid so that another can take it."""
    if isinstance(field, tuple):
        return tuple(anchored(part, domain) for part in field)
    return GridField(domain.x, domain.y, field) if isinstance(field, np.ndarray) else field
