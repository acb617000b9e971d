"""Dask, on a cluster of two worker processes that these tests start on loopback."""

import asyncio
import os
import pickle
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import xarray as xr
from support import without_seconds

import savns_numba as sv
from savns_numba.errors import warn
from savns_numba.execution import cluster
from savns_numba.solver.experiment import Experiment, unmeasured
from savns_numba.solver.runs import Sampling
from savns_numba.solver.settings import Method

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.filterwarnings("ignore:the energy budget")

VORTEX = sv.preset("vortex", modes=20, g="2 - cos(u)")


def test_every_study_gives_the_same_bits(client):
    increments = np.random.default_rng(0).normal(size=(9, 4, 4, 4)) / 20
    for study, problem, options in [
        (sv.simulate, VORTEX, {"tau": 0.005, "samples": 150, "first_sample": 3}),
        (
            sv.simulate,
            sv.preset("vortex", g=lambda u: 1 + u),
            {"tau": 0.005, "samples": 9, "increments": increments, "keep_fields": True},
        ),
        (sv.convergence, VORTEX, {"taus": [0.01, 0.005], "reference_tau": 0.0025, "samples": 21}),
        (sv.mlmc, VORTEX, {"quantity": lambda field: field.u.max(), "rel_tol": 0.02}),
    ]:
        here, there = (study(problem, t_end=0.02, client=c, **options) for c in (None, client))
        xr.testing.assert_identical(without_seconds(here), without_seconds(there))


def test_the_command_line_runs_and_resumes_on_a_scheduler(client, savns):
    common = ["run", "--modes", 20, "--t-end", 0.01]
    assert savns(*common, "--samples", 11, "--output", "here.nc")[0] == 0
    assert savns(*common, "--samples", 3, "--checkpoint", "c")[0] == 0
    there = ["--scheduler", client.scheduler.address, "--checkpoint", "c", "--resume"]
    assert savns(*common, "--samples", 11, *there, "--output", "there.nc")[0] == 0
    xr.testing.assert_identical(sv.load("here.nc"), sv.load("there.nc"))


@pytest.mark.slow
def test_a_killed_worker_changes_no_bit(client):
    options = {"tau": 1 / 3200, "t_end": 0.2, "samples": 400}
    address, pid = next(iter(client.run(os.getpid).items()))
    killed = []

    def kill_while_it_computes():
        for _ in range(2000):
            if client.processing().get(address):
                psutil.Process(pid).kill()
                killed.append(pid)
                return
            time.sleep(0.01)

    killer = threading.Thread(target=kill_while_it_computes)
    killer.start()
    result = sv.simulate(VORTEX, client=client, **options)
    killer.join()
    assert killed
    xr.testing.assert_identical(result, sv.simulate(VORTEX, **options))


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "build", lambda: "0.0.1")
    with pytest.raises(sv.InputError, match=r"worker .* and this process 0\.0\.1"):
        sv.simulate(VORTEX, tau=0.01, t_end=0.01, client=client)
    monkeypatch.setattr(cluster, "check_workers", lambda _: None)  # As if it had joined late.
    with pytest.raises(sv.InputError, match="install the same version"):
        sv.simulate(VORTEX, tau=0.01, t_end=0.01, client=client)


