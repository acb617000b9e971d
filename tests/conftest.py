import collections
import gc
import math
import os

import pytest
from hypothesis import Phase, settings

from savns_numba.cli import main
from savns_numba.system import second_core

# Shrinking is off: after a compile error, each of its hundreds of tries would compile again.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


def pytest_configure():
    """Keep the workers of `pytest -n`, which inherit the environment, from wasting their cores."""
    # Idle threads of OpenMP and OpenBLAS would spin on the core of another worker.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Python's 700 would search the large heap of a worker for garbage all the time.
    gc.set_threshold(50_000)
    if "PYTEST_XDIST_WORKER" in os.environ:
        second_core._LEAST_BYTES = math.inf  # No core is free to compile in a second process.


def pytest_collection_finish():
    gc.freeze()  # The modules and the tests live to the end, so no collection need visit them.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked `breadth(n)`, every n-th case is quick and the others are slow."""
    seen = collections.Counter()
    for item in items:
        if breadth := item.get_closest_marker("breadth"):
            if seen[item.function] % breadth.args[0]:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1


@pytest.fixture
def savns(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and returns (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def client():
    """Two worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    # At Dask's own intervals, the idle cluster would take an eighth of a core until the tests end.
    intervals = {
        "distributed.worker.profile.enabled": False,
        "distributed.worker.memory.monitor-interval": "5s",
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.admin.tick.interval": "1s",
    }
    with pytest.importorskip("dask.config").set(intervals):
        local = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with local, distributed.Client(local, set_as_default=False) as connected:
        yield connected
