"""Graphs of fields, which are not computed but remember how they would be."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..fields.arithmetic import as_field, real_parts
from ..jit.compiling import Array, Kernel
from ..jit.hooks import Hook
from ..simd.lanes import LANES
from ..spaces.field_ops import FieldOps

Op = TypeVar("Op", bound="Operation")


class Table:
    """A factor for each coefficient, which may be complex, or the values of a constant field."""

    def __init__(self, values: Array, is_complex: bool = False) -> None:
        self.values, self.is_complex = values, is_complex

    @classmethod
    def of_waves(cls, field: Array) -> Table:
        """The table of a complex field of a periodic domain, whose imaginary parts may all be 0."""
        if field[..., LANES:].any():
            return cls(field, True)
        return cls(as_field(real_parts(field) * (1 + 1j)))

    @functools.cached_property
    def conjugate(self) -> Table:
        """The complex conjugate, which is the adjoint of multiplying by this table."""
        if not self.is_complex:
            return self
        return Table(self.values * np.repeat([1.0, -1.0], LANES), True)


class Number(NamedTuple):
    """A number or a `Table`, with its derivatives by the parameters that it depends on."""

    value: Any
    derivatives: Mapping[str, Any] = {}

    def times(self, factor: float) -> Number:
        """The product with a constant, if the value is a number and not a table."""
        return Number(
            factor * self.value,
            {n: factor * derivative for n, derivative in self.derivatives.items()},
        )

    def plus(self, other: Number) -> Number:
        """The sum with another, if both values are numbers and not tables."""
        names = {**self.derivatives, **other.derivatives}
        derivatives = {
            n: self.derivatives.get(n, 0.0) + other.derivatives.get(n, 0.0) for n in names
        }
        return Number(self.value + other.value, derivatives)


class Node:
    """A field that an operation makes."""

    def __init__(self, maker: Operation, nodal: bool) -> None:
        self.maker, self.nodal = maker, nodal


class Assembler(Protocol):
    """What an operation needs to turn itself into a kernel. `Program` provides it."""

    @property
    def ops(self) -> FieldOps: ...

    def operate(
        self, kernel: Kernel, operation: Operation, struct: object, option: int = 0
    ) -> Hook: ...

    def sum(self, parts: Mapping[Part, float], out: Node) -> Hook: ...


class Operation:
    """The work of one kernel. Its rules get and give a `Field` for each input or output."""

    index: int  # Its place in its graph.
    varies: bool  # Whether it has a derivative.

    def __init__(self, inputs: Sequence[Node], outputs: int, nodal: bool) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(Node(self, nodal) for _ in range(outputs))
        self.varies = any(node.maker.varies for node in inputs)
        self.is_zero = False  # Whether its value is 0, so that only its derivative counts.

    @property
    def reads(self) -> Sequence[Node]:
        """The inputs that its kernel needs."""
        return self.inputs

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        """The changes of its outputs, from those of its inputs."""
        raise NotImplementedError

    def adjoint(self, graph: Graph, cotangents: Sequence[Field]) -> Sequence[Field]:
        """The cotangents of its inputs, from those of its outputs."""
        raise NotImplementedError

    def instruction(self, program: Assembler) -> Hook:
        """The operation as a hook, which is called with (work, `At`)."""
        raise NotImplementedError


Part = tuple[Node | None, Table | None]
"""A node, perhaps times a table, or a table alone."""


class Field:
    """A sum of `Part`s with factors. It is added up only when an operation needs it."""

    __array_ufunc__ = None  # So that NumPy's numbers leave a product to us.

    def __init__(self, graph: Graph, parts: Mapping[Part, float], nodal: bool = False) -> None:
        self.graph, self.parts, self.nodal = graph, parts, nodal

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __add__(self, other: Field) -> Field:
        parts = dict(self.parts)
        for part, factor in other.parts.items():
            parts[part] = parts.get(part, 0.0) + factor
        return Field(self.graph, parts, self.nodal or other.nodal)

    def __sub__(self, other: Field) -> Field:
        return self + -other

    def __neg__(self) -> Field:
        return -1.0 * self

    def __rmul__(self, factor: float | Table | Number) -> Field:
        if isinstance(factor, Number):
            return self.scaled(factor)
        if not isinstance(factor, Table):
            parts = {part: float(factor) * own for part, own in self.parts.items() if factor}
            return Field(self.graph, parts, self.nodal)
        if len(self.parts) > 1 or any(table for _, table in self.parts):
            return factor * self.kept()
        return Field(self.graph, {(n, factor): f for (n, _), f in self.parts.items()}, self.nodal)

    def scaled(self, number: Number) -> Field:
        """The field times a number or a table that may depend on parameters."""
        field = self.kept() if number.derivatives else self
        derivatives = {name: derivative * field for name, derivative in number.derivatives.items()}
        return number.value * field + self.graph.varied(derivatives)

    def node(self) -> Node:
        """The node that holds the field, once it is added up."""
        if len(self.parts) == 1:
            (((node, table), factor),) = self.parts.items()
            if node is not None and table is None and factor == 1:
                return node
        key = Sum, self.nodal, *self.parts.items()
        return self.graph.once(key, lambda: Sum(self.parts, self.nodal)).outputs[0]

    def kept(self) -> Field:
        """The same field, added up once for all that use it."""
        return self.graph.field(self.node()) if self else self


class Sum(Operation):
    """The operation that adds up the parts of a `Field`."""

    def __init__(self, parts: Mapping[Part, float], nodal: bool) -> None:
        super().__init__([node for node, _ in parts if node is not None], 1, nodal)
        self.parts = {
            part: f for part, f in parts.items() if part[0] is None or not part[0].maker.is_zero
        }
        self._linear = [(table, f) for (node, table), f in parts.items() if node is not None]
        self.is_zero = not self.parts

    @property
    def reads(self) -> Sequence[Node]:
        return [node for node, _ in self.parts if node is not None]

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        pairs = zip(self._linear, changes, strict=True)
        return [graph.total(f * (table * d if table else d) for (table, f), d in pairs).kept()]

    def adjoint(self, graph: Graph, cotangents: Sequence[Field]) -> Sequence[Field]:
        cotangent = cotangents[0].kept()
        return [
            f * (table.conjugate * cotangent if table else cotangent) for table, f in self._linear
        ]

    def instruction(self, program: Assembler) -> Hook:
        return program.sum(self.parts, self.outputs[0])


class Variation(Operation):
    """A field times the change of a parameter. It is 0, but its derivative is not."""

    def __init__(self, name: str, derivative: Node) -> None:
        super().__init__([], 1, derivative.nodal)
        self.name, self.derivative, self.varies, self.is_zero = name, derivative, True, True


class Plain(Operation):
    """An operation that has no derivative, since it is given data or is itself part of one."""

    def __init__(
        self,
        kernel: Kernel,
        struct: Any,
        inputs: Sequence[Node],
        outputs: int = 1,
        nodal: bool = False,
        option: int = 0,
    ) -> None:
        super().__init__(inputs, outputs, nodal)
        self._kernel, self._struct, self._option = kernel, struct, option
        self.varies = False

    def instruction(self, program: Assembler) -> Hook:
        return program.operate(self._kernel, self, self._struct, self._option)


class Graph:
    """Operations, each after those that it reads. An equal one is made only once."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self._known: dict[Hashable, Any] = {}
        self.zero = Field(self, {})

    def add(self, operation: Op) -> Op:
        """Put a new operation at the end, and return it."""
        operation.index = len(self.operations)
        self.operations.append(operation)
        return operation

    def once(self, key: Hashable, make: Callable[[], Op]) -> Op:
        """The operation of this key, which is made and added if there is none yet."""
        if key not in self._known:
            self._known[key] = self.add(make())
        known: Op = self._known[key]
        return known

    def field(self, node: Node) -> Field:
        """The field that a node holds."""
        return Field(self, {(node, None): 1.0}, node.nodal)

    def fields(self, operation: Operation) -> list[Field]:
        """The fields that an operation gives."""
        return [self.field(node) for node in operation.outputs]

    def constant(self, values: Array, nodal: bool = False) -> Field:
        """A field that is known beforehand."""
        return Field(self, {(None, Table(values)): 1.0} if values.any() else {}, nodal)

    def total(self, fields: Iterable[Field]) -> Field:
        """The sum of some fields."""
        return sum(fields, self.zero)

    def varied(self, derivatives: Mapping[str, Field]) -> Field:
        """The field that is 0, and has these derivatives by the parameters."""
        nodes = (
            (name, derivative.node()) for name, derivative in derivatives.items() if derivative
        )
        made = (
            self.once((Variation, *pair), functools.partial(Variation, *pair)) for pair in nodes
        )
        return self.total(self.field(variation.outputs[0]) for variation in made)
