"""Restarts lose nothing and change no bit."""

import dataclasses
import errno
import itertools
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from support import QUIET, python, torus, without_seconds

import savns_numba as sv
from savns_numba.files.checkpoints import Checkpoint
from savns_numba.solver import memory, teams

VORTEX = sv.preset("vortex", modes=(20, 21), g="2 - cos(u)")
SHORT = {"tau": 1e-3, "t_end": 0.004}


def interrupted_at_every_save(study, path, monkeypatch):
    """The result of a study that is stopped after every step and resumed on 1, 2 or 3 threads."""
    save = Checkpoint.save

    def save_and_stop(self, progress):
        save(self, progress)
        if progress.tally.stop < 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(teams, "_SLICE_SECONDS", 0)
    monkeypatch.setattr(memory, "BATCH_BYTES", 1)
    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    for attempt in range(100):
        try:
            result = study(
                checkpoint=path, checkpoint_every=0, resume=attempt > 0, threads=1 + attempt % 3
            )
        except KeyboardInterrupt:
            continue
        assert attempt > 5
        return result
    pytest.fail("the run made no progress")


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("problem", [VORTEX, sv.preset("shear-layer", modes=(24, 21), g="cos(u)")])
@pytest.mark.breadth(3)
def test_a_run_resumes_from_every_step(problem, scheme, tmp_path, monkeypatch):
    def study(**more):
        more |= {"snapshots": [0, 0.002], "probes": [(0.2, 0.3)], "keep_fields": True}
        return sv.simulate(problem, samples=3, scheme=scheme, **SHORT, **more)

    xr.testing.assert_identical(
        study(), interrupted_at_every_save(study, tmp_path / "c", monkeypatch)
    )


def test_a_convergence_study_resumes_from_every_step(tmp_path, monkeypatch):
    def study(**more):
        return sv.convergence(
            VORTEX, taus=[0.004, 0.002], reference_tau=0.001, t_end=0.004, samples=3, **more
        )

    resumed = interrupted_at_every_save(study, tmp_path / "c", monkeypatch)
    xr.testing.assert_identical(without_seconds(study()), without_seconds(resumed))


def test_samples_can_be_added_but_not_taken_away(tmp_path):
    options = SHORT | {"checkpoint": tmp_path / "c"}
    sv.simulate(VORTEX, samples=5, **options)
    xr.testing.assert_identical(
        sv.simulate(VORTEX, samples=70, resume=True, **options),
        sv.simulate(VORTEX, samples=70, **SHORT),
    )
    with pytest.raises(sv.InputError, match="already holds 70"):
        sv.simulate(VORTEX, samples=5, resume=True, **options)
    with pytest.raises(sv.InputError, match="exists; go on from it"):
        sv.simulate(VORTEX, samples=80, **options)


def test_another_problem_is_refused_by_naming_what_differs(tmp_path):
    def problem(factor, **changes):
        return dataclasses.replace(VORTEX, **{"g": lambda u: factor * u} | changes)

    options = SHORT | {"checkpoint": tmp_path / "c"}
    sv.simulate(problem(1), **options)
    for other, changes, message in [
        (problem(1, viscosity=2), {}, "viscosity is 1.0 there and 2.0 here"),
        (problem(1, domain=sv.Box(20)), {}, r"domain.modes is \[20, 21\] there"),
        (problem(1), {"seed": 1, "tau": 2e-3}, "tau is .*seed is"),
        (problem(2), {}, "g has other values"),
    ]:
        with pytest.raises(sv.InputError, match=message):
            sv.simulate(other, resume=True, **options | changes)
    assert sv.simulate(problem(1), resume=True, samples=2, **options).sizes["sample"] == 2


def test_damaged_foreign_and_newer_files_are_refused_and_left_alone(tmp_path):
    path = tmp_path / "c.npz"
    sv.simulate(VORTEX, checkpoint=path, **SHORT)
    good, arrays = path.read_bytes(), dict(np.load(path))
    header = json.loads(arrays["header"].tobytes()) | {"format_version": 99}
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    middle = good.index(max((a.tobytes() for a in arrays.values()), key=len)) + 99  # In data.
    for content, message in [
        (path.read_bytes(), "format version 99"),
        (good[:middle], "truncated or damaged"),
        (good[:middle] + bytes([good[middle] ^ 1]) + good[middle + 1 :], "truncated or damaged"),
        (b"", "truncated or damaged"),
        (b"my thesis", "not a savns-numba checkpoint"),
    ]:
        path.write_bytes(content)
        with pytest.raises(sv.InputError, match=message):
            sv.simulate(VORTEX, checkpoint=path, resume=True, **SHORT)
        assert path.read_bytes() == content


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "c"
    sv.simulate(VORTEX, checkpoint=path, **SHORT)
    good = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sv.SimulationError, match=r"No space left.*unchanged"):
        sv.simulate(VORTEX, samples=2, checkpoint=path, resume=True, **SHORT)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, good)]


