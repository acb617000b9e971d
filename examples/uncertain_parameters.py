"""How uncertain is the flow in a cavity, if its viscosity and its lid are known only roughly?

python examples/uncertain_parameters.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import savns_numba as sv

PROBLEM = sv.Problem(
    sv.Box(24, lid="16 * x^2 * (1 - x)^2 * (speed + skew * (x - 1/2))"),
    viscosity="1/Re",
    parameters={
        "Re": stats.lognorm(0.2, scale=50),
        "speed": stats.uniform(0.8, 0.4),
        "skew": stats.norm(0, 0.3),
    },
)
RUN = {"scheme": "auto", "tau": 0.025, "t_end": 1, "samples": 512, "records": 1}


def main(path=None):
    results = {kind: sv.simulate(PROBLEM, sampling=kind, **RUN) for kind in ("plain", "sobol")}
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    last = results["sobol"].isel(snapshot=-1)
    spread = np.hypot(last.u_std, last.v_std).T
    colours = left.pcolormesh(last.x, last.y, spread, shading="gouraud")
    figure.colorbar(colours, label="standard deviation of the velocity")
    left.set(xlabel="x", ylabel="y", aspect=1)
    counts = 2 ** np.arange(4, 10)
    for kind, result in results.items():
        means = [sv.mean(result.energy[:count, -1]) for count in counts]
        right.loglog(counts, [mean.standard_error for mean in means], "o-", label=kind)
        print(f"{kind}: energy {means[-1].estimate:.6f} +/- {means[-1].standard_error:.1e}")
    right.set(xlabel="samples", ylabel="standard error of the mean energy")
    right.set_xticks(counts, counts)
    right.set_xticks([], minor=True)
    right.legend()
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
