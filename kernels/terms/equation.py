"""The equation as a scheme sees it. Its terms are grouped by their role, and have no names.

    M du = (-damping·u + waves - convection - ∇p + forces) dt + noise

Each hook holds the kernels of all terms that have its role, and is empty if there is none. The
comment beside a hook gives the arguments with which it is called.
"""

from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import as_field, combine, copy, dot, multiply, real_parts
from ..fields.named import ScalarField, VectorField, field_views, stack_size
from ..fields.sample import NO_ROW, NO_STEP, Step, TracerSlots, TracerState, theta_slot
from ..fields.workspace import Work, aligned_zeros
from ..jit.compiling import Array, Kernel, inline, inner
from ..jit.hooks import Hook, call, is_set
from ..jit.references import StructList
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import NO_OPERATOR, ModalOperator
from ..spaces.operators import Space, to_nodes

_NO_FIELD, _NO_FIELDS = aligned_zeros((0, 0, 0)), aligned_zeros((0, 0, 0, 0))


class LinearTerms(NamedTuple):
    """Viscosity, drag and other damping, which the basis makes diagonal."""

    damping: Array  # The whole rate of each mode.
    viscosity: float
    drag: float
    spectral_damping: Array  # The rest of that rate, or empty.
    slip_walls: Array  # The functions that free-slip walls add: see `Rectangle.slip_terms`.
    slip_damping: Array  # The damping applied to those, which is not diagonal.


class Waves(NamedTuple):
    """Linear waves, which change the phase of a mode and keep its energy."""

    frequencies: Array = _NO_FIELD  # Of each mode of a periodic domain.
    advance: Hook = Hook()  # (work, factor, u) multiplies u's vortical part by 1 + factor.
    beta: float = 0.0  # Between walls the waves are not diagonal, and the drift of ω gains -βv.


class Mass(NamedTuple):
    """The operator M on the vorticity. If these are empty, it is the identity."""

    operator: ModalOperator = NO_OPERATOR
    inverse: ModalOperator = NO_OPERATOR
    potential_energy: Hook = Hook()  # (work, u) returns the energy that is not kinetic.
    withheld_energy: Hook = Hook()  # (work, G) returns ½‖PG‖² less the energy that G gives.


class Forces(NamedTuple):
    """The explicit forces f."""

    total: Hook  # (work, u, time, factor, out) adds factor·f to out.
    body: Hook  # The same without the divergence of a stress.
    reads_flow: int
    reads_time: int
    stiffness: Hook  # (work, fields, time) returns the fastest rate of a force or a source.
    starts_balanced: int  # Whether the first pressure must balance the forces, as for gravity.
    is_mostly_gradient: Hook  # (work) returns whether this sample's own steady force asks for that.


class Stress(NamedTuple):
    """A stress σ without trace.

    Between walls, its kernels leave the largest |factor|·viscosity of each thread in `work.rates`.
    """

    at_nodes: Hook = Hook()  # (work, u, factor) sets `work.product` to factor·(σ₁₁, σ₁₂).
    force: Hook = Hook()  # Adds div σ, like `Forces.total`.
    viscosity: Hook = Hook()  # Like `at_nodes`, it fills `work.rates` if σ limits the step.


class FlowNoise(NamedTuple):
    """The noise G of the velocity over one step."""

    # (work, u, step, out) sets out to G. If G reads the flow, u must be in `work.velocity`.
    increment: Hook = Hook()
    # Called alike, it sets out to g(u) times the Lévy area and `work.noise` to G. It may be empty.
    with_area: Hook = Hook()
    components: int = 1  # 1 if the two components of G are equal, so that one stands for both.
    reads_flow: int = 0
    correlation_time: float = 0.0  # 0 if any part of it is white.
    is_coloured: int = 0  # Whether any part of it is not.


class Transport(NamedTuple):
    """A random velocity that moves the flow. Without `displacement` it is part of the noise."""

    displacement: Hook = Hook()  # (work, u, step, out) sets out to σδβ.
    advect: Hook = Hook()  # Called alike, it gives the change of u to first order in σδβ.
    of_vorticity: int = 0  # Whether it transports the vorticity, and not the velocity.


class Lid(NamedTuple):
    """A wall that slides. Both fields are empty if all walls are at rest."""

    velocity: Array = _NO_FIELDS  # In the basis functions of the walls.
    viscous_force: Array = _NO_FIELDS  # νΔ of that field.
    move: Hook = Hook()  # If it varies, (work, time) sets the first two fields of its `MovingLid`,
    place: int = -1  # which begins there in the scratch. The two fields above are then 0.


class MovingLid(NamedTuple):
    """The scratch of a lid whose speed varies in time."""

    velocity: VectorField
    viscous_force: VectorField
    before: ScalarField  # The speed at the start of the step,
    mean: ScalarField  # and over the step.
    spare: ScalarField


