"""The equation as fields of a graph. Each term adds itself to a `Trace`, and a scheme steps it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...expressions.differentiation import derivative_of
from ...expressions.parametric import ParametricExpression
from ...expressions.trees import Tree, evaluate
from ..fields.arithmetic import real_parts
from ..fields.sample import AREAS, INCREMENTS
from ..formulas.functions import CompiledFunction
from ..jit.compiling import Array
from ..spaces.field_ops import FieldOps
from ..terms.noise import Noise, factor_size
from . import ends
from .formulas import FormulaGraph, Scope
from .graph import Field, Number, Plain, Table
from .operators import Vector
from .pointwise import Code, evaluate_callback
from .tape import Tape
from .uniform import GivenData


class Stage(NamedTuple):
    """The stepped fields at some share of the step."""

    fields: Sequence[Field]  # ω, and then each tracer's θ.
    share: float

    @property
    def omega(self) -> Field:
        return self.fields[0]


class TracedTracer(Protocol):
    """What the other terms and the schemes need of a tracer's graph."""

    name: str
    diffusivity: Number
    interior: Array  # As in `Tracer`.
    # From a share of the step to the two fields of `Tracer.walls`, if it has that hook.
    walls: Callable[[float], Sequence[Field]] | None
    laplacian: Array  # -Δ in its basis.
    wall_derivatives: dict[str, Array]  # Of its state of conduction on the grid, by parameter.
    noise: Callable[[Stage, int], Field]  # From the `INCREMENTS` or the `AREAS`.

    def drift(self, stage: Stage) -> Field:
        """All of its terms but the diffusion and the noise."""

    def less_offset(self, stage: Stage) -> Field:
        """The tracer as `Work.tracers` has it."""

    def whole(self, stage: Stage) -> Field:
        """The whole tracer, in the velocity's basis."""


