"""Which noise most likely takes a fluid from rest to a strong strain ∂u/∂x at one point?

It is the one of least action S = Σ δβ²/2τ, and the event's probability is about exp(-S).

python examples/likeliest_noise.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import savns_numba as sv

N, TAU, T, LEVELS = 48, 0.025, 5, np.linspace(0.5, 3, 6)
PROBLEM = sv.Problem(sv.Periodic(N, size=2 * np.pi), 0.05, noise=sv.RingNoise(2, 1, rate=0.1))
SHAPE = sv.Ensemble(PROBLEM, tau=TAU, samples=1).increments(T).shape
STRAIN = np.zeros((1, 2, N, N))  # Its product with a velocity is ∂u/∂x in the middle.
STRAIN[0, 0, :, N // 2] = np.fft.irfft(-1j * np.arange(N // 2) * (-1) ** np.arange(N // 2), N)


def strain(white):
    """With its gradient. The white numbers are the increments over √τ."""
    run = sv.linearize(PROBLEM, tau=TAU, times=[T], increments=TAU**0.5 * white.reshape(SHAPE))
    return np.sum(STRAIN * run.velocity), TAU**0.5 * run.adjoint(velocity=STRAIN).increments.ravel()


def cost(white, level):
    value, gradient = strain(white)
    miss = (value - level) / 0.1
    return (white @ white + miss**2) / 2, white + miss / 0.1 * gradient


def main(path=None):
    white, found, rng = np.zeros(np.prod(SHAPE)), [], np.random.default_rng(0)
    variance = np.sum(strain(white)[1] ** 2)  # Of the strain, if convection is left out.
    for level in LEVELS:
        white = rng.normal(white, 0.05)  # So that it can leave a symmetric saddle.
        white = minimize(cost, white, (level,), "L-BFGS-B", jac=True, options={"ftol": 1e-7}).x
        found.append((reached := strain(white)[0], action := white @ white / 2))
        print(f"strain {reached:.3f}: action {action:.1f}, linear {reached**2 / 2 / variance:.1f}")
    noise, times = TAU**0.5 * white.reshape(SHAPE), [2, 4, T]
    flow = sv.simulate(PROBLEM, tau=TAU, t_end=T, scheme="rk4", increments=noise, snapshots=times)
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    first, *others = figure.subplots(1, 4)
    first.plot(*np.transpose(found), "o-", label="least action")
    first.plot(LEVELS, LEVELS**2 / 2 / variance, "--", label="without convection")
    first.set(xlabel="strain", ylabel="S")
    first.legend()
    for ax, t, field in zip(others, times, fields := flow.vorticity_mean.values, strict=True):
        ax.imshow(field.T, "RdBu_r", origin="lower", clim=abs(fields).max() * np.array([-1, 1]))
        ax.set(title=f"vorticity at t = {t}", xticks=[], yticks=[])
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
