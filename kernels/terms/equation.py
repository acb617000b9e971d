"""The equation as a scheme sees it: terms by the part that they play, and not by name.

du = (-damping·u - convection - ∇p + forces) dt + noise,    u = wall on the walls
"""

from typing import Any, NamedTuple

import numpy as np

from ..fields.pointwise import combine
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, Kernel, inline
from ..jit.hooks import Hook, bind, call, is_set
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space


class Equation(NamedTuple):
    """Each hook holds the kernels of all terms that play its part."""

    space: Space
    interior: Array  # 1 for the velocity functions that vanish on the walls, else 0.
    viscosity: float
    damping: Array  # The linear terms, which the basis makes diagonal.
    convection: Hook  # (work, u, step, out) sets out to c.
    forces: Hook  # (work, u, time, factor, out) adds factor·f to out.
    noise: (
        Hook  # (work, step, out) sets out to G. It follows convection, which leaves u at the nodes.
    )
    noise_components: int  # 1 if the two components of G are equal, so that one may stand for both.
    factors: int  # The length of `Work.factors` that the terms need.
    wall: Array  # The velocity on the walls, or empty if they are at rest.
    wall_pull: Array  # Its viscous force on the fluid.
    wall_stress: Array  # The scalar field whose product with the vorticity is the walls' power.
    drag: float
    scale: float  # Of the inner products in the equations of ξ and η.


def no_step(time: float = 0.0) -> Step:
    """A step of no length."""
    return Step(0, time, time, 0.0, np.zeros(0))


def as_convection(ops: FieldOps, function: Kernel, term: Any) -> Hook:
    """A term's kernel and record, for `Equation.convection`."""
    return bind(function, term, ops.work, ops.zeros(0), no_step(), ops.zeros(0))


def as_force(ops: FieldOps, function: Kernel, term: Any) -> Hook:
    """A term's kernel and record, for `Equation.forces`."""
    return bind(function, term, ops.work, ops.zeros(0), 0.0, 0.0, ops.zeros(0))


def as_noise(ops: FieldOps, function: Kernel, term: Any) -> Hook:
    """A term's kernel and record, for `Equation.noise`."""
    return bind(function, term, ops.work, no_step(), ops.zeros(0))


@inline
def convection_term(equation: Equation, work: Work, u: Array, step: Step, out: Array) -> Array:
    """c at the start of the step, in `out`."""
    call(equation.convection, work, u, step, out)
    return out


@inline
def noise_term(equation: Equation, work: Work, step: Step, out: Array) -> Array:
    """G, in `out`, which must be zero if there is no noise."""
    call(equation.noise, work, step, out)
    return out


@inline
def is_driven(equation: Equation) -> bool:
    """Whether any force or wall acts on the flow."""
    return is_set(equation.forces) or len(equation.wall) > 0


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
