"""The energy budget of one step, taken from the reported flow and not from any scheme.

A scheme's own energy identity closes on any grid and at any τ. This budget closes only as far as
the flow solves the equation.
"""

from typing import NamedTuple

from ..fields.arithmetic import combine, copy, dot, multiply
from ..fields.named import field_views, write
from ..fields.sample import Flow, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import Hook, call, is_set, value_of
from ..spaces.operators import curl, potential
from ..terms.equation import Equation, has_mass, has_noise, show_tracers


class EnergyBudget(NamedTuple):
    """The budget of one step, per unit time."""

    residual: float  # The change of energy that the powers and the noise do not explain.
    dissipation: float
    grid_loss: float  # What the scheme alone dissipates: ν∫(div u)², or by slipping at walls.
    noise_injection: float  # ½‖PG‖²/τ, the part of the noise's work whose mean is not 0.
    transport_injection: float


class BudgetTerms(NamedTuple):
    """What the budget of a step is taken from."""

    equation: Equation
    laplacian: Array  # -Δ in the pressure basis.
    gains: Hook  # The diagnostics of the powers that the flow gains,
    losses: Hook  # and of those that it loses.


@inline
def _noise_input(terms: BudgetTerms, work: Work, u: Array) -> tuple[float, float]:
    """The terms (u, G) and ½‖G - ∇χ‖² of Itô's formula, with ∇χ the gradient part of G.

    Coloured noise is a force. None of its work has the mean 0, and all is taken at mid-step.
    """
    equation, noise, chi, laplacian_chi = terms.equation, work.forcing, work.term[0], work.term[1]
    if not has_noise(equation):
        return 0.0, 0.0
    for k in range(2):
        whole = work.noise[k % equation.noise.components]
        combine(work.team, 1.0, whole, -1.0, work.transport_noise[k], noise[k])
    if equation.noise.is_coloured:
        return 0.0, (dot(work, work.before, noise) + dot(work, u, noise)) / 2
    potential(equation.space, work, noise, chi)
    multiply(work.team, terms.laplacian, chi, laplacian_chi)
    projected = dot(work, noise, noise) - dot(work, chi, laplacian_chi)
    return dot(work, work.before, noise), projected / 2


@inner
def energy_budget(terms: BudgetTerms, work: Work, fields: Array, step: Step, out: Array) -> None:
    """Write the `EnergyBudget` of the step from `work.before` to a sample's fields."""
    equation, team, u = terms.equation, work.team, field_views(Flow, fields).u
    supplied = dissipated = 0.0
    for back, flow, time in ((1, work.before, step.time), (0, u, step.next_time)):
        show_tracers(equation, work, fields, back * (1 - equation.old_rules))
        call(equation.lid.move, work, time)
        curl(equation.space, work, flow, work.vorticity)
        out[0] = out[1] = 0.0
        call(terms.gains, work, flow, time, out)
        call(terms.losses, work, flow, time, out[1:])
        supplied, dissipated = supplied + out[0] / 2, dissipated + out[1] / 2
    gained = (dot(work, u, u) - dot(work, work.before, work.before)) / 2
    (martingale, injected), transported = _noise_input(terms, work, u), 0.0
    if has_mass(equation):
        mass = equation.mass
        if has_noise(equation) and not equation.noise.is_coloured:
            injected -= value_of(mass.withheld_energy, 0.0, work, work.forcing)  # G is still there.
        gained += value_of(mass.potential_energy, 0.0, work, u)
        gained -= value_of(mass.potential_energy, 0.0, work, work.before)
    if is_set(equation.transport.advect):  # Stratonovich's integral takes the middle of the step.
        middle = work.before
        combine(team, 0.5, work.before, 0.5, u, middle)
        call(equation.transport.advect, work, middle, step, work.forcing)
        transported = dot(work, middle, work.forcing)
        combine(team, 2.0, middle, -1.0, u, work.before)

    combine(team, -1.0, u[1], 0.0, u[1], work.forcing[0])  # The curl of (-v, u) is div u.
    copy(team, u[0], work.forcing[1])
    curl(equation.space, work, work.forcing, work.term[0])
    grid_loss = equation.linear.viscosity * dot(work, work.term[0], work.term[0])
    grid_loss += equation.linear.viscosity * value_of(equation.slip_dissipation, 0.0, work, u)
    residual = (gained - martingale - injected - transported) / step.tau + dissipated - supplied
    write(
        out,
        EnergyBudget(residual, dissipated, grid_loss, injected / step.tau, transported / step.tau),
    )
