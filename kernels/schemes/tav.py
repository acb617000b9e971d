"""The scheme of Huang, Wang and Xu (arXiv:2511.15230), with two auxiliary variables.

With c = (uⁿ·∇)uⁿ and G = g(uⁿ)δW, a step solves

    ũ - uⁿ = τνΔũ - τξc - τ∇pⁿ + τf + ηG,    ũ = 0 on the walls          (1)
    ξ - ξⁿ = τ(c, ũ) - γτ(ξ - 1)                                          (2)
    η - ηⁿ = -(G, ũ - uⁿ - G)                                             (3)
    uⁿ⁺¹ - ũ + τ∇(pⁿ⁺¹ - pⁿ) = 0,    div uⁿ⁺¹ = 0                         (4)

The paper has neither the force f nor the reversion γ, nor waves or tracers. Coloured noise has a G
of order τ, whose last term in (3) is too weak to hold η. So (3) then gains -κ(η - 1).
"""

from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import clear, combine, copy
from ..fields.named import ScalarField, VectorField, field_views, read, stack_size, write
from ..fields.sample import Auxiliary, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set, value_of
from ..spaces.field_ops import FieldOps
from ..spaces.operators import gradient, potential, split
from ..terms.equation import (
    Equation,
    add_lid,
    advance_waves,
    convection_term,
    has_lid,
    noise_term,
    phase_factors,
    show_tracers,
    subtract_forces,
)
from .auxiliary import Weighting, solve_pair, weight, weighting_of
from .helmholtz import Inverse, RightSide, inner_products, inverse_of, solve_viscous
from .scheme import BACKWARD_DIFFERENCES, Scheme, Stepping
from .stabilization import stabilization
from .tracer_step import TracerScratch, TracerStep, prepare_tracers, tracer_step


class State(NamedTuple):
    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    diagnostic_pressure: ScalarField
    tau_grad_p: VectorField  # The steps need no more of p, which is found when it is read.


class Scratch(NamedTuple):
    convection: VectorField
    lag: VectorField  # τ∇pⁿ - τf


class Plan(NamedTuple):
    equation: Equation
    tracers: TracerStep
    inverse: Inverse  # H = (I - τνΔ)⁻¹
    stabilize: Hook  # See `stabilization.py`.
    phases: Array  # See `phase_factors`.
    weighting: Weighting
    gamma: float
    eta_reversion: float  # 1, or 0 to drop the last G of (3).
    eta_pull: float  # κ = T/(T + τ), with the correlation time T.
    is_frozen: int  # Whether ξ and η stay 1.
    integrates_pressure: int


