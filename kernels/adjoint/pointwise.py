"""Formulas of nodal fields, as operations of a graph."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...expressions.differentiation import added, derivative_of, product
from ...expressions.trees import Tree, formula_of, variables_in
from ..fields.arithmetic import copy
from ..fields.workspace import Work
from ..formulas.callbacks import apply
from ..formulas.stacks import call_formulas, formulas_code
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..jit.team import my_span
from .graph import Assembler, Field, Graph, Node, Operation
from .program import At, Operands


@inner
def _parameter(given: Operands, work: Work, at: At) -> None:
    copy(work.team, work.parameters[given.option], work.others[given.outputs[0]])


class Parameter(Operation):
    """A sample's parameter at the nodes. Formulas read it where it is, and need no copy."""

    def __init__(self, place: int) -> None:
        super().__init__([], 1, True)
        self.place, self.varies = place, True

    def instruction(self, program: Assembler) -> Hook:
        return program.operate(_parameter, self, 0, self.place)


def parameters_apart(inputs: Mapping[str, Node]) -> tuple[dict[str, Node], dict[str, int]]:
    """The named nodes that are in the scratch, and the slots of those that are parameters."""
    slots = {n: node.maker.place for n, node in inputs.items() if isinstance(node.maker, Parameter)}
    return {name: node for name, node in inputs.items() if name not in slots}, slots


class Code(NamedTuple):
    address: int
    share: float  # Of the step, at which it is evaluated.
    coordinates: Array


@inner
def _evaluate(given: Operands, work: Work, at: At) -> None:
    code, places = given.struct, (given.inputs, given.outputs)
    (start, stop), stack = my_span(work.team, work.temporary), work.others
    span, time = (start, stop, 0, work.temporary.size), at.time + code.share * at.tau
    call_formulas(code.address, span, (stack, stack, stack), places, work.parameters, time)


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
        self._stored, self._slots = parameters_apart(inputs)

    @property
    def reads(self) -> Sequence[Node]:
        return list(self._stored.values())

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
            added(*(product(derivative_of(self._trees[k], name), f"w {k}") for k in given))
            if node.maker.varies
            else 0.0
            for name, node in zip(self._names, self.inputs, strict=True)
        ]
        return self._with(graph, trees, {f"w {k}": cotangent for k, cotangent in given.items()})

    def instruction(self, program: Assembler) -> Hook:
        address = formulas_code(self._trees, list(self._stored), self._slots, program.ops.dtype)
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
