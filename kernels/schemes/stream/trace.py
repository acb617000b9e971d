"""A step of `stream` as a graph, from which its derivatives follow."""

import functools

from ...adjoint.graph import Field, Number, Table
from ...adjoint.trace import AREAS, INCREMENTS, Stage, Trace
from ..scheme import Stepping
from .plan import Plan
from .sums import AREA, DRIFT, INCREMENT, LINEAR, RIGHT, Sums


class _Flow:
    """The linear terms of ω, with this pair of `Stokes`. A rung stays as the run chose it."""

    def __init__(self, trace: Trace, plan: Plan, tau: float, pair: int) -> None:
        self._trace, self._plan, self._pair = trace, plan, pair
        self._laplacian, self.has_rung = Table(plan.streams.laplacian), pair >= plan.ladder.first
        self._implicit = trace.viscosity.times(plan.gamma * tau), trace.drag.times(plan.gamma * tau)
        if self.has_rung:
            follows = plan.ladder.lowest == tau * trace.viscosity.value
            lowest = Number(
                plan.ladder.lowest, trace.viscosity.times(tau).slopes if follows else {}
            )
            whole = lowest.times(2.0 ** (pair - plan.ladder.first))
            self._implicit = whole.times(plan.gamma), Number(0.0)
            self.given_back = whole.times(-1 / tau).plus(trace.viscosity)

    def viscous(self, omega: Field, lid: Field) -> Field:
        """What ν = 1 takes from ω."""
        return self._laplacian * omega + self._trace.from_walls(self._trace.on_walls(omega) - lid)

    def linear(self, omega: Field, viscosity: Number, lid: Field) -> Field:
        """See `add_linear`."""
        return -(self.viscous(omega, lid).scaled(viscosity) + omega.scaled(self._trace.drag))

    def _stretched(self, omega: Field) -> Field:
        """The variation of the inertia times ω."""
        if not (trace := self._trace).stretch:
            return trace.graph.zero
        excess = trace.weighed(self._plan.equation.inertia, omega) - omega
        return excess.scaled(Number(0.0, trace.stretch))

    def weighed(self, omega: Field) -> Field:
        """Times any inertia."""
        if not (equation := self._plan.equation).stored:
            return omega
        return self._trace.weighed(equation.inertia, omega) + self._stretched(omega)

    def solved(self, right: Field) -> Field:
        """A change dA of the matrix changes the solution x by that of -dA·x."""
        trace, (alpha, delta) = self._trace, (Number(0.0, n.slopes) for n in self._implicit)
        solve = functools.partial(trace.solved, self._plan.stokes, self._pair)
        x = solve(right)
        change = (
            self.viscous(x, trace.graph.zero).scaled(alpha) + x.scaled(delta) + self._stretched(x)
        )
        return (x - solve(change)).kept()


def _added_up(trace: Trace, sums: Sums, which: int, terms: dict[int, Field]) -> Field:
    pairs = zip(
        sums.weights[0, which], sums.terms[which, : sums.counts[which]].tolist(), strict=False
    )
    return trace.graph.total(weight * terms[place] for weight, place in pairs).kept()


def trace_step(trace: Trace, plan: Plan, run: Stepping, pair: int) -> list[Field]:
    """ω and any θ after the step."""
    scalar, zero, flow = trace.scalar, trace.graph.zero, _Flow(trace, plan, run.tau, pair)
    start = Stage(trace.state[0], trace.state[1] if scalar else zero, 0.0)
    lid = (1 / trace.ops.domain.wall_weight(1)) * trace.lid
    terms = [{LINEAR: flow.linear(start.omega, trace.viscosity, lid).kept()}]
    terms[0] |= {AREA: trace.kick(start, AREAS), INCREMENT: trace.kick(start, INCREMENTS)}
    solves, sums = [flow.solved], [plan.sums, plan.scalar_sums]
    if scalar is not None and trace.site.scalar is not None:
        laplacian, h = trace.site.scalar.ops.tables.laplacian, plan.scalar_h[0]
        slopes = scalar.diffusivity.times(-plan.gamma * run.tau).slopes
        inverse = Number(
            Table(h), {name: Table(slope * laplacian * h * h) for name, slope in slopes.items()}
        )
        solves.append(lambda right: right.scaled(inverse).kept())
        diffusion = -(Table(laplacian) * start.theta).scaled(scalar.diffusivity)
        own = {AREA: scalar.noise(start, AREAS), INCREMENT: scalar.noise(start, INCREMENTS)}
        terms.append({place: field.kept() for place, field in (own | {LINEAR: diffusion}).items()})

    def solve_stage(i: int, again: bool) -> list[Field]:
        for own, table, solve in zip(terms, sums, solves, strict=False):
            own[RIGHT] = _added_up(trace, table, 2 * i - 2 + again, own)
            own[DRIFT + 2 * i - 1] = solve(own[RIGHT])
        return [
            (old + own[DRIFT + 2 * i - 1]).kept()
            for old, own in zip(trace.state, terms, strict=True)
        ]

    def evaluate(fields: list[Field], i: int) -> None:
        stage = Stage(fields[0], fields[1] if scalar else zero, plan.times[i])
        drift = trace.drift(stage, run.tau) - trace.velocity(stage.omega)[1].scaled(trace.beta)
        if i and flow.has_rung:
            drift += flow.linear(terms[0][DRIFT + 2 * i - 1], flow.given_back, zero)
        terms[0][DRIFT + 2 * i] = drift.kept()
        if scalar is not None:
            terms[1][DRIFT + 2 * i] = scalar.drift(stage).kept()

    evaluate(fields := trace.state, 0)
    for i in range(1, plan.stages):
        fields = solve_stage(i, False)
        if i < plan.evaluated:
            evaluate(fields, i)
        if plan.corrects:
            fields = solve_stage(i, True)
        terms[0][DRIFT + 2 * i - 1] = flow.weighed(terms[0][DRIFT + 2 * i - 1]).kept()
    return fields
