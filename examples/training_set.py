"""Training data for a neural operator: each member has its own start, viscosity and force.

python examples/training_set.py [FIGURE.png]
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import savns_numba as sv


def shear(x, y, rng):
    return sum(rng.normal(0, 0.3) * np.sin(n * y + rng.uniform(0, 2 * np.pi)) for n in (2, 3, 4))


PROBLEM = sv.Problem(
    sv.Periodic(128, size=2 * np.pi),
    viscosity="nu",
    force=("shear", 0),
    initial=sv.RandomField("k^4 * exp(-k^2/8)", energy=4),
    parameters={"nu": "loguniform(0.005, 0.1)", "shear": shear},
)


def main(figure=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "training.nc")
        frames = sv.Trajectory(path, every=0.2, variables=["vorticity"], dtype="float32", modes=64)
        run = {"scheme": "rk4", "dtype": "float32", "tau": 0.0125, "t_end": 4}
        sv.simulate(PROBLEM, samples=64, trajectory=frames, **run)
        with xr.open_dataset(path) as data:  # Nothing is read until it is asked for.
            for members in np.random.default_rng(0).permutation(64).reshape(4, 16):
                batch = data.isel(sample=members).load()
                inputs, targets = batch.vorticity.values[:, :-1], batch.vorticity.values[:, 1:]
                change = np.std(targets - inputs) / np.std(inputs)
                print(
                    f"nu from {batch.nu.min():.4f}: a frame differs from the next by {change:.2f}"
                )
    if figure:
        _, rows = plt.subplots(3, 5, figsize=(9, 5.6), layout="constrained")
        for row, i in zip(rows, batch.nu.argsort().values[[0, 8, -1]], strict=True):
            own = batch.isel(sample=i)
            shown = {f"force, ν = {own.nu:.3f}": (own.shear, 1)}
            shown |= {f"ω at t = {t}": (own.vorticity.sel(time=t), 6) for t in (0, 1, 2, 4)}
            for axes, (title, (field, top)) in zip(row, shown.items(), strict=True):
                axes.imshow(field.T, origin="lower", cmap="RdBu_r", vmin=-top, vmax=top)
                axes.set(title=title, xticks=[], yticks=[])
        plt.savefig(figure, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
