"""The equation as a scheme sees it: terms by the part that they play, and not by name.

du = (-damping·u - convection - ∇p + forces) dt + noise,    u = wall on the walls
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..fields.arithmetic import as_field, combine, copy, dot, real_parts
from ..fields.sample import Step
from ..fields.workspace import Work, aligned_zeros
from ..jit.compiling import Array, Kernel, inline
from ..jit.hooks import Hook, call, is_set
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import NO_OPERATOR, ModalOperator
from ..spaces.operators import Space


class ScalarEquation(NamedTuple):
    """dθ = (-damping·θ - convection - stirring + source) dt + noise. All may be empty.

    θ is the scalar less the steady state that conduction from the walls would reach, so it vanishes
    on those that are held. It is the last field of a sample, in a basis of its own.
    """

    interior: Array
    diffusivity: float
    damping: Array
    convection: Hook  # (work, θ, out) sets out to c, with u in `work.velocity`.
    stirring: Hook  # (work, u, θ, time, out) sets out likewise, less any source that reads them.
    stirs: int  # Whether that can be other than 0.
    source: Hook  # (work, time, factor, out) adds factor·source to out.
    noise: Hook  # (work, θ, step, out) sets out.
    correlation_time: float
    expose: Hook  # (work, θ) shows θ to the forces that depend on it.
    show: Hook  # The same, even if no force does: it leaves the scalar in `work.scalar`.
    show_to_g: Hook  # The same for the flow's noise, if that reads it.
    constant: Array  # The function of the basis that carries the mean, or empty if walls hold it.
    least_square: float  # A smaller ‖θ‖² is measured against this: the spread of that state.


class Equation(NamedTuple):
    """Each hook holds the kernels of all terms that play its part."""

    space: Space
    interior: Array  # 1 for the velocity functions that vanish on the walls, else 0.
    damping: Array  # The linear terms, which the basis makes diagonal.
    viscosity: float  # Their parts, for the pressure and the energy budget.
    drag: float
    spectral_damping: Array  # The rest, which is empty if there is none.
    frequencies: Array  # At which linear waves turn each mode, or empty.
    waves: Hook  # (work, factor, u) multiplies the part of u that has vorticity by 1 + factor.
    beta: float  # Between walls those waves are not diagonal, and the scheme adds -βv to ω.

    # With a radius of deformation, inertia·dω is what the terms add. Else all four are empty.
    inertia: ModalOperator
    lightness: ModalOperator  # Its inverse.
    stored: Hook  # A gauge of the energy that is not kinetic,
    withheld: Hook  # and of how much less energy a kick G gives than ½‖PG‖².

    convection: Hook  # (work, u, step, out) sets out to c.
    by_itself: int  # Whether that is (u·∇)u.
    forces: Hook  # (work, u, time, factor, out) adds factor·f to out.
    forces_read_flow: int
    forces_read_time: int
    # A stress σ with no trace. The forces include div σ, for a scheme that has no quicker way.
    # Between walls it leaves the largest |factor|·viscosity that a thread met in `work.rates`.
    stress: Hook  # (work, u, factor) sets `work.product` to factor·(σ₁₁, σ₁₂) at the nodes.
    stress_force: Hook
    body_forces: Hook  # The other forces.
    # What limits an explicit step, beside convection and waves. Either may be empty.
    source_stiffness: Hook  # (work, fields, time) returns the fastest rate of a force or a source.
    eddy_viscosity: Hook  # Like `stress`, it leaves the largest viscosity in `work.rates`.

    noise: Hook  # (work, u, step, out) sets out to G. Convection has left u at the nodes.
    # Called in the same way, it sets out to g(u)H and `work.noise` to G, with one evaluation of g.
    noise_with_area: Hook  # It may be empty.
    noise_components: int  # 1 if the two components of G are equal, so that one may stand for both.
    noise_reads_flow: int
    correlation_time: float  # Of g(u)dW, or 0 if that is white.
    factors: int  # The length of `Work.factors` that the terms need.

    # A random velocity that moves the flow. It is part of `noise`, unless the scheme follows it.
    carrier: Hook  # (work, u, step, out) sets out to its displacement σδβ.
    carries_vorticity: int  # Or else the velocity.
    carrying: Hook  # (work, u, step, out) sets out to the change of u, to first order in σδβ.

    wall: Array  # The velocity on the walls, or empty if they are at rest.
    wall_pull: Array  # Its viscous force on the fluid.
    slip_dissipation: Hook  # (work, u) returns what `stream` loses by slipping at walls, over ν.
    slip_walls: Array  # See `Rectangle.slip_terms`. They free the first component alone.
    slip_damping: Array  # `damping` applied to them, which is not diagonal.

    scalar: ScalarEquation
    scale: float  # Of the inner products in the equations of ξ and η, or 0 to follow the flow.
    side_pressure: Hook  # (work, fields, step) sets it, after a step from `work.before`.
    starts_balanced: int  # Whether p⁰ must hold the forces, as they are mostly gradients,
    weigh_force: Hook  # or else (work) leaves in `work.shown[0]` whether the sample's are.
    prepare: Hook  # (work, sample's place) fills `work.steady`, from `work.parameters`.
    old_rules: int  # Whether the run began in a checkpoint of format 2 or less.


@functools.cache
def _blank(cls: Any) -> Any:
    nothing: dict[Any, Any] = {Hook: Hook(), int: 0, float: 0.0, Array: aligned_zeros((0, 0, 0))}
    nothing[ModalOperator] = NO_OPERATOR
    return cls(**{name: nothing.get(kind) for name, kind in cls.__annotations__.items()})


def blank_scalar() -> ScalarEquation:
    """The equation of no scalar."""
    return _blank(ScalarEquation)


def blank(ops: FieldOps) -> Equation:
    """The equation of no terms."""
    fields = dict.fromkeys(("wall", "wall_pull", "slip_walls", "slip_damping"), ops.zeros(0))
    given = {"space": ops.space, "interior": ops.tables.interior, "noise_components": 1}
    return _blank(Equation)._replace(scalar=blank_scalar(), **fields, **given)


def no_step(time: float = 0.0) -> Step:
    """A step of no length."""
    return Step(0, time, time, 0.0, np.zeros(0), np.zeros(0))


def as_convection(ops: FieldOps, function: Kernel, term: Any) -> Hook:
    """A term's kernel and record, for `Equation.convection`."""
    return ops.hook(function, term, ops.no_fields, no_step(), ops.no_fields)


