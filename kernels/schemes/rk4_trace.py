"""A step of `rk4` as a graph, from which its derivatives follow."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ..adjoint.graph import Field, Number, Table
from ..adjoint.trace import AREAS, INCREMENTS, Stage, Trace
from ..fields.arithmetic import real_parts
from ..jit.compiling import Array
from ..terms.equation import Equation
from .exponentials import Weights, weight_slopes
from .rk4 import Plan, rates_of
from .scheme import Stepping


def _weights(
    stack: Array,
    rates: Array,
    light: Array | float,
    slopes: Mapping[str, tuple[Array, Array | float]],
    run: Stepping,
    memory: float,
) -> Sequence[Number]:
    """`slopes` has the derivatives of the rates and of the lightness, by parameter."""
    tau, changes = run.tau, {}
    for name, (of_rates, of_light) in slopes.items():
        change = tau * (of_rates * light + rates * of_light), of_light
        changes[name] = weight_slopes(
            tau * rates * light, tau, run.area_levels, memory / tau, light, change
        )
    return [
        Number(
            Table.of_waves(weight), {name: Table.of_waves(own[k]) for name, own in changes.items()}
        )
        for k, weight in enumerate(stack)
    ]


def _of_flow(trace: Trace, equation: Equation, stack: Array, run: Stepping) -> Sequence[Number]:
    (rates, light), space, slopes = rates_of(equation), trace.ops.space, {}
    squares, waves = (
        real_parts(trace.ops.tables.laplacian),
        real_parts(space.inverse_laplacian) * space.kx[:, None],
    )
    sources = (
        trace.viscosity.slopes,
        trace.drag.slopes,
        trace.beta.slopes,
        trace.stretch,
        *trace.decays,
    )
    for name in dict.fromkeys(name for source in sources for name in source):
        nu, mu, beta, stretch, *decays = (source.get(name, 0.0) for source in sources)
        decay = real_parts(sum(decays, np.zeros(stack.shape[1:])))
        slopes[name] = 1j * beta * waves - nu * squares - mu - decay, -stretch * light * (1 - light)
    return _weights(stack, rates, light, slopes, run, equation.correlation_time)


def trace_step(trace: Trace, plan: Plan, run: Stepping, case: int) -> list[Field]:
    """ω and any θ after the step."""
    equation, scalar, tau, zero = plan.equation, trace.scalar, run.tau, trace.graph.zero
    start = Stage(trace.state[0], trace.state[1] if scalar else zero, 0.0)
    weights = [Weights(*_of_flow(trace, equation, plan.flow.weights[0], run))]  # type: ignore[arg-type]
    areas = [zero if equation.noise_reads_flow else trace.kick(start, AREAS).kept()]
    kicks = [((1 / tau) * trace.kick(start, INCREMENTS)).kept()]
    if scalar is not None:
        squares = real_parts(trace.ops.tables.laplacian)
        slopes = {
            name: (-slope * squares, 0.0) for name, slope in scalar.diffusivity.slopes.items()
        }
        rates, memory = -real_parts(equation.scalar.damping), equation.scalar.correlation_time
        weights.append(Weights(*_weights(plan.scalar.weights[0], rates, 1.0, slopes, run, memory)))  # type: ignore[arg-type]
        areas.append(scalar.noise(start, AREAS).kept())
        kicks.append(((1 / tau) * scalar.noise(start, INCREMENTS)).kept())

    def weighed(name: str, fields: Sequence[Field]) -> list[Field]:
        return [
            field.scaled(getattr(own, name)) for own, field in zip(weights, fields, strict=True)
        ]

    def total(*parts: Sequence[Field]) -> list[Field]:
        return [functools.reduce(Field.__add__, own).kept() for own in zip(*parts, strict=True)]

    def drifts(fields: Sequence[Field], share: float) -> list[Field]:
        stage = Stage(fields[0], fields[1] if scalar else zero, share)
        return total([trace.drift(stage, tau), *([scalar.drift(stage)] if scalar else [])], kicks)

    now = total(trace.state, weighed("area_before", areas))
    first = drifts(now, 0.0)
    a = total(weighed("half", now), weighed("half_drift", first))
    second = drifts(a, 0.5)
    third = drifts(total(weighed("half", now), weighed("half_drift", second)), 0.5)
    twice = [2 * part for part in weighed("half_drift", third)]
    last = drifts(
        total(weighed("half", a), twice, [-part for part in weighed("half_drift", first)]), 1.0
    )
    rest = (
        ("middle", second),
        ("middle", third),
        ("last", last),
        ("area_after", areas),
        ("increment_after", kicks),
    )
    return total(now, *(weighed(*pair) for pair in (("whole", now), ("first", first), *rest)))
