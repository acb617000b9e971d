"""The budget of one step for each tracked field. What it misses is an error along the field."""

import math
from typing import NamedTuple

from ..fields.arithmetic import clear, combine, dot, multiply
from ..fields.named import field_views
from ..fields.sample import Flow, Step, theta_slot
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import call, is_set
from ..terms.equation import (
    Equation,
    Tracer,
    show_to_sources,
    show_tracers,
    subtract_mean,
    tracer_state,
    velocity_at_nodes,
)
from .energy_budget import EnergyBudget
from .monitor_plan import ErrorMonitor


class FieldStep(NamedTuple):
    """What happened to one field in one step."""

    before: float  # Its squared norm before the step,
    after: float  # and after it.
    change: float  # The norm of the difference.
    residual: float  # Of the budget of half its squared norm,
    dissipation: float  # and what that lost, per unit time.


@inner
def read_mean_flow(monitor: ErrorMonitor, work: Work, fields: Array, step: Step) -> FieldStep:
    """The step of the uniform part of the velocity."""
    equation, u, uniform = monitor.equation, field_views(Flow, fields).u, monitor.uniform
    before = after = change = residual = 0.0
    for k in range(monitor.mean_flows):
        old, new = dot(work, work.before[k], uniform), dot(work, u[k], uniform)
        increment = dot(work, work.noise[k % equation.noise.components], uniform)
        before, after, change = before + old * old, after + new * new, change + (new - old) ** 2
        residual += (new - old - increment) * (new + old + increment) / 2
    if monitor.mean_flows and is_set(equation.forces.body):
        for back, flow, time in ((1, work.before, step.time), (0, u, step.next_time)):
            clear(work.team, work.forcing)
            show_tracers(equation, work, fields, back)
            call(equation.forces.body, work, flow, time, step.tau / 2, work.forcing)
            for k in range(monitor.mean_flows):
                residual -= dot(work, work.forcing[k], uniform) * dot(work, flow[k], uniform)
    dissipation = monitor.mean_flow_damping * (before + after) / 2
    return FieldStep(
        before, after, math.sqrt(change), residual + step.tau * dissipation, dissipation
    )


@inner
def read_eddies(
    work: Work, u: Array, rates: EnergyBudget, mean_flow: FieldStep, tau: float
) -> FieldStep:
    """The step of the velocity less its uniform part."""
    before, after = dot(work, work.before, work.before), dot(work, u, u)
    combine(work.team, 1.0, u, -1.0, work.before, work.term)
    residual = tau * rates.residual - mean_flow.residual
    residual += min(tau * rates.grid_loss, max(-residual, 0.0))  # That part is the grid's.
    return FieldStep(
        max(before - mean_flow.before, 0.0),
        max(after - mean_flow.after, 0.0),
        math.sqrt(max(dot(work, work.term, work.term) - mean_flow.change**2, 0.0)),
        residual,
        max(rates.dissipation - mean_flow.dissipation, 0.0),
    )


@inner
def read_tracer(
    equation: Equation, tracer: Tracer, work: Work, fields: Array, step: Step
) -> FieldStep:
    """The step of a tracer less its mean."""
    old, team, u = tracer_state(tracer, fields).old_theta, work.team, field_views(Flow, fields).u
    theta, term = work.forcing[0], work.forcing[1]
    residual = dissipation = 0.0
    for back, flow, time in ((1, work.before, step.time), (0, u, step.next_time)):
        subtract_mean(work, tracer.constant, fields[theta_slot(tracer.slots, back)], theta)
        multiply(team, tracer.damping, theta, term)
        dissipation += dot(work, term, theta) / 2
        clear(team, term)
        if tracer.is_coupled:
            velocity_at_nodes(equation.space, work, flow)
            show_to_sources(equation, work, fields, back)
            call(tracer.coupling, work, flow, fields[theta_slot(tracer.slots, back)], time, term)
        call(tracer.source, work, time, -1.0, term)
        residual += step.tau / 2 * dot(work, term, theta)
    after = dot(work, theta, theta)
    subtract_mean(work, tracer.constant, old, term)
    before = dot(work, term, term)
    combine(team, 1.0, theta, -1.0, term, theta)
    change = math.sqrt(dot(work, theta, theta))
    if is_set(tracer.noise):
        call(tracer.noise, work, old, step, theta)
        subtract_mean(work, tracer.constant, theta, theta)
        multiply(team, tracer.interior, theta, theta)
        combine(team, 1.0, term, 1.0, theta, term)
    residual += (after - dot(work, term, term)) / 2 + step.tau * dissipation
    return FieldStep(before, after, change, residual, dissipation)


@inner
def read_mean(tracer: Tracer, work: Work, fields: Array) -> FieldStep:
    """The step of a tracer's mean, if all walls are insulated. Only its source can err."""
    if not len(tracer.constant):
        return FieldStep(0.0, 0.0, 0.0, 0.0, 0.0)
    state = tracer_state(tracer, fields)
    old, new = dot(work, state.old_theta, tracer.constant), dot(work, state.theta, tracer.constant)
    return FieldStep(old * old, new * new, abs(new - old), 0.0, 0.0)
