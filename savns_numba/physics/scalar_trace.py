"""A tracer's equation as fields of a graph. `kernels/terms/tracer.py` says what θ and Θ are."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..expressions.trees import Tree, substituted
from ..kernels.adjoint.graph import Field, Number, Table
from ..kernels.adjoint.trace import Stage, Trace
from ..kernels.formulas.functions import CompiledFunction
from ..kernels.jit.compiling import Array
from .tracer_basis import TracerBasis, conduction_of


class TracerGraph:
    """A `TracedTracer`. `walls` has the derivatives of its walls' values, by parameter."""

    def __init__(
        self,
        trace: Trace,
        name: str,
        basis: TracerBasis,
        diffusivity: Number,
        walls: Mapping[str, dict[str, Array]],
        is_skew: bool,
    ) -> None:
        self._trace, self._is_skew = trace, is_skew
        self._basis, self._space = basis, basis.ops.space
        ops, self.diffusivity, self.laplacian = trace.ops, diffusivity, basis.ops.tables.laplacian
        self.wall_derivatives = {name: conduction_of(basis.ops, own) for name, own in walls.items()}
        whole = {name: ops.coefficients(one) for name, one in self.wall_derivatives.items()}
        steady, level = basis.conduction.steady, basis.level / basis.conduction.height * ops.uniform
        self._steady_with_level = trace.known(steady + level, whole).kept()
        less_means = {n: own - np.vdot(own, ops.uniform) * ops.uniform for n, own in whole.items()}
        self._steady = trace.known(steady, less_means).kept()
        self._varying = Table(1 - basis.constant**2) if len(basis.constant) else None
        self.name, self.interior = name, basis.ops.tables.interior
        self.walls: Callable[[float], Sequence[Field]] | None = None
        self._sources: list[Callable[[Stage], Field]] = []
        self.noise: Callable[[Stage, int], Field] = lambda stage, which: trace.graph.zero

    def _theta(self, stage: Stage) -> Field:
        return stage.fields[1 + self._basis.slots.number]

    def _rebased(self, field: Field, back: bool = False) -> Field:
        if self._basis.conduction.same_basis:
            return field
        return self._trace.rebased(field, self._space, back)

    def _less_mean(self, theta: Field) -> Field:
        return theta if self._varying is None else (self._varying * theta).kept()

    def less_offset(self, stage: Stage) -> Field:
        return self._rebased(self._less_mean(self._theta(stage))) + self._steady

    def whole(self, stage: Stage) -> Field:
        return self._rebased(self._theta(stage)) + self._steady_with_level

    def add_walls(self, changes: Callable[[float], tuple[Field, Field]]) -> None:
        """Let its walls vary, with the `wall_changes` at each share of the step."""

        def walls(share: float) -> Sequence[Field]:
            values, laplacian = changes(share)
            return values, laplacian.scaled(self.diffusivity)

        self.walls = functools.cache(walls)

    def _conduction_advection(self, stage: Stage) -> Field:
        """u·∇Θ."""
        trace, conduction = self._trace, self._basis.conduction
        u = trace.velocity(stage.omega)
        if not (len(conduction.gradient) or self.wall_derivatives):
            return conduction.uniform_gradient[0] * u[0] + conduction.uniform_gradient[1] * u[1]
        gradient = [trace.derivative(self._steady, axis) for axis in (0, 1)]
        a, b, x, y = map(trace.nodes, (*u, *gradient))
        tree = "+", ("*", "_a", "_x"), ("*", "_b", "_y")
        return trace.coefficients(trace.pointwise([tree], _a=a, _b=b, _x=x, _y=y)[0], self._space)

    def drift(self, stage: Stage) -> Field:
        u = list(map(self._trace.nodes, self._trace.velocity(stage.omega)))
        theta = self._rebased(self._less_mean(self._theta(stage)))
        advection = self._trace.advected(u, theta, self._is_skew)
        return (
            self._source(stage)
            - self._less_mean(self._rebased(advection, True))
            - self._conduction_advection(stage)
        )

    def add_source(self, source: Array | CompiledFunction) -> None:
        """Give the tracer a source, as values on the grid or as what the steps evaluate."""
        trace, space = self._trace, self._space
        if isinstance(source, CompiledFunction):
            trace.check_formula("the scalar's source", source)
            self._sources.append(
                lambda stage: trace.coefficients(trace.evaluated(source, stage)[0], space)
            )
        else:
            steady = trace.graph.constant(self._basis.ops.coefficients(source))
            self._sources.append(lambda stage: steady)

    def _source(self, stage: Stage) -> Field:
        return self._trace.graph.total(source(stage) for source in self._sources)

    def add_noise(
        self,
        components: Callable[[int], list[Field]],
        g: Number | CompiledFunction,
        is_stratonovich: bool,
    ) -> None:
        """Give the tracer the noise g·δW, with the `components` of `traced_modes`."""
        trace, space = self._trace, self._space
        if isinstance(g, CompiledFunction):
            trace.check_formula("the scalar's g", g)

        def noise(stage: Stage, which: int) -> Field:
            (dw,) = components(which)
            dw = trace.coefficients(dw, space) if dw.nodal else dw
            if isinstance(g, Number):
                return dw.scaled(g)
            factor = g.trees[0] if g.trees else None
            if factor is not None and is_stratonovich and "scalar" in g.reads:
                later: Tree = "+", "scalar", ("*", factor, "_w")
                factor = "*", 0.5, ("+", factor, substituted(factor, {"scalar": later}))
            (factor, *_), fields = trace.formula(
                g if factor is None else g._replace(trees=(factor,)), stage
            )
            (product,) = trace.pointwise([("*", factor, "_w")], _w=trace.nodes(dw, space), **fields)
            return trace.coefficients(product, space)

        self.noise = noise
