"""A numba type for eight doubles, with +, -, * and explicit loads and stores.

`load` and `store` index a C-contiguous float64 array as if it were flat, and check no bounds.
"""

import operator
from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .lanes import INT32, LANES, VECTOR, Cursor, Lanes, broadcast

Vector = Any


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"savns_float64x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def _lanes(context: Any, builder: Any, signature: Any, args: Any) -> list[Lanes]:
    """The arguments as lanes, with numbers broadcast."""
    return [
        Lanes(
            builder,
            value
            if kind == _vector
            else broadcast(builder, context.cast(builder, value, kind, types.float64)),
        )
        for kind, value in zip(signature.args, args, strict=True)
    ]


def _define(name: Any, operation: Any) -> None:
    @type_callable(name)
    def typing(context: Any) -> Any:
        return lambda a, b: _vector if _vector in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return operation(*_lanes(context, builder, signature, args)).value

    for kinds in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
        lower_builtin(name, *kinds)(lower)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), getattr(operator, _name))
    _define(getattr(operator, f"i{_name}"), getattr(operator, _name))


def is_plain(*arrays: Any) -> bool:
    """Whether all these numba types are C-contiguous float64 arrays."""
    return all(
        isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C"
        for kind in arrays
    )


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight values from the flat `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return Cursor.of(context, builder, array, args[0]).at(args[1]).load().value

    return (_vector(array, types.int64), generate) if is_plain(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector from the flat `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        Cursor.of(context, builder, array, args[0]).at(args[1]).store(Lanes(builder, args[2]))

    return (types.none(array, types.int64, _vector), generate) if is_plain(array) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""
    return _vector(value), lambda *call: _lanes(*call)[0].value


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c for vectors or numbers, fused where the CPU can."""
    return _vector(a, b, c), lambda *call: Lanes.fma(*_lanes(*call)).value


@intrinsic
def pair_butterfly(typing: Any, value: Any) -> Any:
    """Each pair of lanes (a, b) replaced by (a + b, a - b)."""

    def generate(*call: Any) -> Any:
        (lanes,) = _lanes(*call)
        return lanes.fma(VECTOR([1.0, -1.0] * (LANES // 2)), lanes.swap_pairs()).value

    return _vector(_vector), generate


@intrinsic
def lane_sum(typing: Any, value: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = Lanes(builder, args[0])
        while half := lanes.value.type.count // 2:
            lanes = lanes.pick(range(half)) + lanes.pick(range(half, 2 * half))
        return builder.extract_element(lanes.value, INT32(0))

    return types.float64(_vector), generate
