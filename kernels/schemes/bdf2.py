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
from ..fields.named import ScalarField, VectorField, field_views, read, write
from ..fields.sample import Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import Hook, call, is_set
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from ..spaces.field_ops import FieldOps
from ..spaces.operators import curl, gradient, potential, pressure_laplacian, rotated_gradient
from ..terms.equation import (
    Equation,
    add_wall,
    convection_term,
    expose_scalar,
    let_waves_turn,
    noise_term,
    subtract_forces,
    turning,
)
from .auxiliary import weight
from .helmholtz import Inverse, Parts, inner_products, inverse_of, solve_viscous
from .scalar import ScalarStep, carry_scalar, scalar_step
from .scheme import Scheme, Stepping
from .steadying import steadying


class State(NamedTuple):
    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    side_pressure: ScalarField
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
    scalar: ScalarStep
    first_inverse: Inverse  # H = (aI - τνΔ)⁻¹ of the first step.
    inverse: Inverse
    steady: Hook  # See `steadying`.
    laplacian: Array  # -Δ in the pressure basis.
    turn: Array
    gamma: float


@inner
def bdf2_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """From step n to n + 1."""
    equation, space, tau = plan.equation, plan.equation.space, step.tau
    state, old = field_views(State, sample.fields), read(Numbers, sample.numbers)
    scratch, a, b = field_views(Scratch, work.scratch), 1 + old.b, old.b

    # The explicit terms.
    c = convection_term(equation, work, state.u, step, scratch.convection)
    carried = carry_scalar(plan.scalar, work, sample, step, b)
    noise = noise_term(equation, work, state.u, step, work.noise)
    s = weight(equation.scale, work, sample, state.u, noise, plan.gamma * tau)
    if is_set(equation.noise):
        potential(space, work, noise, scratch.chi)
    if equation.old_rules:
        _extrapolate(equation, work, b, sample.fields)
    for field in (state.u, state.old_u, c, state.old_convection):
        let_waves_turn(equation, work, plan.turn, field)  # As an integrating factor.
    if not equation.old_rules:
        _extrapolate(equation, work, b, sample.fields)
        if len(plan.turn) and is_set(equation.noise):  # The budget reads the noise as it was.
            copy(work.team, noise, scratch.lag)
            noise = scratch.lag
            for field in (noise, state.old_noise):
                let_waves_turn(equation, work, plan.turn, field)
    _gather_history(work, tau, b, noise, sample.fields)
    gradient(space, work, work.term[0], scratch.lag)
    subtract_forces(equation, work, scratch.guess, step, scratch.lag)

    # By (1), ũ = ũ₁ - τξHc, and so (2) gives ξ.
    parts = Parts(plan.inverse if b else plan.first_inverse, state.u, scratch.lag, c, work.noise)
    dots = inner_products(equation, work, parts, s, 0.0)
    history = (a + b) * old.xi - b * old.old_xi
    known = history + plan.gamma * tau + tau * (dots.c_first + carried.c_first)
    xi = known / (a + plan.gamma * tau + tau * tau * (dots.c_hc + carried.c_hc))
    write(sample.numbers, Numbers(xi, 1.0, old.xi, 0.5))
    call(plan.scalar.solve, work, sample, tau, xi, b)
    solve_viscous(work, parts, -tau * xi, 0.0, state.u[:0], state.u)
    call(plan.steady, work, state.old_u, state.u)
    add_wall(equation, work, state.u)

    # (3)
    potential(space, work, state.u, scratch.phi)
    gradient(space, work, scratch.phi, work.term)
    _correct(plan, work, a, tau, sample.fields)


@inline
def _extrapolate(equation: Equation, work: Work, b: float, fields: Array) -> None:
    """The flow at the end of the step, for the forces."""
    if equation.forces_read_flow:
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
            now, kick = load(u, i), load(new, i)
            store(u, i, fma(a + b, now, fma(a, kick, -b * (load(old_u, i) + load(old, i)))))
            store(old_u, i, now)
            store(old, i, kick)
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
    rate, viscosity = a / tau, plan.equation.viscosity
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
    combine(work.team, -equation.viscosity, acceleration, -1.0, c, acceleration)
    expose_scalar(equation, work, sample.fields, 0)
    call(equation.forces, work, state.u, step.time, 1.0, acceleration)
    potential(space, work, acceleration, state.p)


def _amplification(turn: Array, damping: Array) -> Array:
    a, half_b, c = 1.5 + damping, 1 - 1j * turn, 0.5 - 1j * turn
    root = np.sqrt(half_b**2 - a * c)
    return np.maximum(abs(half_b + root), abs(half_b - root)) / a


def _plan(ops: FieldOps, equation: Equation, run: Stepping) -> Plan:
    first, later = (inverse_of(ops, equation, a, run.tau) for a in (1.0, 1.5))
    scalar, turn = scalar_step(ops, equation, run), turning(equation, run.tau)
    steady, laplacian = steadying(ops, equation, 1.5, run.tau), pressure_laplacian(equation.space)
    return Plan(equation, scalar, first, later, steady, laplacian, turn, run.gamma)


def _pressure(state: State, tau: float) -> Array:
    """With the potential of the last step's noise."""
    return state.p + (1 / tau) * state.old_chi


BDF2 = Scheme(
    State,
    Numbers(1.0, 1.0, 1.0, 0.0),
    Scratch,
    2,
    _plan,
    _start,
    bdf2_step,
    _amplification,
    _pressure,
    multistep=True,
)