class MovingWalls(NamedTuple):
    """The scratch of a tracer whose values on the walls vary in time."""

    values: ScalarField  # Less those of Θ, in the walls' functions. θ holds these too.
    diffusion: ScalarField  # κΔ of that field.
    diffusion_before: ScalarField  # The same at the start of the step.


LID_FIELDS, WALL_FIELDS = stack_size(MovingLid), stack_size(MovingWalls)


class Tracer(NamedTuple):
    """A scalar that the flow carries, in a basis of its own.

        dθ = (-damping·θ - advection - coupling + source) dt + noise

    θ is the scalar less the steady state Θ of conduction, so it vanishes on Dirichlet walls.
    """

    slots: TracerSlots = TracerSlots(0, 0, 0, 0)
    interior: Array = _NO_FIELD  # 1 for the functions that vanish on those walls, and else 0.
    diffusivity: float = 0.0
    damping: Array = _NO_FIELD
    advection: Hook = Hook()  # (work, θ, out) sets out to u·∇θ, with u in `work.velocity`.
    coupling: Hook = Hook()  # (work, u, θ, time, out) sets out to u·∇Θ less sources of u or θ.
    is_coupled: int = 0  # Whether that can be other than 0,
    reads_u: int = 0  # and whether it reads the coefficients u, and not only `work.velocity`.
    source: Hook = Hook()  # (work, time, factor, out) adds factor times the other sources to out.
    noise: Hook = Hook()  # (work, θ, step, out) sets out to the noise of a step.
    motions: tuple[int, int] = (0, 0)  # The range of the step's increments that drive it.
    correlation_time: float = 0.0
    show: Hook = Hook()  # (work, θ) leaves the scalar in `work.tracers` and `work.offsets`.
    show_to_forces: Hook = Hook()  # The same, but empty if no force reads it.
    show_to_noise: Hook = Hook()  # (work, θ) leaves it at the nodes, if the flow's g reads it.
    show_to_sources: Hook = Hook()  # Like `show`, if another tracer's source reads this one.
    transport: Hook = Hook()  # (work, θ, step, out) adds any transport noise to a stage's drift.
    constant: Array = _NO_FIELD  # The basis function of its mean, or empty with Dirichlet walls.
    least_square: float = 0.0  # The spread of Θ, against which a smaller ‖θ‖² is measured.
    walls: Hook = Hook()  # If those vary, (work, time) sets the first two of its `MovingWalls`,
    walls_place: int = -1  # which begin there in the scratch.


class Equation(NamedTuple):
    """All that a scheme knows of a problem."""

    space: Space
    interior: Array  # 1 for the velocity functions that vanish on the walls, and else 0.
    linear: LinearTerms
    waves: Waves
    mass: Mass
    convection: Hook  # (work, u, step, out) sets out to c.
    is_self_advected: int  # Whether c is (u·∇)u, and not (a·∇)u with a given a.
    forces: Forces
    stress: Stress
    noise: FlowNoise
    transport: Transport
    lid: Lid
    tracers: StructList[Tracer]
    slip_dissipation: Hook  # (work, u) returns what a weak no-slip condition dissipates, over ν.
    diagnostic_pressure: Hook  # (work, fields, step) sets it, after a step from `work.before`.
    prepare: Hook  # (work) fills `work.steady` from the sample's `work.parameters`.
    factors: int  # The length of `Work.factors` that the terms need.
    old_rules: int  # Whether the run began in a checkpoint of format 2 or less.
    keep_stage: Hook = Hook()  # (work, ω, its number) shows each of `Scheme.stages` to particles.


def as_force(ops: FieldOps, function: Kernel, term: object) -> Hook:
    """Bind a kernel (term, work, u, time, factor, out) that adds a force."""
    return ops.hook(function, term, ops.no_fields, 0.0, 0.0, ops.no_fields)


def as_step_term(ops: FieldOps, function: Kernel, term: object) -> Hook:
    """Bind a kernel (term, work, u, step, out), as for convection or a noise."""
    return ops.hook(function, term, ops.no_fields, NO_STEP, ops.no_fields)


def as_pressure(ops: FieldOps, function: Kernel, term: object) -> Hook:
    """Bind a kernel (term, work, fields, step) for the diagnostic pressure."""
    return ops.hook(function, term, ops.no_fields, NO_STEP)


def as_diagnostic(ops: FieldOps, function: Kernel, term: object) -> Hook:
    """Bind a kernel (term, work, u, time, out) that adds its numbers to the row `out`."""
    return ops.hook(function, term, ops.no_fields, 0.0, NO_ROW)


