"""The stream function between walls, by dense matrices on small grids."""

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from .spaces import twin_of

SIDES = {"left": np.s_[0, :], "right": np.s_[-1, :], "bottom": np.s_[:, 0], "top": np.s_[:, -1]}


def _finer(points, is_periodic):
    """The matrix to twice as many points, and their weights on a length of 1."""
    n = len(points)
    if is_periodic:
        return 2 * np.fft.irfft(np.fft.rfft(np.eye(n), axis=0), 2 * n, axis=0), np.full(
            2 * n, 0.5 / n
        )
    x, w = legendre.leggauss(2 * n)
    own = 2 * (points - points[0]) / np.ptp(points) - 1
    return legendre.legvander(x, n - 1) @ np.linalg.inv(legendre.legvander(own, n - 1)), w / 2


class StreamTwin:
    """A flow is a vector a, with u = Σ a·curls. Terms are vectors of products with those curls."""

    def __init__(self, domain, free=(), lid=0.0, radius=np.inf):
        self.t = t = twin_of(domain)
        (nx, ny), is_channel = domain.modes, hasattr(domain, "dealias")
        self.weights = t.weights * np.ones((nx, ny))
        along_x = scipy.linalg.orth(t.cut(np.eye(nx)), 1e-9) if is_channel else np.eye(nx)[:, 1:-1]
        psi = np.einsum("xi,yj->ijxy", along_x, np.eye(ny)[:, 1:-1]).reshape(-1, nx, ny)
        if is_channel:  # The walls may differ in ψ, whose mean is 0.
            psi = np.concatenate([psi, [domain.y + 0 * self.weights]])
            psi -= np.average(psi, (1, 2), self.weights, keepdims=True)
        self.psi, self.curls = psi, np.stack([t.dy(psi), -t.dx(psi)], axis=1)
        self.kinetic = self.tested(self.curls)
        self.mass = self.kinetic + np.einsum("axy,bxy", psi * self.weights, psi) / radius**2

        kept, speed = np.ones((nx, ny)), np.zeros((nx, ny))
        for wall in free:
            kept[SIDES[wall]] = 0
        speed[:, -1] = lid / (t.line if is_channel else t.ly).w[-1]
        omega = kept * t.divergence(self.curls[:, 1], -self.curls[:, 0])
        self.viscous = np.einsum("axy,bxy", omega * self.weights, omega)
        self.pull = np.einsum("axy,xy", omega, self.weights * speed)
        (self.x, wx), (self.y, wy) = _finer(domain.x, is_channel), _finer(domain.y, False)
        self.fine_weights = np.outer(wx, wy) * np.prod(domain.size)

    def tested(self, f):
        return np.einsum("acxy,...cxy->...a", self.curls * self.weights, f)

    def velocity(self, a):
        return np.tensordot(a, self.curls, 1)

    def nearest(self, u):
        return np.linalg.solve(self.kinetic, self.tested(u))

    def convection(self, u):
        """Of (u·∇)u, by a quadrature that is exact."""
        u, by_x, by_y, curls = (
            self.x @ f @ self.y.T for f in (u, self.t.dx(u), self.t.dy(u), self.curls)
        )
        return np.einsum("acxy,cxy", curls, self.fine_weights * (u[0] * by_x + u[1] * by_y))


def imex_step(tableau, mass, linear, a, tau, drift, kick=0.0, area=0.0):
    """A step of mass·da = (drift(a, share of the step) - linear·a) dt + noise."""
    implicit, explicit, corrects = tableau
    stages, drifts = np.zeros((2, len(implicit), len(a)))
    for i, s in enumerate(implicit.sum(axis=1)):
        known = mass @ a - tau * linear @ (implicit[i] @ stages) + s * kick + 6 * s * (1 - s) * area
        matrix = mass + tau * implicit[i, i] * linear
        stages[i] = np.linalg.solve(matrix, known + tau * explicit[i] @ drifts)
        drifts[i] = drift(stages[i], s)
        if corrects:
            stages[i] = np.linalg.solve(matrix, known + tau * implicit[i] @ drifts)
    return stages[-1]
