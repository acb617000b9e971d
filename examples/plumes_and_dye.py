"""Two turbulent flows with steps that choose themselves: convection, and a shear flow with a dye.

    python examples/plumes_and_dye.py [FIGURE.png]

The parameters are those of the two examples in two dimensions that come with Dedalus. The shear
flow draws two true warnings: its start has a divergence, and its dye grows as thin as the grid.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv


def convection(modes=(256, 64), rayleigh=2e6):
    """In units of the depth and of the time of free fall, at Pr = 1."""

    def start(x, y, rng):
        return 1 - y + 1e-3 * y * (1 - y) * rng.normal(size=np.shape(x + y))

    heat = sv.Scalar(rayleigh**-0.5, initial=start, walls={"bottom": 1, "top": 0}, buoyancy=(0, 1))
    return sv.Problem(sv.Channel(modes, size=(4, 1), dealias="3/2"), rayleigh**-0.5, scalar=heat)


def shear(modes=(128, 256), reynolds=5e4):
    """The dye starts as the speed of the two streams."""
    stream = "0.5 + (tanh((y - 0.5)/0.1) - tanh((y + 0.5)/0.1))/2"
    bumps = ["exp(-(y - 0.5)^2/0.01)", "exp(-(y + 0.5)^2/0.01)"]
    start = stream, f"0.1 * sin(2*pi*x) * ({' + '.join(bumps)})"
    domain = sv.Periodic(modes, size=(1, 2), origin=(0, -1), dealias="3/2")
    dye = sv.Scalar(1 / reynolds, initial=stream)
    return sv.Problem(domain, 1 / reynolds, initial=start, scalar=dye)


def main(path=None):
    plumes = sv.simulate(convection(), scheme="auto", cfl=0.8, t_end=50)
    dye = sv.simulate(shear(), scheme="auto", cfl=0.8, t_end=20, snapshots=[2, 5, 10, 20])
    flux = plumes.scalar_flux.sel(wall="bottom", time=slice(30, None)).mean().item()
    print(
        f"convection: {plumes.steps_taken.item():.0f} steps, Nusselt number {flux * 2e6**0.5:.1f}"
    )
    print(f"shear flow: {dye.steps_taken.item():.0f} steps")
    if path is None:
        return

    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplot_mosaic("aaaa;bcde", height_ratios=[1, 2])
    fine = sv.interpolate(plumes, np.linspace(0, 4, 800), np.linspace(0, 1, 200))
    fields = [("temperature", "RdBu_r", fine.scalar_mean[0])]
    fields += [("dye", "viridis", field) for field in dye.scalar_mean]
    for ax, (name, colours, field) in zip(axes.values(), fields, strict=True):
        ax.pcolormesh(field.x, field.y, field.T, cmap=colours)
        ax.set(aspect=1, title=f"{name}, t = {field.snapshot.item():g}")
    figure.savefig(path, dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main(*sys.argv[1:])
