"""The step of a scalar, for the schemes with an auxiliary variable.

With a = 1 + b, the extrapolated convection c and stirring s, the source q and the noise N,

    aθⁿ⁺¹ - (a + b)θⁿ + bθⁿ⁻¹ = τκΔθⁿ⁺¹ - τζc - τs + τq + aNⁿ - bNⁿ⁻¹
    aζ - (a + b)ζⁿ + bζⁿ⁻¹ = τ(c, θⁿ⁺¹)/max‖θ‖² - γτ(ζ - 1)

`tav` has b = 0. The forces get θ extrapolated. By the old rules ζ is ξ, whose equation gains the
product.
"""

from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import dot, total
from ..fields.named import ScalarField, field_views, read, stack_size, write
from ..fields.sample import EXTRAS, Extras, Flow, Sample, Size, Step
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import Hook, call
from ..jit.team import my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, splat, store
from ..spaces.field_ops import FieldOps
from ..terms.equation import Equation, ScalarEquation, less_mean, no_step
from .auxiliary import grown
from .scheme import Stepping


class ScalarState(NamedTuple):
    """The last fields of a sample that has a scalar."""

    old_scalar_terms: ScalarField  # 2τs - N
    old_scalar_convection: ScalarField
    old_scalar: ScalarField
    scalar: ScalarField


class ScalarScratch(NamedTuple):
    """The last fields of its scratch."""

    convection: ScalarField
    known: ScalarField  # The stirring, and then all of the right side but convection.
    noise: ScalarField
    guess: ScalarField


SCALAR_FIELDS = stack_size(ScalarState)
_HISTORY = Extras._fields.index("scalar_history") - EXTRAS


class _Plan(NamedTuple):
    equation: ScalarEquation
    shared_scale: float  # The weight in the equation of ξ by the old rules, or 0.
    pull: float  # γτ
    held: int  # Whether ζ is held at 1.
    first_h: Array  # (aI - τκΔ)⁻¹ for b = 0,
    h: Array  # and for b = ½.


class ScalarStep(NamedTuple):
    """Both are empty without a scalar."""

    prepare: Hook  # (work, sample, step, b), after convection and before the forces and the noise.
    solve: Hook  # (work, sample, τ, ξ, b)


class Carried(NamedTuple):
    """The scalar's share of the `Products` of these names: 0, or NaN once it has failed."""

    c_first: float
    c_hc: float


@inner
def _prepare(plan: _Plan, work: Work, sample: Sample, step: Step, b: float) -> None:
    b *= read(Extras, sample.numbers[-EXTRAS:]).scalar_history
    equation, tau, a = plan.equation, step.tau, 1 + b
    state = field_views(ScalarState, sample.fields[-SCALAR_FIELDS:])
    scratch = field_views(ScalarScratch, work.scratch[-SCALAR_FIELDS:])
    u = field_views(Flow, sample.fields).u
    call(equation.convection, work, state.scalar, scratch.convection)
    call(equation.stirring, work, u, state.scalar, step.time, scratch.known)
    call(equation.noise, work, state.scalar, step, scratch.noise)
    call(equation.show_to_g, work, state.scalar)
    start, stop = my_span(work.team, state.scalar)
    for i in range(start, stop, LANES):
        now, old, c = load(state.scalar, i), load(state.old_scalar, i), load(scratch.convection, i)
        stirred, kick = tau * load(scratch.known, i), load(scratch.noise, i)
        history = b * (load(state.old_scalar_terms, i) - old)
        store(scratch.known, i, fma(a + b, now - stirred, fma(a, kick, history)))
        store(scratch.convection, i, fma(a + b, c, -2 * b * load(state.old_scalar_convection, i)))
        store(scratch.guess, i, fma(a + b, now, -2 * b * old))
        store(state.old_scalar_terms, i, 2.0 * stirred - kick)
        store(state.old_scalar_convection, i, c)
        store(state.old_scalar, i, now)
    call(equation.source, work, step.next_time, tau, scratch.known)
    call(equation.expose, work, scratch.guess)
    first, second = _products(
        work, plan.h if b else plan.first_h, scratch.convection, scratch.known
    )
    write(work.exchange, Carried(plan.shared_scale * first, plan.shared_scale * second))
    if not (plan.shared_scale or plan.held):
        _find_zeta(plan, work, sample.numbers[-EXTRAS:], tau * first, tau * tau * second, b)


@inline
def _find_zeta(plan: _Plan, work: Work, row: Array, first: float, second: float, b: float) -> None:
    """With τ(c, θⁿ⁺¹) = first - ζ·second."""
    old, a, rest = read(Extras, row), 1 + b, work.term[0]
    known = field_views(ScalarScratch, work.scratch[-SCALAR_FIELDS:]).known
    less_mean(work, plan.equation.constant, known, rest)
    square = max(dot(work, rest, rest) / (a * a), plan.equation.least_square)
    peak, lent = grown(Size(old.scalar_peak, old.scalar_lent), square, old.zeta, plan.pull)
    first, second = (first / peak, second / peak) if peak > 0 else (0.0, 0.0)
    zeta = ((a + b) * old.zeta - b * old.old_zeta + plan.pull + first) / (a + plan.pull + second)
    drift = max(old.zeta_drift, abs(zeta - 1))
    write(row, Extras(old.peak, old.lent, peak, lent, zeta, old.zeta, drift, old.scalar_history))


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


@inner
def _solve(plan: _Plan, work: Work, sample: Sample, tau: float, xi: float, b: float) -> None:
    scratch, theta = field_views(ScalarScratch, work.scratch[-SCALAR_FIELDS:]), sample.fields[-1]
    extras = read(Extras, sample.numbers[-EXTRAS:])
    factor = -tau * (xi if plan.shared_scale else extras.zeta)
    h = plan.h if b * extras.scalar_history else plan.first_h
    start, stop = my_span(work.team, theta)
    sample.numbers[_HISTORY] = 1.0
    for i in range(start, stop, LANES):
        store(
            theta, i, load(h, i) * fma(factor, load(scratch.convection, i), load(scratch.known, i))
        )


@inline
def carry_scalar(scalar: ScalarStep, work: Work, sample: Sample, step: Step, b: float) -> Carried:
    """Take the scalar's explicit terms. Without a scalar its products are 0."""
    call(scalar.prepare, work, sample, step, b)
    return read(Carried, work.exchange)


def scalar_step(ops: FieldOps, equation: Equation, run: Stepping, held: int = 0) -> ScalarStep:
    """The two halves of the step."""
    if not (scalar := equation.scalar).convection:
        return ScalarStep(Hook(), Hook())
    first, later = (aligned(scalar.interior / (a + run.tau * scalar.damping)) for a in (1.0, 1.5))
    shared = equation.scale * equation.old_rules
    plan = _Plan(scalar, shared, run.scalar_gamma * run.tau, held, first, later)
    sample = Sample(ops.no_fields, np.zeros(0))
    prepare = ops.hook(_prepare, plan, sample, no_step(), 0.0)
    return ScalarStep(prepare, ops.hook(_solve, plan, sample, 0.0, 0.0, 0.0))
