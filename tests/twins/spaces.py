"""The operators of each domain."""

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
    if not hasattr(domain, "dealias"):
        return BoxTwin(domain)
    if hasattr(domain, "walls"):
        return ChannelTwin(domain)
    if domain.dealias != "3/2":
        return PeriodicTwin(domain)

    def smooth(n):
        return n % 8 == 0 and 30**12 % n == 0

    least = (3 * ((n - 1) // 2) + 1 for n in domain.modes)
    return PeriodicTwin(domain, tuple(next(filter(smooth, range(n, 9 * n))) for n in least))
