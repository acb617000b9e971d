"""A domain's linear operators and its convection, as operations of a graph."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..fields.arithmetic import (
    as_field,
    clear,
    combine,
    copy,
    largest_magnitude,
    real_parts,
    reciprocal,
)
from ..fields.workspace import Work
from ..jit.compiling import Array, Kernel, inline, inner
from ..jit.hooks import Hook, call
from ..simd.lanes import LANES
from ..spaces import operators
from ..spaces.box import adjoint as _box  # noqa: F401  (These register their kernels.)
from ..spaces.channel import adjoint as _channel  # noqa: F401
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import ModalOperator, apply_modal
from ..spaces.operators import Space
from ..spaces.periodic import adjoint as _periodic  # noqa: F401
from ..spaces.periodic.space import KY
from ..spaces.stokes import Stokes, solve_stokes
from .graph import Assembler, Field, Graph, Node, Operation, Plain, Table
from .program import At, Operands

Vector = tuple[Field, Field]
Rule = Callable[..., Sequence[Field]]


@inline
def _gather(given: Operands, work: Work) -> None:
    for k in range(2):
        copy(work.team, work.scratch[given.inputs[k]], work.forcing[k])


@inline
def _scatter(given: Operands, work: Work) -> None:
    for k in range(2):
        copy(work.team, work.forcing[k], work.scratch[given.outputs[k]])


@inner
def _to_nodes(given: Operands, work: Work, at: At) -> None:
    operators.to_nodes(
        given.struct, work, work.scratch[given.inputs[0]], work.others[given.outputs[0]]
    )


@inner
def _to_coefficients(given: Operands, work: Work, at: At) -> None:
    copy(work.team, work.others[given.inputs[0]], work.temporary)
    operators.to_coefficients(given.struct, work, work.temporary, work.scratch[given.outputs[0]])


@inner
def _derivative(given: Operands, work: Work, at: At) -> None:
    axis, back = given.option & 1, given.option > 1
    field, out = work.scratch[given.inputs[0]], work.scratch[given.outputs[0]]
    operators.partial_derivative(given.struct, work, axis, back, field, out)


@inner
def _change_basis(given: Operands, work: Work, at: At) -> None:
    field, out = work.scratch[given.inputs[0]], work.scratch[given.outputs[0]]
    operators.change_basis(given.struct, work, field, out, given.option != 0)


@inner
def _to_velocity(given: Operands, work: Work, at: At) -> None:
    operators.to_velocity(given.struct, work, work.scratch[given.inputs[0]], work.forcing)
    _scatter(given, work)


@inner
def _to_vorticity(given: Operands, work: Work, at: At) -> None:
    out = work.scratch[given.outputs[0]]
    _gather(given, work)
    clear(work.team, out)
    operators.to_vorticity(given.struct, work, work.forcing, 1.0, out)


@inner
def _project(given: Operands, work: Work, at: At) -> None:
    _gather(given, work)
    operators.project(given.struct, work, work.forcing)
    _scatter(given, work)


@inner
def _to_walls(given: Operands, work: Work, at: At) -> None:
    streams, out = given.struct, work.scratch[given.outputs[0]]
    clear(work.team, out)
    operators.to_walls(streams, work, streams.inverse, work.scratch[given.inputs[0]], out)


@inner
def _from_walls(given: Operands, work: Work, at: At) -> None:
    streams, out = given.struct, work.scratch[given.outputs[0]]
    clear(work.team, out)
    operators.less_walls(
        streams, work, -1.0, work.scratch[given.inputs[0]], streams.interior, out, out
    )


@inner
def _solve(given: Operands, work: Work, at: At) -> None:
    field, out = work.scratch[given.inputs[0]], work.scratch[given.outputs[0]]
    solve_stokes(given.struct, work, given.option, field, work.walls, out)


@inner
def _apply_modal(given: Operands, work: Work, at: At) -> None:
    apply_modal(given.struct, work, work.scratch[given.inputs[0]], work.scratch[given.outputs[0]])


class LinearKernel(NamedTuple):
    """A kernel of this module, with the `struct` and the `option` of its `Operands`."""

    kernel: Kernel
    struct: Any
    option: int = 0

    @property
    def gives_nodes(self) -> bool:
        return self.kernel is _to_nodes


class Linear(Operation):
    """A linear operation. Its `rules` give its tangent and its adjoint."""

    def __init__(
        self, kind: LinearKernel, inputs: Sequence[Node], rules: tuple[Rule, Rule], outputs: int
    ) -> None:
        super().__init__(inputs, outputs, kind.gives_nodes)
        self._kind = kind
        self._tangent, self._adjoint = rules
        self.is_zero = all(node.maker.is_zero for node in inputs)

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        return self._tangent(*changes)

    def adjoint(self, graph: Graph, cotangents: Sequence[Field]) -> Sequence[Field]:
        return self._adjoint(*cotangents)

    def instruction(self, program: Assembler) -> Hook:
        return program.operate(self._kind.kernel, self, self._kind.struct, self._kind.option)


@inner
def _periodic_drift(space: Space, work: Work, omega: Array, out: Array) -> None:
    operators.vorticity_drift(space, work, omega, False, False, False, False, out)


@inner
def _walled_drift(space: Space, work: Work, omega: Array, out: Array) -> None:
    operators.drift_between_walls(space, work, omega, 0.0, out)


@inner
def _drift(given: Operands, work: Work, at: At) -> None:
    call(given.struct, work, work.scratch[given.inputs[0]], work.scratch[given.outputs[0]])


@inner
def _drift_tangent(given: Operands, work: Work, at: At) -> None:
    """A central difference of any size is exact for a quadratic. One of ω's size rounds least."""
    omega = work.scratch[given.inputs[0]]
    change = work.scratch[given.inputs[1]]
    out = work.scratch[given.outputs[0]]
    size, other = largest_magnitude(work, omega), largest_magnitude(work, change)
    if min(size, other) <= 1e-290 * max(size, other):  # The scale or its inverse would overflow.
        clear(work.team, out)
        return
    scale = size / other
    for k in range(2):
        combine(work.team, 1.0, omega, -scale if k else scale, change, work.term[0])
        call(given.struct, work, work.term[0], work.forcing[k])
    combine(work.team, 0.5 / scale, work.forcing[0], -0.5 / scale, work.forcing[1], out)


