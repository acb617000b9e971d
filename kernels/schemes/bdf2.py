"""Updates of a sample's state, each fused into one pass over memory."""

from ..jit.compiling import Array, inner
from ..jit.team import Team, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from ..terms.equation import (
    NOISE_POTENTIAL,
    OLD_CONVECTION,
    OLD_NOISE,
    OLD_U,
    PRESSURE,
    PRESSURE_INTEGRAL,
    PRESSURE_TERM,
    Model,
    U,
)


@inner
def correct(team: Team, tau: float, state: Array) -> None:
    """Subtract τ∇p from u, add τp to its integral, and turn the τp in the state into p."""
    p, integral, rate = state[PRESSURE], state[PRESSURE_INTEGRAL], 1 / tau
    start, stop = my_span(team, p)
    for k in range(2):
        u, term = state[U + k], state[PRESSURE_TERM + k]
        for i in range(start, stop, LANES):
            store(u, i, load(u, i) - load(term, i))
    for i in range(start, stop, LANES):
        tau_p = load(p, i)
        store(integral, i, load(integral, i) + tau_p)
        store(p, i, rate * tau_p)


@inner
def gather_history(
    team: Team, tau: float, b: float, terms: tuple[Array, Array, Array], state: Array, phi: Array
) -> None:
    """Collect what bdf2 knows beforehand, and shift its history by a step.

    `terms` is (c, N, χ), with the noise N = G + ∇χ. For a = 1 + b, c is extrapolated, u becomes
    (a + b)uⁿ - buⁿ⁻¹ + aNⁿ - bNⁿ⁻¹, and phi = τp + aχⁿ - bχⁿ⁻¹, so that one gradient serves the
    pressure and both projections.
    """
    a, (convection, noise, chi) = 1 + b, terms
    start, stop = my_span(team, phi)
    for k in range(2):
        u, old_u, new, old = state[U + k], state[OLD_U + k], noise[k], state[OLD_NOISE + k]
        for i in range(start, stop, LANES):
            now, kick = load(u, i), load(new, i)
            store(u, i, fma(a + b, now, fma(a, kick, -b * (load(old_u, i) + load(old, i)))))
            store(old_u, i, now)
            store(old, i, kick)
        c, old_c = convection[k], state[OLD_CONVECTION + k]
        for i in range(start, stop, LANES):
            now = load(c, i)
            store(c, i, fma(a + b, now, -2 * b * load(old_c, i)))
            store(old_c, i, now)
    p, old_chi = state[PRESSURE], state[NOISE_POTENTIAL]
    for i in range(start, stop, LANES):
        store(phi, i, fma(tau, load(p, i), fma(a, load(chi, i), -b * load(old_chi, i))))
        store(old_chi, i, load(chi, i))


@inner
def correct_rotational(
    team: Team, model: Model, a: float, phi: Array, grad_phi: Array, state: Array
) -> None:
    """u = ũ - ∇φ and p += aφ/τ - νΔφ. The noise's potential joins the integral of p."""
    size, rate = phi.size, a / model.tau
    start, stop = my_span(team, phi)
    p, integral, chi = state[PRESSURE], state[PRESSURE_INTEGRAL], state[NOISE_POTENTIAL]
    for i in range(start, stop, LANES):
        for k in range(2):
            j = (U + k) * size + i
            store(state, j, load(state, j) - load(grad_phi, k * size + i))
        old = load(p, i)
        new = fma(fma(model.viscosity, load(model.laplacian, i), rate), load(phi, i), old)
        store(p, i, new)
        store(integral, i, fma(model.tau, new, load(integral, i) + load(chi, i)))
