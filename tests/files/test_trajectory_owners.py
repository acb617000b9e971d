"""A trajectory holds the frames of one run, and takes nothing that is another's."""

import contextlib
import errno
import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
import xarray as xr
from support import QUIET, contents, python, torus

import savns_numba as sv
from savns_numba.files.atomic import sole_writer
from savns_numba.files.checkpoints import Checkpoint
from savns_numba.files.frames import Frames
from savns_numba.solver import teams

pytestmark = pytest.mark.filterwarnings(QUIET)

PROBLEM = torus(24, initial=sv.RandomField("exp(-2*k)"), noise=sv.RingNoise(2, 1, 0.1))


@pytest.fixture(params=["a.nc", "a.zarr"])
def name(request, tmp_path, monkeypatch):
    """The name of a trajectory in an empty folder, where runs save after every step."""
    if request.param == "a.zarr" and not find_spec("zarr"):
        pytest.skip("needs zarr")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(teams, "_SLICE_SECONDS", 0)
    return request.param


def run(name, force=False, **options):
    wish = sv.Trajectory(name, 0.02, force=force)
    settings = {"tau": 0.01, "t_end": 0.1, "threads": 1, "checkpoint_every": 0}
    return sv.simulate(PROBLEM, trajectory=wish, **settings | options)


def alone(name, **options):
    run(f"alone-{name}", **options)
    return sv.load(f"alone-{name}")


@contextlib.contextmanager
def at_step(step, action):
    """Act once, when the next run has saved its checkpoint at this step."""
    save = Checkpoint.save
    with pytest.MonkeyPatch.context() as patch:

        def save_and_act(self, progress):
            save(self, progress)
            if progress.unfinished and progress.unfinished.step >= step:
                patch.undo()
                action()

        patch.setattr(Checkpoint, "save", save_and_act)
        yield


def stopped(name, step=5, **options):
    def interrupt():
        raise KeyboardInterrupt

    with at_step(step, interrupt), pytest.raises(KeyboardInterrupt):
        run(name, **options)


@pytest.mark.breadth(2)
def test_a_later_release_goes_on_with_it(name, monkeypatch):
    whole = alone(name)
    stopped(name, checkpoint="c")
    monkeypatch.setattr("savns_numba.results.dataset.__version__", "7.0")
    monkeypatch.setattr("savns_numba.results.dataset.FORMAT_VERSION", 1)
    for _ in range(2):  # The second time there is nothing left to do.
        run(name, checkpoint="c", resume=True)
        xr.testing.assert_equal(sv.load(name), whole)
    assert sv.load(name).run == whole.run


def test_a_resumed_one_keeps_no_trace_of_its_mark(name):
    whole = alone(name)
    stopped(name, checkpoint="c")
    run(name, checkpoint="c", resume=True)
    assert sv.load(name).identical(whole)
    found, wanted = contents(Path(name)), contents(Path(f"alone-{name}"))
    if name.endswith(".nc"):  # An older h5py writes the second in which it made each variable.
        found, wanted = ([len(data) for data in files.values()] for files in (found, wanted))
    assert found == wanted
    assert not list(Path(name).rglob(".savns*"))


@pytest.mark.parametrize("seed", [0, 1], ids=["an equal run", "another run"])
@pytest.mark.breadth(3)
def test_a_checkpoint_does_not_go_on_with_a_store_that_was_begun_again(name, seed):
    stopped(name, 7, checkpoint="c")
    stopped(name, 1, checkpoint="d", seed=seed, force=True)
    with pytest.raises(sv.InputError, match="is gone or of another run"):
        run(name, checkpoint="c", resume=True)


def test_a_checkpoint_without_one_is_of_another_run(name):
    sv.simulate(PROBLEM, tau=0.01, t_end=0.1, checkpoint="c")
    with pytest.raises(sv.InputError, match=r"another run: trajectory is None there [^;]* here;"):
        run(name, checkpoint="c", resume=True)


