"""How likely is a gust of many times the usual speed at one point, and what does it look like?

python examples/rare_event.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

PROBLEM = sv.Problem(
    sv.Periodic(16, size="2*pi"), viscosity=0.2, noise=sv.RingNoise(1.5, 0.5, 0.05)
)
RUN = {"scheme": "auto", "tau": 0.125, "t_end": 2}


def main(path=None):
    gust = sv.probability(PROBLEM, "u(pi, pi)", above=1, rel_tol=0.2, **RUN)
    print(f"probability {gust.estimate:.2e} +/- {gust.standard_error:.1e}")
    replay = sv.simulate(PROBLEM, increments=gust.increments, samples=gust.sample.size, **RUN)

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.errorbar(gust.level, gust.exceedance, 2 * gust.exceedance_se, fmt="o-", markersize=3)
    left.set(xlabel="u at the centre", ylabel="probability of a higher value", yscale="log")
    mean = sv.interpolate(replay, *[np.linspace(0, 2 * np.pi, 65)] * 2).isel(snapshot=-1)
    largest = np.abs(mean.vorticity_mean).max()
    colours = right.pcolormesh(
        mean.x, mean.y, mean.vorticity_mean.T, cmap="RdBu_r", vmin=-largest, vmax=largest
    )
    figure.colorbar(colours, label="mean vorticity of the gusts")
    right.set(xlabel="x", ylabel="y", aspect=1)
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
