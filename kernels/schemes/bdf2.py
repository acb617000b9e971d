"""Backward differences of second order, with the noise projected and one auxiliary variable.

With a = 3/2, b = 1/2, c = 2cⁿ - cⁿ⁻¹ and Gⁿ = g(uⁿ)δW - ∇χⁿ free of divergence, a step solves

    aũ - (a + b)uⁿ + buⁿ⁻¹ = τνΔũ - τξc - τ∇pⁿ + τf + aGⁿ - bGⁿ⁻¹         (1)
    aξ - (a + b)ξⁿ + bξⁿ⁻¹ = τ(c, ũ) - γτ(ξ - 1)                           (2)
    uⁿ⁺¹ = ũ - ∇φ,    div uⁿ⁺¹ = 0,    pⁿ⁺¹ = pⁿ + aφ/τ - ν div ũ          (3)

The first step has a = 1 and b = 0.
"""

from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import combine, copy
from ..fields.named import ScalarField, VectorField, field_views, read, stack_size, write
from ..fields.sample import Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, Indices, inline, inner
from ..jit.hooks import Hook, call
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from ..spaces.field_ops import FieldOps
from ..spaces.operators import curl, gradient, potential, pressure_laplacian, rotated_gradient
from ..terms.equation import (
    Equation,
    add_lid,
    advance_waves,
    convection_term,
    has_noise,
    noise_term,
    phase_factors,
    show_tracers,
    subtract_forces,
)
from .auxiliary import Weighting, weight, weighting_of
from .helmholtz import Inverse, RightSide, inner_products, inverse_of, solve_viscous
from .scheme import BACKWARD_DIFFERENCES, History, Scheme, Stepping
from .stabilization import stabilization
from .tracer_step import TracerScratch, TracerStep, prepare_tracers, tracer_step


class State(NamedTuple):
    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    diagnostic_pressure: ScalarField
    old_u: VectorField
    old_noise: VectorField  # Before its projection.
    old_chi: ScalarField
    old_convection: VectorField


class Numbers(NamedTuple):
    xi: float
    eta: float  # Stays 1.
    old_xi: float
    b: float  # The weight of the history in the next step.


class Scratch(NamedTuple):
    convection: VectorField
    chi: ScalarField
    lag: VectorField  # τ∇pⁿ - τf, and the gradient parts of the noise.
    phi: ScalarField
    guess: VectorField  # 2uⁿ - uⁿ⁻¹


class Plan(NamedTuple):
    equation: Equation
    tracers: TracerStep
    first_inverse: Inverse  # H = (aI - τνΔ)⁻¹ of the first step.
    inverse: Inverse
    stabilize: Hook  # See `stabilization.py`.
    laplacian: Array  # -Δ in the pressure basis.
    phases: Array  # See `phase_factors`.
    weighting: Weighting
    gamma: float


