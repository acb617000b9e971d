"""A step of `stream` as a graph, from which its derivatives follow."""

import functools
from collections.abc import Callable

from ...adjoint.graph import Field, Number, Table
from ...adjoint.trace import Trace, TracedTracer
from ...jit.compiling import Array
from ..scheme import Stepping
from .plan import Plan
from .sums import AREA, DRIFT, INCREMENT, LINEAR, RIGHT, Sums


class _Flow:
    """The linear terms of ω, with this pair of `Stokes`. The run's choice of it is fixed."""

    def __init__(self, trace: Trace, plan: Plan, tau: float, pair: int) -> None:
        self._trace, self._plan, self._pair = trace, plan, pair
        self._laplacian = Table(plan.streams.laplacian)
        self.is_stabilized = pair >= plan.stabilization.first
        self._implicit = trace.viscosity.times(plan.gamma * tau), trace.drag.times(plan.gamma * tau)
        if self.is_stabilized:
            follows = plan.stabilization.lowest == tau * trace.viscosity.value
            lowest = Number(
                plan.stabilization.lowest, trace.viscosity.times(tau).derivatives if follows else {}
            )
            whole = lowest.times(2.0 ** (pair - plan.stabilization.first))
            self._implicit = whole.times(plan.gamma), Number(0.0)
            self.given_back = whole.times(-1 / tau).plus(trace.viscosity)

    def viscous(self, omega: Field, lid: Field) -> Field:
        """What ν = 1 takes from ω."""
        return self._laplacian * omega + self._trace.from_walls(self._trace.on_walls(omega) - lid)

    def linear(self, omega: Field, viscosity: Number, lid: Field) -> Field:
        """The terms of this viscosity and of the drag, as in `add_linear`."""
        return -(self.viscous(omega, lid).scaled(viscosity) + omega.scaled(self._trace.drag))

    def _stretched(self, omega: Field) -> Field:
        """The variation of the mass operator with the parameters, times ω."""
        if not (trace := self._trace).stretching:
            return trace.graph.zero
        excess = trace.modal(self._plan.equation.mass.operator, omega) - omega
        return excess.scaled(Number(0.0, trace.stretching))

    def times_mass(self, omega: Field) -> Field:
        """The mass operator times ω."""
        if not len((mass := self._plan.equation.mass.operator).diagonal):
            return omega
        return self._trace.modal(mass, omega) + self._stretched(omega)

    def solved(self, right: Field) -> Field:
        """A change dA of the matrix changes the solution x by that of -dA·x."""
        trace, (alpha, delta) = self._trace, (Number(0.0, n.derivatives) for n in self._implicit)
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


def _tracer_solve(tracer: TracedTracer, h: Array, implicit_tau: float) -> Callable[[Field], Field]:
    """The division of a tracer's stage by 1 + γτ·damping, whose inverse is h."""
    derivatives = tracer.diffusivity.times(-implicit_tau).derivatives
    tables = {name: Table(one * tracer.laplacian * h * h) for name, one in derivatives.items()}
    inverse = Number(Table(h), tables)
    return lambda right: right.scaled(inverse).kept()


def trace_step(trace: Trace, plan: Plan, stepping: Stepping, pair: int) -> list[Field]:
    """The stepped fields after a step that uses this pair of `Stokes`."""
    flow, implicit_tau = _Flow(trace, plan, stepping.tau, pair), plan.gamma * stepping.tau
    lid = (1 / plan.wall_weight) * trace.lid(0.0)
    terms = [{LINEAR: flow.linear(trace.state[0], trace.viscosity, lid).kept()}]
    terms[0] |= {AREA: trace.noise_area(0), INCREMENT: trace.noise_increment(0)}
    solves: list[Callable[[Field], Field]] = [flow.solved]
    sums = [plan.sums, *(tracer.sums for tracer in plan.tracers)]
    for k, tracer in enumerate(trace.tracers, 1):
        solves.append(_tracer_solve(tracer, plan.tracers[k - 1].h[0], implicit_tau))
        diffusion = -(Table(tracer.laplacian) * trace.state[k]).scaled(tracer.diffusivity)
        if tracer.walls:
            diffusion = Table(tracer.interior) * diffusion + tracer.walls(0.0)[1]
        own = {AREA: trace.noise_area(k), INCREMENT: trace.noise_increment(k), LINEAR: diffusion}
        terms.append({place: field.kept() for place, field in own.items()})

    def driven(k: int, share: float) -> Field:
        """What the change of a lid or of a tracer's walls adds to a stage's right side."""
        if k == 0 and plan.equation.lid.move:
            change = trace.from_walls(trace.lid(share) - trace.lid(0.0))
            return (implicit_tau / plan.wall_weight) * change.scaled(trace.viscosity)
        walls = trace.tracers[k - 1].walls if k else None
        return implicit_tau * (walls(share)[1] - walls(0.0)[1]) if walls else trace.graph.zero

    def held(k: int, field: Field, share: float) -> Field:
        """A stepped field with the values of any walls that vary."""
        if k and (walls := trace.tracers[k - 1].walls):
            field = Table(trace.tracers[k - 1].interior) * field + walls(share)[0]
        return field.kept()

    def solve_stage(i: int, again: bool) -> list[Field]:
        fields = []
        for k, (own, table, solve) in enumerate(zip(terms, sums, solves, strict=False)):
            own[RIGHT] = _added_up(trace, table, 2 * i - 2 + again, own)
            if not again:
                own[RIGHT] = (own[RIGHT] + driven(k, plan.times[i])).kept()
            own[DRIFT + 2 * i - 1] = solve(own[RIGHT])
            fields.append(held(k, trace.state[k] + own[DRIFT + 2 * i - 1], plan.times[i]))
        return fields

    def evaluate(fields: list[Field], i: int) -> None:
        for k, own in enumerate(terms):
            drift = trace.drift(k, fields, plan.times[i], stepping.tau)
            if i and k == 0 and flow.is_stabilized:
                drift += flow.linear(own[DRIFT + 2 * i - 1], flow.given_back, trace.graph.zero)
            own[DRIFT + 2 * i] = drift.kept()

    evaluate(fields := [held(k, field, 0.0) for k, field in enumerate(trace.state)], 0)
    for i in range(1, plan.stages):
        fields = solve_stage(i, False)
        if i < plan.evaluated:
            evaluate(fields, i)
        if plan.corrects:
            fields = solve_stage(i, True)
        terms[0][DRIFT + 2 * i - 1] = flow.times_mass(terms[0][DRIFT + 2 * i - 1]).kept()
    return fields