@pytest.mark.parametrize("seed", [0, 1], ids=["an equal run", "another run"])
@pytest.mark.breadth(3)
def test_a_second_run_is_refused_while_the_first_writes(name, seed):
    def second():
        with pytest.raises(sv.InputError, match="another run is writing"):
            run(name, seed=seed, force=True)
        Path("refused").touch()

    with at_step(5, second):
        run(name, checkpoint="c")
    assert sorted(os.listdir()) == [name, "c", "refused"]
    xr.testing.assert_identical(sv.load(name), alone(name))


def test_the_lock_holds_for_other_processes_and_dies_with_its_own(tmp_path):
    script = (
        "import os, pathlib\n"
        "from savns_numba.files.atomic import sole_writer\n"
        f"with sole_writer(pathlib.Path({str(tmp_path / 'a.nc')!r})):\n"
        "    os._exit(9)\n"
    )
    assert python("-c", script).returncode == 9
    with sole_writer(tmp_path / "a.nc"):
        assert "another run is writing" in python("-c", script).stderr
    assert not os.listdir(tmp_path)


def test_without_locks_the_run_that_lost_its_store_writes_nothing_more(name, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    second = {"checkpoint": "d", "seed": 1, "force": True}
    with (
        at_step(3, lambda: stopped(name, 9, **second)),
        pytest.raises(sv.SimulationError, match="taken by another run"),
    ):
        run(name, checkpoint="c")
    run(name, resume=True, **second)
    xr.testing.assert_identical(sv.load(name), alone(name, seed=1))


def test_a_store_that_is_removed_meanwhile_does_not_come_back_in_part(name):
    remove = shutil.rmtree if name == "a.zarr" else os.remove
    with (
        at_step(5, lambda: remove(f"{name}.unfinished")),
        pytest.raises(sv.SimulationError, match="was removed"),
    ):
        run(name, checkpoint="c")
    assert os.listdir() == ["c"]


@pytest.mark.parametrize(("kind", "force"), [("folder", False), ("folder", True), ("file", False)])
@pytest.mark.breadth(5)
def test_what_appears_meanwhile_stays_and_the_run_is_kept_too(name, kind, force):
    theirs = Path(name, "notes") if kind == "folder" else Path(name)
    first_spare = Path(name.replace(".", ".savns-new."))
    spare = name.replace(".", ".savns-new.savns-new.")

    def another_program():
        theirs.parent.mkdir(exist_ok=True)
        for path in (theirs, first_spare):
            path.write_text("precious")

    with at_step(5, another_program), pytest.warns(sv.SimulationWarning, match=f"is in .*{spare}"):
        result = run(name, force, checkpoint="c")
    assert theirs.read_text() == first_spare.read_text() == "precious"
    xr.testing.assert_identical(sv.load(spare), alone(name))
    xr.testing.assert_identical(run(name, force, checkpoint="c", resume=True), result)


def test_force_replaces_a_file_or_a_trajectory_and_no_other_folder(name):
    Path(name).write_text("old")
    for seed in (0, 1):
        run(name, force=True, seed=seed)
        assert sv.load(name).seed == seed and os.listdir() == [name]
    Path(f"my-{name}").mkdir()
    with pytest.raises(sv.InputError, match="holds no trajectory"):
        run(f"my-{name}", force=True)


def test_one_that_another_program_holds_stays_and_the_run_is_kept_too(name, monkeypatch):
    def held(move):
        def refuse(source, target):
            if name in (source.name, target.name):
                raise PermissionError
            return move(source, target)

        return refuse

    run(name)
    monkeypatch.setattr("time.sleep", lambda _: None)
    for move in ("rename", "replace"):
        monkeypatch.setattr(Path, move, held(getattr(Path, move)))
    with pytest.warns(sv.SimulationWarning, match="held by another program"):
        run(name, force=True, seed=1)
    assert [sv.load(path).seed for path in (name, name.replace(".", ".savns-new."))] == [0, 1]


def test_a_stopped_run_keeps_its_frames_for_as_long_as_it_has_its_checkpoint(name):
    stopped(name, checkpoint="c")
    with pytest.raises(sv.InputError, match="is of a stopped run"):
        run(name, seed=1)
    run(name, checkpoint="c", resume=True)
    xr.testing.assert_identical(sv.load(name), alone(name))

    stopped(f"b-{name}", checkpoint="d")
    os.remove("d")
    run(f"b-{name}", seed=1)
    assert sorted(os.listdir()) == [name, f"alone-{name}", f"b-{name}", "c"]


@pytest.mark.parametrize("kind", ["file", "folder"])
def test_nothing_foreign_is_taken_for_an_unfinished_one(name, kind):
    theirs = Path(f"{name}.unfinished", "notes" if kind == "folder" else "")
    theirs.parent.mkdir(exist_ok=True)
    theirs.write_text("precious")
    with pytest.raises(sv.InputError, match="is in the way"):
        run(name, force=True)
    assert theirs.read_text() == "precious"


def test_one_that_was_killed_as_it_was_made_is_replaced(name):
    (Path.mkdir if name == "a.zarr" else Path.touch)(Path(f"{name}.unfinished"))
    run(name)
    assert os.listdir() == [name]


def copy(source, target):
    """In place of whatever is at the target."""
    shutil.rmtree(target, ignore_errors=True)
    (shutil.copytree if os.path.isdir(source) else shutil.copyfile)(source, target)


@pytest.mark.parametrize("samples", [1, 3])
@pytest.mark.breadth(3)
def test_a_store_that_is_behind_its_checkpoint_is_refused_until_it_is_restored(name, samples):
    options, store = {"checkpoint": "c", "resume": True, "samples": samples}, f"{name}.unfinished"
    stopped(name, 3, **options)
    copy(store, "early")
    stopped(name, 4, **options)  # One frame more.
    copy(store, "late")
    copy("early", store)
    with pytest.raises(sv.InputError, match="lacks frames of sample 0 that the checkpoint has"):
        run(name, **options)
    copy("late", store)
    run(name, **options)
    xr.testing.assert_identical(sv.load(name), alone(name, samples=samples))


def test_a_store_that_is_ahead_of_its_checkpoint_goes_on(name):
    stopped(name, 3, checkpoint="c")
    copy("c", "early")
    stopped(name, 8, checkpoint="c", resume=True)
    copy("early", "c")
    run(name, checkpoint="c", resume=True)
    xr.testing.assert_identical(sv.load(name), alone(name))


def test_a_store_that_is_set_back_during_the_run_is_not_finished(name):
    stopped(name, 3, checkpoint="c")
    copy(store := f"{name}.unfinished", "early")
    with (
        at_step(7, lambda: copy("early", store)),
        pytest.raises(sv.SimulationError, match="lacks frames of sample 0"),
    ):
        run(name, checkpoint="c", resume=True)
    assert not os.path.exists(name)


@pytest.mark.parametrize("name", ["a.zarr"], indirect=True)
@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 5000)])
@pytest.mark.breadth(3)
def test_a_chunk_of_noise_that_is_gone_or_cut_short_is_noticed(name, on_cluster, damage, request):
    def fail(*_):
        raise KeyboardInterrupt

    wish = sv.Trajectory(Path(name).absolute(), 0.02, ["u", "noise"])
    options = {"tau": 0.01, "t_end": 0.1, "samples": 3, "trajectory": wish, "checkpoint": "c"}
    options["client"] = request.getfixturevalue("client") if on_cluster else None
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Frames, "complete", fail)
        sv.simulate(PROBLEM, **options)
    damage(f"{name}.unfinished/noise_v/2.0.0.0")
    with pytest.raises(sv.InputError, match="lacks frames of sample 2"):
        sv.simulate(PROBLEM, resume=True, **options)


def test_frames_that_are_truly_zero_count_as_written(name):
    options = {"tau": 0.01, "t_end": 0.1, "checkpoint": "c", "checkpoint_every": 0}
    options["trajectory"] = sv.Trajectory(name, 0.02, dtype="float32")
    with at_step(5, lambda: 1 / 0), pytest.raises(ZeroDivisionError):
        sv.simulate(torus(), **options)
    sv.simulate(torus(), resume=True, **options)
    assert (sv.load(name).u == 0).all()


def test_the_checkpoint_may_not_have_its_name(name):
    with pytest.raises(sv.InputError, match="both trajectory and checkpoint"):
        run(name, checkpoint=name)
