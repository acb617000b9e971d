"""The advection of a tracer, its buoyancy, and how other kernels get to see it.

The steady state Θ of conduction from the walls is split off. What remains, θ, is zero on Dirichlet
walls, so that its advection does no work and an auxiliary variable can bound it. The advection of
Θ is linear in u.

The kernels never see the tracer's offset. They work relative to a level, and without the mean if
all walls are insulated, since skew-symmetric advection would distort a constant. The pressure
balances the buoyancy of that constant.
"""

from typing import NamedTuple

from ..fields.arithmetic import add_constant, clear, combine, dot
from ..fields.named import field_views
from ..fields.sample import NO_ROW, NO_STEP, Flow, Sample, Step, TracerSlots, theta_slot
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, value_of
from ..jit.team import barrier, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, advect_scalar, change_basis, to_coefficients, to_nodes
from .equation import Equation, Tracer, as_force, as_pressure, hold_walls, subtract_mean


class Conduction(NamedTuple):
    """A tracer's space, and its steady state Θ."""

    space: Space
    slots: TracerSlots
    same_basis: int  # Whether its basis is the velocity's.
    level: float
    constant: Array  # As in `Tracer`.
    height: float  # The point value of that function.
    steady: Array  # Θ less the level, in the velocity basis.
    uniform_gradient: tuple[float, float]  # ∇Θ, if that is uniform and the bases are the same.
    gradient: Array  # Otherwise ∇Θ at the nodes. It is empty if that is 0.
    skew: int = 1  # Whether advection takes the skew-symmetric form.


@inner
def _advect(term: Conduction, work: Work, theta: Array, out: Array) -> None:
    if len(term.constant):
        subtract_mean(work, term.constant, theta, work.term[0])
        advect_scalar(term.space, work, work.term[0], out, term.skew != 0)
        subtract_mean(work, term.constant, out, out)
    else:
        advect_scalar(term.space, work, theta, out, term.skew != 0)


def tracer_advection(ops: FieldOps, conduction: Conduction, skew: bool) -> Hook:
    """`Tracer.advection`, from the operators of the tracer's basis."""
    return ops.hook(_advect, conduction._replace(skew=int(skew)), ops.no_field, ops.no_field)


@inner
def _advect_conduction(
    term: Conduction, work: Work, u: Array, theta: Array, time: float, out: Array
) -> None:
    if not len(term.gradient):
        along_x, along_y = term.uniform_gradient
        if along_x or along_y:
            combine(work.team, along_x, u[0], along_y, u[1], out)
        else:
            clear(work.team, out)
        return
    (start, stop), size = my_span(work.team, work.temporary), work.temporary.size
    barrier(work.team)
    for i in range(start, stop, LANES):
        vertical = load(work.velocity, size + i) * load(term.gradient, size + i)
        store(work.temporary, i, fma(load(work.velocity, i), load(term.gradient, i), vertical))
    to_coefficients(term.space, work, work.temporary, out)


def conduction_advection(ops: FieldOps, conduction: Conduction) -> Hook:
    """The part u·∇Θ of `Tracer.coupling`."""
    return ops.hook(_advect_conduction, conduction, ops.no_fields, ops.no_field, 0.0, ops.no_field)


@inner
def _show(term: Conduction, work: Work, theta: Array) -> None:
    number = term.slots.number
    work.offsets[number], out = term.level, work.tracers[number]
    if len(term.constant):
        mean = dot(work, theta, term.constant)
        combine(work.team, 1.0, theta, -mean, term.constant, work.pressure)
        theta, work.offsets[number] = work.pressure, term.level + term.height * mean
    if not term.same_basis:
        change_basis(term.space, work, theta, out, True)
    combine(work.team, 1.0, theta if term.same_basis else out, 1.0, term.steady, out)


def shown_tracer(ops: FieldOps, conduction: Conduction) -> Hook:
    """`Tracer.show`."""
    return ops.hook(_show, conduction, ops.no_field)


