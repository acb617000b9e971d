"""The state and the right-hand side of all schemes that step the vorticity.

The stepped fields are ω and then each tracer's θ. Each obeys

    M dq = (linear terms + drift) dt + noise,

where the mass operator M is 1 for a tracer. A scheme brings its own rule for the linear terms.
Each stepped field has a block of the scratch for the scheme's stages. So `work.scratch[j:]` with
`RightHandSide.scratch_slots` stands for field j of every block.
"""

from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import clear, combine, copy, dot
from ..fields.named import ScalarField, VectorField, field_views, stack_size
from ..fields.sample import Flow, Step, instant, theta_slot, with_draws
from ..fields.workspace import Work
from ..jit.compiling import Array, Indices, inline, inner
from ..jit.hooks import Hook, call, is_set, value_of
from ..spaces.operators import Space, potential, to_velocity, to_vorticity
from ..terms.equation import (
    Equation,
    Tracer,
    convection_term,
    has_noise,
    show_tracers,
    tracer_state,
    velocity_at_nodes,
)


class State(NamedTuple):
    """The fields with which the state of these schemes begins."""

    u: VectorField
    p: ScalarField  # Of the drift. It is up to date after `Scheme.finish`.
    p_integral: ScalarField
    diagnostic_pressure: ScalarField
    omega: ScalarField  # This is what is stepped, and u follows from it.
    noise_pressure: ScalarField  # The potential of the last step's noise, over its τ.


class Scratch(NamedTuple):
    """The start of the scratch. The block of ω's stages follows it."""

    u: VectorField
    rest: VectorField  # The terms that are evaluated for the velocity, and not for ω.
    transport: ScalarField  # The vorticity of a random velocity that transports the vorticity.


OMEGA, SHARED_SCRATCH = stack_size(Flow), stack_size(Scratch)


class RightHandSide(NamedTuple):
    """How the drift of one equation is evaluated in one domain."""

    streams: Space  # The space that relates ω to u.
    state_slots: Indices  # Where each stepped field is in `Sample.fields`,
    scratch_slots: Indices  # and where its block begins in `Work.scratch`.
    # (work, ω, u, measures, out) sets out to -curl (u·∇)u, with any other terms that share its
    # transforms. It returns its frequency if it `measures` that. It is empty for Oseen's equation.
    advection: Hook
    leaves_velocity: int  # Whether that leaves u in `work.velocity`, for the tracers.
    transport: Hook  # `Transport.advect`, unless `advection` includes it.
    forces: Hook  # The forces that `advection` does not include.
    noise_components: int  # How many components of G the domain's operators need.
    draws_area: int  # Whether the flow's noise has a Lévy area.


def stepped_slots(equation: Equation) -> tuple[Indices, Indices]:
    """The values of `RightHandSide.state_slots` and `scratch_slots`."""
    slots = [(theta_slot(one.slots), one.slots.scratch) for one in equation.tracers]
    state, scratch = np.array([(OMEGA, SHARED_SCRATCH), *slots], np.int64).T.copy()
    return state, scratch


@inner
def evaluate_drifts(
    equation: Equation,
    rhs: RightHandSide,
    work: Work,
    stage: tuple[Array, Indices],
    step: Step,
    time: float,
    measures: bool,
    drifts: Array,
) -> float:
    """Evaluate the drift of each stepped field, into `drifts` at the `scratch_slots`.

    `stage` is a stack and the places of the stepped fields in it. If the call `measures`, it
    returns the frequency of convection.
    """
    (stack, slots), team, (u, rest, _) = stage, work.team, field_views(Scratch, work.scratch)
    omega, out = stack[slots[0]], drifts[rhs.scratch_slots[0]]
    is_advected = is_set(rhs.transport) or not equation.is_self_advected
    needs_nodes = len(equation.tracers) > 0 and not rhs.leaves_velocity
    needs_u = is_advected or needs_nodes or bool(equation.forces.reads_flow or equation.waves.beta)
    for one in equation.tracers:
        needs_u |= one.reads_u != 0
    if needs_u:
        to_velocity(rhs.streams, work, omega, u)
    if not is_set(rhs.advection):
        clear(team, out)
    rate = value_of(rhs.advection, 0.0, work, omega, u, measures, out)
    if equation.waves.beta:
        combine(team, 1.0, out, -equation.waves.beta, u[1], out)
    if needs_nodes:
        velocity_at_nodes(equation.space, work, u)
    for shown in equation.tracers:
        call(shown.show_to_sources, work, stack[slots[1 + shown.slots.number]])
    for tracer in equation.tracers:
        theta = stack[slots[1 + tracer.slots.number]]
        _tracer_drift(tracer, work, u, theta, time, drifts[tracer.slots.scratch])
        call(tracer.transport, work, theta, step, drifts[tracer.slots.scratch])
    if is_advected or is_set(rhs.forces):
        if equation.is_self_advected:
            clear(team, rest)
        else:
            convection_term(equation, work, u, instant(step, time), rest)
        if is_set(rhs.transport) and step.tau:
            call(rhs.transport, work, u, step, work.forcing)
            combine(team, 1.0, rest, -1 / step.tau, work.forcing, rest)
        call(rhs.forces, work, u, time, -1.0, rest)
        to_vorticity(rhs.streams, work, rest, -1.0, out)
    return rate


