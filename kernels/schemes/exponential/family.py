"""All that the schemes of this folder share. `exponential_scheme` makes one from its own parts.

A scheme turns the rates of `linear_terms.py` into tables of weights. Its step combines the stepped
fields of `vorticity_form.py`, their drifts and their noise with these weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....features import Need
from ...fields.arithmetic import (
    add_product,
    clear,
    combine,
    load_complex,
    store_complex,
)
from ...fields.named import ScalarField, field_views, stack_size
from ...fields.sample import Sample, Step, StepControl
from ...fields.workspace import Work, aligned
from ...jit.compiling import Array, Kernel, inline, inner
from ...jit.hooks import Hook, call, is_set
from ...jit.references import StructList
from ...jit.team import Team, my_span
from ...simd.lanes import LANES
from ...spaces.field_ops import FieldOps
from ...spaces.operators import (
    Space,
    potential,
    to_nodes,
    to_velocity,
    to_vorticity,
    transported_vorticity_drift,
    vorticity_drift,
)
from ...terms.equation import Equation, has_noise
from ..cfl import CflControl, cfl_control, choose_first_step, choose_next_step
from ..scheme import BACKWARD_DIFFERENCES, LocalError, Scheme, Stepping
from ..vorticity_form import (
    SHARED_SCRATCH,
    RightHandSide,
    Scratch,
    State,
    evaluate_drifts,
    evaluate_noises,
    find_pressure,
    squared_size,
    stepped_slots,
)
from .linear_terms import WeightRule, linear_terms, traced_weights, weight_fields

if TYPE_CHECKING:
    from ...adjoint.graph import Field, Number
    from ...adjoint.trace import Trace


class FieldNoise(NamedTuple):
    """The fields with which each block of stages begins. `begin_step` fills them."""

    increment: ScalarField  # gδW/τ, or 0 without noise.
    area: ScalarField  # g times the Lévy area.


class SteppedField(NamedTuple):
    """The vorticity or a tracer."""

    state: int  # Its place in `Sample.fields`.
    scratch: int  # Where its block of stages begins in `Work.scratch`.
    weights: Array  # For each level of the step, a stack of complex fields.
    is_complex: int  # Whether any weight has an imaginary part.
    is_noisy: int


class Plan(NamedTuple):
    equation: Equation
    rhs: RightHandSide
    fields: StructList[SteppedField]
    control: CflControl
    integrates_pressure: int


@inner
def add_weighted(field: SteppedField, team: Team, weight: Array, values: Array, out: Array) -> None:
    """out += weight·values, where `weight` is one of the weights of a stepped field."""
    start, stop = my_span(team, out)
    for i in range(start, stop, 2 * LANES):
        z = add_product(load_complex(out, i), weight, i, load_complex(values, i), field.is_complex)
        store_complex(out, i, z)


@inner
def begin_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Fill each field's `FieldNoise`, and freeze any transport noise over the step."""
    equation, team, state = plan.equation, work.team, field_views(State, sample.fields)
    if plan.integrates_pressure:
        combine(team, 1.0, state.p_integral, step.tau / 2, state.p, state.p_integral)
    increments, areas = work.scratch, work.scratch[1:]
    evaluate_noises(equation, plan.rhs, work, sample.fields, step, 1 / step.tau, increments, areas)
    if has_noise(equation):
        pressure = state.noise_pressure
        potential(equation.space, work, work.noise[: equation.noise.components], pressure)
        combine(team, 1 / step.tau, pressure, 0.0, pressure, pressure)
    if is_set(equation.transport.displacement):
        _freeze_transport(equation, work, state.u, step)


@inner
def _freeze_transport(equation: Equation, work: Work, u: Array, step: Step) -> None:
    """Leave the velocity σδβ/τ for the advection: as a vorticity, or in `work.advecting`."""
    scratch = field_views(Scratch, work.scratch)
    call(equation.transport.displacement, work, u, step, scratch.u)
    if equation.transport.of_vorticity:
        clear(work.team, scratch.transport)
        to_vorticity(equation.space, work, scratch.u, 1 / step.tau, scratch.transport)
    else:
        combine(work.team, 1 / step.tau, scratch.u, 0.0, scratch.u, scratch.u)
        for k in range(2):
            to_nodes(equation.space, work, scratch.u[k], work.advecting[k])


