"""How does salt sink through water that is lighter above than below?

python examples/salt_fingers.py [FIGURE.png]

T and S are the departures from uniform gradients of heat and salt. Lengths are in widths of a
finger, and times in those that heat takes to diffuse across one.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

PRANDTL, SLOWER, DENSITY_RATIO = 7, 0.1, 2
HEAT = sv.Scalar(1, source="-v", buoyancy=(0, PRANDTL))
SALT = sv.Scalar(SLOWER, source=f"-v / {DENSITY_RATIO}", buoyancy=(0, -PRANDTL))
START = sv.RandomField("k^3 * exp(-2 * k^2)", energy=1e-4)
PROBLEM = sv.Problem(
    sv.Periodic(192, size=60), PRANDTL, initial=START, scalar={"T": HEAT, "S": SALT}
)


def fastest_growth():
    """The largest rate of linear theory, which is that of a vertical finger."""
    matrices = [
        [[-PRANDTL * k2, PRANDTL, -PRANDTL], [-1, -k2, 0], [-1 / DENSITY_RATIO, 0, -SLOWER * k2]]
        for k2 in np.linspace(0.1, 2, 200)
    ]
    return np.linalg.eigvals(matrices).real.max()


def main(path=None):
    result = sv.simulate(PROBLEM, scheme="auto", tau=0.1, cfl=0.8, t_end=42)
    time, energy, rate = result.time, result.energy[0], fastest_growth()
    seen = (np.log(energy).differentiate("time") / 2).sel(time=slice(10, None)).max()
    print(f"the fingers grow at a rate of up to {seen:.3f}, and theory allows {rate:.3f}")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.semilogy(time, energy, label="the run")
    theory = 3 * energy.sel(time=20, method="nearest") * np.exp(2 * rate * (time - 20))
    left.semilogy(time, theory, "--", label="the slope of linear theory")
    left.set(xlabel="t", ylabel="energy")
    left.legend()
    salt = result.S_mean[-1].T
    limit = abs(salt).max()
    image = right.imshow(
        salt, cmap="BrBG", vmin=-limit, vmax=limit, origin="lower", extent=[0, 60] * 2
    )
    figure.colorbar(image, label="salt less its gradient, at t = 42")
    if path:
        figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
