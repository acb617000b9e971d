"""How fast does turbulence part two particles that start side by side?

python examples/pair_dispersion.py [FIGURE.png]
"""

import dataclasses
import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

FLOW = sv.Problem(sv.Periodic(128, size="2*pi"), 0.002, drag=0.1, noise=sv.RingNoise(6, 1, 0.1))
RUN = {"scheme": "auto", "tau": 0.04, "cfl": 0.8, "keep_fields": True}
PAIRS, GAP = 2000, 1e-3


def main(path=None):
    turbulent = sv.simulate(FLOW, t_end=10, **RUN)
    first = np.random.default_rng(0).uniform(2.6, 3.6, (PAIRS, 2))
    pairs = sv.Particles(np.vstack([first, first + np.array([GAP, 0])]))
    problem = dataclasses.replace(FLOW, initial=turbulent, particles=pairs)
    result = sv.simulate(problem, t_start=10, t_end=40, snapshots=[14], **RUN)
    x, y = (result[name][0].values.reshape(-1, 2, PAIRS) for name in ("particle_x", "particle_y"))
    gaps, age = np.hypot(x[:, 0] - x[:, 1], y[:, 0] - y[:, 1]), result.time.values - 10
    typical, early = np.exp(np.log(gaps).mean(axis=1)), (age > 1) & (age < 4)
    rate = np.polyfit(age[early], np.log(typical[early]), 1)[0]
    print(f"close pairs part at the exponential rate {rate:.2f}")

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    vorticity, now = result.vorticity_mean.sel(snapshot=14).T, result.sel(time=14, method="nearest")
    limit, side = abs(vorticity).max(), 2 * np.pi
    left.imshow(
        vorticity, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=[0, side] * 2
    )
    left.scatter(now.particle_x % side, now.particle_y % side, s=0.4, c="black", linewidths=0)
    left.set(xlabel="x", ylabel="y", title="4 units of time after the release")
    right.semilogy(age, np.sqrt(np.mean(gaps**2, axis=1)), label="root mean square")
    right.semilogy(age, typical, label="geometric mean")
    right.set(xlabel="time since the release", ylabel="distance within a pair")
    right.legend()
    if path:
        figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
