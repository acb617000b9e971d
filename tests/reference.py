"""A plain Fourier solver of the manual's equations, against which the schemes are tested.

It is written from the manual alone, and shares no code and no method with the kernels or their
twins. Keep it so: when a term is added, take it from its equation.

The state is the array (u, v, θ) on an even periodic grid. Products are formed on that grid and cut
by the 2/3 rule. Each Brownian path is a line within a step, which makes the equation an ordinary
one, for the classical Runge-Kutta method. By the theorem of Wong and Zakai its solution tends to
Stratonovich's. For Itô's, the correction is subtracted from the drift.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft2, rfft2


@dataclass
class Motion:
    """A Brownian motion β, which adds `field(x, y, t, u, v, θ)` dβ to (u, v, θ).

    With a kind of `transport`, the field is instead the σ that carries the flow. With a
    `correlation_time` T, dβ gives way to z dt, where dz = (-z dt + dβ)/T and z starts at `z`.
    """

    field: Callable
    transport: str | None = None
    correlation_time: float = 0
    z: float = 0


@dataclass
class Equations:
    """The terms, named as in `sv.Problem`. A function takes (x, y, t, u, v, θ), or k."""

    points: int
    size: tuple[float, float]
    viscosity: float = 0
    drag: float = 0
    hyperviscosity: tuple[float, int] = (0, 2)
    damping: Callable = np.zeros_like
    beta: float = 0
    deformation_radius: float = np.inf
    smagorinsky_length: float = 0  # The constant times the spacing, cΔ.
    leith_length: float = 0
    force: Callable | None = None
    advecting: Callable | None = None
    diffusivity: float = 0
    buoyancy: tuple[float, float] = (0, 0)
    source: Callable | None = None
    motions: Sequence[Motion] = ()
    calculus: str = "ito"

    def __post_init__(self):
        n, (width, height) = self.points, self.size
        self.x, self.y = np.indices((n, n)) * np.reshape(self.size, (2, 1, 1)) / n
        i, j = np.meshgrid(np.fft.fftfreq(n, 1 / n), np.fft.rfftfreq(n, 1 / n), indexing="ij")
        self.kept = (3 * abs(i) < n) & (3 * j < n)
        self.k = 2 * np.pi * np.array([i / width, j / height])
        self.k2 = np.sum(self.k**2, axis=0)
        self.over_k2 = np.divide(1, self.k2, out=np.zeros_like(self.k2), where=self.k2 > 0)

    def filtered(self, fields, factor):
        return irfft2(rfft2(fields) * factor * self.kept)

    def gradient(self, fields):
        """The derivatives along x and along y, on a new first axis."""
        spectrum = rfft2(fields)
        return irfft2(np.array([1j * k * self.kept * spectrum for k in self.k]))

    def vorticity(self, state):
        along_x, along_y = self.gradient(state[:2])
        return along_x[1] - along_y[0]

    def stream_function(self, state):
        return self.filtered(self.vorticity(state), self.over_k2)

    def response(self, rates):
        """The change of (u, v, θ) that is left of these rates by the pressure and the radius."""
        spectrum = rfft2(rates) * self.kept
        spectrum[:2] -= self.k * np.sum(self.k * spectrum[:2], axis=0) * self.over_k2
        spectrum[:2] /= 1 + self.over_k2 / self.deformation_radius**2
        return irfft2(spectrum)

    def evaluate(self, function, t, state):
        return np.array([part + 0 * self.x for part in function(self.x, self.y, t, *state)])

    def accelerations(self, t, state):
        """The terms that give or take energy, by the names of their series."""
        velocity, scalar = state[:2], state[2]
        force = np.multiply.outer(self.buoyancy, scalar - scalar.mean())
        if self.force:
            force += self.evaluate(self.force, t, state)
        coefficient, order = self.hyperviscosity
        decay_rates = {
            "viscous_dissipation": self.viscosity * self.k2,
            "drag_dissipation": self.drag,
            "hyperviscous_dissipation": coefficient * self.k2**order,
            "damping_dissipation": self.damping(np.sqrt(self.k2)),
        }
        terms = {n: self.filtered(velocity, -r) for n, r in decay_rates.items() if np.any(r)}
        if self.smagorinsky_length or self.leith_length:
            terms["eddy_dissipation"] = self.closure(state)
        return terms | ({"force_injection": force} if force.any() else {})

    def closure(self, state):
        """div(2νₑS), with the eddy viscosity of Smagorinsky or of Leith."""
        gradient = self.gradient(state[:2])
        strain = (gradient + gradient.swapaxes(0, 1)) / 2
        eddy = self.smagorinsky_length**2 * np.sqrt(2 * np.sum(strain**2, axis=(0, 1)))
        eddy += self.leith_length**3 * np.hypot(*self.gradient(self.vorticity(state)))
        return self.filtered(2 * eddy * strain, 1j * self.k[:, None]).sum(axis=0)

    def drift(self, t, state):
        along_x, along_y = self.gradient(state)
        u, v, scalar = state
        a, b = self.evaluate(self.advecting, t, state) if self.advecting else (u, v)
        rates = np.zeros_like(state)
        rates[:2] = sum(self.accelerations(t, state).values()) - a * along_x[:2] - b * along_y[:2]
        if self.beta:  # The curl of (0, βψ) is -βv.
            rates[1] += self.beta * self.stream_function(state)
        rates[2] = (
            self.filtered(scalar, -self.diffusivity * self.k2) - u * along_x[2] - v * along_y[2]
        )
        if self.source:
            rates[2] += self.evaluate(self.source, t, state)[0]
        return self.response(rates)

    def noise(self, motion, t, state):
        """The change of the state for each unit of dβ."""
        field = self.evaluate(motion.field, t, state)
        if motion.transport == "velocity":
            along_x, along_y = self.gradient(state)
            field = -field[0] * along_x - field[1] * along_y
        elif motion.transport == "salt":
            field = self.vorticity(state) * np.array([field[1], -field[0], field[2]])
        return self.response(field)

    def rates(self, t, state, z, slopes):
        """The time derivatives of the state and of each z, while the paths have these slopes."""
        change, z_change = self.drift(t, state), np.zeros_like(z)
        for m, motion in enumerate(self.motions):
            noise = self.noise(motion, t, state)
            if motion.correlation_time:
                change += noise * z[m]
                z_change[m] = (slopes[m] - z[m]) / motion.correlation_time
                continue
            change += noise * slopes[m]
            if self.calculus == "ito" and not motion.transport:
                # Itô's correction is half the derivative of the noise along itself.
                change -= (self.noise(motion, t, state + 1e-6 * noise) - noise) / 2e-6
        return change, z_change

    def solve(self, start, tau, increments):
        """The states at all steps, for the increments [step, motion] of the paths."""
        states = [self.filtered(self.evaluate(start, 0, np.zeros(3)), 1)]
        z = np.array([motion.z for motion in self.motions], float)
        for step, slopes in enumerate(increments / tau):
            t, state = step * tau, states[-1]
            stages = [self.rates(t, state, z, slopes)]
            for h in (tau / 2, tau / 2, tau):
                change, z_change = stages[-1]
                stages.append(self.rates(t + h, state + h * change, z + h * z_change, slopes))
            change, z_change = (a + 2 * b + 2 * c + d for a, b, c, d in zip(*stages, strict=True))
            states.append(state + tau / 6 * change)
            z = z + tau / 6 * z_change
        return np.array(states)

    def budget(self, t, state):
        """The series of the energy budget, for each unit of area."""
        potential = (self.stream_function(state) / self.deformation_radius) ** 2
        series = {
            "energy": np.mean(state[0] ** 2 + state[1] ** 2 + potential) / 2,
            "enstrophy": np.mean(self.vorticity(state) ** 2) / 2,
        }
        for name, acceleration in self.accelerations(t, state).items():
            work = np.sum(state[:2] * acceleration, axis=0).mean()
            series[name] = work if name == "force_injection" else -work
        return series

    def interpolate(self, fields, x, y):
        """The Fourier series of these fields, summed on the grid of the points x and y."""
        n = self.points
        waves_x, waves_y = (
            np.exp(2j * np.pi * np.outer(points, np.fft.fftfreq(n, side / n))) / n
            for points, side in zip((x, y), self.size, strict=True)
        )
        return (waves_x @ np.fft.fft2(fields) @ waves_y.T).real
