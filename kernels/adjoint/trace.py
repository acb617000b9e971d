"""The equation as fields of a graph. Each term adds itself to a `Trace`, and a scheme steps it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...errors import InputError
from ...expressions.differentiation import derivative_of
from ...expressions.parametric import ParametricExpression
from ...expressions.trees import Tree, evaluate, variables_in
from ..formulas.functions import CompiledFunction
from ..jit.compiling import Array
from ..terms.noise import Noise, factor_size
from ..terms.term import Site
from . import ends
from .graph import Field, Graph, Number
from .operators import Calculus, Plain, Vector
from .pointwise import Code, evaluate_callback, pointwise
from .tape import Tape

INCREMENTS, AREAS = range(2)


class Stage(NamedTuple):
    """A state at some share of the step. θ is 0 without a scalar."""

    omega: Field
    theta: Field
    share: float


class TracedScalar(Protocol):
    """What the others need of a scalar."""

    diffusivity: Number
    wall_slopes: dict[str, Array]  # Those of the state of conduction, on the grid.
    noise: Callable[[Stage, int], Field]  # From the `INCREMENTS` or the `AREAS`.

    def drift(self, stage: Stage) -> Field:
        """All but the diffusion."""

    def shown(self, theta: Field) -> Field:
        """As `work.scalar` has it."""

    def at_nodes(self, theta: Field) -> Field:
        """The whole scalar."""


class Trace(Calculus):
    """One member's equation. Its `problem` has that member's values."""

    def __init__(self, site: Site, problem: Any, tape: Tape, is_coloured: bool) -> None:
        super().__init__(Graph(), site.ops)
        self.site, self.problem, self.names = site, problem, list(site.parameters)
        self._tape, self._is_coloured = tape, is_coloured
        self.state = [ends.read(self.graph, tape.states, k) for k in range(tape.states.shape[2])]
        for field in self.state:
            field.node().maker.varies = True
        self.factors = 0  # The length of `Work.factors` that it needs.
        self.underived: dict[str, str] = {}  # Parameters that it has no derivative by, and why.

        # What the terms give.
        self.viscosity = self.drag = self.beta = Number(0.0)
        self.decays: list[Mapping[str, Array]] = []  # The derivatives of further rates of decay,
        self.stretch: Mapping[str, float] = {}  # and of the logarithm of the inertia less 1.
        # From an impulse to the change of velocity that it makes.
        self.response: Callable[[Sequence[Field]], Sequence[Field]] = lambda u: self.projected(*u)
        self.lid = self.graph.zero  # Its speed, as a field of the walls' functions.
        self.forces: list[Callable[[Stage], Sequence[Field]]] = []
        self.noise: Callable[[Stage, int], Sequence[Field]] | None = None
        self.wind: Callable[[Stage], Sequence[Field]] | None = None  # Oseen's, at the nodes.
        self.carrier: Sequence[Field] = ()  # σδβ of transport noise,
        self.carries_vorticity = False  # as in `Equation`.
        self.scalar: TracedScalar | None = None

    def slopes(self, text: Any, points: Mapping[str, Array] | None = None) -> dict[str, Any]:
        """The derivatives of an expression by the parameters that it names, at these points."""
        if not isinstance(text, ParametricExpression):
            return {}
        values, slopes = {**self.problem.parameters, **(points or {})}, {}
        shape = np.broadcast_shapes(*map(np.shape, (points or {}).values()))
        for name in text.names:
            if np.ndim(values[name]):
                self.underived[name] = f"it is a field in {str(text)!r}; take a number there"
            else:
                slope = np.broadcast_to(evaluate(derivative_of(text.tree, name), values), shape)
                slopes[name] = np.array(slope, float) if points else float(slope)
        return slopes

    def number(self, given: Any) -> Number:
        """A number of the equation, as the user gave it."""
        if not isinstance(given, ParametricExpression):
            return Number(given)
        return Number(float(evaluate(given.tree, self.problem.parameters)), self.slopes(given))

    def known(self, values: Array, slopes: Mapping[str, Array]) -> Field:
        """Coefficients that depend on parameters alone."""
        varied = {name: self.graph.constant(slope) for name, slope in slopes.items()}
        return self.graph.constant(values) + self.graph.varied(varied)

    def modes(self, noise: Noise, first: int, which: int, varies: bool = True) -> Sequence[Field]:
        """The components of δW or of its area. Only a colour lets the increments move the areas."""
        self.factors, varies = (
            max(self.factors, factor_size(noise)),
            varies and (which == INCREMENTS or self._is_coloured),
        )
        return ends.modes_of(self.graph, noise, self._tape.draws, (which, first), varies)

    @functools.cached_property
    def _known_at_nodes(self) -> dict[str, Field]:
        x, y = (self.graph.constant(z, True) for z in self.ops.tables.coordinates)
        made = (self.graph.add(ends.Parameter(place)) for place in range(len(self.names)))
        own = {name: self.graph.fields(one)[0] for name, one in zip(self.names, made, strict=True)}
        return {"x": x, "y": y} | own

    def pointwise(
        self, trees: Sequence[Tree], share: float = 0.0, /, **fields: Field
    ) -> list[Field]:
        """Formulas in these nodal fields, in x, y and t, and in the parameters.

        A name that begins with _ is no parameter's.
        """
        return pointwise(self.graph, trees, self._known_at_nodes | fields, share)

    def with_quadrature(self, values: Sequence[Field]) -> list[Field]:
        """Nodal fields times the weights of the nodes. The padding may be NaN, and becomes 0."""
        weights = self.graph.constant(
            self.ops.nodal_weights * math.prod(self.ops.domain.size), True
        )
        tree = "where", "_weight", ("*", "_weight", "_value"), 0.0
        return [self.pointwise([tree], _weight=weights, _value=one)[0] for one in values]

    def formula(
        self, name: str, callback: CompiledFunction, stage: Stage
    ) -> tuple[Sequence[Tree], dict[str, Field]]:
        """The two trees of a user's expression or function, and the fields that they read."""
        if not callback.trees:
            return self._opaque(name, callback, stage.share)
        read, fields = variables_in(("all", *callback.trees)), {}
        for component, field in zip("uv", self.velocity(stage.omega), strict=True):
            if component in read:
                fields[component] = self.nodes(field)
        if "scalar" in read and self.scalar is not None:
            fields["scalar"] = self.scalar.at_nodes(stage.theta)
        return callback.trees, fields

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
        self, name: str, callback: CompiledFunction, share: float
    ) -> tuple[Sequence[Tree], dict[str, Field]]:
        code = Code(callback.address, share, self.ops.tables.coordinates)
        made = self.graph.once((name, share), lambda: Plain(evaluate_callback, code, [], 2, True))
        return ("_0", "_1"), dict(zip(("_0", "_1"), self.graph.fields(made), strict=True))

    def evaluated(self, name: str, stage: Stage) -> list[Field]:
        """The two components of one of `Site.compiled`, at the nodes."""
        trees, fields = self.formula(name, self.site.compiled[name], stage)
        return self.pointwise(trees, stage.share, **fields)

    def carried(self, by: Sequence[Field], field: Field, skew: bool = True) -> Field:
        """(a·∇)w in the form of the domain's own kernels. a is at the nodes."""
        share = 1.0 if not self.ops.domain.WALLS else 0.5 * skew  # Of the form div(aw).
        values = {"_a": by[0], "_b": by[1], "_w": self.nodes(field)}
        trees: list[Tree] = [("*", name, "_w") if share else 0.0 for name in ("_a", "_b")]
        if share < 1:
            values |= {
                "_x": self.nodes(self.slope(field, 0)),
                "_y": self.nodes(self.slope(field, 1)),
            }
            trees.append(("+", ("*", "_a", "_x"), ("*", "_b", "_y")))
        along_x, along_y, *rest = map(self.coefficients, self.pointwise(trees, **values))
        divergence = -(self.slope(along_x, 0, True) + self.slope(along_y, 1, True))
        return share * divergence + (1 - share) * self.graph.total(rest)

    def _turned(self, by: Sequence[Field], u: Vector) -> list[Field]:
        """ω(a₂, -a₁), whose curl is -(a·∇)ω."""
        curl = self.nodes(self.slope(u[1], 0) - self.slope(u[0], 1))
        trees = ("*", "_w", "_b"), ("neg", ("*", "_w", "_a"))
        a, b = map(self.nodes, by)
        return list(map(self.coefficients, self.pointwise(trees, _w=curl, _a=a, _b=b)))

    def drift(self, stage: Stage, tau: float) -> Field:
        """That of ω from convection, a carrier that is frozen over τ, and the forces."""
        u, forces = self.velocity(stage.omega), [force(stage) for force in self.forces]
        carrier, convects = [(1 / tau) * part for part in self.carrier], self.wind is None
        if self.wind is not None:
            forces.append([-self.carried(self.wind(stage), part) for part in u])
        if carrier and not self.carries_vorticity:
            forces.append([-self.carried(list(map(self.nodes, carrier)), part) for part in u])
        elif carrier and self.ops.domain.WALLS:
            forces.append(self._turned(carrier, u))
        elif carrier:  # `carried_vorticity_drift` takes the flow's own convection in this form too.
            forces.append(self._turned(self.velocity(stage.omega + self.vorticity(carrier)), u))
            convects = False
        own = self.convected(stage.omega) if convects else self.graph.zero
        return own + self.vorticity(
            [self.graph.total(force[k] for force in forces) for k in (0, 1)]
        )

    def kick(self, stage: Stage, which: int) -> Field:
        """What the noise adds to ω."""
        return self.vorticity(self.noise(stage, which)) if self.noise else self.graph.zero
