"""Just above the onset of convection, noise decides when the rolls appear.

python examples/onset.py [FIGURE.png]

Without noise the fluid would conduct for ever, and a single run gives one time of many.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

HEAT = sv.Scalar(
    1, walls={"bottom": 1, "top": 0}, buoyancy=(0, 2000), noise=sv.SineNoise(3), g=1e-3
)
PROBLEM = sv.Problem(sv.Channel((24, 16), size=(2, 1)), viscosity=1, scalar=HEAT)


def main(path=None):
    result = sv.simulate(PROBLEM, scheme="bdf2", tau=0.005, t_end=8, samples=150, records=400)
    nusselt = result.scalar_flux.sel(wall="bottom")
    halfway = (1 + nusselt[:, -1].median()) / 2
    times = (nusselt > halfway).idxmax("time").where(nusselt[:, -1] > halfway).dropna("sample")
    early, middle, late = np.quantile(times, [0.05, 0.5, 0.95])
    print(
        f"rolls appear in {len(times)} samples, at t = {middle:.2f} (90% from {early:.2f} to "
        f"{late:.2f})"
    )
    if path:
        figure = Figure(figsize=(9, 3.2), layout="constrained")
        curves, histogram = figure.subplots(1, 2)
        curves.plot(result.time, nusselt[:40].T, color="C0", linewidth=0.6)
        curves.set(xlabel="t", ylabel="Nusselt number", title="40 samples at Ra = 2000")
        histogram.hist(times, 20)
        histogram.set(xlabel="time at which the rolls appear", ylabel="samples")
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