def as_force(ops: FieldOps, function: Kernel, term: Any) -> Hook:
    """A term's kernel and record, for `Equation.forces`."""
    return ops.hook(function, term, ops.no_fields, 0.0, 0.0, ops.no_fields)


def as_noise(ops: FieldOps, function: Kernel, term: Any) -> Hook:
    """A term's kernel and record, for `Equation.noise`, `carrier` or `carrying`."""
    return ops.hook(function, term, ops.no_fields, no_step(), ops.no_fields)


def as_gauge(ops: FieldOps, function: Kernel, term: Any) -> Hook:
    """A kernel and its record, for `Series.gauge`."""
    return ops.hook(function, term, ops.no_fields, 0.0, np.zeros(0))


@inline
def convection_term(equation: Equation, work: Work, u: Array, step: Step, out: Array) -> Array:
    """c at the start of the step, in `out`."""
    call(equation.convection, work, u, step, out)
    return out


@inline
def noise_term(equation: Equation, work: Work, u: Array, step: Step, out: Array) -> Array:
    """G, in `out`, which must be zero if there is no noise."""
    call(equation.noise, work, u, step, out)
    return out


@inline
def is_driven(equation: Equation) -> bool:
    """Whether any force or wall acts on the flow."""
    return is_set(equation.forces) or len(equation.wall) > 0


@inline
def is_gravity(equation: Equation, work: Work) -> bool:
    """Whether the sample's own steady force is mostly a gradient."""
    work.shown[0] = 0.0
    call(equation.weigh_force, work)
    return work.shown[0] != 0


@inline
def subtract_forces(equation: Equation, work: Work, u: Array, step: Step, out: Array) -> None:
    """Take τf at the end of the step from `out`, with the pull of the walls."""
    if len(equation.wall):
        combine(work.team, 1.0, out, -step.tau, equation.wall_pull, out)
    call(equation.forces, work, u, step.next_time, -step.tau, out)


@inline
def add_wall(equation: Equation, work: Work, u: Array) -> None:
    """Give a field that vanishes on the walls their velocity."""
    if len(equation.wall):
        combine(work.team, 1.0, u, 1.0, equation.wall, u)


def turning(equation: Equation, tau: float) -> Array:
    """What the waves add to each mode over τ, as a factor for `waves`. Empty if there are none."""
    if not len(equation.frequencies):
        return equation.frequencies
    return as_field(np.expm1(1j * tau * real_parts(equation.frequencies)))


@inline
def let_waves_turn(equation: Equation, work: Work, factor: Array, u: Array) -> None:
    """Apply the waves' exact solution, which keeps the energy."""
    if len(factor):
        call(equation.waves, work, factor, u)


@inline
def expose_scalar(equation: Equation, work: Work, fields: Array, back: int) -> None:
    """Let the forces see a sample's scalar as it is now, or as it was one step `back`."""
    call(equation.scalar.expose, work, fields[-1 - back])


@inline
def less_mean(work: Work, constant: Array, field: Array, out: Array) -> None:
    """Take out the part along `constant`, a scalar field of norm 1, unless that is empty."""
    if len(constant):
        combine(work.team, 1.0, field, -dot(work, field, constant), constant, out)
    else:
        copy(work.team, field, out)