@inner
def tracer_at_nodes(space: Space, work: Work, number: int, out: Array) -> None:
    """The point values of a tracer that has been shown, with its offset. `space` is the flow's."""
    to_nodes(space, work, work.tracers[number], out)
    add_constant(work.team, work.offsets[number], out)


class NodalCopy(NamedTuple):
    space: Space  # The flow's.
    number: int
    place: int


@inner
def _copy_to_nodes(term: NodalCopy, work: Work, theta: Array) -> None:
    tracer_at_nodes(term.space, work, term.number, work.others[term.place])


def nodal_copy(flow_ops: FieldOps, number: int, place: int) -> Hook:
    """A hook (work, θ) that puts a shown tracer's point values at this place in `work.others`."""
    term = NodalCopy(flow_ops.space, number, place)
    return flow_ops.hook(_copy_to_nodes, term, flow_ops.no_field)


class Buoyancy(NamedTuple):
    b: tuple[float, float]
    number: int


@inner
def _add_buoyancy(
    term: Buoyancy, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    for k in range(2):
        if term.b[k]:
            combine(work.team, 1.0, out[k], factor * term.b[k], work.tracers[term.number], out[k])


def buoyancy_force(flow_ops: FieldOps, b: tuple[float, float], number: int) -> Hook:
    """The force b times a tracer less its offset."""
    return as_force(flow_ops, _add_buoyancy, Buoyancy(b, number))


class Hydrostatic(NamedTuple):
    conduction: Conduction
    potential: Array  # Its gradient is b.


@inner
def _add_hydrostatic(term: Hydrostatic, work: Work, fields: Array, step: Step) -> None:
    own, pressure = term.conduction, field_views(Flow, fields).diagnostic_pressure
    offset = own.level
    if len(own.constant):
        offset += own.height * dot(work, fields[theta_slot(own.slots, 0)], own.constant)
    combine(work.team, offset, term.potential, 1.0, pressure, pressure)


def hydrostatic_pressure(flow_ops: FieldOps, conduction: Conduction, potential: Array) -> Hook:
    """A hook that adds the pressure which balances the buoyancy of a tracer's offset."""
    return as_pressure(flow_ops, _add_hydrostatic, Hydrostatic(conduction, potential))


@inner
def _show_first(
    tracer: Tracer, work: Work, u: Array, theta: Array, time: float, out: Array
) -> None:
    call(tracer.show, work, theta)


def showing(ops: FieldOps, tracer: Tracer) -> Hook:
    """A hook, called like `Tracer.coupling`, that shows the tracer to those that follow it."""
    return ops.hook(_show_first, tracer, ops.no_fields, ops.no_field, 0.0, ops.no_field)


class AfterShowing(NamedTuple):
    tracer: Tracer
    stiffness: Hook


@inner
def _shown_stiffness(term: AfterShowing, work: Work, fields: Array, time: float) -> float:
    call(term.tracer.show, work, fields[theta_slot(term.tracer.slots, 0)])
    return value_of(term.stiffness, 0.0, work, fields, time)


def with_shown(ops: FieldOps, tracer: Tracer, stiffness: Hook) -> Hook:
    """A `Forces.stiffness` that first shows a tracer."""
    return ops.hook(_shown_stiffness, AfterShowing(tracer, stiffness), ops.no_fields, 0.0)


@inner
def _hold(tracer: Tracer, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    call(tracer.walls, work, step.time)
    hold_walls(tracer, work, sample.fields[theta_slot(tracer.slots, 0)])


def held_walls(ops: FieldOps, equation: Equation) -> Hook:
    """A hook, called like `Scheme.start`, that gives each tracer the values of walls that vary."""
    examples = Sample(ops.no_fields, NO_ROW), NO_STEP, True
    return Hook.of_all(ops.hook(_hold, one, *examples) for one in equation.tracers if one.walls)
