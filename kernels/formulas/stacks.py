"""Formulas of any number of nodal fields, as machine code that reads them from stacks."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from ...expressions.trees import Formula, Tree, formula_of, walk
from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    cgutils,
    machine_code,
)
from ..simd.lanes import DOUBLE, INT64, LANES, Cursor, Lanes, broadcast
from .callbacks import OPERATIONS


def _function_type(element: ir.Type) -> ir.FunctionType:
    """The arguments are those of `call_formulas`, with its tuples spread out."""
    stacks, places = [element.as_pointer()] * 3, [INT64.as_pointer()] * 2
    return ir.FunctionType(
        ir.VoidType(), [*[INT64] * 4, *stacks, *places, DOUBLE.as_pointer(), DOUBLE]
    )


def formulas_code(
    trees: Sequence[Tree],
    inputs: Sequence[str],
    parameters: Mapping[str, int],
    dtype: DTypeLike,
    local: Sequence[str] = (),
) -> int:
    """Compile trees in t and in named fields for `call_formulas`, which takes this address.

    `parameters` has the slot of each name that is one. The sums are in double for any `dtype`.
    """
    names = tuple(inputs), tuple(parameters.items()), tuple(local)
    return _compiled(formula_of(("all", *trees)), *names, np.dtype(dtype) == np.float32)


@functools.lru_cache(maxsize=256)
def _compiled(
    formula: Formula,
    inputs: tuple[str, ...],
    parameters: tuple[tuple[str, int], ...],
    local: tuple[str, ...],
    is_single: bool,
) -> int:
    def write(function: ir.Function) -> None:
        builder = ir.IRBuilder(function.append_basic_block())
        start, stop, shift, size, stack, own, out, sources, targets, table, time = function.args
        t = Lanes(builder, broadcast(builder, time))

        def field(pointer: ir.Value, places: ir.Value, k: int) -> Cursor:
            place = builder.load(builder.gep(places, [INT64(k)]))
            return Cursor(builder, pointer).at(builder.mul(place, size))

        fields = {name: field(stack, sources, k).at(shift) for k, name in enumerate(inputs)}
        fields |= {name: Cursor(builder, table).at(size, k).at(shift) for name, k in parameters}
        fields |= {name: Cursor(builder, own).at(size, k) for k, name in enumerate(local)}
        outputs = [field(out, targets, k) for k in range(len(formula[-1]) - 1)]
        with cgutils.for_range_slice(builder, start, stop, INT64(LANES)) as (index, _):
            values = {name: one.at(index).load().converted(DOUBLE) for name, one in fields.items()}
            operations = OPERATIONS | {"all": lambda *parts: parts}
            results = walk(formula, values | {"t": t}, operations, t.like)
            for cursor, result in zip(outputs, results, strict=True):
                cursor.at(index).store(result)
        builder.ret_void()

    return machine_code(_function_type(ir.FloatType() if is_single else DOUBLE), write)


@intrinsic
def call_formulas(
    typing: TypingContext,
    address: types.Type,
    span: types.Type,
    stacks: types.Type,
    places: types.Type,
    parameters: types.Type,
    time: types.Type,
) -> Intrinsic:
    """Run `formulas_code` on the `span` (start, stop, shift, size of a field).

    The `stacks` hold the inputs, the local fields and the outputs, and `places` says where the
    inputs and the outputs are in theirs. Index i of the last two is i + shift of all other fields.
    """

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
        kinds = [*stacks, *places, parameters]
        arrays = [*(a for k in (2, 3) for a in cgutils.unpack_tuple(builder, args[k])), args[4]]
        cursors = [Cursor.of(context, builder, *pair) for pair in zip(kinds, arrays, strict=True)]
        function = builder.inttoptr(args[0], _function_type(cursors[0].element).as_pointer())
        bounds = cgutils.unpack_tuple(builder, args[1])
        builder.call(function, [*bounds, *(one.pointer for one in cursors), args[5]])

    kinds = types.int64, types.UniTuple(types.int64, 4), stacks, places, parameters, types.float64
    return types.none(*kinds), generate