@inline
def _tracer_drift(
    tracer: Tracer, work: Work, u: Array, theta: Array, time: float, out: Array
) -> None:
    """All terms but the diffusion, with u also at the nodes. The forces then see this θ."""
    coupling = work.forcing[0]
    call(tracer.advection, work, theta, out)
    call(tracer.coupling, work, u, theta, time, coupling)
    combine(work.team, -1.0, out, -1.0, coupling, out)
    call(tracer.source, work, time, 1.0, out)
    call(tracer.show_to_forces, work, theta)


@inner
def evaluate_noises(
    equation: Equation,
    rhs: RightHandSide,
    work: Work,
    fields: Array,
    step: Step,
    factor: float,
    increments: Array,
    areas: Array,
) -> None:
    """Begin a step: keep each tracer's old value, and evaluate the noise of each stepped field.

    `increments` gets factor·g·δW at the `scratch_slots`, and `areas` gets g times the Lévy area.
    g takes the state at the start of the step, which gives Itô's integral. The velocity's G stays
    in `work.noise`.
    """
    team, of_areas = work.team, with_draws(step, step.areas)
    for tracer in equation.tracers:
        state, slot = tracer_state(tracer, fields), tracer.slots.scratch
        copy(team, state.theta, state.old_theta)
        call(tracer.show_to_noise, work, state.theta)
        if is_set(tracer.noise):
            call(tracer.noise, work, state.theta, of_areas, areas[slot])
            call(tracer.noise, work, state.theta, step, increments[slot])
            combine(team, factor, increments[slot], 0.0, increments[slot], increments[slot])
    if not has_noise(equation):
        return
    u, slot, count = field_views(Flow, fields).u, rhs.scratch_slots[0], rhs.noise_components
    noise, area = work.noise[:count], field_views(Scratch, work.scratch).rest[:count]
    if is_set(equation.noise.with_area):
        _evaluate_noise(equation, equation.noise.with_area, work, u, step, area)
    else:
        if rhs.draws_area:
            _evaluate_noise(equation, equation.noise.increment, work, u, of_areas, area)
        _evaluate_noise(equation, equation.noise.increment, work, u, step, noise)
    clear(team, areas[slot])
    if rhs.draws_area:
        to_vorticity(rhs.streams, work, area, 1.0, areas[slot])
    clear(team, increments[slot])
    to_vorticity(rhs.streams, work, noise, factor, increments[slot])


@inner
def _evaluate_noise(
    equation: Equation, noise: Hook, work: Work, u: Array, step: Step, out: Array
) -> None:
    if equation.noise.reads_flow:
        velocity_at_nodes(equation.space, work, u)
    call(noise, work, u, step, out[: equation.noise.components])
    if len(out) > equation.noise.components:
        copy(work.team, out[0], out[1])


@inline
def squared_size(rhs: RightHandSide, work: Work, fields: Array) -> float:
    """The sum of the squared norms of the stepped fields, which turns non-finite with any."""
    size = 0.0
    for slot in rhs.state_slots:
        size += dot(work, fields[slot], fields[slot])
    return size


@inner
def find_pressure(
    equation: Equation, forces: Hook, work: Work, fields: Array, step: Step, time: float
) -> None:
    """Set a sample's p to the pressure of convection and of these forces."""
    state, rest = field_views(State, fields), field_views(Scratch, work.scratch).rest
    convection_term(equation, work, state.u, instant(step, time), rest)
    show_tracers(equation, work, fields, 0)
    call(forces, work, state.u, time, -1.0, rest)
    potential(equation.space, work, rest, state.p)
    combine(work.team, -1.0, state.p, 0.0, state.p, state.p)
