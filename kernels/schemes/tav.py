"""One time step of each scheme, in either domain."""

from ..fields.inner_products import dot
from ..fields.pointwise import combine
from ..fields.workspace import ADVECTING, PRODUCT, Work
from ..inputs.callbacks import apply
from ..jit.compiling import Array, inline, inner
from ..spaces.operators import Space, convection, gradient, potential, to_coefficients
from ..terms.equation import PRESSURE, PRESSURE_TERM, SEMI_IMPLICIT, TAV, Auxiliary, Model, U
from ..terms.noise import Draw, noise_components, noise_term
from .auxiliary import solve_pair
from .bdf2 import correct, correct_rotational, gather_history
from .helmholtz import Products, Terms, helmholtz_products, helmholtz_solve

# Slots of `Work.fields`. Without noise, those of the noise are never written and stay zero.
_CONVECTION, _NOISE, _LAG, _FORCE, _POTENTIAL, _NOISE_POTENTIAL = 0, 2, 4, 6, 8, 9


@inline
def _convect(space: Space, work: Work, model: Model, u: Array, time: float) -> None:
    """c = (u·∇)u, or (v(t)·∇)u for the Oseen equation. It leaves the point values of u for g."""
    if model.advecting:
        v = work.nodal[ADVECTING : ADVECTING + 2]
        apply(work.team, model.advecting, v, model.coordinates, time, v)
    c = work.fields[_CONVECTION : _CONVECTION + 2]
    convection(space, work, u, c, model.advecting != 0, model.noise.g != 0)


@inner
def _subtract_force(space: Space, work: Work, model: Model, time: float, lag: Array) -> None:
    """Put lag - τf(t) in the slot _LAG."""
    out, force = work.fields[_LAG : _LAG + 2], work.fields[_FORCE : _FORCE + 2]
    if len(model.source):
        combine(work.team, 1.0, lag, -model.tau, model.source, out)
        lag = out
    if model.force:
        values = work.nodal[PRODUCT : PRODUCT + 2]
        apply(work.team, model.force, values, model.coordinates, time, values)
        for k in range(2):
            to_coefficients(space, work, values[k], force[k])
        combine(work.team, 1.0, lag, -model.tau, force, out)


@inline
def _products(work: Work, model: Model, terms: Terms) -> Products:
    """The inner products for ξ and η, with ũ₁ taking the velocity of the walls.

    Skew-symmetric convection has (c, u) = 0 only if the sum includes the walls. Including them
    is what keeps ξ at 1 under a moving lid.
    """
    p = helmholtz_products(work, terms, 1.0 if model.scheme == TAV else 0.0)
    c_first, noise_first, s = p.c_first, p.noise_first, model.scale
    if len(model.wall):
        c_first += dot(work, terms.c, model.wall)
        noise_first += dot(work, terms.noise[0], model.wall[0])  # A lid moves along x alone.
    return Products(s * c_first, s * p.c_c, s * p.noise_c, s * p.noise_noise, s * noise_first)


@inner
def tav_step(
    space: Space, work: Work, model: Model, state: Array, old: Auxiliary, draw: Draw, n: int
) -> Auxiliary:
    """Advance from step n to n + 1 with two auxiliary variables.

    ũ - uⁿ = τνΔũ - τξc - τ∇pⁿ + τf + ηG,    uⁿ⁺¹ = ũ - τ∇(pⁿ⁺¹ - pⁿ),    div uⁿ⁺¹ = 0,
    ξ - ξⁿ = τ(c, ũ),    η - ηⁿ = -(G, ũ - uⁿ - G).
    """
    team, fields, tau = work.team, work.fields, model.tau
    u, tau_grad_p = state[U : U + 2], state[PRESSURE_TERM : PRESSURE_TERM + 2]
    c = fields[_CONVECTION : _CONVECTION + 2]
    noise = fields[_NOISE : _NOISE + noise_components(model.noise)]

    _convect(space, work, model, u, n * tau)
    if model.noise.modes:
        noise_term(space, work, model.noise, draw, model.coordinates, n * tau, noise)
    forced = len(model.source) > 0 or model.force != 0
    if forced:
        _subtract_force(space, work, model, (n + 1) * tau, tau_grad_p)

    terms = Terms(model.h[0], u, fields[_LAG : _LAG + 2] if forced else tau_grad_p, c, noise)
    p = _products(work, model, terms)
    xi, eta = solve_pair(
        1 + tau * tau * p.c_c,
        -tau * p.noise_c,
        1 + p.noise_noise,
        old.xi + tau * p.c_first,
        old.eta - p.noise_first,
    )
    if model.scheme == SEMI_IMPLICIT:  # Both are 1, yet still turn NaN when the flow does.
        xi = eta = 1 + 0 * (xi + eta)
    helmholtz_solve(team, terms, (-tau * xi, eta, 0.0 if forced else 1.0), u)
    if forced:
        combine(team, 1.0, u, 1.0, tau_grad_p, u)
    if len(model.wall):
        combine(team, 1.0, u, 1.0, model.wall, u)

    # u now holds ũ + τ∇pⁿ, whose gradient part is τ∇pⁿ⁺¹.
    tau_p = state[PRESSURE]
    potential(space, work, u, tau_p)
    gradient(space, work, tau_p, tau_grad_p)
    correct(team, tau, state)
    return Auxiliary(xi, eta, old.xi)


@inner
def bdf2_step(
    space: Space, work: Work, model: Model, state: Array, old: Auxiliary, draw: Draw, n: int
) -> Auxiliary:
    """Advance from step n to n + 1 by backward differences, of first order if n = 0.

    With a = 3/2, b = 1/2, c = 2cⁿ - cⁿ⁻¹ and Gⁿ = g(uⁿ)δW - ∇χⁿ free of divergence:
    aũ - (a + b)uⁿ + buⁿ⁻¹ = τνΔũ - τξc - τ∇pⁿ + τf + aGⁿ - bGⁿ⁻¹,
    aξ - (a + b)ξⁿ + bξⁿ⁻¹ = τ(c, ũ),    uⁿ⁺¹ = ũ - ∇φ,    pⁿ⁺¹ = pⁿ + aφ/τ - ν div ũ.
    """
    team, fields, tau = work.team, work.fields, model.tau
    u, lag = state[U : U + 2], fields[_LAG : _LAG + 2]
    c, noise = fields[_CONVECTION : _CONVECTION + 2], fields[_NOISE : _NOISE + 2]
    phi, chi = fields[_POTENTIAL], fields[_NOISE_POTENTIAL]
    a, b = (1.5, 0.5) if n else (1.0, 0.0)

    _convect(space, work, model, u, n * tau)
    if model.noise.modes:
        noise_term(space, work, model.noise, draw, model.coordinates, n * tau, noise)
        potential(space, work, noise, chi)

    gather_history(team, tau, b, (c, noise, chi), state, phi)
    gradient(space, work, phi, lag)
    _subtract_force(space, work, model, (n + 1) * tau, lag)

    terms = Terms(model.h[min(n, 1)], u, lag, c, noise)
    p = _products(work, model, terms)
    xi = ((a + b) * old.xi - b * old.old_xi + tau * p.c_first) / (a + tau * tau * p.c_c)
    helmholtz_solve(team, terms, (-tau * xi, 0.0, 0.0), u)
    if len(model.wall):
        combine(team, 1.0, u, 1.0, model.wall, u)

    potential(space, work, u, phi)
    gradient(space, work, phi, c)
    correct_rotational(team, model, a, phi, c, state)
    return Auxiliary(xi, 1.0, old.xi)