@inner
def bdf2_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Advance a sample from step n to step n + 1."""
    equation, space, tau = plan.equation, plan.equation.space, step.tau
    state, old = field_views(State, sample.fields), read(Numbers, sample.numbers)
    scratch, a, b = field_views(Scratch, work.scratch), 1 + old.b, old.b

    # The explicit terms.
    c = convection_term(equation, work, state.u, step, scratch.convection)
    of_tracers = prepare_tracers(plan.tracers, work, sample, step, b)
    noise = noise_term(equation, work, state.u, step, work.noise)
    s = weight(plan.weighting, work, sample, state.u, noise)
    if has_noise(equation):
        potential(space, work, noise, scratch.chi)
    if equation.old_rules:
        _extrapolate(equation, work, b, sample.fields)
    for field in (state.u, state.old_u, c, state.old_convection):
        advance_waves(equation, work, plan.phases, field)  # As an integrating factor.
    if not equation.old_rules:
        _extrapolate(equation, work, b, sample.fields)
        if len(plan.phases) and has_noise(equation):  # The budget reads the noise as it was.
            copy(work.team, noise, scratch.lag)
            noise = scratch.lag
            for field in (noise, state.old_noise):
                advance_waves(equation, work, plan.phases, field)
    _gather_history(work, tau, b, noise, sample.fields)
    gradient(space, work, work.term[0], scratch.lag)
    subtract_forces(equation, work, scratch.guess, step, scratch.lag)

    # By (1), ũ = ũ₁ - τξHc, and so (2) gives ξ.
    parts = RightSide(
        plan.inverse if b else plan.first_inverse, state.u, scratch.lag, c, work.noise
    )
    dots = inner_products(equation, work, parts, s, 0.0)
    history = (a + b) * old.xi - b * old.old_xi
    known = history + plan.gamma * tau + tau * (dots.c_first + of_tracers.c_first)
    xi = known / (a + plan.gamma * tau + tau * tau * (dots.c_hc + of_tracers.c_hc))
    write(sample.numbers, Numbers(xi, 1.0, old.xi, 0.5))
    call(plan.tracers.solve, work, sample, tau, xi, b)
    solve_viscous(work, parts, -tau * xi, 0.0, state.u[:0], state.u)
    call(plan.stabilize, work, state.old_u, state.u)
    add_lid(equation, work, state.u)

    # (3)
    potential(space, work, state.u, scratch.phi)
    gradient(space, work, scratch.phi, work.term)
    _correct(plan, work, a, tau, sample.fields)


@inline
def _extrapolate(equation: Equation, work: Work, b: float, fields: Array) -> None:
    """Extrapolate the flow to the end of the step, for the forces."""
    if equation.forces.reads_flow:
        state, guess = field_views(State, fields), field_views(Scratch, work.scratch).guess
        combine(work.team, (1 + b) + b, state.u, -2 * b, state.old_u, guess)


@inner
def _gather_history(work: Work, tau: float, b: float, noise: Array, fields: Array) -> None:
    """Collect what is known beforehand, and shift the history by a step.

    With the noise N = G + ∇χ: c is extrapolated, u becomes (a + b)uⁿ - buⁿ⁻¹ + aNⁿ - bNⁿ⁻¹, and
    `work.term[0]` gets τp + aχⁿ - bχⁿ⁻¹, whose one gradient serves p and both projections.
    """
    state, scratch, a = field_views(State, fields), field_views(Scratch, work.scratch), 1 + b
    start, stop = my_span(work.team, state.p)
    for k in range(2):
        u, old_u, new, old = state.u[k], state.old_u[k], noise[k], state.old_noise[k]
        for i in range(start, stop, LANES):
            now, new_noise = load(u, i), load(new, i)
            store(u, i, fma(a + b, now, fma(a, new_noise, -b * (load(old_u, i) + load(old, i)))))
            store(old_u, i, now)
            store(old, i, new_noise)
        c, old_c = scratch.convection[k], state.old_convection[k]
        for i in range(start, stop, LANES):
            now = load(c, i)
            store(c, i, fma(a + b, now, -2 * b * load(old_c, i)))
            store(old_c, i, now)
    for i in range(start, stop, LANES):
        chi = load(scratch.chi, i)
        store(work.term, i, fma(tau, load(state.p, i), fma(a, chi, -b * load(state.old_chi, i))))
        store(state.old_chi, i, chi)


@inner
def _correct(plan: Plan, work: Work, a: float, tau: float, fields: Array) -> None:
    """u = ũ - ∇φ and p += aφ/τ - νΔφ, with ∇φ in `work.term`. χ joins the integral of p."""
    state, phi = field_views(State, fields), field_views(Scratch, work.scratch).phi
    rate, viscosity = a / tau, plan.equation.linear.viscosity
    start, stop = my_span(work.team, phi)
    for i in range(start, stop, LANES):
        for j in (i, phi.size + i):
            store(state.u, j, load(state.u, j) - load(work.term, j))
        p = fma(fma(viscosity, load(plan.laplacian, i), rate), load(phi, i), load(state.p, i))
        store(state.p, i, p)
        store(state.p_integral, i, fma(tau, p, load(state.p_integral, i) + load(state.old_chi, i)))


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """Unless it is given, p⁰ is the potential of νΔu - c + f."""
    if has_pressure:
        return
    equation, space = plan.equation, plan.equation.space
    state, scratch = field_views(State, sample.fields), field_views(Scratch, work.scratch)
    c, acceleration = scratch.convection, scratch.lag
    curl(space, work, state.u, scratch.phi)
    rotated_gradient(space, work, scratch.phi, acceleration)
    convection_term(equation, work, state.u, step, c)
    combine(work.team, -equation.linear.viscosity, acceleration, -1.0, c, acceleration)
    show_tracers(equation, work, sample.fields, 0)
    call(equation.forces.total, work, state.u, step.time, 1.0, acceleration)
    potential(space, work, acceleration, state.p)


def _amplification(phase: Array, damping: Array) -> Array:
    a, half_b, c = 1.5 + damping, 1 - 1j * phase, 0.5 - 1j * phase
    root = np.sqrt(half_b**2 - a * c)
    return np.maximum(abs(half_b + root), abs(half_b - root)) / a


def _plan(ops: FieldOps, equation: Equation, stepping: Stepping) -> Plan:
    return Plan(
        equation,
        tracer_step(ops, equation, stepping),
        inverse_of(ops, equation, 1.0, stepping.tau),
        inverse_of(ops, equation, 1.5, stepping.tau),
        stabilization(ops, equation, 1.5, stepping.tau),
        pressure_laplacian(equation.space),
        phase_factors(equation, stepping.tau),
        weighting_of(stepping),
        stepping.gamma,
    )


def _pressure(state: State, tau: float) -> Array:
    """The pressure to report, which includes the potential of the last step's noise."""
    return state.p + (1 / tau) * state.old_chi


def _forget(numbers: Array, samples: Indices) -> None:
    read(Numbers, numbers).b[samples] = 0


BDF2 = Scheme(
    State,
    Numbers(1.0, 1.0, 1.0, 0.0),
    scratch=stack_size(Scratch),
    tracer_scratch=stack_size(TracerScratch),
    order=2,
    plan=_plan,
    start=_start,
    step=bdf2_step,
    amplification=_amplification,
    local_error=BACKWARD_DIFFERENCES,
    pressure=_pressure,
    history=History(lambda fields: field_views(State, fields).old_u, _forget),
)
