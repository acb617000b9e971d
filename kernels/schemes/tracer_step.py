"""The step of the tracers, for the schemes with auxiliary variables.

With a = 1 + b, the extrapolated advection c and coupling s, the source q and the noise N,

    aθⁿ⁺¹ - (a + b)θⁿ + bθⁿ⁻¹ = τκΔθⁿ⁺¹ - τζc - τs + τq + aNⁿ - bNⁿ⁻¹
    aζ - (a + b)ζⁿ + bζⁿ⁻¹ = τ(c, θⁿ⁺¹)/max‖θ‖² - γτ(ζ - 1)

`tav` has b = 0. The forces get θ extrapolated. By the old rules ζ is ξ, whose equation gains the
product.
"""

from typing import NamedTuple

from ..fields.arithmetic import combine, dot, total
from ..fields.named import ScalarField, field_views, read, write
from ..fields.sample import NO_ROW, NO_STEP, Flow, Sample, Size, Step, TracerNumbers
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import Hook, call, is_set, value_of
from ..jit.references import StructList
from ..jit.team import my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, splat, store
from ..spaces.field_ops import FieldOps
from ..terms.equation import Equation, Tracer, hold_walls, moving_walls, subtract_mean, tracer_state
from .auxiliary import grown
from .scheme import Stepping


class TracerScratch(NamedTuple):
    advection: ScalarField
    known: ScalarField  # The coupling, and then all of the right side but the advection.
    noise: ScalarField
    guess: ScalarField


class _OneTracer(NamedTuple):
    tracer: Tracer
    first_h: Array  # (aI - τκΔ)⁻¹ for b = 0,
    h: Array  # and for b = ½.


class _Plan(NamedTuple):
    tracers: StructList[_OneTracer]
    shared_scale: float  # The weight of the product in the equation of ξ by the old rules, or 0.
    pull: float  # γτ
    is_frozen: int  # Whether ζ stays 1.


class TracerStep(NamedTuple):
    """The two halves of the step. Both are empty without tracers."""

    prepare: Hook  # (work, sample, step, b), after convection and before the forces and the noise.
    solve: Hook  # (work, sample, τ, ξ, b)


class TracerProducts(NamedTuple):
    """The tracers' share of the `Products` of these names: 0, or NaN once a tracer has failed."""

    c_first: float
    c_hc: float


@inner
def _prepare(plan: _Plan, work: Work, sample: Sample, step: Step, b: float) -> TracerProducts:
    c_first = c_hc = 0.0
    for read_one in plan.tracers:
        theta = tracer_state(read_one.tracer, sample.fields).theta
        call(read_one.tracer.show_to_sources, work, theta)
    for one in plan.tracers:
        tracer, tau = one.tracer, step.tau
        row = sample.numbers[tracer.slots.numbers :]
        own_b = b * read(TracerNumbers, row).has_history
        scratch = field_views(TracerScratch, work.scratch[tracer.slots.scratch :])
        _gather_known(tracer, work, sample.fields, step, own_b)
        h = one.h if own_b else one.first_h
        first, second = _products(work, h, scratch.advection, scratch.known)
        if is_set(tracer.walls):  # (c, θ) is 0 only if the sum includes the walls.
            first += dot(work, scratch.advection, moving_walls(tracer, work).values)
        c_first, c_hc = c_first + plan.shared_scale * first, c_hc + plan.shared_scale * second
        if not (plan.shared_scale or plan.is_frozen):
            subtract_mean(work, tracer.constant, scratch.known, work.term[0])
            square = dot(work, work.term[0], work.term[0]) / ((1 + own_b) * (1 + own_b))
            square = max(square, tracer.least_square)
            _solve_zeta(row, plan.pull, square, tau * first, tau * tau * second, own_b)
    for shown in plan.tracers:
        guess = field_views(TracerScratch, work.scratch[shown.tracer.slots.scratch :]).guess
        call(shown.tracer.show_to_forces, work, guess)
    return TracerProducts(c_first, c_hc)