@inner
def tav_step(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    """Advance a sample from step n to step n + 1."""
    equation, tau = plan.equation, step.tau
    state, old = field_views(State, sample.fields), read(Auxiliary, sample.numbers)
    scratch = field_views(Scratch, work.scratch)

    # The explicit terms.
    c = convection_term(equation, work, state.u, step, scratch.convection)
    of_tracers = prepare_tracers(plan.tracers, work, sample, step, 0.0)
    lag = state.tau_grad_p
    if is_set(equation.forces.total) or has_lid(equation):
        lag = scratch.lag
        copy(work.team, state.tau_grad_p, lag)
        subtract_forces(equation, work, state.u, step, lag)
    noise = noise_term(equation, work, state.u, step, work.noise[: equation.noise.components])

    # By (1), ũ = ũ₁ + ξũ₂ + ηũ₃ with ũ₁ = H(uⁿ - τ∇pⁿ + τf), ũ₂ = -τHc and ũ₃ = HG.
    # That turns (2) and (3) into a symmetric system for ξ and η.
    parts = RightSide(plan.inverse, state.u, lag, c, noise)
    s = weight(plan.weighting, work, sample, state.u, noise)
    dots = inner_products(equation, work, parts, s, plan.eta_reversion)
    c_first, c_hc = dots.c_first + of_tracers.c_first, dots.c_hc + of_tracers.c_hc
    xi, eta = solve_pair(
        a11=1 + plan.gamma * tau + tau * tau * c_hc,  # 1 + γτ - τ(c, ũ₂)
        a12=-tau * dots.noise_hc,  # (G, ũ₂)
        a22=1 + plan.eta_pull + dots.noise_hnoise,  # 1 + κ + (G, ũ₃)
        b1=old.xi + plan.gamma * tau + tau * c_first,  # ξⁿ + γτ + τ(c, ũ₁)
        b2=old.eta + plan.eta_pull - dots.noise_first,  # ηⁿ + κ - (G, ũ₁ - uⁿ - G)
    )
    if plan.is_frozen:  # Both are 1, yet still turn NaN when the flow does.
        xi = eta = 1 + 0 * (xi + eta)
    write(sample.numbers, Auxiliary(xi, eta))
    call(plan.tracers.solve, work, sample, tau, xi, 0.0)

    # By (4), ũ + τ∇pⁿ = uⁿ⁺¹ + τ∇pⁿ⁺¹. Form the left side in place, and split it.
    if is_set(plan.stabilize):
        combine(work.team, 1.0, state.u, 1.0, state.tau_grad_p, work.forcing)
    solve_viscous(work, parts, -tau * xi, eta, state.tau_grad_p, state.u)
    call(plan.stabilize, work, work.forcing, state.u)
    add_lid(equation, work, state.u)
    split(equation.space, work, state.u, state.tau_grad_p, plan.integrates_pressure != 0)
    if plan.integrates_pressure:  # That has left τpⁿ⁺¹ in `work.pressure`.
        combine(work.team, 1.0, state.p_integral, 1.0, work.pressure, state.p_integral)
    advance_waves(equation, work, plan.phases, state.u)


@inner
def _finish(plan: Plan, work: Work, sample: Sample, step: Step) -> None:
    state = field_views(State, sample.fields)
    potential(plan.equation.space, work, state.tau_grad_p, state.p)
    combine(work.team, 1 / step.tau, state.p, 0.0, state.p, state.p)


@inner
def _start(plan: Plan, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """Unless it is given, p⁰ is 0, or the potential of forces that would else stir the fluid."""
    equation, state, tau_p = plan.equation, field_views(State, sample.fields), work.term[0]
    forces = equation.forces
    is_balanced = forces.starts_balanced != 0 or value_of(forces.is_mostly_gradient, False, work)
    if is_balanced and not has_pressure:
        clear(work.team, state.tau_grad_p)
        show_tracers(equation, work, sample.fields, 0)
        call(equation.forces.total, work, state.u, step.time, 1.0, state.tau_grad_p)
        potential(equation.space, work, state.tau_grad_p, state.p)
    combine(work.team, step.tau, state.p, 0.0, state.p, tau_p)
    gradient(equation.space, work, tau_p, state.tau_grad_p)


def _amplification(phase: Array, damping: Array) -> Array:
    return np.sqrt(1 + phase**2) / (1 + damping)


def _variant(eta_reversion: float, is_frozen: int) -> Scheme:
    def plan(ops: FieldOps, equation: Equation, stepping: Stepping) -> Plan:
        return Plan(
            equation,
            tracer_step(ops, equation, stepping, is_frozen),
            inverse_of(ops, equation, 1.0, stepping.tau),
            stabilization(ops, equation, 1.0, stepping.tau),
            phase_factors(equation, stepping.tau),
            weighting_of(stepping),
            stepping.gamma,
            eta_reversion,
            equation.noise.correlation_time / (equation.noise.correlation_time + stepping.tau),
            is_frozen,
            int(stepping.integrates_pressure),
        )

    return Scheme(
        State,
        Auxiliary(1.0, 1.0),
        scratch=stack_size(Scratch),
        tracer_scratch=stack_size(TracerScratch),
        order=1,
        plan=plan,
        start=_start,
        step=tav_step,
        amplification=_amplification,
        local_error=BACKWARD_DIFFERENCES,
        finish=_finish,
    )


TAV = _variant(eta_reversion=1.0, is_frozen=0)
WITHOUT_REVERSION = _variant(eta_reversion=0.0, is_frozen=0)
SEMI_IMPLICIT = _variant(eta_reversion=0.0, is_frozen=1)