@inline
def drifts_of_state(
    plan: Plan, work: Work, sample: Sample, step: Step, time: float, measures: bool, out: int
) -> float:
    """Put the drift of a sample's stepped fields, at this time, in the field `out` of each block.

    If the call `measures`, it returns the frequency of convection, for `end_step`.
    """
    stage, drifts = (sample.fields, plan.rhs.state_slots), work.scratch[out:]
    return evaluate_drifts(plan.equation, plan.rhs, work, stage, step, time, measures, drifts)


@inline
def drifts_of_stage(
    plan: Plan, work: Work, given: int, step: Step, time: float, measures: bool, out: int
) -> float:
    """Put the drift of the field `given` of each block, at this time, in its field `out`.

    If the call `measures`, it returns the frequency of convection, for `end_step`.
    """
    stage, drifts = (work.scratch[given:], plan.rhs.scratch_slots), work.scratch[out:]
    return evaluate_drifts(plan.equation, plan.rhs, work, stage, step, time, measures, drifts)


@inner
def end_step(plan: Plan, work: Work, sample: Sample, step: Step, rate: float) -> None:
    """Derive the rest of the state from the new ω. `rate` is the frequency of convection."""
    equation, team, state = plan.equation, work.team, field_views(State, sample.fields)
    size = squared_size(plan.rhs, work, sample.fields)
    to_velocity(equation.space, work, state.omega, state.u)
    if plan.integrates_pressure:
        find_pressure(equation, equation.forces.total, work, sample.fields, step, step.next_time)
        combine(team, 1.0, state.p_integral, step.tau / 2, state.p, state.p_integral)
        combine(team, 1.0, state.p_integral, step.tau, state.noise_pressure, state.p_integral)
    choose_next_step(plan.control, work, sample, step, rate, size)


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """The pressure follows from the flow, so one that is given is ignored."""
    space, state = plan.equation.space, field_views(State, sample.fields)
    unused = field_views(Scratch, work.scratch).rest[0]
    clear(work.team, state.omega)
    to_vorticity(space, work, state.u, 1.0, state.omega)
    rate = vorticity_drift(space, work, state.omega, False, False, False, True, unused)
    choose_first_step(plan.control, work, sample, step.time, rate)
    _finish(plan, work, sample, step)


@inner
def _finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    find_pressure(plan.equation, plan.equation.forces.total, work, sample.fields, step, step.time)


class _SelfAdvection(NamedTuple):
    space: Space
    quadratic: Space  # It is quicker, but has no values at the grid's own points.
    stress: Hook  # A stress that shares the transforms, or empty.
    is_transported: int
    leaves_velocity: int
    adapts: int  # If so, the frequency must be that at the grid's own points.


@inner
def _advect(
    term: _SelfAdvection, work: Work, omega: Array, u: Array, measures: bool, out: Array
) -> float:
    transported, stressed = term.is_transported != 0, is_set(term.stress)
    keeps = term.leaves_velocity != 0
    call(term.stress, work, u, 1.0)
    on_the_grid = transported or stressed or keeps or (measures and term.adapts != 0)
    space = term.space if on_the_grid else term.quadratic
    return vorticity_drift(space, work, omega, transported, stressed, keeps, measures, out)


@inner
def _advect_with_transport(
    space: Space, work: Work, omega: Array, u: Array, measures: bool, out: Array
) -> float:
    transported_vorticity_drift(
        space, work, omega, field_views(Scratch, work.scratch).transport, out
    )
    return 0.0


