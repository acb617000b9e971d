"""Plain NumPy twins of the kernels and schemes. They share no code with the package.

Fields are arrays [..., component, x, y] of point values.
"""

from types import SimpleNamespace

import numpy as np
import scipy.linalg
import scipy.special
from numpy.polynomial import legendre


class Line:
    """Legendre-Galerkin matrices on Gauss-Lobatto points."""

    def __init__(self, n, length):
        x = np.r_[-1, scipy.special.roots_jacobi(n - 2, 1, 1)[0], 1]
        values = legendre.legvander(x, n - 1)
        self.w = length / (n * (n - 1) * values[:, -1] ** 2)
        slopes = legendre.legval(x, legendre.legder(np.eye(n))).T
        self.d = slopes @ np.linalg.inv(values) * 2 / length
        self.adjoint = -self.d.T * self.w / self.w[:, None]
        self.dirichlet = self.eigenbasis(np.eye(n)[:, 1:-1])
        self.neumann = self.eigenbasis(values[:, : n - 2])

    def held(self, first, last):
        return self.eigenbasis(np.eye(len(self.w))[:, int(first) : len(self.w) - int(last)])

    def eigenbasis(self, span):
        slopes = self.d @ span
        eigenvalues, vectors = scipy.linalg.eigh(slopes.T * self.w @ slopes, span.T * self.w @ span)
        return span @ vectors, eigenvalues


