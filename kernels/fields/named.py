"""Names for the parts of an array, so that nothing goes by its position.

A named tuple of `ScalarField`s and `VectorField`s describes a stack of fields, and one of floats a
row of numbers. `field_views` and `read` work in compiled code, and on whole batches in Python.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable

from ..jit.compiling import Array, inline
from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Signature,
    TypingContext,
    Value,
    array_parts,
    array_view,
    cgutils,
)

ScalarField = Annotated[Array, 1]
"""(blocks, lines, width)"""

VectorField = Annotated[Array, 2]
"""(component, blocks, lines, width)"""

T = TypeVar("T")


@functools.cache
def _counts(names: type) -> list[int]:
    """How many scalar fields each name takes."""
    return [kind.__metadata__[0] for kind in get_type_hints(names, include_extras=True).values()]


def _places(names: type) -> Iterator[tuple[int, int]]:
    """The first scalar field of each name, and how many it has."""
    return zip(itertools.accumulate(_counts(names), initial=0), _counts(names), strict=False)


def stack_size(names: type) -> int:
    """The number of scalar fields that these names take."""
    return sum(_counts(names))


@functools.cache
def _indices(names: type) -> list[Any]:
    firsts = (first if n == 1 else slice(first, first + n) for first, n in _places(names))
    return [np.s_[..., first, :, :, :] for first in firsts]


def field_views(names: type[T], stack: Array) -> T:
    """Views of the fields at the start of a stack."""
    return names(*map(stack.__getitem__, _indices(cast(type, names))))


def read(names: type, row: Array) -> Any:
    """The numbers at the start of a row. Of many rows, views of their columns."""
    return names(*[row[..., i] for i in range(len(names.__annotations__))])


@type_callable(field_views)
def _views_type(context: TypingContext) -> Callable[..., types.Type]:
    def typer(names: types.Type, stack: types.Type) -> types.Type:
        kinds = [stack.copy(ndim=3 + (n > 1)) for n in _counts(names.instance_class)]
        return types.BaseTuple.from_types(kinds, names.instance_class)

    return typer


@lower_builtin(field_views, types.NamedTupleClass, types.Array)
def _views(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
    struct, stack = signature.return_type, array_parts(context, builder, signature.args[1], args[1])
    _, *shape = cgutils.unpack_tuple(builder, stack.shape)
    size, views = functools.reduce(builder.mul, shape), []
    for kind, (first, n) in zip(struct, _places(struct.instance_class), strict=True):
        data = builder.gep(stack.data, [builder.mul(size, size.type(first))])
        views.append(array_view(context, builder, kind, data, [size.type(n), *shape][-kind.ndim :]))
    return context.make_tuple(builder, struct, views)


@type_callable(read)
def _read_type(context: TypingContext) -> Callable[..., types.Type]:
    def typer(names: types.Type, row: types.Type) -> types.Type:
        cls = names.instance_class
        return types.NamedUniTuple(types.float64, len(cls._fields), cls)

    return typer


@lower_builtin(read, types.NamedTupleClass, types.Array)
def _read(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
    data = array_parts(context, builder, signature.args[1], args[1]).data
    return builder.load(
        builder.bitcast(data, context.get_value_type(signature.return_type).as_pointer())
    )


@inline
def write(row: Array, numbers: tuple[float, ...]) -> None:
    """Put numbers at the start of a row, where `read` finds them."""
    for i in range(len(numbers)):
        row[i] = numbers[i]
