"""A trajectory holds the frames of one run, and takes nothing that is another's."""

import contextlib
from importlib.util import find_spec
from pathlib import Path

import pytest
import xarray as xr
from support import QUIET, contents, torus

import savns_numba as sv
from savns_numba.ensemble import runner
from savns_numba.files.checkpoints import Checkpoint

pytestmark = pytest.mark.filterwarnings(QUIET)

PROBLEM = torus(24, initial=sv.RandomField("exp(-2*k)"), noise=sv.RingNoise(2, 1, 0.1))


@pytest.fixture(params=["a.nc", "a.zarr"])
def name(request, tmp_path, monkeypatch):
    """The name of a trajectory in an empty folder, where runs save after every step."""
    if request.param == "a.zarr" and not find_spec("zarr"):
        pytest.skip("needs zarr")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "_SLICE_SECONDS", 0)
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
    alone(name)
    stopped(name, checkpoint="c")
    run(name, checkpoint="c", resume=True)
    assert contents(Path(name)) == contents(Path(f"alone-{name}"))
    assert not list(Path(name).rglob(".savns*"))


@pytest.mark.parametrize("seed", [0, 1], ids=["an equal run", "another run"])
def test_a_checkpoint_does_not_go_on_with_a_store_that_was_begun_again(name, seed):
    stopped(name, 7, checkpoint="c")
    stopped(name, 1, checkpoint="d", seed=seed, force=True)
    with pytest.raises(sv.InputError, match="is gone or of another run"):
        run(name, checkpoint="c", resume=True)


def test_a_checkpoint_without_one_is_of_another_run(name):
    sv.simulate(PROBLEM, tau=0.01, t_end=0.1, checkpoint="c")
    with pytest.raises(sv.InputError, match=r"another run: trajectory is None there [^;]* here;"):
        run(name, checkpoint="c", resume=True)
