"""Fields that users give as expressions, functions or arrays, and their values at points."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, InputWarning, function_failure, warn
from ..expressions.arguments import brief, is_sequence, unlabelled
from ..expressions.parametric import checked_expression, evaluate_text
from ..expressions.signatures import arity, checked_function
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import Rectangle
from .labelled.axes import components_of, from_labelled, with_labels
from .labelled.grids import GridField, finite_array, real_array

CheckedScalar: TypeAlias = float | str | Array | GridField | Callable[..., ArrayLike]
"""A scalar field as `checked_scalar` returns it."""
CheckedVector: TypeAlias = tuple[CheckedScalar, CheckedScalar] | Callable[..., Any]
"""A vector field as `checked_vector` returns it."""

SEEDED = ("x", "y", "rng")
"""The arguments of a function that draws a random field for each sample."""


def checked_scalar(field: Any, *signatures: Sequence[str]) -> CheckedScalar:
    """A scalar field as a float, an expression, a function, a read-only array or a `GridField`.

    A function may take any of the signatures, and an expression the variables of the first.
    """
    signatures = signatures or ("xy",)
    if isinstance(field, GridField):
        return field
    if callable(field):
        return checked_function(field, *signatures)
    if is_sequence(field := with_labels(field)):
        return from_labelled(field) if hasattr(field, "dims") else finite_array(field)
    return checked_expression(field, signatures[0])


def checked_vector(field: Any, *signatures: Sequence[str]) -> CheckedVector:
    """A vector field as one function that returns a pair, or as a pair of scalar fields."""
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
    """Several fields as a list. A table has one in each row, and xarray objects keep labels."""
    return list(fields if hasattr(fields, "dims") else unlabelled(fields))


def is_array(field: object) -> bool:
    """Whether a field, or either of its components, is given as an array of values."""
    if isinstance(field, tuple):
        return any(map(is_array, field))
    return isinstance(field, np.ndarray | GridField)


def is_seeded(field: object) -> bool:
    """Whether a field, or either of its components, is a function of (x, y, rng)."""
    if isinstance(field, tuple):
        return any(map(is_seeded, field))
    return callable(field) and arity(field) == len(SEEDED)


def _call_on_points(
    function: Callable[..., Any], points: Mapping[str, Array], rng: np.random.Generator | None
) -> Any:
    """Call a function on whole arrays or, if it was written for numbers, point by point."""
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
        raise function_failure(error) from error


def _checked_values(values: object, shape: tuple[int, ...]) -> Array:
    """Finite values of the points' shape, or a stack of such. A number fills the shape."""
    array = real_array(values)
    if array.ndim and (array.shape[-len(shape) :] != shape or array.ndim > len(shape) + 1):
        raise InputError(
            f"the array has shape {array.shape}; the grid needs {shape}, as [x, y], "
            "or a labelled array with its coordinates"
        )
    if not np.isfinite(array).all():
        raise InputError("some values on the grid are not finite; remove the singularity")
    return array if array.ndim else np.full(shape, array)


def point_values(
    field: object, points: Mapping[str, Array], rng: np.random.Generator | None = None
) -> Array:
    """The values of a number, an expression or a function at points, given by coordinate."""
    if callable(field):
        field = _call_on_points(field, points, rng)
    elif isinstance(field, str):
        # Undo the mesh's broadcasting, so a term in x alone is computed once for each x.
        lines = {
            name: z[tuple(slice(None if step else 1) for step in z.strides)]
            for name, z in points.items()
        }
        field = np.broadcast_to(evaluate_text(field, lines), next(iter(points.values())).shape)
    return _checked_values(field, next(iter(points.values())).shape)


def mesh(x: Array, y: Array) -> dict[str, Array]:
    """The coordinates of all pairs of an x and a y, as arrays [x, y] by name."""
    shape = len(x), len(y)
    return {"x": np.broadcast_to(np.reshape(x, (-1, 1)), shape), "y": np.broadcast_to(y, shape)}


def scalar_values(
    field: object,
    domain: Rectangle,
    rng: np.random.Generator | None = None,
    at: Sequence[Array] | None = None,
) -> Array:
    """A scalar field as [x, y] or [sample, x, y], on the grid or on the mesh `at` = (x, y)."""
    if at is None:
        if isinstance(field, GridField):
            return field.on(domain)
        return point_values(field, mesh(domain.x, domain.y), rng)
    if isinstance(field, np.ndarray):
        field = GridField(domain.x, domain.y, field)
    if isinstance(field, GridField):
        return field.at(domain, at[0], at[1])
    return point_values(field, mesh(*at), rng)


