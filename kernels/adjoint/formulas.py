"""From a user's formula to fields of a graph, with as few transforms as it allows.

A part that is linear in fields whose coefficients are known stays in coefficients. All else is
evaluated at the nodes. The graph makes equal parts only once.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ...expressions.differentiation import added
from ...expressions.trees import (
    FIELD_OPERATORS,
    INVERSE_LAPLACIAN,
    Formula,
    NameTable,
    Tree,
    calls_operators,
    evaluate,
    formula_of,
    variables_in,
    walk,
)
from ..fields.workspace import aligned
from ..jit.compiling import Array
from ..spaces.field_ops import FieldOps
from ..spaces.filters import lowpass_basis
from ..spaces.operators import to_coefficients
from ..spaces.stream_function import inverse_laplacian
from .graph import Field, Graph, Node, Table
from .operators import Calculus
from .pointwise import Parameter, pointwise
from .uniform import GivenData, mean_of, times_number

_LINEAR = {*FIELD_OPERATORS, INVERSE_LAPLACIAN} - {"mean"}


class FormulaGraph(Calculus):
    """A graph in which formulas may read x, y, t, a sample's parameters and some given `data`."""

    def __init__(
        self, ops: FieldOps, parameters: Mapping[str, float | Array], data: Mapping[str, GivenData]
    ) -> None:
        super().__init__(Graph(), ops)
        self.parameters, self.names, self.data = parameters, list(parameters), data
        self._tables: dict[object, Table] = {}

    @functools.cached_property
    def known_at_nodes(self) -> dict[str, Field]:
        """x, y and the parameters."""
        x, y = (self.graph.constant(z, True) for z in self.ops.tables.coordinates)
        made = (self.graph.add(Parameter(place)) for place in range(len(self.names)))
        own = {name: self.graph.fields(one)[0] for name, one in zip(self.names, made, strict=True)}
        return {"x": x, "y": y} | own

    @functools.cached_property
    def one(self) -> Field:
        """The coefficients of the number 1."""
        return self.graph.constant(self.ops.uniform * math.sqrt(math.prod(self.ops.domain.size)))

    def pointwise(
        self, trees: Sequence[Tree], share: float = 0.0, /, **fields: Field
    ) -> list[Field]:
        """Formulas in these nodal fields, in x, y and t, and in the parameters.

        A name that begins with _ is no parameter's.
        """
        return pointwise(self.graph, trees, self.known_at_nodes | fields, share)

    def _table(self, key: object, make: Callable[[], Array]) -> Table:
        if key not in self._tables:
            self._tables[key] = Table(make())
        return self._tables[key]

    def lowpass(self, field: Field, k: float) -> Field:
        """A field less its waves that are shorter than those of the wavenumber k."""
        own, kept = lowpass_basis(self.ops, k)
        table = self._table(("lowpass", k), lambda: kept)
        if own is self.ops:
            return table * field
        return self.rebased(table * self.rebased(field, own.space, True), own.space)

    def laplacian(self, field: Field) -> Field:
        """Δ of a field. Between walls it is the derivative of the derivative at each point."""
        if not self.ops.domain.WALLS:
            return self._table("laplacian", lambda: -self.ops.tables.laplacian) * field
        return self.graph.total(self.derivative(self.derivative(field, k), k) for k in (0, 1))

    def weak_laplacian(self, field: Field) -> Field:
        """Δ of a field as the implicit solves have it, for the functions that vanish on walls."""
        return -self.graph.total(
            self.derivative(self.derivative(field, k), k, True) for k in (0, 1)
        )

    def inverse_laplacian(self, field: Field) -> Field:
        """The ψ with -Δψ = field, which is 0 on any walls."""
        return self._table("inverse", lambda: inverse_laplacian(self.ops, np.ones(1))) * field


