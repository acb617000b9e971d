"""From a graph to a list of kernels. Its fields take turns in the places of a thread's scratch."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..fields.arithmetic import add_product, load_complex, store_complex
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, Indices, Kernel, inner
from ..jit.hooks import Hook
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, zero_like
from ..spaces.field_ops import FieldOps
from .graph import Node, Operation, Part, Table

_PLAIN, _REAL, _COMPLEX, _CONSTANT = range(4)


class At(NamedTuple):
    """The step that a program is at."""

    sample: int  # Its place in the batch,
    row: int  # and the step's on the tape.
    time: float  # At its start.
    tau: float


class Operands(NamedTuple):
    """Places in `work.scratch` for coefficients, and in `work.others` for nodal fields."""

    struct: Any
    inputs: Indices
    outputs: Indices
    option: int = 0


class Parts(NamedTuple):
    rows: Indices  # (kind, place of the field, place of the table)
    factors: Array
    tables: Array
    nodal: int
    out: int


@inner
def _add_up(parts: Parts, work: Work, at: At) -> None:
    stack, rows, tables = work.others if parts.nodal else work.scratch, parts.rows, parts.tables
    out = stack[parts.out]
    start, stop = my_span(work.team, out)
    for i in range(start, stop, 2 * LANES):
        total = zero_like(out), zero_like(out)
        for k in range(len(rows)):
            kind, j, factor = rows[k, 0], rows[k, 2] * out.size + i, parts.factors[k]
            z = (
                load_complex(tables, j)
                if kind == _CONSTANT
                else load_complex(stack, rows[k, 1] * out.size + i)
            )
            if kind == _REAL:
                z = z[0] * load(tables, j), z[1] * load(tables, j + LANES)
            elif kind == _COMPLEX:
                z = add_product((zero_like(out), zero_like(out)), tables, j, z, True)
            total = fma(factor, z[0], total[0]), fma(factor, z[1], total[1])
        store_complex(out, i, total)


def _needed(results: Iterable[Operation]) -> list[Operation]:
    found, waiting = set[Operation](), list(results)
    while waiting:
        if (operation := waiting.pop()) not in found:
            found.add(operation)
            waiting += [node.maker for node in _reads(operation)]
    return sorted(found, key=lambda operation: operation.index)


def _reads(operation: Operation) -> Sequence[Node]:
    return () if operation.is_zero else operation.reads


class Program:
    """The kernels that some operations need, in order, as `hook`.

    `places` says how many coefficient fields and how many nodal fields of scratch they take, with
    those before the `first` that they may use.
    """

    def __init__(
        self, ops: FieldOps, results: Iterable[Operation], first: Sequence[int] = (0, 0)
    ) -> None:
        self.ops, operations = ops, _needed(results)
        self.places = list(first)  # For coefficients, and for nodal fields.
        self._place: dict[Node, int] = {}
        self._share_out(operations)
        self._rows: list[dict[Table, int]] = [{}, {}]
        for operation in operations:
            for _, table in getattr(operation, "parts", ()):
                if table is not None:
                    rows = self._rows[operation.outputs[0].nodal]
                    rows.setdefault(table, len(rows))
        self._tables = [
            aligned([table.values for table in rows]) if rows else ops.zeros(0)
            for rows in self._rows
        ]
        self.hook = Hook.of_all(hook for one in operations for hook in self._instructions(one))

    def _share_out(self, operations: list[Operation]) -> None:
        """A place is free again after its last reader, and the latest is still in the cache."""
        last = {node: one for one in operations for node in (*one.outputs, *_reads(one))}
        free: tuple[list[int], list[int]] = [], []
        for operation in operations:
            for node in operation.outputs:
                if not free[node.nodal]:
                    free[node.nodal].append(self.places[node.nodal])
                    self.places[node.nodal] += 1
                self._place[node] = free[node.nodal].pop()
            for node in dict.fromkeys((*operation.outputs, *_reads(operation))):
                if last[node] is operation:
                    free[node.nodal].append(self._place[node])

    def _instructions(self, operation: Operation) -> list[Hook]:
        if operation.is_zero:
            return [self.sum({}, node) for node in operation.outputs]
        return [operation.instruction(self)]

    def places_of(self, nodes: Iterable[Node]) -> Indices:
        """Where some nodes are in the scratch, or -1 for one that is not needed."""
        return np.array([self._place.get(node, -1) for node in nodes], np.int64)

    def bound(self, kernel: Kernel, struct: Any) -> Hook:
        """The hook of kernel(struct, work, at)."""
        return self.ops.hook(kernel, struct, At(0, 0, 0.0, 0.0))

    def operate(self, kernel: Kernel, operation: Operation, struct: Any, option: int = 0) -> Hook:
        """The hook of an operation, whose kernel takes (`Operands`, work, at)."""
        inputs, outputs = self.places_of(operation.reads), self.places_of(operation.outputs)
        return self.bound(kernel, Operands(struct, inputs, outputs, option))

    def sum(self, parts: Mapping[Part, float], out: Node) -> Hook:
        """The instruction of a `Sum`."""
        rows = np.zeros((len(parts), 3), np.int64)
        for row, (node, table) in zip(rows, parts, strict=True):
            if table is not None:
                kind = _CONSTANT if node is None else _COMPLEX if table.is_complex else _REAL
                row[::2] = kind, self._rows[out.nodal][table]
            row[1] = 0 if node is None else self._place[node]
        factors, tables = np.array(list(parts.values()), float), self._tables[out.nodal]
        return self.bound(_add_up, Parts(rows, factors, tables, int(out.nodal), self._place[out]))
