"""Operations of a graph that make or take one number for the whole domain, and data over time.

Such a number is held as a nodal field with one value.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import combine, copy, fill, last_not_above, nodal_mean
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, Indices, inner
from ..jit.hooks import Hook
from ..jit.team import barrier
from ..spaces.field_ops import FieldOps
from ..terms.parameters import Nodes
from .graph import Assembler, Field, Graph, Node, Operation, Plain
from .operators import Calculus
from .pointwise import Parameter, pointwise
from .program import At, Operands


class Quadrature(NamedTuple):
    weights: Array  # Nodal. They add up to 1.
    padding: Indices  # The flat places that are no nodes, where a formula may be NaN.


@inner
def _mean(given: Operands, work: Work, at: At) -> None:
    own, team, values = given.struct, work.team, work.others[given.outputs[0]]
    copy(team, work.others[given.inputs[0]], values)  # A transform may yet read the padding.
    fill(team, nodal_mean(team, own.weights, own.padding, values), values)


class _Mean(Operation):
    """From a nodal field to its mean. It is its own adjoint."""

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        return [mean_of(changes[0])]

    def adjoint(self, graph: Graph, cotangents: Sequence[Field]) -> Sequence[Field]:
        return [mean_of(cotangents[0])]

    def instruction(self, program: Assembler) -> Hook:
        weights = program.ops.nodal_weights
        return program.operate(_mean, self, Quadrature(weights, np.flatnonzero(weights == 0)))


def mean_of(values: Field) -> Field:
    """The mean of a nodal field over the domain."""
    if not values:
        return values
    graph, node = values.graph, values.node()
    return graph.fields(graph.once((_Mean, node), lambda: _Mean([node], 1, True)))[0]


@inner
def _multiply(given: Operands, work: Work, at: At) -> None:
    barrier(work.team)
    if given.option < 0:
        factor = 1.0 * work.others[given.inputs[1], 0, 0, 0]
    else:
        factor = work.parameters[given.option, 0, 0, 0]
    barrier(work.team)
    field = work.scratch[given.inputs[0]]
    combine(work.team, factor, field, 0.0, field, work.scratch[given.outputs[0]])


class _Product(Operation):
    """Coefficients times a number."""

    def __init__(self, calculus: Calculus, field: Node, number: Node) -> None:
        super().__init__([field, number], 1, False)
        self._of = calculus
        self._slot = number.maker.place if isinstance(number.maker, Parameter) else -1

    @property
    def reads(self) -> Sequence[Node]:
        return self.inputs if self._slot < 0 else self.inputs[:1]

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        field, number = map(graph.field, self.inputs)
        return [
            times_number(self._of, changes[0], number) + times_number(self._of, field, changes[1])
        ]

    def adjoint(self, graph: Graph, cotangents: Sequence[Field]) -> Sequence[Field]:
        (field, number), nodes = map(graph.field, self.inputs), self._of.nodes
        both = {"_a": nodes(field), "_b": nodes(cotangents[0])}
        return [
            times_number(self._of, cotangents[0], number),
            *pointwise(graph, [("*", "_a", "_b")], both),
        ]

    def instruction(self, program: Assembler) -> Hook:
        return program.operate(_multiply, self, 0, self._slot)


def times_number(calculus: Calculus, field: Field, number: Field) -> Field:
    """Coefficients times a nodal field that has one value, which takes no transform."""
    if not (field and number):
        return calculus.graph.zero
    nodes = field.node(), number.node()
    made = calculus.graph.once((_Product, *nodes), lambda: _Product(calculus, *nodes))
    return calculus.graph.fields(made)[0]


class FrameTable(NamedTuple):
    clock: Indices  # The bits of the times, which must stay in double.
    values: Array  # (row, frame, field). A series has fields of one number.
    slot: int  # Where `Work.parameters` has the sample's row, or -1 if there is one.
    share: float  # Of the step, at which they are read.


@inner
def _interpolate(given: Operands, work: Work, at: At) -> None:
    own, out = given.struct, (work.others if given.option else work.scratch)[given.outputs[0]]
    frames = own.values[int(work.parameters[own.slot, 0, 0, 0]) if own.slot >= 0 else 0]
    times = own.clock.view(np.float64)
    time = at.time + own.share * at.tau
    low = last_not_above(times, len(frames) - 1, time)
    high = min(low + 1, len(frames) - 1)
    later = (time - times[low]) / (times[high] - times[low]) if high else 0.0
    if frames[0].size == 1:
        fill(work.team, (1 - later) * frames[low, 0, 0, 0] + later * frames[high, 0, 0, 0], out)
    else:
        combine(work.team, 1 - later, frames[low], later, frames[high], out)


class GivenData:
    """Numbers [row, frame] or fields [row, frame, x, y], which are linear between their times.

    With one frame they are constant. `slot` is that of `FrameTable`.
    """

    def __init__(self, ops: FieldOps, times: Array, values: Array, slot: int = -1) -> None:
        self._ops, self._times, self._values, self._slot = ops, times, values, slot
        self.is_uniform = values.ndim == 2

    @functools.cached_property
    def _coefficients(self) -> Array:
        return aligned(self._ops.coefficients(self._values), self._ops.dtype)

    @functools.cached_property
    def _at_nodes(self) -> Array:
        if self.is_uniform:
            return aligned(self._values[..., None, None, None], self._ops.dtype)
        nodal = Nodes(self._ops).of_one(self._values.reshape(-1, *self._values.shape[2:]))
        return aligned(nodal.reshape(*self._values.shape[:2], *nodal.shape[1:]), self._ops.dtype)

    def field(self, graph: Graph, share: float, nodal: bool) -> Field:
        """Its values at this share of the step, at the nodes or as coefficients."""

        def make() -> Operation:
            values = self._at_nodes if nodal else self._coefficients
            struct = FrameTable(
                np.array(self._times, float).view(np.int64), values, self._slot, share
            )
            return Plain(_interpolate, struct, [], 1, nodal, int(nodal))

        return graph.fields(graph.once((self, share, nodal), make))[0]
