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
from .equation import Equation, expose_scalar


class Audit(NamedTuple):
    """The budget of one step, per unit time."""

    residual: float  # The change of energy that the powers and the noise do not explain.
    dissipation: float
    grid_loss: float  # What the scheme alone dissipates: ν∫(div u)², or by slipping at walls.
    noise_injection: float  # ½‖PG‖²/τ, the part of the noise's work whose mean is not 0.
    transport_injection: float


class Books(NamedTuple):
    """What the audit reads."""

    equation: Equation
    laplacian: Array  # -Δ in the pressure basis.
    gains: Hook  # The gauges of the powers that the flow gains,
    losses: Hook  # and of those that it loses.


@inline
def _noise_input(books: Books, work: Work, u: Array) -> tuple[float, float]:
    """The terms (u, G) and ½‖G - ∇χ‖² of Itô's formula, with ∇χ the gradient part of G.

    Coloured noise is a force. None of its work has the mean 0, and all is taken at mid-step.
    """
    equation, noise, chi, laplacian_chi = books.equation, work.forcing, work.term[0], work.term[1]
    if not is_set(equation.noise):
        return 0.0, 0.0
    for k in range(2):
        whole = work.noise[k % equation.noise_components]
        combine(work.team, 1.0, whole, -1.0, work.carried[k], noise[k])
    if equation.correlation_time:
        return 0.0, (dot(work, work.before, noise) + dot(work, u, noise)) / 2
    potential(equation.space, work, noise, chi)
    multiply(work.team, books.laplacian, chi, laplacian_chi)
    projected = dot(work, noise, noise) - dot(work, chi, laplacian_chi)
    return dot(work, work.before, noise), projected / 2


@inner
def audit(books: Books, work: Work, fields: Array, step: Step, out: Array) -> None:
    """Write the `Audit` of the step from `work.before` to a sample's fields."""
    equation, team, u = books.equation, work.team, field_views(Flow, fields).u
    supplied = dissipated = 0.0
    for back, flow, time in ((1, work.before, step.time), (0, u, step.next_time)):
        expose_scalar(equation, work, fields, back * (1 - equation.old_rules))
        curl(equation.space, work, flow, work.vorticity)
        out[0] = out[1] = 0.0
        call(books.gains, work, flow, time, out)
        call(books.losses, work, flow, time, out[1:])
        supplied, dissipated = supplied + out[0] / 2, dissipated + out[1] / 2
    gained = (dot(work, u, u) - dot(work, work.before, work.before)) / 2
    (chance, injected), carried = _noise_input(books, work, u), 0.0
    if is_set(equation.stored):
        out[0] = out[1] = out[2] = 0.0
        if is_set(equation.noise) and not equation.correlation_time:  # G is still there.
            call(equation.withheld, work, work.forcing, step.time, out[2:])
        call(equation.stored, work, work.before, step.time, out)
        call(equation.stored, work, u, step.next_time, out[1:])
        gained, injected = gained + out[1] - out[0], injected - out[2]
    if is_set(equation.carrying):  # Stratonovich's integral takes the middle of the step.
        middle = work.before
        combine(team, 0.5, work.before, 0.5, u, middle)
        call(equation.carrying, work, middle, step, work.forcing)
        carried = dot(work, middle, work.forcing)
        combine(team, 2.0, middle, -1.0, u, work.before)

    combine(team, -1.0, u[1], 0.0, u[1], work.forcing[0])  # The curl of (-v, u) is div u.
    copy(team, u[0], work.forcing[1])
    curl(equation.space, work, work.forcing, work.term[0])
    grid_loss = equation.viscosity * dot(work, work.term[0], work.term[0])
    grid_loss += equation.viscosity * value_of(equation.slip_dissipation, 0.0, work, u)
    residual = (gained - chance - injected - carried) / step.tau + dissipated - supplied
    write(out, Audit(residual, dissipated, grid_loss, injected / step.tau, carried / step.tau))
