"""Training data for a neural operator: random starts, spectral noise, and every frame on disk.

python examples/training_set.py [FIGURE.png]        (about 10 s)
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import savns_numba as sv

PROBLEM = sv.Problem(
    sv.Periodic(128, size=2 * np.pi),
    viscosity=1e-2,
    initial=sv.RandomField("k^4 * exp(-k^2/8)", energy=4),
    noise=sv.SpectralNoise("(k^2 + 49)^-2.5", rate=0.01),
)


def main(figure=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "training.nc")
        frames = sv.Trajectory(path, every=0.2, variables=["vorticity"], dtype="float32", modes=64)
        sv.simulate(
            PROBLEM, scheme="rk4", dtype="float32", tau=0.02, t_end=4, samples=64, trajectory=frames
        )
        with xr.open_dataset(path) as data:  # Nothing is read until it is asked for.
            batch = data.vorticity.isel(sample=[3, 17, 42]).values
            inputs, targets = batch[:, :-1], batch[:, 1:]
            print(f"{dict(data.sizes)}: {path.stat().st_size / 1e6:.1f} MB")
            print(
                f"a frame differs from the next by {np.std(targets - inputs) / np.std(inputs):.2f}"
            )
        if figure:
            sv.plot(path, figure, force=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