class Scope:
    """The fields that formulas read at one share of a step.

    `state` gives the coefficients of u, of v and of each scalar, by name.
    """

    def __init__(
        self, of: FormulaGraph, state: Mapping[str, Callable[[], Field]], share: float = 0.0
    ) -> None:
        self._of, self._share = of, share
        self._state = {"vorticity": self._vorticity, "psi": self._psi, **state}
        self._coefficients: dict[Formula, Field] = {}

    def _vorticity(self) -> Field:
        derivative = self._of.derivative
        return derivative(self._state["v"](), 0) - derivative(self._state["u"](), 1)

    def _psi(self) -> Field:
        """As `stream_functions` has it."""
        of, domain = self._of, self._of.ops.domain
        psi = of.inverse_laplacian(self._vorticity())
        if len(domain.WALLS) != 2:
            return psi
        return psi + self.coefficients(("*", ("mean", "u"), ("-", "y", domain.origin[1])))

    def _is_uniform(self, tree: Tree) -> bool:
        """Whether a tree has one value over the domain."""
        data, parameters = self._of.data, self._of.parameters

        def of_variable(name: str) -> bool:
            if name in data:
                return data[name].is_uniform
            return name == "t" or (name in parameters and not np.ndim(parameters[name]))

        def rule(name: str) -> Callable[..., bool]:
            return lambda *operands: name == "mean" or (name not in _LINEAR and all(operands))

        variables, rules = NameTable({}, of_variable), NameTable({}, rule)
        return bool(walk(formula_of(tree), variables, rules, lambda number: True))

    def _is_state(self, name: str) -> bool:
        return name in self._state and name not in self._of.parameters

    def _times(self, field: Field, number: Tree) -> Field:
        if isinstance(number, float):
            return number * field
        return times_number(self._of, field, self.at_nodes([number])[0])

    def _linear(self, tree: Tree) -> Field | None:
        """The coefficients of a tree, or None if it must first be evaluated at the nodes."""
        of = self._of
        if self._is_uniform(tree):
            return self._times(of.one, tree)
        if isinstance(tree, str) and tree in of.data:
            return of.data[tree].field(of.graph, self._share, False)
        if isinstance(tree, str) and self._is_state(tree):
            return self._state[tree]()
        if variables_in(tree) <= {"x", "y"} and not calls_operators(tree):
            return of.graph.constant(self._steady(tree))
        match tree:
            case ("dx" | "dy" as name, argument):
                return of.derivative(self.coefficients(argument), ("dx", "dy").index(name))
            case ("laplacian", argument):
                return of.laplacian(self.coefficients(argument))
            case ("lowpass", argument, float(k)):
                return of.lowpass(self.coefficients(argument), k)
            case (name, argument) if name == INVERSE_LAPLACIAN:
                return of.inverse_laplacian(self.coefficients(argument))
            case ("*", number, factor) if self._is_uniform(number):
                return self._scaled(factor, number)
            case ("*", factor, number) if self._is_uniform(number):
                return self._scaled(factor, number)
            case ("/", factor, number) if self._is_uniform(number):
                return self._scaled(
                    factor,
                    1 / number if isinstance(number, float) and number else ("/", 1.0, number),
                )
        return None

    def _steady(self, tree: Tree) -> Array:
        """The coefficients of a formula in x and y."""
        ops = self._of.ops
        values = evaluate(tree, dict(zip("xy", ops.tables.coordinates, strict=True)))
        return ops.apply(to_coefficients, aligned(values), ops.zeros())

    def _scaled(self, tree: Tree, number: Tree) -> Field | None:
        field, rest = self._split(tree)
        return None if rest != 0.0 else self._times(field, number)

    def _split(self, tree: Tree) -> tuple[Field, Tree]:
        """The terms of a sum that are `_linear`, as coefficients, and the others."""
        total, rest = self._of.graph.zero, []
        for sign, term in _terms(tree, 1.0):
            if (field := self._linear(term)) is None:
                rest.append(term if sign > 0 else ("neg", term))
            else:
                total += sign * field
        return total, added(*rest)

    def coefficients(self, tree: Tree) -> Field:
        """The coefficients of a formula."""
        if (key := formula_of(tree)) not in self._coefficients:
            field, rest = self._split(tree)
            self._coefficients[key] = field + self._of.coefficients(self.at_nodes([rest])[0])
        return self._coefficients[key]

    def pointwise_form(self, trees: Sequence[Tree]) -> tuple[list[Tree], dict[str, Field]]:
        """The trees as formulas at each point, and the nodal fields that those read."""
        of, fields, done = self._of, dict[str, Field](), dict[int, Tree]()
        names: dict[Node, str] = {}

        def named(field: Field) -> Tree:
            if not field:
                return 0.0
            fields[name := names.setdefault(field.node(), f"_{len(names)}")] = field.kept()
            return name

        def rewritten(tree: Tree) -> Tree:
            if isinstance(tree, str) and tree in of.data:
                return named(of.data[tree].field(of.graph, self._share, True))
            if isinstance(tree, str) and self._is_state(tree):
                return named(of.nodes(self._state[tree]()))
            if not isinstance(tree, tuple):
                return tree
            if id(tree) not in done:
                if tree[0] == "mean":
                    done[id(tree)] = named(mean_of(self.at_nodes([tree[1]])[0]))
                elif tree[0] in _LINEAR:
                    done[id(tree)] = named(of.nodes(self.coefficients(tree)))
                else:
                    done[id(tree)] = (tree[0], *map(rewritten, tree[1:]))
            return done[id(tree)]

        return list(map(rewritten, trees)), fields

    def at_nodes(self, trees: Sequence[Tree]) -> list[Field]:
        """The values of formulas at the nodes."""
        formulas, fields = self.pointwise_form(trees)
        known = self._of.known_at_nodes | fields
        if all(isinstance(one, str) and one in known for one in formulas):
            return [known[str(one)] for one in formulas]
        return self._of.pointwise(formulas, self._share, **fields)


def _terms(tree: Tree, sign: float) -> Iterator[tuple[float, Tree]]:
    """The terms of a sum, each with its sign."""
    match tree:
        case ("+" | "-" as name, first, second):
            yield from _terms(first, sign)
            yield from _terms(second, sign if name == "+" else -sign)
        case ("neg", term):
            yield from _terms(term, -sign)
        case _:
            yield sign, tree