def vector_values(
    field: Any,
    domain: Rectangle,
    rng: np.random.Generator | None = None,
    at: Sequence[Array] | None = None,
) -> Array:
    """A vector field's values [..., component, x, y], on the grid or on the mesh `at` = (x, y)."""
    if callable(field):
        points = mesh(*(at or (domain.x, domain.y)))
        pair = _call_on_points(field, points, rng)
        if not is_sequence(pair) or len(pair) != 2:
            raise InputError("the function must return two components")
        parts = [point_values(part, points) for part in pair]
    else:
        parts = [scalar_values(part, domain, rng, at) for part in field]
    if len({part.shape for part in parts if part.ndim == 3}) > 1:
        raise InputError("the components have different numbers of samples; give both as many")
    return np.stack(np.broadcast_arrays(*parts), axis=-3)


def single(values: Array, axes: int) -> Array:
    """The values, after checking that they have only `axes` axes, and so none for samples."""
    if values.ndim > axes:
        raise InputError(f"the array has shape {values.shape}; give one field for all samples")
    return values


def repeatable(
    field: Any, domain: Rectangle, values_of: Callable[[Any, Rectangle], Array], name: str
) -> Any:
    """The field, or one draw of it if it is a function that gives other values on each call."""
    if isinstance(field, tuple):
        return tuple(repeatable(part, domain, scalar_values, name) for part in field)
    if not callable(field) or is_seeded(field):
        return field
    if np.array_equal(first := values_of(field, domain), values_of(field, domain)):
        return field
    fix = "; for a draw of its own in each, take (x, y, rng)" if name == "initial" else ""
    warn(
        InputWarning,
        f"{name}: the function gives another value on each call, so all samples share one "
        f"draw{fix}",
    )
    return finite_array(first) if values_of is scalar_values else tuple(map(finite_array, first))


def is_pointwise(values_at: Callable[..., Array], *lines: Array) -> bool:
    """Whether a function's value at a grid point is independent of the other points in the call.

    That is false of random draws, of an FFT and of finite differences. `lines` are the grid's
    points along each axis, and belong to the last axes of `values_at(*lines)`.
    """
    kept = [np.unique(np.linspace(0, len(line) - 1, 48).astype(int)) for line in lines]
    fractions = (np.arange(1, 24) * 0.618034 % 1) ** 2
    mixed = [
        np.union1d(z[i], z[0] + np.ptp(z) * fractions) for z, i in zip(lines, kept, strict=True)
    ]
    places = [np.searchsorted(m, z[i]) for m, z, i in zip(mixed, lines, kept, strict=True)]
    try:
        on_grid, among_others = values_at(*lines), values_at(*mixed)
    except InputError:
        return False
    tolerance = 1e-6 * np.ptp(on_grid) + 1e-13 * np.abs(on_grid).max()
    for axis, (here, there) in enumerate(zip(kept, places, strict=True), -len(lines)):
        on_grid, among_others = on_grid.take(here, axis), among_others.take(there, axis)
    return on_grid.shape == among_others.shape and bool(
        np.abs(on_grid - among_others).max() <= tolerance
    )


def _function_values(
    function: Callable[..., Any],
    domain: Rectangle,
    rng: np.random.Generator | None,
    at: Sequence[Array] | None = None,
) -> Array:
    """The values of a function of position, with the components first if it returns two."""
    points = mesh(*(at or (domain.x, domain.y)))
    values = _call_on_points(function, points, rng)
    if isinstance(values, tuple | list) and len(values) == 2:
        return np.array(np.broadcast_arrays(*(point_values(part, points) for part in values)))
    return point_values(values, points)


@dataclass(frozen=True, eq=False)
class _OfItsGrid:
    """A function that is valid on its `domain`'s grid only. Elsewhere it is interpolated."""

    function: Callable[..., Any]
    domain: Rectangle
    target: Rectangle | None

    def drawn(self, x: Array, y: Array, rng: np.random.Generator | None) -> Array:
        field = GridField(
            self.domain.x, self.domain.y, _function_values(self.function, self.domain, rng)
        )
        return field.on(self.target) if self.target else field.at(self.domain, x[:, 0], y[0])

    def fixed(self, x: Array, y: Array) -> Array:
        return self.drawn(x, y, None)


def portable(field: Any, domain: Rectangle, target: Rectangle | None = None) -> Any:
    """The field in a form that has the same values on a `target` grid, or else at any points."""
    if isinstance(field, tuple):
        return tuple(portable(part, domain, target) for part in field)
    if not callable(field) or is_pointwise(
        lambda *at: _function_values(field, domain, np.random.default_rng(0), at),
        domain.x,
        domain.y,
    ):
        return field
    tied = _OfItsGrid(field, domain, target)
    return tied.drawn if is_seeded(field) else tied.fixed


def anchored(field: Any, domain: Rectangle) -> Any:
    """The field with its arrays as `GridField`s of this domain, so other grids can interpolate."""
    if isinstance(field, tuple):
        return tuple(anchored(part, domain) for part in field)
    return GridField(domain.x, domain.y, field) if isinstance(field, np.ndarray) else field