def test_an_unreachable_scheduler_gets_one_line(savns, monkeypatch):
    monkeypatch.setattr("savns_numba.cli.commands._CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Bound but not listening, so it refuses connections.
        status, _, errors = savns("run", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert (status, errors.count("\n")) == (2, 1)
    assert "no Dask scheduler answers" in errors


def test_a_result_that_is_slow_to_fetch_comes_back(client, monkeypatch):
    fetch = distributed.Client._gather_remote

    async def slow(*arguments, **options):
        await asyncio.sleep(0.4)
        return await fetch(*arguments, **options)

    monkeypatch.setattr(distributed.Client, "_gather_remote", slow)
    assert (
        sv.simulate(VORTEX, tau=0.001, t_end=0.001, samples=2, client=client).sizes["sample"] == 2
    )


def test_an_adaptive_cluster_sees_enough_work_to_grow(client, monkeypatch):
    targets, wait = [], cluster._wait_briefly

    def watched(future):
        targets.append(
            client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.adaptive_target("2s"))
        )
        if targets[-1] > 4 or len(targets) > 50:
            raise KeyboardInterrupt
        return wait(future)

    monkeypatch.setattr(cluster, "_wait_briefly", watched)
    with pytest.raises(KeyboardInterrupt):
        sv.simulate(VORTEX, tau=1 / 3200, t_end=0.2, samples=100_000, client=client)
    assert max(targets) > 4


@pytest.mark.slow
def test_the_scheduler_needs_no_package(tmp_path):
    script = (
        "import sys; sys.modules['savns_numba'] = None\n"
        "from distributed.cli.dask_scheduler import main\n"
        "main(['--host', '127.0.0.1', '--port', '0', '--dashboard-address', '127.0.0.1:0', "
        "'--scheduler-file', 's.json'])"
    )
    where, quiet = str(tmp_path / "s.json"), {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    worker = [
        "-m",
        "dask",
        "worker",
        "--scheduler-file",
        where,
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    processes = [
        subprocess.Popen([sys.executable, *words], **quiet) for words in (["-c", script], worker)
    ]
    try:
        with distributed.Client(scheduler_file=where, set_as_default=False, timeout=60) as remote:
            remote.wait_for_workers(1, timeout=60)
            assert sv.simulate(VORTEX, tau=0.001, t_end=0.001, client=remote).sizes["sample"] == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_task_silences_only_its_own_warnings(monkeypatch):
    def elsewhere():
        with pytest.raises(sv.SimulationWarning):  # The tests turn it into an error.
            warn(sv.InputWarning, "of another thread")

    def set_up(*_):
        warn(sv.InputWarning, "that the client has given")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(elsewhere).result()
        raise EOFError

    monkeypatch.setattr(cluster, "Solver", set_up)
    packed = pickle.dumps(Experiment(VORTEX, Method("tav"), Sampling(0), (), unmeasured))
    with pytest.raises(EOFError):
        cluster.run_block(cluster.build(), "new", packed, None, 0, 1)
    elsewhere()


@pytest.mark.parametrize("kind", [FileNotFoundError, TimeoutError, ConnectionResetError])
def test_an_error_in_a_task_is_not_blamed_on_the_scheduler(kind, client):
    here = os.getpid()

    def quantity(field):
        if os.getpid() != here:
            raise kind("the user's own")
        return float(field.u.max())

    with pytest.raises(kind, match="the user's own"):
        sv.mlmc(VORTEX, t_end=0.02, quantity=quantity, client=client)


@pytest.mark.parametrize("method", ["run", "nthreads", "submit", "gather"])
def test_a_lost_scheduler_gets_one_line(method, client, monkeypatch):
    def lost(*_, **__):
        raise distributed.comm.CommClosedError

    monkeypatch.setattr(
        *((distributed.Future, "result") if method == "gather" else (client, method)), lost
    )
    with pytest.raises(sv.SimulationError, match="scheduler was lost"):
        sv.simulate(VORTEX, tau=0.001, t_end=0.001, client=client)


@pytest.mark.filterwarnings("ignore::savns_numba.SimulationWarning")
def test_listed_fields_do_not_travel_with_each_task(client, monkeypatch):
    forces, starts = np.random.default_rng(0).normal(size=(2, 64, 16, 16))
    problem = sv.Problem(
        sv.Periodic(16), 0.1, initial=sv.Vorticity(starts), force=("f", 0), parameters={"f": forces}
    )
    sizes, submit = [], client.submit

    def measured(function, task, **options):
        sizes.append(len(task))
        return submit(function, task, **options)

    monkeypatch.setattr(client, "submit", measured)
    run = {"tau": 0.005, "t_end": 0.01, "keep_fields": True}
    xr.testing.assert_identical(*(sv.simulate(problem, client=c, **run) for c in (None, client)))
    assert len(sizes) > 4 and sum(sizes) < forces.nbytes / 10
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    assert not any(name.startswith("savns") for names in plugins for name in names)
