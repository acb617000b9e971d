"""Trajectories are whole, or cannot be opened."""

import errno
import itertools
import os
import shutil
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from support import assert_close, contents, torus

import savns_numba as sv
from savns_numba.execution.driver import Driver
from savns_numba.files import frames
from savns_numba.options.times import Clock

PROBLEM = torus(
    24, viscosity=0.05, initial=sv.RandomField("exp(-2*k)"), noise=sv.RingNoise(2, 1, 0.1)
)
RUN = {"tau": 0.01, "t_end": 0.1, "samples": 5, "first_sample": 2}
NAMES = [
    "a.nc",
    pytest.param("a.zarr", marks=pytest.mark.skipif(not find_spec("zarr"), reason="needs zarr")),
]


@pytest.mark.parametrize("name", NAMES)
def test_frames_are_the_runs_fields_and_are_read_lazily(name, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "_CHUNK_BYTES", 4 * 8 * 24 * 24 - 1)
    wish = sv.Trajectory(tmp_path / name, every=0.01, variables=["vorticity", "p", "u"])
    result = sv.simulate(PROBLEM, trajectory=wish, keep_fields=True, snapshots=[0, 0.04], **RUN)
    xr.testing.assert_identical(
        result, sv.simulate(PROBLEM, keep_fields=True, snapshots=[0, 0.04], **RUN)
    )
    with xr.open_dataset(wish.path, engine="zarr" if "zarr" in name else None) as film:
        assert (
            film.u.dims == ("sample", "time", "x", "y")
            and film.u.encoding["preferred_chunks"]["sample"] == 1
        )
        for variable in wish.variables:
            np.testing.assert_array_equal(film[variable].sel(time=0.1), result[variable])
        assert_close(film.u.sel(time=[0, 0.04]).mean("sample"), result.u_mean)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    with pytest.raises(sv.InputError, match="exists"):
        sv.simulate(PROBLEM, trajectory=wish, **RUN)
    sv.simulate(
        PROBLEM, trajectory=sv.Trajectory(wish.path, 0.05, "u", np.float32, 12, force=True), **RUN
    )
    coarse = sv.load(wish.path)
    assert (coarse.u.shape, coarse.u.dtype) == ((5, 3, 12, 12), np.float32)
    assert_close(
        np.fft.fft2(coarse.u[:, -1])[:, :6, :6], np.fft.fft2(result.u)[:, :6, :6] / 4, 1e-6
    )


@pytest.mark.parametrize("name", NAMES)
def test_after_a_full_disk_it_cannot_be_opened_and_resumes_to_the_same_data(
    name, tmp_path, monkeypatch
):
    def run(folder, **options):
        sv.simulate(PROBLEM, trajectory=sv.Trajectory(folder / name, 0.02), **RUN | options)
        return sv.load(folder / name)

    (tmp_path / "whole").mkdir()
    write, count = frames.Frames.write, itertools.count()

    def failing(self, *arguments):
        if next(count) % 37 == 36:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(self, *arguments)

    saving = {"checkpoint": tmp_path / "c", "checkpoint_every": 0}
    with monkeypatch.context() as patch:
        patch.setattr(frames.Frames, "write", failing)
        with pytest.raises(sv.SimulationError, match="No space left"):
            run(tmp_path, **saving)
    assert not (tmp_path / name).exists()
    with pytest.raises(sv.InputError, match="has not ended"):
        sv.load(tmp_path / f"{name}.unfinished")
    with pytest.raises((OSError, ValueError)):
        xr.open_dataset(
            tmp_path / f"{name}.unfinished", engine="zarr" if "zarr" in name else "h5netcdf"
        )
    whole = run(tmp_path / "whole")
    for _ in range(2):  # The second time there is nothing left to do.
        xr.testing.assert_identical(run(tmp_path, resume=True, **saving), whole)


def test_too_little_space_is_found_out_first(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(sv.InputError, match=r"needs 0\.000507 GB"):
        sv.simulate(PROBLEM, trajectory=sv.Trajectory(tmp_path / "a.nc", 0.01), **RUN)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("size", [{"tau": 1e-10}, {"samples": 10**8}], ids=["frames", "samples"])
def test_too_many_frames_are_refused_before_any_work(name, size, tmp_path, monkeypatch):
    times = Clock.times

    def few_times(self, steps):
        assert len(steps) < 100
        return times(self, steps)

    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**9))
    monkeypatch.setattr(Clock, "times", few_times)
    monkeypatch.delattr(Driver, "prepare")
    run = RUN | size
    with pytest.raises(sv.InputError, match="1 GB is free there; raise every"):
        sv.simulate(PROBLEM, trajectory=sv.Trajectory(tmp_path / name, run["tau"]), **run)


def test_a_name_that_leaves_no_room_for_its_suffix_is_refused(tmp_path):
    with pytest.raises(sv.InputError, match="cannot write"):
        sv.simulate(PROBLEM, trajectory=sv.Trajectory(tmp_path / ("a" * 247), 0.01), **RUN)


@pytest.mark.slow
def test_the_command_line_writes_and_animates_one(savns):
    from PIL import Image

    flags = [
        "--modes",
        20,
        "--t-end",
        0.01,
        "--samples",
        2,
        "--trajectory",
        "a.nc",
        "--trajectory-every",
        0.0025,
    ]
    assert savns("run", *flags, "--trajectory-variables", "vorticity", "--animate", "a.gif")[0] == 0
    assert savns("plot", "a.nc", "--output", "b.gif")[0] == savns("plot", "a.nc")[0] == 0
    for name in ("a.gif", "b.gif"):
        with Image.open(name) as movie:
            assert movie.n_frames == 5


@pytest.mark.parametrize(
    "settings",
    [
        {"array.order": "F"},
        {"default_zarr_format": 2, "json_indent": 0, "array.write_empty_chunks": True},
        {"array.v2_default_filters": {"numeric": [{"id": "shuffle"}]}},
    ],
    ids=["order", "format", "filters"],
)
@pytest.mark.breadth(3)
def test_a_zarr_store_is_the_same_under_any_settings_of_zarr(settings, tmp_path):
    zarr = pytest.importorskip("zarr")

    def written(name):
        wish = sv.Trajectory(tmp_path / name, 0.05, modes=(12, 8))
        sv.simulate(PROBLEM, trajectory=wish, **RUN)
        return wish.path

    with zarr.config.set(settings):
        store = written("a.zarr")
        xr.testing.assert_identical(sv.load(store), sv.load(written("a.nc")))
    assert contents(store) == contents(written("b.zarr"))
    plain = xr.load_dataset(store, engine="zarr", consolidated=False)
    xr.testing.assert_identical(plain, sv.load(store))