@inline
def convection_term(equation: Equation, work: Work, u: Array, step: Step, out: Array) -> Array:
    """The convection c at the start of the step, in `out`."""
    call(equation.convection, work, u, step, out)
    return out


@inline
def noise_term(equation: Equation, work: Work, u: Array, step: Step, out: Array) -> Array:
    """The noise G of the step, in `out`, which must be zero if there is no noise."""
    call(equation.noise.increment, work, u, step, out)
    return out


@inline
def has_noise(equation: Equation) -> bool:
    """Whether the velocity has a noise G."""
    return is_set(equation.noise.increment)


@inline
def has_mass(equation: Equation) -> bool:
    """Whether the mass operator is other than the identity."""
    return len(equation.mass.operator.diagonal) > 0


@inline
def has_lid(equation: Equation) -> bool:
    """Whether a wall slides."""
    return len(equation.lid.velocity) > 0


@inline
def moving_lid(equation: Equation, work: Work) -> MovingLid:
    """The scratch of a lid that varies in time."""
    return field_views(MovingLid, work.scratch[equation.lid.place :])


@inline
def lid_fields(equation: Equation, work: Work) -> tuple[Array, Array]:
    """The lid's velocity and its viscous force, at the time to which it was last moved."""
    if is_set(equation.lid.move):
        return moving_lid(equation, work).velocity, moving_lid(equation, work).viscous_force
    return equation.lid.velocity, equation.lid.viscous_force


@inline
def moving_walls(tracer: Tracer, work: Work) -> MovingWalls:
    """The scratch of a tracer whose walls vary in time."""
    return field_views(MovingWalls, work.scratch[tracer.walls_place :])


@inline
def hold_walls(tracer: Tracer, work: Work, theta: Array) -> None:
    """Give θ the values of the time to which its walls were last moved, if they vary."""
    if is_set(tracer.walls):
        multiply(work.team, tracer.interior, theta, theta)
        combine(work.team, 1.0, theta, 1.0, moving_walls(tracer, work).values, theta)


@inline
def subtract_forces(equation: Equation, work: Work, u: Array, step: Step, out: Array) -> None:
    """Take τf at the end of the step from `out`, with the viscous force of any lid."""
    if has_lid(equation):
        call(equation.lid.move, work, step.next_time)
        combine(work.team, 1.0, out, -step.tau, lid_fields(equation, work)[1], out)
    call(equation.forces.total, work, u, step.next_time, -step.tau, out)


@inline
def add_lid(equation: Equation, work: Work, u: Array) -> None:
    """Give a field that vanishes on the walls the velocity of any lid."""
    if has_lid(equation):
        combine(work.team, 1.0, u, 1.0, lid_fields(equation, work)[0], u)


def phase_factors(equation: Equation, tau: float) -> Array:
    """exp(iτ·frequency) - 1 for each mode, for `advance_waves`. It is empty without waves."""
    if not len(frequencies := equation.waves.frequencies):
        return frequencies
    return as_field(np.expm1(1j * tau * real_parts(frequencies)))


@inline
def advance_waves(equation: Equation, work: Work, phases: Array, u: Array) -> None:
    """Apply the exact solution of the waves to u, with the `phase_factors` of a step."""
    if len(phases):
        call(equation.waves.advance, work, phases, u)


def inverse_mass(equation: Equation) -> Array | float:
    """The diagonal of the inverse of the mass operator."""
    return equation.mass.inverse.diagonal if len(equation.mass.inverse.diagonal) else 1.0


@inner
def velocity_at_nodes(space: Space, work: Work, u: Array) -> None:
    """Leave the point values of u in `work.velocity`."""
    for k in range(2):
        to_nodes(space, work, u[k], work.velocity[k])


@inline
def tracer_state(tracer: Tracer, fields: Array) -> TracerState:
    """Views of a tracer's fields, among those of a sample."""
    return field_views(TracerState, fields[tracer.slots.fields :])


@inline
def show_tracers(equation: Equation, work: Work, fields: Array, back: int) -> None:
    """Let the forces see a sample's tracers as they are now, or as they were one step `back`."""
    for tracer in equation.tracers:
        call(tracer.show_to_forces, work, fields[theta_slot(tracer.slots, back)])


@inline
def show_to_sources(equation: Equation, work: Work, fields: Array, back: int) -> None:
    """Let the sources see a sample's tracers as they are now, or as they were one step `back`."""
    for tracer in equation.tracers:
        call(tracer.show_to_sources, work, fields[theta_slot(tracer.slots, back)])


@inline
def subtract_mean(work: Work, constant: Array, field: Array, out: Array) -> None:
    """Remove the part along `constant`, a scalar field of norm 1, unless that is empty."""
    if len(constant):
        combine(work.team, 1.0, field, -dot(work, field, constant), constant, out)
    else:
        copy(work.team, field, out)