MANY = "--g 2-cos(u) --samples"
ONE = "--preset shear-layer --samples 1 --tau 1e-5 --no-with-deterministic --t-end"
IN_SHORT_SLICES = """
import runpy
from savns_numba.solver import teams
teams._SLICE_SECONDS /= 10  # So that a short run outlasts several signals.
runpy.run_module("savns_numba", run_name="__main__")
"""


def signal_after_a_save(program, arguments, path, number, delay):
    """Start the command, wait for a new checkpoint, and signal it. Returns status and stderr."""

    def stamp():
        return path.exists() and path.stat().st_mtime_ns

    before = stamp()
    with subprocess.Popen(
        [sys.executable, *program, *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
    ) as run:
        while stamp() == before and run.poll() is None:
            time.sleep(0.005)
        time.sleep(delay)
        run.send_signal(number)
        return run.wait(120), run.stderr.read()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("flags", "in_full"),
    [
        pytest.param(f"{MANY} 80", False, id="many samples"),
        pytest.param(f"{ONE} 0.1", False, id="one long sample"),
        pytest.param(f"{MANY} 150", True, id="many samples, in full", marks=pytest.mark.slow),
        pytest.param(f"{ONE} 0.2", True, id="one long sample, in full", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_run_killed_at_random_moments_equals_the_whole_one(flags, in_full, savns, tmp_path):
    program, every = (["-m", "savns_numba"], 0.05) if in_full else (["-c", IN_SHORT_SLICES], 0.02)
    run = ["run", *flags.split()]
    assert savns(*run, "--threads", 1, "--output", "whole.nc")[0] == 0
    path, rng = tmp_path / "c", np.random.default_rng(0)
    resumable = [*run, "--checkpoint", path, "--checkpoint-every", every, "--resume"]
    resumable += ["--threads", 2]  # With many more, it could end before the last signal.
    for number, status in [(signal.SIGKILL, -9)] * 2 + [
        (signal.SIGTERM, 143),
        (signal.SIGINT, 130),
    ]:
        found, errors = signal_after_a_save(program, resumable, path, number, rng.uniform(0, every))
        assert found == status
        assert "Traceback" not in errors
        assert status < 0 or "with --resume" in errors
    assert savns(*resumable, "--output", "resumed.nc")[0] == 0
    xr.testing.assert_identical(sv.load("resumed.nc"), sv.load("whole.nc"))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["c", "resumed.nc", "whole.nc"]


def steps_taken(monkeypatch):
    """A list that gets the steps of every slice from now on, summed over its samples."""
    taken, advance = [], teams.advance

    def counted(job, threads, start, stop):
        taken.append(len(job.batch.fields) * (stop - start))
        advance(job, threads, start, stop)

    monkeypatch.setattr(teams, "advance", counted)
    return taken


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
def test_a_resumed_run_goes_on_to_a_later_end(scheme, tmp_path, monkeypatch):
    problem = dataclasses.replace(VORTEX, force=("y*cos(90*t)", 0))
    options = {"tau": 1e-3, "scheme": scheme, "keep_fields": True, "records": 4}
    whole = sv.simulate(problem, t_end=0.016, samples=7, snapshots=[0.002, 0.016], **options)
    saving, taken = {"checkpoint": tmp_path / "c", "resume": True}, steps_taken(monkeypatch)
    sv.simulate(problem, t_end=0.008, samples=5, snapshots=[0.002], **options | saving)
    for _ in range(2):
        xr.testing.assert_identical(
            sv.simulate(
                problem, t_end=0.016, samples=7, snapshots=[0.002, 0.016], **options | saving
            ),
            whole,
        )
    assert sum(taken) == 7 * 16
    uneven = sv.simulate(problem, t_end=0.019, samples=7, **options | saving)
    assert sum(taken) == 7 * 19 and uneven.time.values.tolist() == [
        0,
        0.004,
        0.008,
        0.012,
        0.016,
        0.019,
    ]
    with pytest.warns(sv.SimulationWarning, match="7 samples run again"):
        sv.simulate(problem, t_end=0.02, samples=7, snapshots=[0.001], **options | saving)
    with pytest.raises(sv.InputError, match=r"t_end is 0\.02 there"):
        sv.simulate(problem, t_end=0.01, samples=7, snapshots=[0.001], **options | saving)


@pytest.mark.slow
def test_mlmc_resumes_without_repeating_its_samples(tmp_path, monkeypatch):
    options = {"t_end": 0.04, "rel_tol": 0.02, "coarsest_modes": "auto"}
    taken, write, saves = steps_taken(monkeypatch), Checkpoint.write, itertools.count()
    whole, needed = sv.mlmc(VORTEX, **options), sum(taken)

    def write_and_stop(*arguments):
        write(*arguments)
        if next(saves) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "write", write_and_stop)
    with pytest.raises(KeyboardInterrupt):
        sv.mlmc(VORTEX, checkpoint=tmp_path / "c", **options)
    resumed = sv.mlmc(VORTEX, checkpoint=tmp_path / "c", resume=True, **options)
    xr.testing.assert_identical(resumed.drop_vars("seconds"), whole.drop_vars("seconds"))
    assert sum(taken) == 2 * needed


def test_mlmc_names_what_differs_from_its_checkpoint(tmp_path):
    def run(limit, **more):
        saving = {"checkpoint": tmp_path / "c", "t_end": 0.04, "rel_tol": 0.5}
        return sv.mlmc(VORTEX, lambda f: np.minimum(f.u**2, limit).mean(), **saving, **more)

    first, again = run(400), run(400, resume=True)
    xr.testing.assert_identical(first.drop_vars("seconds"), again.drop_vars("seconds"))
    with pytest.raises(sv.InputError, match="another run: function has other values;"):
        run(900, resume=True)
    with pytest.raises(sv.InputError, match="another run: seed is 0 there and 5 here;"):
        run(400, seed=5, resume=True)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("study", [sv.convergence, sv.verify])
@pytest.mark.slow
def test_a_study_of_grids_resumes_with_all_that_depends_on_the_grid(study, tmp_path, monkeypatch):
    noise = sv.SpectralNoise("k^-4", 0.1, correlation_time=0.3)
    problem = torus(
        32,
        initial=sv.RandomField("exp(-k)"),
        noise=noise,
        scalar=sv.Scalar(0.1, noise=dataclasses.replace(noise, correlation_time=0.2)),
        force=("A", 0),
        parameters={"A": lambda x, y, rng: rng.normal() * np.sin(y)},
    )
    options = {"tau": 0.05, "t_end": 0.1, "samples": 3, "scheme": "rk4"}
    options |= {"modes": [16, 24]} if study is sv.convergence else {}
    whole, save = study(problem, **options), Checkpoint.save

    def stop_in_the_last_run(self, progress):
        save(self, progress)
        if len(progress.unfinished.outcomes) == len(self.experiment.runs):
            raise KeyboardInterrupt

    options |= {"checkpoint": tmp_path / "c", "checkpoint_every": 0}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(teams, "_SLICE_SECONDS", 0)
        patch.setattr(Checkpoint, "save", stop_in_the_last_run)
        study(problem, **options)
    resumed = study(problem, resume=True, **options)
    xr.testing.assert_identical(without_seconds(resumed), without_seconds(whole))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("study", "options"),
    [
        (sv.simulate, SHORT),
        (sv.verify, SHORT),
        (sv.convergence, {"taus": [0.004], "reference_tau": 0.002, "t_end": 0.004, "samples": 2}),
        (sv.mlmc, {"t_end": 0.004, "rel_tol": 0.5}),
    ],
)
def test_a_second_run_is_refused_while_the_first_saves(study, options, tmp_path, monkeypatch):
    savez, names = np.savez, [tmp_path / "c"]
    if sys.platform != "win32":
        names.append(tmp_path / "link")
        names[1].symlink_to(names[0])

    def save_beside_another(*arguments, **arrays):
        savez(*arguments, **arrays)
        while names:
            with pytest.raises(sv.InputError, match="another run is writing"):
                study(VORTEX, checkpoint=names.pop(), resume=True, **options)

    monkeypatch.setattr(np, "savez", save_beside_another)
    for resume in (False, True):
        study(VORTEX, checkpoint=tmp_path / "c", resume=resume, **options)
    assert not names and not list(tmp_path.glob(".*"))


@pytest.mark.skipif(sys.platform == "win32", reason="its paths are shorter")
def test_the_longest_name_can_be_locked(tmp_path):
    sv.simulate(VORTEX, checkpoint=tmp_path / ("c" * 255), **SHORT)
    assert os.listdir(tmp_path) == ["c" * 255]


@pytest.mark.filterwarnings(QUIET)
def test_the_lock_of_a_killed_run_blocks_nothing(tmp_path):
    script = (
        "import os, savns_numba as sv\n"
        "os.fsync = lambda _: os._exit(9)\n"
        "sv.simulate(sv.preset('vortex', modes=20), tau=1e-3, t_end=0.004, checkpoint='c')\n"
    )
    assert python("-c", script, cwd=tmp_path).returncode == 9
    assert (tmp_path / ".c.lock").exists()
    sv.simulate(VORTEX, checkpoint=tmp_path / "c", resume=True, **SHORT)
    assert os.listdir(tmp_path) == ["c"]
