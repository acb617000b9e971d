"""Checks of the public kernels' arguments: types when they compile, and shapes when they run."""

from collections.abc import Callable

import numpy as np
from numba import types

from ..jit.compiling import Array, allocating, by_last_argument, inner
from ..jit.entry_points import Function, Rule, entry_point
from ..jit.public_structs import PublicStructType
from ..simd.vector import is_plain
from .grid import Grid, Internals
from .scratch import ScratchType

_FIELD = "real numbers with 4 axes, which are (samples, components, x, y), or a spectral field"
_WRONG_SHAPE = (
    "a field must have the shape (samples, components, len(grid.x), len(grid.y)), "
    "or come from to_spectral with this grid"
)


def _is_real(kind: types.Type, axes: int) -> bool:
    is_array = isinstance(kind, types.Array) and kind.ndim == axes
    return is_array and isinstance(kind.dtype, types.Float | types.Integer)


def _is_spectral(kind: types.Type) -> bool:
    return is_plain(kind) and kind.ndim == 5 and kind.dtype == types.float64


def field(kind: types.Type) -> types.Type | str:
    """The rule of a field, as values on the grid or as coefficients."""
    if _is_real(kind, 4) or _is_spectral(kind):
        return kind
    if _is_real(kind, 5):
        return "a spectral field as contiguous float64, such as a copy"
    return _FIELD + "; [None] adds an axis" * (_is_real(kind, 2) or _is_real(kind, 3))


def array(*axes: str) -> Rule:
    """The rule of real numbers with these axes. One compilation serves any strides."""
    words = f"real numbers with {len(axes)} axes, which are ({', '.join(axes)})"
    return lambda kind: kind.copy(layout="A", readonly=True) if _is_real(kind, len(axes)) else words


def result(*axes: int, contiguous: bool = False) -> Rule:
    """The rule of an optional array for a result. With five axes it is a spectral field."""

    def rule(kind: types.Type) -> types.Type | str:
        if kind == types.none:
            return kind
        if not any(_is_real(kind, n) for n in axes):
            return f"an array with the axes of the result, which are {' or '.join(map(str, axes))}"
        if kind.dtype != types.float64 or not kind.mutable:
            return "a writable array of float64"
        return (
            "a contiguous array" if (contiguous or kind.ndim == 5) and not is_plain(kind) else kind
        )

    return rule


def number(kind: types.Type) -> types.Type | str:
    """The rule of a real number."""
    is_real = isinstance(kind, types.Float | types.Integer | types.Boolean)
    return types.float64 if is_real else "one real number"


def numbers(kind: types.Type) -> types.Type | str:
    """The rule of a tuple of real numbers."""
    if isinstance(kind, types.BaseTuple) and {*map(number, kind)} == {types.float64}:
        return types.UniTuple(types.float64, len(kind))
    return "a tuple of real numbers"


def alike_fields(kind: types.Type) -> types.Type | str:
    """The rule of a tuple of fields that can be read as flat rows."""
    fields = kind if isinstance(kind, types.BaseTuple) else ()
    for axes in (4, 5):
        if fields and all(
            is_plain(f) and (f.dtype, f.ndim) == (types.float64, axes) for f in fields
        ):
            return types.UniTuple(types.Array(types.float64, axes, "C", readonly=True), len(fields))
    return "a tuple of contiguous float64 fields, all as values or all spectral"


def made_by(maker: str, cls: type) -> Rule:
    """The rule of a `PublicStruct` of this class."""

    def rule(kind: types.Type) -> types.Type | str:
        fits = isinstance(kind, PublicStructType) and kind.as_tuple.instance_class is cls
        return kind if fits else f"the result of {maker}"

    return rule


def _scratch(kind: types.Type) -> types.Type | str:
    fits = isinstance(kind, ScratchType) or kind == types.none
    return kind if fits else "the result of make_scratch"


def public_kernel(**rules: Rule) -> Callable[[Function], Function]:
    """`entry_point`, with the rules of the arguments that all kernels have."""
    common = {"grid": made_by("make_grid", Grid), "out": result(4, 5), "scratch": _scratch}
    return entry_point(**common | rules)


@inner
def check_field(internals: Internals, field: Array, samples: int, components: int) -> None:
    """Check a field's shape."""
    if field.ndim == 5:
        fits = field.shape[2:] == internals.tables.space.layout.coefficients
    else:
        fits = field.shape[2:] == internals.modes
    if not fits or field.shape[1] == 0:
        raise ValueError(_WRONG_SHAPE)
    if len(field) != samples or field.shape[1] != components:
        raise ValueError("a field has the wrong number of samples or components; a velocity has 2")


@inner
def check_pressure(internals: Internals, pressure: Array | None, samples: int) -> None:
    """Check the shape of an array for a pressure, if there is one."""
    if pressure is not None:
        if len(pressure) != samples or pressure.shape[1] != 1:
            raise ValueError("a potential or a pressure must have one component for each sample")
        check_field(internals, pressure, samples, 1)


@allocating
def _zeros(shape: tuple[int, ...], out: None) -> Array:
    return np.zeros(shape)  # The padding of a spectral field must be zero.


@allocating
def _checked(shape: tuple[int, ...], out: Array) -> Array:
    if out.shape != shape:
        raise ValueError("out has the wrong shape")
    return out


or_new = by_last_argument(_zeros, _checked)
"""or_new(shape, out) is `out` after a check, or else a new array of this shape."""


@allocating
def _new_field(internals: Internals, field: Array, components: int, out: None) -> Array:
    return np.zeros((len(field), components, *field.shape[2:]))


@allocating
def _checked_field(internals: Internals, field: Array, components: int, out: Array) -> Array:
    check_field(internals, out, len(field), components)
    return out


result_like = by_last_argument(_new_field, _checked_field)
"""`out` after a check, or else a new field with so many components in the form of `field`."""
