"""The exponential weights of `rk4` against an integrating factor on the NumPy twin.

    python bench/weights.py        about a minute

Both take four stages, so at the same number of steps the smaller error wins.
"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
import twins

import savns_numba as sv

T_END = 0.8


def exponential_weights(problem, steps):
    """The velocity at the start and at the end."""
    result = sv.simulate(
        problem, tau=T_END / steps, t_end=T_END, scheme="rk4", snapshots=[0, T_END]
    )
    return np.stack([result.u_mean, result.v_mean], axis=1)


def integrating_factor(twin, viscosity, force, u, steps):
    """Classical Runge-Kutta for the velocity with its viscous decay taken out."""
    tau = T_END / steps
    decay = np.exp(-tau / 2 * viscosity * twin.k2)

    def slope(u):
        return twin.project(force - twin.convection(u, u))

    for _ in range(steps):
        middle, first = twin.filter(u, decay), twin.filter(slope(u), decay)
        second = slope(middle + tau / 2 * first)
        third = slope(middle + tau / 2 * second)
        fourth = slope(twin.filter(middle + tau * third, decay))
        u = twin.filter(middle + tau / 6 * (first + 2 * (second + third)), decay) + tau / 6 * fourth
    return u


def compare(label, problem, force, counts, reference):
    """The relative errors of the vorticity."""
    twin = twins.twin_of(problem.domain)
    for steps in counts:
        start, ours = exponential_weights(problem, steps)
        errors = [
            np.linalg.norm(twin.curl(u - reference)) / np.linalg.norm(twin.curl(reference))
            for u in (ours, integrating_factor(twin, problem.viscosity, force, start, steps))
        ]
        print("{}, {} steps: weights {:.2e}, factor {:.2e}".format(label, steps, *errors))


if __name__ == "__main__":
    layer = sv.preset("shear-layer", noise=None)
    compare("shear layer", layer, 0, (128, 200, 400), exponential_weights(layer, 3200)[1])

    domain, wave = sv.Periodic(32), np.zeros((2, 32, 32))
    wave[0] = np.sin(16 * np.pi * domain.y)
    force = 0.1 * (16 * np.pi) ** 2 * wave  # The wave is the exact steady state under it.
    forced = sv.Problem(domain, 0.1, initial=wave, force=force)
    compare("stiff forced wave", forced, force, (50, 100, 400), wave)