@inner
def _drift_adjoint(given: Operands, work: Work, at: At) -> None:
    cotangent = work.scratch[given.inputs[1]]
    operators.drift_adjoint(
        given.struct, work, work.scratch[given.inputs[0]], cotangent, work.scratch[given.outputs[0]]
    )


class Convection(Operation):
    """The operation from ω to -curl (u·∇)u."""

    def __init__(self, calculus: "Calculus", omega: Node) -> None:
        super().__init__([omega], 1, False)
        self._of = calculus

    def tangent(self, graph: Graph, changes: Sequence[Field]) -> Sequence[Field]:
        inputs = *self.inputs, changes[0].node()
        return graph.fields(graph.add(Plain(_drift_tangent, self._of.convection, inputs)))

    def adjoint(self, graph: Graph, cotangents: Sequence[Field]) -> Sequence[Field]:
        inputs = *self.inputs, cotangents[0].node()
        (psi,) = graph.fields(graph.add(Plain(_drift_adjoint, self._of.streams, inputs)))
        return [self._of.metric * psi]

    def instruction(self, program: Assembler) -> Hook:
        return program.operate(_drift, self, self._of.convection)


def energy_metric(ops: FieldOps) -> Array:
    """The factors that turn the squares of ω's coefficients into ‖u‖². A uniform flow has 1."""
    if ops.domain.WALLS:
        return ops.streams.inverse
    return np.where(ops.tables.laplacian > 0, ops.space.inverse_laplacian, ops.tables.interior)


