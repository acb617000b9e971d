"""Exponential weights against an integrating factor, in NumPy, at the same numbers of steps.

    python bench/weights.py        about 20 seconds

Both take four stages of the same transforms, so the smaller error wins.
"""

import numpy as np

import savns_numba as sv


def integrating_factor(z, tau, slope):
    half, whole = np.exp(z / 2), np.exp(z)

    def step(w):
        first = slope(w)
        second = slope(half * (w + tau / 2 * first))
        third = slope(half * w + tau / 2 * second)
        fourth = slope(whole * w + tau * half * third)
        return whole * w + tau / 6 * (whole * first + 2 * half * (second + third) + fourth)

    return step


def exponential_weights(z, tau, slope):
    r = z[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)  # No cancellation at z = 0.
    tails = np.expm1(r) / r, (np.expm1(r) - r) / r**2, (np.expm1(r) - r - r**2 / 2) / r**3
    p1, p2, p3 = (tau * tail.mean(axis=-1).real for tail in tails)
    half, whole, lead = np.exp(z / 2), np.exp(z), tau * (np.expm1(r / 2) / r).mean(axis=-1).real

    def step(w):
        a = half * w + lead * (first := slope(w))
        second = slope(a)
        third = slope(half * w + lead * second)
        fourth = slope(half * a + lead * (2 * third - first))
        middle = (2 * p2 - 4 * p3) * (second + third)
        return whole * w + (p1 - 3 * p2 + 4 * p3) * first + middle + (4 * p3 - p2) * fourth

    return step


def solve(method, start, force, viscosity, steps, t_end=0.8):
    """The final vorticity on the unit square. `force` is the curl of the force."""
    n = len(start)
    kx, ky = np.fft.fftfreq(n, 1 / n)[:, None], np.fft.rfftfreq(n, 1 / n)
    kept = np.maximum(abs(kx), ky) <= (n - 1) // 3
    dx, dy, source = 2j * np.pi * kx, 2j * np.pi * ky, np.fft.rfft2(force)
    laplacian = (dx**2 + dy**2).real
    inverse = np.divide(-1, laplacian, out=np.zeros_like(laplacian), where=laplacian != 0)

    def slope(w):
        u, v, wx, wy = np.fft.irfft2([dy * inverse * w, -dx * inverse * w, dx * w, dy * w], (n, n))
        return kept * (source - np.fft.rfft2(u * wx + v * wy))

    tau, w = t_end / steps, kept * np.fft.rfft2(start)
    step = method(tau * viscosity * laplacian, tau, slope)
    for _ in range(steps):
        w = step(w)
    return np.fft.irfft2(w, (n, n))


def compare(label, case, counts, reference):
    for steps in counts:
        errors = [
            np.linalg.norm(solve(method, *case, steps) - reference) / np.linalg.norm(reference)
            for method in (exponential_weights, integrating_factor)
        ]
        print("{}, {} steps: weights {:.2e}, factor {:.2e}".format(label, steps, *errors))


if __name__ == "__main__":
    problem = sv.preset("shear-layer", noise=None)
    first, last = sv.simulate(
        problem, tau=0.8 / 3200, t_end=0.8, scheme="rk4", snapshots=[0, 0.8]
    ).vorticity_mean.values
    compare("shear layer", (first, 0 * first, problem.viscosity), (128, 200, 400), last)

    wave = np.tile(np.cos(16 * np.pi * np.arange(32) / 32), (32, 1))
    rate = 0.1 * (16 * np.pi) ** 2  # The wave is the exact steady state under this force.
    compare("stiff forced wave", (wave, rate * wave, 0.1), (50, 100, 400), wave)
