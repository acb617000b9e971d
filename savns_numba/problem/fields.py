"""Fields that users give as expressions, functions or arrays, and their values on a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.inputs.arguments import brief, is_sequence
from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.expressions import evaluate
from ..kernels.inputs.multiplier import checked_function, tree_of
from ..kernels.jit.compiling import Array
from .domains import Domain


def real_array(values: Any) -> Array:
    """A float64 copy of real numbers."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf":
            return np.array(array, np.float64, order="C")
    except ValueError:
        pass
    raise InputError(f"expected an array of real numbers, not {brief(values)}")


def checked_scalar(field: Any, variables: str = "xy") -> Any:
    """A number, an expression, a function, or a frozen copy of an array."""
    if callable(field):
        return checked_function(field, variables)
    if is_sequence(field):
        if "t" in variables:
            raise InputError("give expressions or a function, not arrays")
        array = real_array(field)
        array.flags.writeable = False
        return array
    tree = tree_of(field, variables)
    return tree if isinstance(tree, float) else field


def checked_vector(field: Any, variables: str = "xy") -> Any:
    """A function that returns a pair, or a pair of scalar fields."""
    if callable(field):
        return checked_function(field, variables)
    names = ", ".join(variables)
    if not is_sequence(field) or len(field) != 2:
        raise InputError(f"give two components or a function of ({names}), not {brief(field)}")
    if "t" in variables and any(map(callable, field)):
        raise InputError(f"give one function of ({names}) that returns both components")
    return checked_scalar(field[0], variables), checked_scalar(field[1], variables)


def _call(function: Any, *points: Array) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(*points)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"the function failed on arrays of points ({error}); write it with NumPy functions"
        ) from error


def _shaped(values: Any, shape: tuple[int, ...]) -> Array:
    array = real_array(values)
    if array.ndim and array.shape != shape:
        raise InputError(f"the array has shape {array.shape}; the grid needs {shape}, as [x, y]")
    if not np.isfinite(array).all():
        raise InputError("some values on the grid are not finite; remove the singularity")
    return np.broadcast_to(array, shape).copy()


def scalar_values(field: Any, **points: Array) -> Array:
    """A scalar field at points of one shape."""
    shape = points["x"].shape
    if callable(field):
        return _shaped(_call(field, *points.values()), shape)
    if isinstance(field, str):
        return _shaped(evaluate(tree_of(field, "".join(points)), points), shape)
    return _shaped(field, shape)


def mesh(domain: Domain) -> dict[str, Array]:
    """x and y at every grid point."""
    return dict(zip("xy", np.meshgrid(domain.x, domain.y, indexing="ij"), strict=True))


def vector_values(field: Any, domain: Domain) -> Array:
    """A vector field on the grid, as [component, x, y]."""
    points = mesh(domain)
    if callable(field):
        field = _call(field, *points.values())
        if not is_sequence(field) or len(field) != 2:
            raise InputError("the function must return two components")
    return np.array([scalar_values(component, **points) for component in field])


@dataclass(frozen=True)
class StreamFunction:
    """The initial field u = (∂ψ/∂y, -∂ψ/∂x).

    psi: an expression in x and y, a function of (x, y), or an array on the grid.
    """

    psi: Any

    def __post_init__(self) -> None:
        with about("stream function"):
            object.__setattr__(self, "psi", checked_scalar(self.psi))


@dataclass(frozen=True, eq=False)
class SavedVelocity:
    """The velocity of an earlier result, on that result's grid."""

    domain: Domain
    values: Array

    def on(self, domain: Domain) -> Array:
        """The velocity on another grid of the same rectangle."""
        old = self.domain
        if not np.allclose([old.size, old.origin], [domain.size, domain.origin], 1e-12, 0):
            raise InputError(
                f"the result has size {old.size} and origin {old.origin}; give the domain the same"
            )
        if type(old) is type(domain) and old.modes == domain.modes:
            return self.values
        most = domain.reaches()
        along_x = old.interpolation(0, domain.x, most[0])
        return along_x @ self.values @ old.interpolation(1, domain.y, most[1]).T
