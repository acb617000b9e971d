"""The budget of one step for each watched field. What it misses is an error along the field."""

import math
from typing import NamedTuple

from ..fields.arithmetic import clear, combine, dot, multiply
from ..fields.named import field_views
from ..fields.sample import Flow, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import call, is_set
from ..spaces.operators import to_nodes
from ..terms.budget import Audit
from ..terms.equation import expose_scalar, less_mean
from .record import Watch


class Reading(NamedTuple):
    """One field over one step."""

    before: float  # Its squared norms.
    after: float
    change: float  # The norm of the difference.
    residual: float  # Of the budget of half its squared norm,
    dissipation: float  # and what that lost, per unit time.


@inner
def read_stream(watch: Watch, work: Work, fields: Array, step: Step) -> Reading:
    """Of the uniform stream."""
    equation, u, uniform = watch.equation, field_views(Flow, fields).u, watch.uniform
    before = after = change = residual = 0.0
    for k in range(watch.streams):
        old, new = dot(work, work.before[k], uniform), dot(work, u[k], uniform)
        kick = dot(work, work.noise[k % equation.noise_components], uniform)
        before, after, change = before + old * old, after + new * new, change + (new - old) ** 2
        residual += (new - old - kick) * (new + old + kick) / 2
    if watch.streams and is_set(equation.body_forces):
        for back, flow, time in ((1, work.before, step.time), (0, u, step.next_time)):
            clear(work.team, work.forcing)
            expose_scalar(equation, work, fields, back)
            call(equation.body_forces, work, flow, time, step.tau / 2, work.forcing)
            for k in range(watch.streams):
                residual -= dot(work, work.forcing[k], uniform) * dot(work, flow[k], uniform)
    dissipation = watch.stream_damping * (before + after) / 2
    return Reading(before, after, math.sqrt(change), residual + step.tau * dissipation, dissipation)


@inner
def read_eddies(work: Work, u: Array, rates: Audit, stream: Reading, tau: float) -> Reading:
    """Of the rest of the velocity."""
    before, after = dot(work, work.before, work.before), dot(work, u, u)
    combine(work.team, 1.0, u, -1.0, work.before, work.term)
    residual = tau * rates.residual - stream.residual
    residual += min(tau * rates.grid_loss, max(-residual, 0.0))  # That part is the grid's.
    return Reading(
        max(before - stream.before, 0.0),
        max(after - stream.after, 0.0),
        math.sqrt(max(dot(work, work.term, work.term) - stream.change**2, 0.0)),
        residual,
        max(rates.dissipation - stream.dissipation, 0.0),
    )


@inner
def read_scalar(watch: Watch, work: Work, fields: Array, step: Step) -> Reading:
    """Of the scalar less its mean."""
    scalar, team, u = watch.equation.scalar, work.team, field_views(Flow, fields).u
    theta, term = work.forcing[0], work.forcing[1]
    residual = dissipation = 0.0
    for back, flow, time in ((1, work.before, step.time), (0, u, step.next_time)):
        less_mean(work, scalar.constant, fields[-1 - back], theta)
        multiply(team, scalar.damping, theta, term)
        dissipation += dot(work, term, theta) / 2
        clear(team, term)
        if scalar.stirs:
            for k in range(2):
                to_nodes(watch.equation.space, work, flow[k], work.velocity[k])
            call(scalar.stirring, work, flow, fields[-1 - back], time, term)
        call(scalar.source, work, time, -1.0, term)
        residual += step.tau / 2 * dot(work, term, theta)
    after = dot(work, theta, theta)
    less_mean(work, scalar.constant, fields[-2], term)
    before = dot(work, term, term)
    combine(team, 1.0, theta, -1.0, term, theta)
    change = math.sqrt(dot(work, theta, theta))
    if is_set(scalar.noise):
        call(scalar.noise, work, fields[-2], step, theta)
        less_mean(work, scalar.constant, theta, theta)
        multiply(team, scalar.interior, theta, theta)
        combine(team, 1.0, term, 1.0, theta, term)
    residual += (after - dot(work, term, term)) / 2 + step.tau * dissipation
    return Reading(before, after, change, residual, dissipation)


@inner
def read_level(watch: Watch, work: Work, fields: Array) -> Reading:
    """Of the scalar's mean, if no wall holds it. Nothing but its source can err."""
    constant = watch.equation.scalar.constant
    if not len(constant):
        return Reading(0.0, 0.0, 0.0, 0.0, 0.0)
    old, new = dot(work, fields[-2], constant), dot(work, fields[-1], constant)
    return Reading(old * old, new * new, abs(new - old), 0.0, 0.0)
