"""What was a flow's start, given noisy velocities at 8 × 8 points and six later times?

4D-Var finds the start that best fits them and a prior. The unknown is a white field that the prior
shapes into a velocity, so that the optimiser sees a well-scaled problem.

python examples/four_d_var.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import savns_numba as sv

N, TIMES, NOISE, SEEN = 64, 0.5 * np.arange(1, 7), 0.05, np.s_[..., ::8, ::8]
KX, KY = np.meshgrid(*[np.fft.fftfreq(N, 1 / N)] * 2, indexing="ij")
PRIOR = 5j * np.array([KY, -KX]) * np.exp(-(KX**2 + KY**2) / 12)


def shaped(factor, field):
    return np.fft.ifft2(factor * np.fft.fft2(field)).real


def run_from(white):
    start = shaped(PRIOR, white.reshape(N, N))
    problem = sv.Problem(sv.Periodic(N, size=2 * np.pi), viscosity=0.02, initial=start)
    return sv.linearize(problem, tau=0.025, times=TIMES)


def cost(white, seen):
    run = run_from(white)
    weights, misfit = np.zeros(run.velocity.shape), (run.velocity[SEEN] - seen) / NOISE
    weights[SEEN] = misfit / NOISE
    gradient = shaped(PRIOR.conj(), run.adjoint(velocity=weights).velocity[0]).sum(axis=0)
    return (np.sum(misfit**2) + white @ white) / 2, gradient.ravel() + white


def main(path=None):
    rng = np.random.default_rng(0)
    seen = rng.normal(run_from(truth := rng.normal(size=N * N)).velocity[SEEN], NOISE)
    fit = minimize(cost, 0 * truth, (seen,), "L-BFGS-B", jac=True, options={"ftol": 1e-6})
    curl = 1j * (KX * PRIOR[1] - KY * PRIOR[0])
    true, found = (shaped(curl, white.reshape(N, N)) for white in (truth, fit.x))
    print(f"{fit.nfev} gradients; cost {fit.fun:.1f}, where {seen.size / 2:g} is expected")
    print(f"The start's vorticity is off by {np.std(found - true) / np.std(true):.1%}.")
    figure, top = Figure(figsize=(9, 3.4), layout="constrained"), abs(true).max()
    panels = {"true vorticity at t = 0": true, "recovered": found, "difference": found - true}
    for ax, (title, field) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        ax.imshow(field.T, "RdBu_r", origin="lower", vmin=-top, vmax=top, interpolation="bilinear")
        ax.plot(*np.mgrid[:N:8, :N:8].reshape(2, -1), "k.", markersize=2)
        ax.set(title=title, xticks=[], yticks=[])
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
