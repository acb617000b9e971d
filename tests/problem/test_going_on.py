"""A run goes on from our own output as the first run would have, or says that it does not."""

import numpy as np
import pytest
from support import torus

import savns_numba as sv

DECAY = torus(8, initial=("sin(y)", 0))  # u = exp(-t/2) sin y
RK4 = {"tau": 0.05, "scheme": "rk4", "threads": 1}


def written(path, problem=DECAY, t_end=1, every=0.5, variables=("u", "v"), **options):
    if path.suffix == ".zarr":
        pytest.importorskip("zarr")
    frames = sv.Trajectory(path, every=every, variables=variables)
    return sv.simulate(problem, t_end=t_end, trajectory=frames, keep_fields=True, **RK4 | options)


def test_interpolate_keeps_the_times(tmp_path):
    result = written(tmp_path / "a.nc", first_sample=3)
    frames = sv.load(tmp_path / "a.nc")
    there = sv.interpolate(frames, 0, np.pi / 2)
    assert there.u.sel(time=1, sample=3).item() == pytest.approx(np.exp(-0.5))
    assert sv.interpolate(frames.sel(time=0.5), [0], [1], grid=False).time == 0.5
    assert "time" not in sv.interpolate(result, 0, 1).dims  # There it is the axis of the series.
