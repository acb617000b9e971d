"""Fields that are not computed, but remember how they would be."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..fields.arithmetic import as_field, real_parts
from ..jit.compiling import Array
from ..jit.hooks import Hook
from ..simd.lanes import LANES

if TYPE_CHECKING:
    from .program import Program

Op = TypeVar("Op", bound="Operation")


class Table:
    """A factor for each coefficient, which may be complex, or the values of a constant field."""

    def __init__(self, values: Array, is_complex: bool = False) -> None:
        self.values, self.is_complex = values, is_complex

    @classmethod
    def of_waves(cls, field: Array) -> Table:
        """From a complex field of a periodic domain, whose imaginary parts may all be 0."""
        if field[..., LANES:].any():
            return cls(field, True)
        return cls(as_field(real_parts(field) * (1 + 1j)))

    @functools.cached_property
    def conjugate(self) -> Table:
        """Its adjoint."""
        if not self.is_complex:
            return self
        return Table(self.values * np.repeat([1.0, -1.0], LANES), True)


class Number(NamedTuple):
    """A number or a `Table`, with its derivatives by the parameters that it depends on."""

    value: Any
    slopes: Mapping[str, Any] = {}

    def times(self, factor: float) -> Number:
        """Of a number."""
        return Number(factor * self.value, {n: factor * slope for n, slope in self.slopes.items()})

    def plus(self, other: Number) -> Number:
        """Of two numbers."""
        names = {**self.slopes, **other.slopes}
        slopes = {n: self.slopes.get(n, 0.0) + other.slopes.get(n, 0.0) for n in names}
        return Number(self.value + other.value, slopes)


class Node:
    """A field that an operation makes."""

    def __init__(self, maker: Operation, nodal: bool) -> None:
        self.maker, self.nodal = maker, nodal


class Operation:
    """One kernel's work. Its rules get and give a `Field` for each of its inputs or outputs."""

    index: int  # In its graph.
    varies: bool  # Whether it has a derivative.

    def __init__(self, inputs: Sequence[Node], outputs: int, nodal: bool) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(Node(self, nodal) for _ in range(outputs))
        self.varies = any(node.maker.varies for node in inputs)
        self.is_zero = False  # Whether only that is not 0.

    @property
    def reads(self) -> Sequence[Node]:
        """The inputs that its kernel needs."""
        return self.inputs

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        """The changes of its outputs, from those of its inputs."""
        raise NotImplementedError

    def adjoint(self, graph: Graph, weights: Sequence[Field]) -> Sequence[Field]:
        """The weights of its inputs, from those of its outputs."""
        raise NotImplementedError

    def instruction(self, program: Program) -> Hook:
        """Its kernel, as (work, `At`)."""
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
        """Times a number that may depend on parameters."""
        field = self.kept() if number.slopes else self
        slopes = {name: slope * field for name, slope in number.slopes.items()}
        return number.value * field + self.graph.varied(slopes)

    def node(self) -> Node:
        """The sum itself."""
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
    """What adds up a `Field`."""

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

    def adjoint(self, graph: Graph, weights: Sequence[Field]) -> Sequence[Field]:
        weight = weights[0].kept()
        return [f * (table.conjugate * weight if table else weight) for table, f in self._linear]

    def instruction(self, program: Program) -> Hook:
        return program.sum(self.parts, self.outputs[0])


class Variation(Operation):
    """A field times the change of a parameter. It is 0, but its derivative is not."""

    def __init__(self, name: str, slope: Node) -> None:
        super().__init__([], 1, slope.nodal)
        self.name, self.slope, self.varies, self.is_zero = name, slope, True, True


class Graph:
    """Operations, each after those that it reads. An equal one is made only once."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self._known: dict[Hashable, Any] = {}
        self.zero = Field(self, {})

    def add(self, operation: Op) -> Op:
        """Put a new one at the end."""
        operation.index = len(self.operations)
        self.operations.append(operation)
        return operation

    def once(self, key: Hashable, make: Callable[[], Op]) -> Op:
        """The operation of this key."""
        if key not in self._known:
            self._known[key] = self.add(make())
        known: Op = self._known[key]
        return known

    def field(self, node: Node) -> Field:
        """That of a node."""
        return Field(self, {(node, None): 1.0}, node.nodal)

    def fields(self, operation: Operation) -> list[Field]:
        """Its outputs."""
        return [self.field(node) for node in operation.outputs]

    def constant(self, values: Array, nodal: bool = False) -> Field:
        """A field that is known beforehand."""
        return Field(self, {(None, Table(values)): 1.0} if values.any() else {}, nodal)

    def total(self, fields: Iterable[Field]) -> Field:
        """Their sum."""
        return sum(fields, self.zero)

    def varied(self, slopes: Mapping[str, Field]) -> Field:
        """The field that is 0, and has these derivatives by the parameters."""
        nodes = ((name, slope.node()) for name, slope in slopes.items() if slope)
        made = (
            self.once((Variation, *pair), functools.partial(Variation, *pair)) for pair in nodes
        )
        return self.total(self.field(variation.outputs[0]) for variation in made)
