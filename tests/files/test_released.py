"""The files that each release wrote."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import QUIET, assert_close

import savns_numba as sv

FIXTURES = Path(__file__).parents[1] / "fixtures"


def named(path):
    return f"{path.parent.name}/{path.stem}"


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/*.nc")), ids=named)
@pytest.mark.breadth(6)
def test_results_open_whole_and_plot(path, tmp_path):
    result, plain = sv.load(path), xr.load_dataset(path)
    assert path.parent.name == f"format-{result.attrs['format_version']}"
    for name in plain.variables:
        assert result[name].variable.equals(plain[name].variable)
    assert path.stem == "langevin" or sv.load_problem(result).viscosity > 0
    sv.plot(result, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings(QUIET, "ignore:the energy budget")
@pytest.mark.parametrize("path", sorted(FIXTURES.rglob("*.ckpt")), ids=named)
@pytest.mark.breadth(2)
def test_checkpoints_resume_to_their_results(path, savns):
    released = sv.load(path.with_suffix(".nc"))
    command = {"simulation": "run"}.get(released.kind, released.kind)
    case = path.with_name("box.toml") if command == "convergence" else path.with_suffix(".toml")
    shutil.copy(path, "c")
    assert savns(command, case, "--checkpoint", "c", "--resume", "--output", "a.nc")[0] == 0
    resumed = sv.load("a.nc")
    for name in released.keys() - {"seconds"}:
        # These are parts of 1, and where they are 1e-14 or 1e-37 they are nothing but rounding.
        rounding = 1e-13 if name.endswith(("_drift", "_share", "_tail", "step_error")) else 0
        if name == "transport_injection":  # It is 0 for the kind that keeps the energy.
            rounding = 1e-13 * released.energy.max().item()
        tolerance = 1e-8
        if name == "step_error" and named(path) == "format-3/periodic":
            tolerance = 0.02  # The released estimate left out the path of the noise within a step.
        found, expected = resumed[name].values, released[name].values
        missing = released[name].isnull().values
        np.testing.assert_array_equal(resumed[name].isnull(), missing, name)
        if not missing.all():
            assert_close(found[~missing], expected[~missing], tolerance, rounding)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("nc", {"t_end": 0.1}),
        (
            "zarr",
            {"t_start": 0.3, "t_end": 0.4, "seed": 3}
            | {"scheme": "rk4", "cfl": 0.8, "dtype": "float32"},
        ),
    ],
)
@pytest.mark.slow
def test_stopped_trajectories_are_finished(kind, settings, tmp_path, monkeypatch):
    if kind == "zarr":
        pytest.importorskip("zarr")
    monkeypatch.chdir(shutil.copytree(FIXTURES / "format-2" / "stopped", tmp_path / "copy"))

    def frames(name, **options):
        wish = sv.Trajectory(f"{name}.{kind}", 0.02, "u")
        sv.simulate(sv.load_problem("case.toml"), tau=0.01, trajectory=wish, **settings, **options)
        return sv.load(wish.path).u

    whole = frames("b")
    for _ in range(2):  # The second time there is nothing left to do.
        assert_close(frames("a", checkpoint=f"{kind}.checkpoint", resume=True), whole, 1e-4)


@pytest.mark.filterwarnings(QUIET)
def test_a_stopped_trajectory_that_lacks_frames_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "format-2" / "stopped", tmp_path / "copy"))
    content = bytearray((store := Path("a.nc.unfinished")).read_bytes())
    (start,) = json.loads(content[int.from_bytes(content[-8:]) : -8])["starts"]["u"]
    problem = sv.load_problem("case.toml")
    size = 8 * math.prod(problem.domain.modes)
    content[start + size : start + 6 * size] = bytes(5 * size)
    store.write_bytes(content)
    files = {"trajectory": sv.Trajectory("a.nc", 0.02, "u"), "checkpoint": "nc.checkpoint"}
    with pytest.raises(sv.InputError, match="lacks frames of sample 0"):
        sv.simulate(problem, tau=0.01, t_end=0.1, resume=True, **files)
