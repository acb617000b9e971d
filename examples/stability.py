"""Moments stay bounded at large τ and low viscosity, where ξ = η = 1 blows up.

    python examples/stability.py [FIGURE.png]

Bounded is not accurate: at these steps ξ falls towards 0, which switches convection off.
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

PROBLEM = sv.preset("vortex", modes=24, viscosity=1e-4, g="2 - cos(u)")
SCHEMES = ("tav", "bdf2", "semi-implicit")


def moments(scheme, tau, samples=100):
    """The fourth root of the fourth moment of ‖u‖, ξ and η over time, and the failed samples."""
    with warnings.catch_warnings(), np.errstate(over="ignore"):
        warnings.simplefilter("ignore", sv.SimulationWarning)
        result = sv.simulate(
            PROBLEM, tau=tau, t_end=20, samples=samples, scheme=scheme, records=200
        )
        result["norm"] = np.sqrt(2 * result.energy)
        roots = (result[["norm", "xi", "eta"]] ** 4).mean("sample", skipna=False) ** 0.25
    return roots, int(result.failed_at.count())


if __name__ == "__main__":
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    axes = figure.subplots(1, 3)
    print("scheme          tau  failed  largest fourth-moment norm of u, xi, eta")
    for colour, scheme in enumerate(SCHEMES):
        for tau, style in ((1, "-"), (0.1, "--")):
            roots, failed = moments(scheme, tau)
            largest = "  ".join(f"{float(root.max()):9.3g}" for root in roots.values())
            print(f"{scheme:14} {tau:4} {failed:7}  {largest}")
            for ax, root in zip(axes, roots.values(), strict=True):
                ax.plot(
                    root.time, root.clip(max=1e9), f"C{colour}{style}", label=f"{scheme}, τ = {tau}"
                )
    for ax, name in zip(axes, ("‖u‖", "ξ", "η"), strict=True):
        ax.set(xlabel="t", ylabel=f"$(E\\,{name}^4)^{{1/4}}$")
    axes[0].set(yscale="log", ylim=(0.1, 1e3))
    axes[0].legend(fontsize="small")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=90)