def _right_hand_side(ops: FieldOps, equation: Equation, stepping: Stepping) -> RightHandSide:
    is_transported = int(bool(equation.transport.displacement))
    has_tracers = len(equation.tracers) > 0
    leaves_velocity = int(equation.is_self_advected and has_tracers and not is_transported)
    shares_stress = equation.is_self_advected and not (is_transported or has_tracers)
    advection, examples = Hook(), (ops.no_field, ops.no_fields, True, ops.no_field)
    if is_transported and equation.transport.of_vorticity:
        advection = ops.hook(_advect_with_transport, ops.space, *examples)
    elif equation.is_self_advected:
        stress = equation.stress.at_nodes if shares_stress else Hook()
        options = is_transported, leaves_velocity, int(bool(stepping.cfl))
        term = _SelfAdvection(ops.space, ops.quadratic, stress, *options)
        advection = ops.hook(_advect, term, *examples)
    return RightHandSide(
        ops.space,
        *stepped_slots(equation),
        advection,
        leaves_velocity,
        transport=Hook(),
        forces=equation.forces.body if shares_stress else equation.forces.total,
        noise_components=equation.noise.components,
        # If g reads the flow, the strong order is ½, which the Lévy area would not raise.
        draws_area=1 - equation.noise.reads_flow,
    )


def exponential_scheme(
    stages: type,
    weights: WeightRule,
    step: Kernel,
    order: int,
    stability: float,
    amplification: Callable[[Array, Array], Array],
    local_error: LocalError = BACKWARD_DIFFERENCES,
    trace: Callable[[Trace, Plan, list[list[Number]], float], list[Field]] | None = None,
) -> Scheme:
    """A scheme for periodic domains, which takes all terms, tracers and adaptive steps.

    Args:
        stages: A named tuple of the scratch of one stepped field. It begins as `FieldNoise` does.
        weights: The rule for the tables in `SteppedField.weights`.
        step: The kernel (plan, work, sample, step), from `begin_step` to `end_step`.
        order: The order in τ, without noise.
        stability: The largest τ·frequency of convection that an adaptive step may take. Take about
            1 for a scheme that amplifies every wave a little, as those of second order do.
        amplification: The factor by which a step multiplies a wave, from τ times its frequency and
            τ times its rate of damping.
        local_error: How the error of a step is estimated. An order above 2 needs its own.
        trace: The step as a graph, for its derivatives. It gets the trace, the plan, the weights of
            each stepped field and τ. It returns the stepped fields after the step.
    """
    if tuple(stages.__annotations__)[:2] != FieldNoise._fields:
        raise ValueError("a scheme's stages must begin with increment and area")
    if not 0 < stability < math.inf:
        raise ValueError("a scheme's stability must be finite and positive; take about 1")
    if local_error.kernel is None and order > 2:
        raise ValueError("backward differences misjudge an order above 2; give a LocalError")

    def plan(ops: FieldOps, equation: Equation, stepping: Stepping) -> Plan:
        rhs, fields = _right_hand_side(ops, equation, stepping), []
        noises = equation.noise.increment, *(tracer.noise for tracer in equation.tracers)
        for k, linear in enumerate(linear_terms(equation)):
            steps = (linear.over(tau, stepping) for tau in stepping.taus)
            tables = aligned([weight_fields(weights, one) for one in steps])
            slots = int(rhs.state_slots[k]), int(rhs.scratch_slots[k])
            flags = int(np.iscomplexobj(linear.rates)), int(bool(noises[k]))
            fields.append(SteppedField(*slots, tables, *flags))
        control = cfl_control(ops, equation, stepping, stability)
        return Plan(
            equation, rhs, StructList(fields[0], fields), control, int(stepping.integrates_pressure)
        )

    def trace_step(graph: Trace, plan: Plan, stepping: Stepping, variant: int) -> list[Field]:
        assert trace is not None
        tables = [field.weights[0] for field in plan.fields]
        traced = traced_weights(weights, graph, plan.equation, stepping, tables)
        return trace(graph, plan, traced, stepping.tau)

    return Scheme(
        State,
        StepControl(),
        scratch=SHARED_SCRATCH + stack_size(stages),
        tracer_scratch=stack_size(stages),
        order=order,
        plan=plan,
        start=_start,
        step=step,
        amplification=amplification,
        local_error=local_error,
        pressure=lambda state, tau: state.p + state.noise_pressure,
        finish=_finish,
        trace=trace_step if trace else None,
        needs=(Need.PERIODIC,),
        offers=(Need.VORTICITY, Need.ADAPTS),
    )