@inner
def _gather_known(tracer: Tracer, work: Work, fields: Array, step: Step, b: float) -> None:
    """Evaluate a tracer's explicit terms, and shift its history by a step."""
    tau, a, u = step.tau, 1 + b, field_views(Flow, fields).u
    state = tracer_state(tracer, fields)
    scratch = field_views(TracerScratch, work.scratch[tracer.slots.scratch :])
    call(tracer.advection, work, state.theta, scratch.advection)
    call(tracer.coupling, work, u, state.theta, step.time, scratch.known)
    call(tracer.noise, work, state.theta, step, scratch.noise)
    call(tracer.show_to_noise, work, state.theta)
    start, stop = my_span(work.team, state.theta)
    for i in range(start, stop, LANES):
        now, old, c = load(state.theta, i), load(state.old_theta, i), load(scratch.advection, i)
        coupling, noise = tau * load(scratch.known, i), load(scratch.noise, i)
        history = b * (load(state.old_terms, i) - old)
        store(scratch.known, i, fma(a + b, now - coupling, fma(a, noise, history)))
        store(scratch.advection, i, fma(a + b, c, -2 * b * load(state.old_advection, i)))
        store(scratch.guess, i, fma(a + b, now, -2 * b * old))
        store(state.old_terms, i, 2.0 * coupling - noise)
        store(state.old_advection, i, c)
        store(state.old_theta, i, now)
    call(tracer.source, work, step.next_time, tau, scratch.known)
    if is_set(tracer.walls):
        call(tracer.walls, work, step.next_time)
        combine(
            work.team, 1.0, scratch.known, tau, moving_walls(tracer, work).diffusion, scratch.known
        )


@inline
def _solve_zeta(
    row: Array, pull: float, square: float, first: float, second: float, b: float
) -> None:
    """Update a tracer's numbers, given its ‖θ‖² and that τ(c, θⁿ⁺¹) = first - ζ·second."""
    old, a = read(TracerNumbers, row), 1 + b
    peak, lent = grown(Size(old.peak, old.lent), square, old.zeta, pull)
    first, second = (first / peak, second / peak) if peak > 0 else (0.0, 0.0)
    zeta = ((a + b) * old.zeta - b * old.old_zeta + pull + first) / (a + pull + second)
    drift = max(old.zeta_drift, abs(zeta - 1))
    write(row, TracerNumbers(peak, lent, zeta, old.zeta, drift, old.has_history))


@inner
def _products(work: Work, h: Array, c: Array, known: Array) -> tuple[float, float]:
    """(Hc, known) and (Hc, c), in one pass."""
    (first, last), length = my_blocks(work.team, len(h)), h.shape[1] * h.shape[2]
    for block in range(first, last):
        with_known = with_c = splat(0.0)
        for i in range(block * length, (block + 1) * length, LANES):
            hc = load(h, i) * load(c, i)
            with_known, with_c = fma(hc, load(known, i), with_known), fma(hc, load(c, i), with_c)
        store(work.sums[block], 0, with_known)
        store(work.sums[block], LANES, with_c)
    return total(work, 0), total(work, 1)


_HAS_HISTORY = TracerNumbers._fields.index("has_history")


@inner
def _solve(plan: _Plan, work: Work, sample: Sample, tau: float, xi: float, b: float) -> None:
    for one in plan.tracers:
        slots, theta = one.tracer.slots, tracer_state(one.tracer, sample.fields).theta
        advection, known, _, _ = field_views(TracerScratch, work.scratch[slots.scratch :])
        numbers = read(TracerNumbers, sample.numbers[slots.numbers :])
        factor = -tau * (xi if plan.shared_scale else numbers.zeta)
        h = one.h if b * numbers.has_history else one.first_h
        sample.numbers[slots.numbers + _HAS_HISTORY] = 1.0
        start, stop = my_span(work.team, theta)
        for i in range(start, stop, LANES):
            store(theta, i, load(h, i) * fma(factor, load(advection, i), load(known, i)))
        hold_walls(one.tracer, work, theta)


@inline
def prepare_tracers(
    tracers: TracerStep, work: Work, sample: Sample, step: Step, b: float
) -> TracerProducts:
    """Take the first half of the tracers' step."""
    return value_of(tracers.prepare, TracerProducts(0.0, 0.0), work, sample, step, b)


def tracer_step(
    ops: FieldOps, equation: Equation, stepping: Stepping, is_frozen: int = 0
) -> TracerStep:
    """The step of an equation's tracers. With `is_frozen` their ζ stay 1."""
    if not equation.tracers:
        return TracerStep(Hook(), Hook())
    each = [
        _OneTracer(
            one, *(aligned(one.interior / (a + stepping.tau * one.damping)) for a in (1.0, 1.5))
        )
        for one in equation.tracers
    ]
    shared_scale, pull = stepping.scale * equation.old_rules, stepping.tracer_gamma * stepping.tau
    plan = ops.struct_ref(_Plan(StructList(each[0], each), shared_scale, pull, is_frozen))
    sample = Sample(ops.no_fields, NO_ROW)
    prepare = ops.hook(_prepare, plan, sample, NO_STEP, 0.0)
    return TracerStep(prepare, ops.hook(_solve, plan, sample, 0.0, 0.0, 0.0))
