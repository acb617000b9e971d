"""Can a force feed turbulence at exactly the rate that I choose?

python examples/fixed_rate.py [FIGURE.png]

The force is the flow's own band of waves from k = 5 to 7, divided by that band's mean square.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

U, V = (f"(lowpass({name}, 7) - lowpass({name}, 5))" for name in "uv")
PROBLEM = sv.Problem(
    sv.Periodic(128, size="2*pi"),
    viscosity=0.003,
    drag=0.1,
    initial=sv.RandomField("exp(-(k - 6)^2)", energy=1),
    force=[f"0.1 * {band} / mean({U}^2 + {V}^2)" for band in (U, V)],
)


def main(path=None):
    result = sv.simulate(PROBLEM, scheme="auto", tau=0.05, cfl=0.8, t_end=20, keep_fields=True)
    fed = result.force_injection[0] / (2 * np.pi) ** 2
    lost = (result.viscous_dissipation + result.drag_dissipation)[0] / (2 * np.pi) ** 2
    print(f"the injection stays between {fed.min():.12f} and {fed.max():.12f}")
    figure = Figure(figsize=(8.5, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(result.time, fed, label="injection")
    left.plot(result.time, lost, label="dissipation")
    left.set(xlabel="t", ylabel="power per unit area", ylim=0)
    left.legend()
    vorticity = result.vorticity[0].T
    limit = abs(vorticity).quantile(0.999)
    image = right.imshow(vorticity, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower")
    right.set(xticks=[], yticks=[])
    figure.colorbar(image, label="vorticity at t = 20")
    if path:
        figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
