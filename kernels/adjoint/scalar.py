"""A scalar's equation as fields of a graph. `terms/scalar/` says what θ and Θ are."""

from collections.abc import Callable, Mapping

import numpy as np

from ...expressions.trees import Tree, substituted
from ..formulas.functions import CompiledFunction
from ..jit.compiling import Array
from ..terms.scalar.carrying import ScalarTerms, conduction_of
from .graph import Field, Number, Table
from .trace import Stage, Trace


class ScalarTrace:
    """See `TracedScalar`. `walls` has the derivatives of the walls' values, by parameter."""

    def __init__(
        self,
        trace: Trace,
        terms: ScalarTerms,
        diffusivity: Number,
        walls: Mapping[str, dict[str, Array]],
    ) -> None:
        self._trace, self._terms, self._space = trace, terms, terms.ops.space
        ops, self.diffusivity = trace.ops, diffusivity
        self.wall_slopes = {name: conduction_of(terms.ops, own) for name, own in walls.items()}
        whole = {name: ops.coefficients(slope) for name, slope in self.wall_slopes.items()}
        steady, level = terms.conduction.steady, terms.level / terms.conduction.height * ops.uniform
        self._whole = trace.known(steady + level, whole).kept()
        less_means = {n: own - np.vdot(own, ops.uniform) * ops.uniform for n, own in whole.items()}
        self._steady = trace.known(steady, less_means).kept()
        self._varying = Table(1 - terms.constant**2) if len(terms.constant) else None
        self._is_skew = "scalar" not in trace.site.reads["forces"]
        self._source: Callable[[Stage], Field] = lambda stage: trace.graph.zero
        self.noise: Callable[[Stage, int], Field] = lambda stage, which: trace.graph.zero

    def _rebased(self, field: Field, back: bool = False) -> Field:
        return (
            field
            if self._terms.conduction.same_basis
            else self._trace.rebased(field, self._space, back)
        )

    def _less_mean(self, theta: Field) -> Field:
        return theta if self._varying is None else (self._varying * theta).kept()

    def shown(self, theta: Field) -> Field:
        return self._rebased(self._less_mean(theta)) + self._steady

    def at_nodes(self, theta: Field) -> Field:
        return self._trace.nodes(self._rebased(theta) + self._whole)

    def _stirring(self, stage: Stage) -> Field:
        trace, conduction, u = (
            self._trace,
            self._terms.conduction,
            self._trace.velocity(stage.omega),
        )
        if not (len(conduction.slopes) or self.wall_slopes):
            return conduction.slope[0] * u[0] + conduction.slope[1] * u[1]
        a, b, x, y = map(trace.nodes, (*u, *(trace.slope(self._steady, axis) for axis in (0, 1))))
        (along,) = trace.pointwise(
            [("+", ("*", "_a", "_x"), ("*", "_b", "_y"))], _a=a, _b=b, _x=x, _y=y
        )
        return trace.coefficients(along, self._space)

    def drift(self, stage: Stage) -> Field:
        u = list(map(self._trace.nodes, self._trace.velocity(stage.omega)))
        carried = self._trace.carried(u, self._rebased(self._less_mean(stage.theta)), self._is_skew)
        return (
            self._source(stage)
            - self._less_mean(self._rebased(carried, True))
            - self._stirring(stage)
        )

    def take_source(self, source: Array | CompiledFunction) -> None:
        """Its values on the grid, or what the steps evaluate."""
        trace = self._trace
        if isinstance(source, CompiledFunction):
            trace.check_formula("the scalar's source", source)
            self._source = lambda stage: trace.coefficients(
                trace.evaluated("source", stage)[0], self._space
            )
        else:
            steady = trace.graph.constant(self._terms.ops.coefficients(source))
            self._source = lambda stage: steady

    def take_noise(
        self,
        components: Callable[[int], list[Field]],
        g: Number | CompiledFunction,
        is_smooth: bool,
    ) -> None:
        """`is_smooth` is not as Itô."""
        trace, space = self._trace, self._space
        if isinstance(g, CompiledFunction):
            trace.check_formula("the scalar's g", g)

        def noise(stage: Stage, which: int) -> Field:
            (dw,) = components(which)
            dw = trace.coefficients(dw, space) if dw.nodal else dw
            if isinstance(g, Number):
                return dw.scaled(g)
            (gain, _), fields = trace.formula("scalar's g", g, stage)
            if is_smooth and "scalar" in g.reads:
                later: Tree = "+", "scalar", ("*", gain, "_w")
                gain = "*", 0.5, ("+", gain, substituted(gain, {"scalar": later}))
            (kick,) = trace.pointwise([("*", gain, "_w")], _w=trace.nodes(dw, space), **fields)
            return trace.coefficients(kick, space)

        self.noise = noise