class Twin:
    def inner(self, a, b):
        return (self.weights * a * b).sum(axis=(-3, -2, -1), keepdims=True)

    def gradient(self, phi):
        return np.concatenate([self.dx(phi), self.dy(phi)], axis=-3)

    def curl(self, u):
        return self.dx(u[..., 1:, :, :]) - self.dy(u[..., :1, :, :])

    def potential(self, u):
        return self.poisson(-self.divergence(u[..., :1, :, :], u[..., 1:, :, :]))

    def project(self, u):
        return self.cut(u) - self.gradient(self.potential(u))

    def sines(self, beta, decay):
        """δW on the points of `fine`, from δβ as [..., component, j1, j2]."""
        j = np.arange(1, beta.shape[-1] + 1)
        x, y = (np.sin(np.pi * np.outer(s, j)) for s in self.fractions)
        if isinstance(self, ChannelTwin):
            angles = 2 * np.pi * np.outer(self.fractions[0], j // 2)
            x = np.where(j == 1, np.sqrt(0.5), np.where(j % 2, np.sin(angles), np.cos(angles)))
        return x @ (beta * (j[:, None] + j) ** -float(decay)) @ y.T


class BoxTwin(Twin):
    def __init__(self, domain):
        self.lx, self.ly = (Line(*pair) for pair in zip(domain.modes, domain.size, strict=True))
        self.weights = np.outer(self.lx.w, self.ly.w)
        self.fractions = [
            (s - low) / length
            for s, low, length in zip((domain.x, domain.y), domain.origin, domain.size, strict=True)
        ]

    def fine(self, f):
        return f

    coarse = cut = fine

    def dx(self, f):
        return self.lx.d @ f

    def dy(self, f):
        return f @ self.ly.d.T

    def divergence(self, fx, fy):
        return self.lx.adjoint @ fx + fy @ self.ly.adjoint.T

    def convection(self, a, w):
        a1, a2 = a[..., :1, :, :], a[..., 1:, :, :]
        return (a1 * self.dx(w) + a2 * self.dy(w) + self.divergence(a1 * w, a2 * w)) / 2

    def helmholtz(self, f, alpha, leading=1.0):
        (x, ex), (y, ey) = self.lx.dirichlet, self.ly.dirichlet
        return x @ (x.T @ (self.weights * f) @ y / (leading + alpha * (ex[:, None] + ey))) @ y.T

    def diffuse(self, f, alpha, leading, held):
        x, ex = self.lx.held("left" in held, "right" in held)
        y, ey = self.ly.held("bottom" in held, "top" in held)
        return x @ (x.T @ (self.weights * f) @ y / (leading + alpha * (ex[:, None] + ey))) @ y.T

    def poisson(self, f):
        (x, ex), (y, ey) = self.lx.neumann, self.ly.neumann
        eigenvalues = ex[:, None] + ey
        eigenvalues[0, 0] = np.inf
        return x @ (x.T @ (self.weights * f) @ y / eigenvalues) @ y.T

    def onto_pressures(self, f):
        x, y = self.lx.neumann[0], self.ly.neumann[0]
        return x @ (x.T @ (self.weights * f) @ y) @ y.T


class PeriodicTwin(Twin):
    def __init__(self, domain, points=None):
        """`points` is the grid of the products under the 3/2 rule."""
        self.shape, self.points = domain.modes, points or domain.modes
        self.weights = np.prod(domain.size) / np.prod(self.shape)
        parts = 3 if domain.dealias == "2/3" else 2
        m = [np.rint(np.fft.fftfreq(n) * n).astype(int) for n in self.shape]
        self.kept = np.ix_(*(k[parts * abs(k) < n] for k, n in zip(m, self.shape, strict=True)))
        self.kx, self.ky = (2 * np.pi * k / s for k, s in zip(self.kept, domain.size, strict=True))
        self.k2 = self.kx**2 + self.ky**2
        self.fractions = [np.arange(n) / n for n in self.points]

    def filter(self, f, factor=1.0, shape=None):
        spectrum = np.zeros((*f.shape[:-2], *(shape or self.shape)), complex)
        spectrum[(..., *self.kept)] = np.fft.fft2(f, norm="forward")[(..., *self.kept)] * factor
        return np.fft.ifft2(spectrum, norm="forward").real

    cut = coarse = onto_pressures = filter

    def fine(self, f):
        return self.filter(f, shape=self.points)

    def dx(self, f):
        return self.filter(f, 1j * self.kx)

    def dy(self, f):
        return self.filter(f, 1j * self.ky)

    def divergence(self, fx, fy):
        return self.dx(fx) + self.dy(fy)

    def convection(self, a, w):
        a, w = self.fine(a), self.fine(w)
        return self.divergence(a[..., :1, :, :] * w, a[..., 1:, :, :] * w)

    def helmholtz(self, f, alpha, leading=1.0):
        return self.filter(f, 1 / (leading + alpha * self.k2))

    def diffuse(self, f, alpha, leading, held):
        return self.helmholtz(f, alpha, leading)

    def poisson(self, f):
        return self.filter(f, 1 / np.where(self.k2 > 0, self.k2, np.inf))


class ChannelTwin(Twin):
    def __init__(self, domain):
        nx, self.line = domain.modes[0], Line(domain.modes[1], domain.size[1])
        along_x = twin_of(
            SimpleNamespace(modes=(nx, nx), size=(domain.size[0],) * 2, dealias=domain.dealias)
        )
        self.nx = nx
        self.points = along_x.points[0]
        self.kept = along_x.kept[0][:, 0]
        self.kx = along_x.kx
        self.weights = self.line.w * domain.size[0] / nx
        self.fractions = [along_x.fractions[0], (domain.y - domain.origin[1]) / domain.size[1]]
        self.free = [wall == "free-slip" for wall in domain.walls]

    def filter(self, f, change=lambda waves: waves, points=None):
        waves = np.zeros((*f.shape[:-2], points or self.nx, f.shape[-1]), complex)
        waves[..., self.kept, :] = change(np.fft.fft(f, axis=-2, norm="forward")[..., self.kept, :])
        return np.fft.ifft(waves, axis=-2, norm="forward").real

    cut = coarse = filter

    def fine(self, f):
        return self.filter(f, points=self.points)

    def dx(self, f):
        return self.filter(f, lambda waves: 1j * self.kx * waves)

    def dy(self, f):
        return self.filter(f) @ self.line.d.T

    def divergence(self, fx, fy):
        return self.dx(fx) + self.filter(fy) @ self.line.adjoint.T

    def convection(self, a, w):
        a1, a2 = self.fine(a[..., :1, :, :]), self.fine(a[..., 1:, :, :])
        advective = self.filter(a1 * self.fine(self.dx(w)) + a2 * self.fine(self.dy(w)))
        return (advective + self.divergence(a1 * self.fine(w), a2 * self.fine(w))) / 2

    def solve(self, f, eigenbasis, factor):
        y, ey = eigenbasis
        return self.filter(
            f, lambda waves: (self.line.w * waves) @ y * factor(self.kx**2 + ey) @ y.T
        )

    def diffuse(self, f, alpha, leading, held):
        return self.solve(
            f, self.line.held("bottom" in held, "top" in held), lambda e: 1 / (leading + alpha * e)
        )

    def helmholtz(self, f, alpha, leading=1.0):
        out = self.solve(f, self.line.dirichlet, lambda e: 1 / (leading + alpha * e))
        slipping = self.line.held(*(not free for free in self.free))
        out[..., 0, :, :] = self.solve(
            f[..., 0, :, :], slipping, lambda e: 1 / (leading + alpha * e)
        )
        return out

    def poisson(self, f):
        return self.solve(f, self.line.neumann, lambda e: 1 / np.where(abs(e) > 1e-7, e, np.inf))

    def onto_pressures(self, f):
        return self.solve(f, self.line.neumann, np.ones_like)


def twin_of(domain):
    if hasattr(domain, "walls"):
        return ChannelTwin(domain)
    if not hasattr(domain, "dealias"):
        return BoxTwin(domain)
    if domain.dealias != "3/2":
        return PeriodicTwin(domain)

    def smooth(n):
        return n % 8 == 0 and 30**12 % n == 0

    least = (3 * ((n - 1) // 2) + 1 for n in domain.modes)
    return PeriodicTwin(domain, tuple(next(filter(smooth, range(n, 9 * n))) for n in least))


def eddy_force(t, domain, u, model):
    """div(2νₑS) and the power that it takes, with no shear stress on a free-slip wall."""
    length = model.constant * np.sqrt(np.prod(domain.size) / np.prod(domain.modes))
    strain = np.stack([t.dx(u[0]) - t.dy(u[1]), t.dx(u[1]) + t.dy(u[0])])
    viscosity = length**2 * np.hypot(*t.fine(strain))
    if type(model).__name__ == "Leith":
        viscosity = length**3 * np.hypot(*t.fine(t.gradient(t.curl(u))))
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


def philox(counter, key):
    """Philox-4x32-10 on Python integers."""
    c, k, mask = list(counter), list(key), 2**32 - 1
    for _ in range(10):
        p0, p1 = 0xD2511F53 * c[0], 0xCD9E8D57 * c[2]
        c = [p1 >> 32 ^ c[1] ^ k[0], p1 & mask, p0 >> 32 ^ c[3] ^ k[1], p0 & mask]
        k = [k[0] + 0x9E3779B9 & mask, k[1] + 0xBB67AE85 & mask]
    return c


def box_muller(words):
    a, b = (((high << 20 | low >> 12) + 0.5) / 2**52 for high, low in (words[:2], words[2:]))
    return np.sqrt(-2 * np.log(a)) * np.array([np.cos(2 * np.pi * b), np.sin(2 * np.pi * b)])


def normal(seed, sample, level, interval, motion):
    mask = 2**32 - 1
    counter = [motion // 16 * 8 + motion % 8 | level << 24, interval & mask, sample & mask]
    r = philox([*counter, interval >> 32 | sample >> 32 << 16], [seed & mask, seed >> 32])
    return box_muller(r)[motion % 16 // 8]


def increment(seed, sample, tau, step, motion):
    """One Brownian increment, by recursion up the bridge."""
    level = 20 - np.frexp(tau)[1].item()
    if level == 0:
        return np.sqrt(tau) * normal(seed, sample, 0, step, motion)
    wiggle = np.sqrt(tau / 2) * normal(seed, sample, level, step // 2, motion)
    return increment(seed, sample, 2 * tau, step // 2, motion) / 2 + (-1) ** step * wiggle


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


def levy_area(seed, sample, tau, step, motion, levels):
    """The mean of the path less its chord, by the trapezoidal rule on finer steps."""
    parts = [
        increment(seed, sample, tau / 2**levels, (step << levels) + i, motion)
        for i in range(2**levels)
    ]
    path = np.cumsum([0, *parts])
    return np.trapezoid(path) / 2**levels - path[-1] / 2


def coloured(increments, areas, z, tau, time):
    """The integral of z over each step, and its area, by the matrix exponential."""
    out = []
    for kick, area in zip(increments, areas, strict=True):
        # z, its integral, the integral of that, the rate of β, and the slope of that rate.
        system = np.diag([1.0, 1.0, 0.0, 0.0], -1)
        system[0, [0, 3]], system[3, 4] = (-1 / time, 1 / time), 1
        start = [z, 0, 0, (kick + 6 * area) / tau, -12 * area / tau**2]
        z, integral, second, _, _ = scipy.linalg.expm(tau * system) @ start
        out.append((integral, second / tau - integral / 2))
    return np.transpose(out)
