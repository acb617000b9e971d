"""The scheme of Huang, Wang and Xu (arXiv:2511.15230), with two auxiliary variables.

With c = (uⁿ·∇)uⁿ and G = g(uⁿ)δW, a step solves

    ũ - uⁿ = τνΔũ - τξc - τ∇pⁿ + τf + ηG,    ũ = 0 on the walls          (1)
    ξ - ξⁿ = τ(c, ũ) - γτ(ξ - 1)                                          (2)
    η - ηⁿ = -(G, ũ - uⁿ - G)                                             (3)
    uⁿ⁺¹ - ũ + τ∇(pⁿ⁺¹ - pⁿ) = 0,    div uⁿ⁺¹ = 0                         (4)

The paper has neither the force f nor the reversion γ, nor waves or a scalar. Coloured noise has a G
of order τ, whose last term in (3) is too weak to hold η. So (3) then gains -κ(η - 1).
"""

from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import clear, combine, copy
from ..fields.named import ScalarField, VectorField, field_views, read, write
from ..fields.sample import Auxiliary, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set
from ..spaces.field_ops import FieldOps
from ..spaces.operators import gradient, potential, split
from ..terms.equation import (
    Equation,
    add_wall,
    convection_term,
    expose_scalar,
    is_driven,
    is_gravity,
    let_waves_turn,
    noise_term,
    subtract_forces,
    turning,
)
from .auxiliary import solve_pair, weight
from .helmholtz import Inverse, Parts, inner_products, inverse_of, solve_viscous
from .scalar import ScalarStep, carry_scalar, scalar_step
from .scheme import Scheme, Stepping
from .steadying import steadying


class State(NamedTuple):
    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    side_pressure: ScalarField
    tau_grad_p: VectorField  # The steps need no more of p, which is found when it is read.


class Scratch(NamedTuple):
    convection: VectorField
    lag: VectorField  # τ∇pⁿ - τf


class Plan(NamedTuple):
    equation: Equation
    scalar: ScalarStep
    inverse: Inverse  # H = (I - τνΔ)⁻¹
    steady: Hook  # See `steadying`.
    turn: Array
    gamma: float
    eta_reversion: float  # 1, or 0 to drop the last G of (3).
    eta_pull: float  # κ = T/(T + τ), with the correlation time T.
    held: int  # Whether ξ and η are held at 1.
    integrates_pressure: int


@inner
def tav_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """From step n to n + 1."""
    equation, tau = plan.equation, step.tau
    state, old = field_views(State, sample.fields), read(Auxiliary, sample.numbers)
    scratch = field_views(Scratch, work.scratch)

    # The explicit terms.
    c = convection_term(equation, work, state.u, step, scratch.convection)
    carried = carry_scalar(plan.scalar, work, sample, step, 0.0)
    lag = state.tau_grad_p
    if is_driven(equation):
        lag = scratch.lag
        copy(work.team, state.tau_grad_p, lag)
        subtract_forces(equation, work, state.u, step, lag)
    noise = noise_term(equation, work, state.u, step, work.noise[: equation.noise_components])

    # By (1), ũ = ũ₁ + ξũ₂ + ηũ₃ with ũ₁ = H(uⁿ - τ∇pⁿ + τf), ũ₂ = -τHc and ũ₃ = HG.
    # That turns (2) and (3) into a symmetric system for ξ and η.
    parts = Parts(plan.inverse, state.u, lag, c, noise)
    s = weight(equation.scale, work, sample, state.u, noise, plan.gamma * tau)
    dots = inner_products(equation, work, parts, s, plan.eta_reversion)
    xi, eta = solve_pair(
        a11=1 + plan.gamma * tau + tau * tau * (dots.c_hc + carried.c_hc),  # 1 + γτ - τ(c, ũ₂)
        a12=-tau * dots.noise_hc,  # (G, ũ₂)
        a22=1 + plan.eta_pull + dots.noise_hnoise,  # 1 + κ + (G, ũ₃)
        b1=old.xi + plan.gamma * tau + tau * (dots.c_first + carried.c_first),  # ξⁿ + γτ + τ(c, ũ₁)
        b2=old.eta + plan.eta_pull - dots.noise_first,  # ηⁿ + κ - (G, ũ₁ - uⁿ - G)
    )
    if plan.held:  # Both are 1, yet still turn NaN when the flow does.
        xi = eta = 1 + 0 * (xi + eta)
    write(sample.numbers, Auxiliary(xi, eta))
    call(plan.scalar.solve, work, sample, tau, xi, 0.0)

    # By (4), ũ + τ∇pⁿ = uⁿ⁺¹ + τ∇pⁿ⁺¹. Form the left side in place, and split it.
    if is_set(plan.steady):
        combine(work.team, 1.0, state.u, 1.0, state.tau_grad_p, work.forcing)
    solve_viscous(work, parts, -tau * xi, eta, state.tau_grad_p, state.u)
    call(plan.steady, work, work.forcing, state.u)
    add_wall(equation, work, state.u)
    split(equation.space, work, state.u, state.tau_grad_p, plan.integrates_pressure != 0)
    if plan.integrates_pressure:  # That has left τpⁿ⁺¹ in `work.pressure`.
        combine(work.team, 1.0, state.p_integral, 1.0, work.pressure, state.p_integral)
    let_waves_turn(equation, work, plan.turn, state.u)


@inner
def _finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    state = field_views(State, sample.fields)
    potential(plan.equation.space, work, state.tau_grad_p, state.p)
    combine(work.team, 1 / step.tau, state.p, 0.0, state.p, state.p)


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """Unless it is given, p⁰ is 0, or the potential of forces that would else stir the fluid."""
    equation, state, tau_p = plan.equation, field_views(State, sample.fields), work.term[0]
    if (equation.starts_balanced or is_gravity(equation, work)) and not has_pressure:
        clear(work.team, state.tau_grad_p)
        expose_scalar(equation, work, sample.fields, 0)
        call(equation.forces, work, state.u, step.time, 1.0, state.tau_grad_p)
        potential(equation.space, work, state.tau_grad_p, state.p)
    combine(work.team, step.tau, state.p, 0.0, state.p, tau_p)
    gradient(equation.space, work, tau_p, state.tau_grad_p)


def _amplification(turn: Array, damping: Array) -> Array:
    return np.hypot(1, turn) / (1 + damping)


def _variant(eta_reversion: float, held: int) -> Scheme:
    def plan(ops: FieldOps, equation: Equation, run: Stepping) -> Plan:
        return Plan(
            equation,
            scalar_step(ops, equation, run, held),
            inverse_of(ops, equation, 1.0, run.tau),
            steadying(ops, equation, 1.0, run.tau),
            turning(equation, run.tau),
            run.gamma,
            eta_reversion,
            equation.correlation_time / (equation.correlation_time + run.tau),
            held,
            int(run.integrates_pressure),
        )

    ones = Auxiliary(1.0, 1.0)
    return Scheme(State, ones, Scratch, 1, plan, _start, tav_step, _amplification, finish=_finish)


TAV = _variant(eta_reversion=1.0, held=0)
WITHOUT_REVERSION = _variant(eta_reversion=0.0, held=0)
SEMI_IMPLICIT = _variant(eta_reversion=0.0, held=1)
