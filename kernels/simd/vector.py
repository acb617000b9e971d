"""A numba type for eight doubles or floats, with arithmetic and explicit loads and stores.

`load` and `store` index a C-contiguous array as if it were flat, and check no bounds. A number
takes the precision of the vectors that it meets, and vectors of both precisions give doubles. So
one source serves both, and a sum that starts from `splat(0.0)` is always in double precision.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..jit.lowering import Args, Builder, Context, Intrinsic, Signature, TypingContext, Value
from .lanes import INT32, LANES, Cursor, Lanes, broadcast

Vector = Any
"""The annotation for a vector in kernels. Its true type exists only in compiled code."""


class _VectorType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"savns_{dtype}x{LANES}")


_doubles = _VectorType(types.float64)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), LANES))


def _result_type(*kinds: types.Type) -> types.Type:
    """The vector type of an operation's result, or None if no operand is a vector."""
    vectors = [kind for kind in kinds if isinstance(kind, _VectorType)]
    return _doubles if _doubles in vectors else vectors[0] if vectors else None


def _operands(context: Context, builder: Builder, signature: Signature, args: Args) -> list[Lanes]:
    """An operation's arguments as `Lanes` in the result's precision, with numbers broadcast."""
    dtype = signature.return_type.dtype
    return [
        Lanes(builder, value).converted(context.get_value_type(dtype))
        if isinstance(kind, _VectorType)
        else Lanes(builder, broadcast(builder, context.cast(builder, value, kind, dtype)))
        for kind, value in zip(signature.args, args, strict=True)
    ]


def _overload_operator(name: Callable[..., object], operation: Callable[..., Lanes]) -> None:
    """Overload the binary operator `name` for two vectors, and for a vector and a number."""

    @type_callable(name)
    def typing(context: TypingContext) -> Callable[..., types.Type]:
        return lambda a, b: _result_type(a, b)

    def lower(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        return operation(*_operands(context, builder, signature, args)).value

    vector, number = _VectorType, types.Number
    for kinds in ((vector, vector), (vector, number), (number, vector)):
        lower_builtin(name, *kinds)(lower)


for _name in ("add", "sub", "mul", "truediv"):
    _overload_operator(getattr(operator, _name), getattr(operator, _name))
    _overload_operator(getattr(operator, f"i{_name}"), getattr(operator, _name))


def is_plain(array: types.Type) -> bool:
    """Whether this numba type is that of a C-contiguous array of doubles or floats."""
    return (
        isinstance(array, types.Array) and array.dtype in types.real_domain and array.layout == "C"
    )


@intrinsic
def load(typing: TypingContext, array: types.Type, index: types.Type) -> Intrinsic:
    """Load the eight values that start at the flat `index`."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        return Cursor.of(context, builder, array, args[0]).at(args[1]).load().value

    return (_VectorType(array.dtype)(array, types.int64), generate) if is_plain(array) else None


@intrinsic
def store(
    typing: TypingContext, array: types.Type, index: types.Type, value: types.Type
) -> Intrinsic:
    """Store a vector at the flat `index`."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        Cursor.of(context, builder, array, args[0]).at(args[1]).store(Lanes(builder, args[2]))

    return (types.none(array, types.int64, value), generate) if is_plain(array) else None


@intrinsic
def splat(typing: TypingContext, value: types.Type) -> Intrinsic:
    """A vector of doubles with `value` in every lane."""
    return _doubles(value), lambda *call: _operands(*call)[0].value


@intrinsic
def zero_like(typing: TypingContext, array: types.Type) -> Intrinsic:
    """A vector of zeros in the precision of an array."""
    kind = _VectorType(array.dtype)
    return kind(array), lambda context, *_: context.get_constant_null(kind)


@intrinsic
def fma(typing: TypingContext, a: types.Type, b: types.Type, c: types.Type) -> Intrinsic:
    """a * b + c for vectors or numbers, fused where the CPU can."""
    return _result_type(a, b, c)(a, b, c), lambda *call: Lanes.fma(*_operands(*call)).value


@intrinsic
def magnitude(typing: TypingContext, value: types.Type) -> Intrinsic:
    """The absolute value of each lane."""
    return value(value), lambda *call: _operands(*call)[0].call("fabs").value


@intrinsic
def root(typing: TypingContext, value: types.Type) -> Intrinsic:
    """The square root of each lane."""
    return value(value), lambda *call: _operands(*call)[0].call("sqrt").value


@intrinsic
def larger(typing: TypingContext, a: types.Type, b: types.Type) -> Intrinsic:
    """The maximum of a and b in each lane. Where either is NaN, the result is b."""

    def generate(*call: Any) -> Value:
        first, second = _operands(*call)
        return first.where(first.compare(">", second), second).value

    return _result_type(a, b)(a, b), generate


@intrinsic
def pair_butterfly(typing: TypingContext, value: types.Type) -> Intrinsic:
    """Replace each pair of lanes (a, b) by (a + b, a - b)."""

    def generate(*call: Any) -> Value:
        (lanes,) = _operands(*call)
        return lanes.fma(lanes.value.type([1.0, -1.0] * (LANES // 2)), lanes.swap_pairs()).value

    return value(value), generate


@intrinsic
def lane_sum(typing: TypingContext, value: types.Type) -> Intrinsic:
    """The sum of the lanes, in a fixed order."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        lanes = Lanes(builder, args[0])
        while half := lanes.value.type.count // 2:
            lanes = lanes.pick(range(half)) + lanes.pick(range(half, 2 * half))
        return builder.extract_element(lanes.value, INT32(0))

    return types.float64(_doubles), generate
