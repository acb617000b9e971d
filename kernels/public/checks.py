"""The checks of the public kernels' arguments. They run in compiled code."""

import numpy as np
from numba import TypingError, types
from numba.extending import intrinsic, register_jitable

from ..jit.compiling import Array
from ..jit.lowering import Intrinsic, TypingContext
from ..simd.vector import is_plain
from .grid import Internals

_WRONG_SHAPE = (
    "a field must have the shape (samples, components, len(grid.x), len(grid.y)), "
    "or come from to_spectral with this grid"
)


@intrinsic(prefer_literal=True)
def require(typing: TypingContext, array: types.Type, axes: types.Type) -> Intrinsic:
    """Refuse, at compile time, anything but a real array with this many axes.

    A field, which has four, may also be spectral.
    """
    if not isinstance(axes, types.IntegerLiteral):
        return None
    real = isinstance(getattr(array, "dtype", None), types.Float | types.Integer)
    is_stack = is_plain(array) and array.ndim == 5 and array.dtype == types.float64
    spectral = axes.literal_value == 4 and is_stack
    if not (
        spectral or (isinstance(array, types.Array) and real and array.ndim == axes.literal_value)
    ):
        other = ", or a contiguous spectral field" * (axes.literal_value == 4)
        raise TypingError(
            f"expected an array of real numbers with {axes.literal_value} axes{other}, not {array}"
        )
    return types.none(array, axes), lambda context, *_: context.get_dummy_value()


@intrinsic
def require_doubles(typing: TypingContext, array: types.Type) -> Intrinsic:
    """Refuse, at compile time, an `out` that is read-only or would round the result."""
    if not (isinstance(array, types.Array) and array.dtype == types.float64 and array.mutable):
        raise TypingError(f"out must be a writable array of float64, not {array}")
    return types.none(array), lambda context, *_: context.get_dummy_value()


@register_jitable
def check_field(internals: Internals, field: Array, samples: int, components: int) -> None:
    """Check a field's shape."""
    require(field, 4)
    if field.ndim == 5:
        fits = field.shape[2:] == internals.tables.space.layout.coefficients
    else:
        fits = field.shape[2:] == internals.modes
    if not fits or field.shape[1] == 0:
        raise ValueError(_WRONG_SHAPE)
    if len(field) != samples or field.shape[1] != components:
        raise ValueError("a field has the wrong number of samples or components; a velocity has 2")


@register_jitable
def result_like(internals: Internals, field: Array, components: int, out: Array | None) -> Array:
    """Check a field, and return `out` or else a new array of its shape."""
    check_field(internals, field, len(field), components)
    if out is None:
        return np.zeros(field.shape)  # The padding of a spectral field is zero.
    require_doubles(out)
    check_field(internals, out, len(field), components)
    return out
