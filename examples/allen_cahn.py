"""Another solver from the same kernels: stochastic Allen-Cahn, stirred by a vortex.

python examples/allen_cahn.py [FIGURE.png]

dw = (κΔw - (a·∇)w + w - w³) dt + 0.5 cos(w) dW,    w = 0 on the walls
"""

import sys

import numba
import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv
from savns_numba import kernels

BOX = sv.Box(32)


@numba.njit
def solve(grid, a, w, kappa, tau, steps):
    """Semi-implicit Euler. Fields are [sample, component, x, y]."""
    increments = kernels.brownian_increments(0, tau, (len(w), steps, grid.motions), 0, 0)
    for n in range(steps):
        drift = w - w**3 - kernels.convection(grid, a, w)
        noise = kernels.noise_term(grid, w, increments[:, n].copy(), n * tau)
        w = kernels.solve_helmholtz(grid, w + tau * drift + noise, tau * kappa)
    return w


def run(samples, amplitude, g, stirring, kappa=0.01, tau=0.005, steps=200):
    """Each sample's ∫w² and w at t = steps·τ, from w = amplitude·sin(πx)sin(πy)."""
    grid = kernels.make_grid(BOX, sv.SineNoise(4, decay=1.0), g)
    x, y = np.meshgrid(np.pi * grid.x, np.pi * grid.y, indexing="ij")
    vortex = stirring * np.array([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])
    a = np.tile(vortex, (samples, 1, 1, 1))
    w = np.tile(amplitude * np.sin(x) * np.sin(y), (samples, 1, 1, 1))
    w = solve(grid, a, w, kappa, tau, steps)
    return kernels.inner_product(grid, w, w), w[:, 0]


def main(path=None):
    squares, fields = run(samples=64, amplitude=0.5, g="0.5*cos(u)", stirring=0.5)
    print(f"mean of the integral of w^2: {squares.mean():.4f} +/- {squares.std(ddof=1) / 8:.4f}")
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    for i, ax in enumerate(axes := figure.subplots(1, 4)):
        image = ax.contourf(BOX.x, BOX.y, fields[i].T, np.linspace(-1.2, 1.2, 25), cmap="RdBu_r")
        ax.set(aspect=1, title=f"sample {i}", xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="w at t = 1", ticks=[-1, 0, 1])
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
