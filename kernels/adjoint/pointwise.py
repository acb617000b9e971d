"""Formulas of nodal fields, as operations of a graph."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...expressions.differentiation import added, derivative_of, product
from ...expressions.trees import Formula, Tree, formula_of, variables_in, walk
from ..fields.arithmetic import copy
from ..fields.workspace import Work
from ..formulas.callbacks import OPERATIONS, apply
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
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
from .graph import Assembler, Field, Graph, Node, Operation
from .program import At, Operands

# (size of a field, the stack, the places of the inputs and of the outputs, time)
_TYPE = ir.FunctionType(
    ir.VoidType(), [INT64, DOUBLE.as_pointer(), *[INT64.as_pointer()] * 2, DOUBLE]
)


@functools.lru_cache(maxsize=256)
def _compiled(formula: Formula, names: tuple[str, ...]) -> int:
    def write(function: ir.Function) -> None:
        builder = ir.IRBuilder(function.append_basic_block())
        size, stack, *places, time = function.args
        t = Lanes(builder, broadcast(builder, time))

        def field(side: int, k: int) -> Cursor:
            place = builder.load(builder.gep(places[side], [INT64(k)]))
            return Cursor(builder, stack).at(builder.mul(place, size))

        inputs = {name: field(0, k) for k, name in enumerate(names)}
        outputs = [field(1, k) for k in range(len(formula[-1]) - 1)]
        with cgutils.for_range_slice(builder, INT64(0), size, INT64(LANES)) as (index, _):
            values = {name: cursor.at(index).load() for name, cursor in inputs.items()} | {"t": t}
            results = walk(formula, values, OPERATIONS | {"all": lambda *parts: parts}, t.like)
            for cursor, result in zip(outputs, results, strict=True):
                cursor.at(index).store(result)
        builder.ret_void()

    return machine_code(_TYPE, write)


@intrinsic
def _call(
    typing: TypingContext,
    address: types.Type,
    size: types.Type,
    stack: types.Type,
    places: types.Type,
    time: types.Type,
) -> Intrinsic:
    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
        arrays = (
            (stack, args[2]),
            *((places.dtype, a) for a in cgutils.unpack_tuple(builder, args[3])),
        )
        pointers = [Cursor.of(context, builder, *array).pointer for array in arrays]
        builder.call(builder.inttoptr(args[0], _TYPE.as_pointer()), [args[1], *pointers, args[4]])

    return types.none(types.int64, types.int64, stack, places, types.float64), generate


class Code(NamedTuple):
    address: int
    share: float  # Of the step, at which it is evaluated.
    coordinates: Array


@inner
def _evaluate(given: Operands, work: Work, at: At) -> None:
    code, places = given.struct, (given.inputs, given.outputs)
    _call(code.address, work.temporary.size, work.others, places, at.time + code.share * at.tau)


@inner
def evaluate_callback(given: Operands, work: Work, at: At) -> None:
    """Evaluate a user's function that is no formula, and that does not read the state."""
    code, out = given.struct, work.product
    apply(work, code.address, out, out[:0], code.coordinates, at.time + code.share * at.tau, out)
    for k in range(2):
        copy(work.team, out[k], work.others[given.outputs[k]])


class Pointwise(Operation):
    """Formulas in t and in the names of some nodal fields."""

    def __init__(self, trees: Sequence[Tree], inputs: Mapping[str, Node], share: float) -> None:
        super().__init__(list(inputs.values()), len(trees), True)
        self._trees, self._names, self._share = trees, tuple(inputs), share

    def _with(self, graph: Graph, trees: Sequence[Tree], more: Mapping[str, Field]) -> list[Field]:
        own = {name: graph.field(node) for name, node in zip(self._names, self.inputs, strict=True)}
        return pointwise(graph, trees, own | dict(more), self._share)

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        given = {name: change for name, change in zip(self._names, changes, strict=True) if change}
        trees = [
            added(*(product(derivative_of(tree, name), f"d {name}") for name in given))
            for tree in self._trees
        ]
        return self._with(graph, trees, {f"d {name}": change for name, change in given.items()})

    def adjoint(self, graph: Graph, cotangents: Sequence[Field]) -> Sequence[Field]:
        given = {k: cotangent for k, cotangent in enumerate(cotangents) if cotangent}
        trees = [
            added(
                *(
                    product(derivative_of(self._trees[k], name), f"w {k}")
                    for k in given
                    if node.maker.varies
                )
            )
            for name, node in zip(self._names, self.inputs, strict=True)
        ]
        return self._with(graph, trees, {f"w {k}": cotangent for k, cotangent in given.items()})

    def instruction(self, program: Assembler) -> Hook:
        address = _compiled(formula_of(("all", *self._trees)), self._names)
        return program.operate(
            _evaluate, self, Code(address, self._share, program.ops.tables.coordinates)
        )


def pointwise(
    graph: Graph, trees: Sequence[Tree], fields: Mapping[str, Field], share: float = 0.0
) -> list[Field]:
    """The trees' values, with t at this share of the step."""
    own = [tree for tree in trees if tree != 0.0]
    read = variables_in(("all", *own))
    inputs = {
        name: Field(graph, f.parts, True).node() for name, f in fields.items() if name in read
    }
    key = formula_of(("all", *own)), *inputs.items(), share * ("t" in read)
    made = iter(graph.fields(graph.once(key, lambda: Pointwise(own, inputs, share))))
    return [next(made) if tree != 0.0 else Field(graph, {}, True) for tree in trees]