class Calculus:
    """The operators of a domain, on the fields of a graph.

    `to_velocity` and `to_vorticity` are adjoint in the energy's product, and so is each operator on
    ω to itself.
    """

    def __init__(self, graph: Graph, ops: FieldOps) -> None:
        self.graph, self.ops = graph, ops

    @property
    def streams(self) -> Space:
        return self.ops.streams

    @functools.cached_property
    def metric(self) -> Table:
        """The `energy_metric`."""
        return Table(energy_metric(self.ops))

    @functools.cached_property
    def _inverse_metric(self) -> Table:
        return Table(reciprocal(self.metric.values))

    @functools.cached_property
    def convection(self) -> Hook:
        """(work, ω, out) sets out to -curl (u·∇)u."""
        ops, field = self.ops, self.ops.zeros()
        if ops.domain.WALLS:
            return ops.hook(_walled_drift, ops.streams, field, field)
        return ops.hook(_periodic_drift, ops.quadratic, field, field)

    def _apply(
        self, kind: LinearKernel, fields: Sequence[Field], adjoint: Rule, outputs: int = 1
    ) -> Sequence[Field]:
        """The results of a linear operator, which the graph makes only once for these fields."""
        if not any(fields):
            return [Field(self.graph, {}, kind.gives_nodes)] * outputs
        nodes = [field.node() for field in fields]

        def tangent(*changes: Field) -> Sequence[Field]:
            return self._apply(kind, changes, adjoint, outputs)

        key = kind.kernel, id(kind.struct), kind.option, *nodes
        made = self.graph.once(key, lambda: Linear(kind, nodes, (tangent, adjoint), outputs))
        return self.graph.fields(made)

    def _map(self, kind: LinearKernel, field: Field, adjoint: Callable[[Field], Field]) -> Field:
        """`_apply` for an operator from one field to one field."""
        return self._apply(kind, [field], lambda cotangent: [adjoint(cotangent)])[0]

    def nodes(self, field: Field, space: Space = None) -> Field:
        """The point values of a field. A tracer has its own `space`."""
        kind = LinearKernel(_to_nodes, self.ops.space if space is None else space)
        return self._map(kind, field, lambda cotangent: self.coefficients(cotangent, space))

    def coefficients(self, values: Field, space: Space = None) -> Field:
        """The coefficients of point values. A tracer has its own `space`."""
        kind = LinearKernel(_to_coefficients, self.ops.space if space is None else space)
        return self._map(kind, values, lambda cotangent: self.nodes(cotangent, space))

    @functools.cached_property
    def _waves(self) -> list[Table]:
        """i·kx and i·ky."""
        space, kept = self.ops.space, real_parts(self.ops.tables.interior)
        along = space.kx[:, None], space.columns[KY].reshape(-1, 1, LANES)
        return [Table(as_field(1j * k * kept), True) for k in along]

    def derivative(self, field: Field, axis: int, back: bool = False) -> Field:
        """A field's derivative along an axis or, with `back`, the adjoint of that operator."""
        if not self.ops.domain.WALLS:  # As a table it joins the sum that reads it.
            return (self._waves[axis].conjugate if back else self._waves[axis]) * field
        kind = LinearKernel(_derivative, self.ops.space, axis + 2 * back)
        return self._map(kind, field, lambda cotangent: self.derivative(cotangent, axis, not back))

    def times(self, factors: Array, field: Field) -> Field:
        """The field with each of its coefficients multiplied by a real factor."""
        return Table(factors) * field

    def rebased(self, field: Field, space: Space, back: bool = False) -> Field:
        """A field taken from a tracer's basis to the velocity's, or `back`."""
        kind = LinearKernel(_change_basis, space, int(not back))
        return self._map(kind, field, lambda cotangent: self.rebased(cotangent, space, not back))

    def velocity(self, omega: Field) -> Vector:
        """The two components of the velocity that has this vorticity."""
        kind = LinearKernel(_to_velocity, self.streams)
        u, v = self._apply(
            kind, [omega], lambda *cotangents: [self.metric * self.vorticity(cotangents)], 2
        )
        return u, v

    def vorticity(self, u: Sequence[Field]) -> Field:
        """The vorticity of a velocity, with its mean flow."""
        kind = LinearKernel(_to_vorticity, self.streams)
        return self._apply(
            kind, u, lambda cotangent: self.velocity(self._inverse_metric * cotangent)
        )[0]

    def projected(self, *u: Field) -> Sequence[Field]:
        """A velocity less its gradient part."""
        return self._apply(LinearKernel(_project, self.ops.space), u, self.projected, 2)

    def on_walls(self, omega: Field) -> Field:
        """Rψ, which is the vorticity on no-slip walls."""
        kind = LinearKernel(_to_walls, self.streams)
        return self._map(kind, omega, lambda cotangent: self.metric * self.from_walls(cotangent))

    def from_walls(self, walls: Field) -> Field:
        """Rᵀ times values on the walls, which is the adjoint of `on_walls`."""
        kind = LinearKernel(_from_walls, self.streams)
        return self._map(
            kind, walls, lambda cotangent: self.on_walls(self._inverse_metric * cotangent)
        )

    def _of_omega(self, kind: LinearKernel, omega: Field) -> Field:
        """Apply an operator on ω that is its own adjoint in the energy's product."""

        def adjoint(cotangent: Field) -> Field:
            return self.metric * self._of_omega(kind, self._inverse_metric * cotangent)

        return self._map(kind, omega, adjoint)

    def solved(self, stokes: Stokes, pair: int, right: Field) -> Field:
        """The solution of `solve_stokes` with this pair."""
        return self._of_omega(LinearKernel(_solve, stokes, pair), right)

    def modal(self, operator: ModalOperator, omega: Field) -> Field:
        """A `ModalOperator` times a vorticity."""
        return self._of_omega(LinearKernel(_apply_modal, operator), omega)

    def convected(self, omega: Field) -> Field:
        """-curl (u·∇)u for the flow of this vorticity."""
        return self.graph.fields(self.graph.add(Convection(self, omega.node())))[0]