class Trace(FormulaGraph):
    """The equation of one sample, as a graph.

    The terms fill in the attributes. A scheme then writes its step with `state`, `drift`,
    `noise_increment` and `noise_area`, in which k = 0 stands for ω and k > 0 for the tracers.
    """

    def __init__(
        self,
        ops: FieldOps,
        parameters: Mapping[str, float | Array],
        data: Mapping[str, GivenData],
        tape: Tape,
        is_coloured: bool,
    ) -> None:
        super().__init__(ops, parameters, data)
        self._tape, self._is_coloured = tape, is_coloured
        # The stepped fields at the start of the step.
        self.state = [ends.read(self.graph, tape.states, k) for k in range(tape.states.shape[2])]
        for field in self.state:
            field.node().maker.varies = True
        self.factors = 0  # The length of `Work.factors` that the graph needs.
        # Parameters that it has no derivative by, and why.
        self.underived = dict.fromkeys(
            data, "it varies in time; scale it by a number, and take that"
        )
        # What the terms give.
        self.viscosity = self.drag = self.beta = Number(0.0)
        self.decays: list[Mapping[str, Array]] = []  # The derivatives of further rates of decay,
        self.stretching: Mapping[str, float] = {}  # and of log(M - 1), with the mass operator M.
        # From an impulse to the change of velocity that it makes.
        self.response: Callable[[Sequence[Field]], Sequence[Field]] = lambda u: self.projected(*u)
        # From a share of the step to the lid's speed, as a field of the walls' functions.
        self.lid: Callable[[float], Field] = lambda share: self.graph.zero
        self.forces: list[Callable[[Stage], Sequence[Field]]] = []
        self.noise: Callable[[Stage, int], Sequence[Field]] | None = None
        self.advecting: Callable[[Stage], Sequence[Field]] | None = None  # Oseen's, at the nodes.
        self.displacement: Sequence[Field] = ()  # σδβ of transport noise,
        self.transports_vorticity = False  # which else transports the velocity.
        self.tracers: list[TracedTracer] = []

    def derivatives(
        self, text: object, points: Mapping[str, Array] | None = None
    ) -> dict[str, Any]:
        """The derivatives of an expression by the parameters that it names, at these points."""
        if not isinstance(text, ParametricExpression):
            return {}
        values, derivatives = {**self.parameters, **(points or {})}, {}
        shape = np.broadcast_shapes(*map(np.shape, (points or {}).values()))
        for name in text.names:
            if np.ndim(values[name]):
                self.underived[name] = f"it is a field in {str(text)!r}; take a number there"
            else:
                derivative = np.broadcast_to(
                    evaluate(derivative_of(text.tree, name), values), shape
                )
                derivatives[name] = np.array(derivative, float) if points else float(derivative)
        return derivatives

    def number(self, given: float | str) -> Number:
        """A coefficient as the user gave it, with its derivatives by the parameters."""
        if not isinstance(given, ParametricExpression):
            return Number(given)
        return Number(float(evaluate(given.tree, self.parameters)), self.derivatives(given))

    def known(self, values: Array, derivatives: Mapping[str, Array]) -> Field:
        """A field that depends on the parameters alone, and has these derivatives by them."""
        varied = {name: self.graph.constant(derivative) for name, derivative in derivatives.items()}
        return self.graph.constant(values) + self.graph.varied(varied)

    def modes(self, noise: Noise, first: int, which: int, varies: bool = True) -> Sequence[Field]:
        """The components of δW or of its area. The areas vary with δβ only if it is coloured."""
        self.factors = max(self.factors, factor_size(noise))
        varies = varies and (which == INCREMENTS or self._is_coloured)
        return ends.modes_of(self.graph, noise, self._tape.draws, (which, first), varies)

    def scope(self, stage: Stage, velocity: Sequence[Field] = ()) -> Scope:
        """What formulas read at a stage, perhaps with another velocity."""
        u, v = velocity or self.velocity(stage.omega)
        scalars = {one.name: functools.partial(one.whole, stage) for one in self.tracers}
        return Scope(self, {"u": lambda: u, "v": lambda: v, **scalars}, stage.share)

    def with_quadrature(self, values: Sequence[Field]) -> list[Field]:
        """Nodal fields times the quadrature weights. The padding may be NaN, and becomes 0."""
        quadrature = self.graph.constant(
            self.ops.nodal_weights * math.prod(self.ops.domain.size), True
        )
        tree = "where", "_weight", ("*", "_weight", "_value"), 0.0
        return [self.pointwise([tree], _weight=quadrature, _value=one)[0] for one in values]

    def formula(
        self, callback: CompiledFunction, stage: Stage, velocity: Sequence[Field] = ()
    ) -> tuple[Sequence[Tree], dict[str, Field]]:
        """The two trees of a user's expression or function, and the nodal fields that they read."""
        if not callback.trees:
            return self._opaque(callback, stage.share)
        return self.scope(stage, velocity).pointwise_form(callback.trees)

    def check_formula(self, name: str, callback: CompiledFunction) -> None:
        """Refuse a function that is no formula, unless it reads only x, y, t and parameters."""
        way_out = "write it as an expression, or with no loop, index or rounding of its arguments"
        if not callback.trees and (callback.reads - {"time"} or not callback.repeatable):
            raise InputError(
                f"{name}: the function is no formula, so it has no derivative; {way_out}"
            )
        for parameter in () if callback.trees else callback.variables.intersection(self.names):
            self.underived[parameter] = f"the function for {name} is no formula; {way_out}"

    def _opaque(
        self, callback: CompiledFunction, share: float
    ) -> tuple[Sequence[Tree], dict[str, Field]]:
        code = Code(callback.address, share, self.ops.tables.coordinates)
        made = self.graph.once(
            (callback.address, share), lambda: Plain(evaluate_callback, code, [], 2, True)
        )
        return ("_0", "_1"), dict(zip(("_0", "_1"), self.graph.fields(made), strict=True))

    def evaluated(self, callback: CompiledFunction, stage: Stage) -> list[Field]:
        """The two components of a user's expression or function, at the nodes."""
        trees, fields = self.formula(callback, stage)
        return self.pointwise(trees, stage.share, **fields)

    def advected(self, by: Sequence[Field], field: Field, skew: bool = True) -> Field:
        """(a·∇)w in the form of the domain's own kernels. a is at the nodes."""
        share = 1.0 if not self.ops.domain.WALLS else 0.5 * skew  # Of the form div(aw).
        values = {"_a": by[0], "_b": by[1], "_w": self.nodes(field)}
        trees: list[Tree] = [("*", name, "_w") if share else 0.0 for name in ("_a", "_b")]
        if share < 1:
            values |= {
                "_x": self.nodes(self.derivative(field, 0)),
                "_y": self.nodes(self.derivative(field, 1)),
            }
            trees.append(("+", ("*", "_a", "_x"), ("*", "_b", "_y")))
        along_x, along_y, *rest = map(self.coefficients, self.pointwise(trees, **values))
        divergence = -(self.derivative(along_x, 0, True) + self.derivative(along_y, 1, True))
        return share * divergence + (1 - share) * self.graph.total(rest)

    def _vortex_force(self, by: Sequence[Field], u: Vector) -> list[Field]:
        """ω(a₂, -a₁), whose curl is -(a·∇)ω."""
        curl = self.nodes(self.derivative(u[1], 0) - self.derivative(u[0], 1))
        trees = ("*", "_w", "_b"), ("neg", ("*", "_w", "_a"))
        a, b = map(self.nodes, by)
        return list(map(self.coefficients, self.pointwise(trees, _w=curl, _a=a, _b=b)))

    def _vorticity_drift(self, stage: Stage, tau: float) -> Field:
        u, forces = self.velocity(stage.omega), [force(stage) for force in self.forces]
        transport = [(1 / tau) * part for part in self.displacement]
        convects = self.advecting is None
        if self.advecting is not None:
            forces.append([-self.advected(self.advecting(stage), part) for part in u])
        if transport and not self.transports_vorticity:
            forces.append([-self.advected(list(map(self.nodes, transport)), part) for part in u])
        elif transport and self.ops.domain.WALLS:
            forces.append(self._vortex_force(transport, u))
        elif transport:
            # `transported_vorticity_drift` takes the flow's own convection in this form too.
            both = self.velocity(stage.omega + self.vorticity(transport))
            forces.append(self._vortex_force(both, u))
            convects = False
        drift = self.convected(stage.omega) if convects else self.graph.zero
        drift += self.vorticity([self.graph.total(force[k] for force in forces) for k in (0, 1)])
        return drift - u[1].scaled(self.beta) if self.ops.domain.WALLS else drift

    def drift(self, k: int, fields: Sequence[Field], share: float, tau: float) -> Field:
        """The drift of the stepped field k, as `evaluate_drifts` has it.

        `fields` are the stepped fields at this share of a step of the length τ.
        """
        stage = Stage(fields, share)
        return self.tracers[k - 1].drift(stage) if k else self._vorticity_drift(stage, tau)

    def _noise(self, k: int, which: int) -> Field:
        start = Stage(self.state, 0.0)
        if k:
            return self.tracers[k - 1].noise(start, which)
        return self.vorticity(self.noise(start, which)) if self.noise else self.graph.zero

    def noise_increment(self, k: int) -> Field:
        """What the noise adds to the stepped field k over the step, which is gδW."""
        return self._noise(k, INCREMENTS)

    def noise_area(self, k: int) -> Field:
        """The same as `noise_increment`, with the step's Lévy areas in the place of δW."""
        return self._noise(k, AREAS)

    def rate_derivatives(self, k: int) -> dict[str, tuple[NDArray[np.inexact], float]]:
        """The derivatives of the stepped field k's linear rates, and of log(M - 1), by parameter.

        The domain must be periodic, so that the linear terms have a rate for each mode.
        """
        space, squares = self.ops.space, real_parts(self.ops.tables.laplacian)
        if k:
            of_diffusivity = self.tracers[k - 1].diffusivity.derivatives
            return {name: (-one * squares, 0.0) for name, one in of_diffusivity.items()}
        waves, found = real_parts(space.inverse_laplacian) * space.kx[:, None], {}
        numbers = [number.derivatives for number in (self.viscosity, self.drag, self.beta)]
        sources = *numbers, self.stretching, *self.decays
        for name in dict.fromkeys(name for source in sources for name in source):
            nu, mu, beta, stretching, *decays = (source.get(name, 0.0) for source in sources)
            decay = real_parts(sum(decays, np.zeros(self.ops.shape)))
            found[name] = 1j * beta * waves - nu * squares - mu - decay, stretching
        return found

    def complex_tables(self, stack: Array, derivatives: Mapping[str, Array]) -> list[Number]:
        """Factors for `Field.scaled`, from a stack of complex fields and its derivatives."""
        return [
            Number(Table.of_waves(one), {n: Table.of_waves(d[k]) for n, d in derivatives.items()})
            for k, one in enumerate(stack)
        ]
