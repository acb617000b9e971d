"""The terms and the steps of the schemes."""

import numpy as np


def seen_by_leith(t, domain, omega):
    """The vorticity without the waves that a uniform grid lacks, beside a channel's free walls."""
    if not any(free := getattr(t, "free", ())):
        return omega
    ends = t.fractions[1], 1 - t.fractions[1]
    window = np.prod(
        [np.sin(np.pi * s / 2) ** (0 if f else 4) for f, s in zip(free, ends, strict=True)], 0
    )
    cutoff = np.max(2 * np.pi * np.divide(domain.modes, domain.size) / 3) ** 2
    near = window * omega
    return omega - near + t.solve(near, t.line.dirichlet, lambda squares: squares <= cutoff)


def eddy_force(t, domain, u, model):
    """div(2νₑS) and the power that it takes, with no shear stress on a free-slip wall."""
    length = model.constant * np.sqrt(np.prod(domain.size) / np.prod(domain.modes))
    strain = np.stack([t.dx(u[0]) - t.dy(u[1]), t.dx(u[1]) + t.dy(u[0])])
    viscosity = length**2 * np.hypot(*t.fine(strain))
    if type(model).__name__ == "Leith":
        viscosity = length**3 * np.hypot(*t.fine(t.gradient(seen_by_leith(t, domain, t.curl(u)))))
    a, b = t.coarse(viscosity * t.fine(strain))
    b[:, [end for end, free in zip((0, -1), getattr(t, "free", ()), strict=False) if free]] = 0
    return np.stack([t.dx(a) + t.dy(b), t.dx(b) - t.dy(a)]), t.inner(np.stack([a, b]), strain)


def steadied(t, u, tilde, alpha, added):
    """ũ less F²(ũ - u), with F = (1 - (α + added)Δ)⁻¹(-added·Δ) and α = τν."""
    held = tilde - u
    for _ in range(2):
        held = (t.helmholtz(held, 0) - t.helmholtz(held, alpha + added)) * added / (alpha + added)
    return tilde - held


def solve_pair(a11, a12, a22, b1, b2):
    determinant = a11 * a22 - a12 * a12
    return (a22 * b1 - a12 * b2) / determinant, (a11 * b2 - a12 * b1) / determinant


def tav_step(
    t, state, noise, tau, nu, c=None, force=0.0, drag=0.0, scheme="tav", scale=1.0, gamma=0.0
):
    """One step from (u, p, ξ, η). Returns the new state and ũ."""
    u, p, xi, eta = state
    c = t.convection(u, u) if c is None else c
    sides = u - tau * t.gradient(p) + tau * force, -tau * c, noise
    u1, u2, u3 = (t.helmholtz(f, tau * nu, 1 + tau * drag) for f in sides)
    xi, eta = solve_pair(
        1 + gamma * tau - scale * tau * t.inner(c, u2),
        scale * t.inner(noise, u2),
        1 + scale * t.inner(noise, u3),
        xi + gamma * tau + scale * tau * t.inner(c, u1),
        eta - scale * t.inner(noise, u1 - u - (scheme == "tav") * noise),
    )
    if scheme == "semi-implicit":
        xi = eta = 1.0
    tilde = u1 + xi * u2 + eta * u3
    phi = t.potential(tilde)
    return (tilde - t.gradient(phi), p + phi / tau, xi, eta), tilde


def bdf2_path(t, u, noises, tau, nu, force, drag, gamma=0.0):
    """(u, p, τΣp, ξ) after the steps. `noises[n](u)` is g(u)δW, and `force(time)` the force."""
    vorticity = t.curl(u)
    laplacian = np.concatenate([-t.dy(vorticity), t.dx(vorticity)], axis=-3)
    p = t.potential(nu * laplacian - t.convection(u, u) + force(0.0))
    old_u, old_noise, xi, old_xi, integral = u, 0.0, 1.0, 1.0, 0.0
    for n, noise_of in enumerate(noises):
        a, b = (1.5, 0.5) if n else (1.0, 0.0)
        c, raw = 2 * t.convection(u, u) - t.convection(old_u, old_u), noise_of(u)
        noise = t.project(raw)
        known = (a + b) * u - b * old_u - tau * t.gradient(p) + tau * force((n + 1) * tau)
        sides = known + a * noise - b * old_noise, -tau * c
        u1, u2 = (t.helmholtz(f, tau * nu, a + tau * drag) for f in sides)
        new_xi = ((a + b) * xi - b * old_xi + gamma * tau + tau * t.inner(c, u1)) / (
            a + gamma * tau - tau * t.inner(c, u2)
        )
        tilde = u1 + new_xi * u2
        phi = t.potential(tilde)
        divergence = t.divergence(tilde[..., :1, :, :], tilde[..., 1:, :, :])
        p = p + a * phi / tau - nu * t.onto_pressures(divergence)
        integral = integral + tau * p + t.potential(raw)
        old_u, u, old_noise, old_xi, xi = u, tilde - t.gradient(phi), noise, xi, new_xi
    return u, p + t.potential(raw) / tau, integral, xi


def langevin(x, increments, tau):
    """X(T) by OAV and by TAV, from δB as [step, path]."""
    one, two, one_xi, xi, eta = x, x, 1.0, 1.0, 1.0
    for w in np.sqrt(2) * increments:
        f = tau * (one**3 - one)
        one_xi = (one_xi + f * (w + f)) / (1 + f**2)
        one = one - one_xi * f + w
        f = tau * (two**3 - two)
        xi, eta = solve_pair(1 + f**2, -f * w, 1 + w**2, xi + f**2, eta + w**2)
        two = two - xi * f + eta * w
    return one, two


def phi_functions(z):
    """φ₁, φ₂, φ₃ as means over a circle round z (Kassam and Trefethen, 2005)."""
    z = z[..., None] + np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
    tails = np.exp(z) - 1, np.exp(z) - 1 - z, np.exp(z) - 1 - z - z**2 / 2
    return [(tail / z ** (k + 1)).mean(axis=-1) for k, tail in enumerate(tails)]


def rk4_step(t, u, time, tau, rates, drift):
    """ETDRK4 for du = (rates·u + drift(u, time)) dt on a periodic twin. A velocity is projected."""
    z = tau * rates + 0j
    p1, p2, p3 = phi_functions(z)

    def n(u, time):
        return t.project(drift(u, time)) if u.shape[-3] == 2 else drift(u, time)

    def half(u, slope):
        return t.filter(u, np.exp(z / 2)) + t.filter(slope, tau / 2 * phi_functions(z / 2)[0])

    a = half(u, first := n(u, time))
    b = half(u, second := n(a, time + tau / 2))
    c = half(a, 2 * (third := n(b, time + tau / 2)) - first)
    weights = p1 - 3 * p2 + 4 * p3, 2 * p2 - 4 * p3, 4 * p3 - p2
    slopes = first, second + third, n(c, time + tau)
    return t.filter(u, np.exp(z)) + tau * sum(map(t.filter, slopes, weights))


def carried(t, s, u, kind):
    """The change of u when the displacement s moves the velocity or the vorticity."""
    if kind == "velocity":
        return -t.convection(s, u)
    return t.coarse(
        t.fine(t.curl(u)) * t.fine(np.concatenate([s[..., 1:, :, :], -s[..., :1, :, :]], axis=-3))
    )
