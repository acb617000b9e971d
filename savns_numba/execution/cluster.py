"""Spreading blocks of samples over a dask.distributed cluster."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import pickle
import threading
import time
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import __version__
from ..errors import ExecutionWarning, InputError, SimulationError, silenced, warn
from ..expressions.arguments import brief
from ..kernels.jit.cache import digest_of, source_digest
from ..kernels.random.source import GivenPaths
from ..solver.experiment import Experiment
from ..solver.solver import Solver
from ..system.limits import serial_blas
from .progress import Progress
from .runner import Runner
from .tally import RunningStatistics

if TYPE_CHECKING:
    from distributed import Client, Future

_TASK_SECONDS = 2.0  # The longest task. With shorter ones the client could serve fewer cores.
_TASKS_PER_THREAD = 4, 64
"""The fewest and the most tasks to submit ahead. An adaptive cluster grows with its queue."""

_WAITING_BYTES = 2**28  # The most memory for the pending results of one thread's tasks.
_PATIENCE_SECONDS = 10
_MOST_BYTES_IN_A_TASK = 2**16  # A larger experiment holds arrays, such as a field for each sample.

_worker = threading.local()


@functools.cache
def build() -> str:
    """The version, with a hash of the source that tells two checkouts apart."""
    digest = digest_of(Path(__file__).parents[1], without="kernels")
    return f"{__version__} (source {digest[:4]}{source_digest()[:4]})"


def _version_error(worker: str, theirs: str, ours: str) -> InputError:
    return InputError(
        f"{worker} has savns-numba {theirs} and this process {ours}; "
        "install the same version on both and restart the workers"
    )


@contextlib.contextmanager
def _scheduler_errors() -> Iterator[None]:
    """Report a lost scheduler. Wrap only the client's calls, as user code may raise OSError too."""
    try:
        yield
    except (CancelledError, OSError) as error:
        raise SimulationError(
            f"the Dask scheduler was lost ({type(error).__name__}); restart the cluster and the run"
        ) from None


def check_workers(client: Client) -> None:
    """Refuse a cluster on which some worker runs other code than this process."""

    def their_build() -> str:  # Local, so that it travels by value and runs without the package.
        import importlib

        try:
            return str(importlib.import_module("savns_numba.execution.cluster").build())
        except (ImportError, AttributeError):
            return "missing"

    if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
        raise InputError(f"client must be a dask.distributed Client, not {brief(client)}")
    if client.status != "running":
        raise InputError("the Dask client is not connected; open a new one")
    # A worker that dies just now has no answer, and tasks check again wherever they land.
    with _scheduler_errors():
        builds = client.run(their_build, on_error="ignore")
    for address, theirs in builds.items():
        if isinstance(theirs, str) and theirs != build():
            raise _version_error(f"worker {address}", theirs, build())


def _with_paths(experiment: Experiment, given: GivenPaths | None) -> Experiment:
    sampling = dataclasses.replace(experiment.sampling, given=given)
    return dataclasses.replace(experiment, sampling=sampling)


@contextlib.contextmanager
def _delivered(client: Client, packed: bytes) -> Iterator[bytes | str]:
    """What a task needs to get these bytes: they themselves, or the name of a plugin that has them.

    A plugin goes once to each worker, also to one that starts later.
    """
    from distributed import WorkerPlugin

    class Holder(WorkerPlugin):  # Local, so that it travels by value.
        def __init__(self, packed: bytes) -> None:
            self.packed = packed

    if len(packed) <= _MOST_BYTES_IN_A_TASK:
        yield packed
        return
    name = f"savns-{uuid.uuid4().hex}"
    parcel: bytes | str = packed
    try:
        with contextlib.suppress(OSError):  # A worker has died just now.
            client.register_plugin(Holder(packed), name)
            parcel = name
        yield parcel
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError, ValueError, CancelledError):
                client.unregister_worker_plugin(name)


def run_block(
    expected: str, token: str, parcel: bytes | str, given: GivenPaths | None, start: int, stop: int
) -> RunningStatistics:
    """The statistics of a block of samples, on a worker. A thread reuses its solver.

    `parcel` is what `_delivered` gave for the experiment, and `given` has the block's own paths.
    """
    from distributed import get_worker

    if expected != build():
        raise _version_error("a worker", build(), expected)
    packed = parcel if isinstance(parcel, bytes) else get_worker().plugins[parcel].packed
    experiment = _with_paths(pickle.loads(packed), given)
    if getattr(_worker, "token", None) != token:
        with silenced():  # The client has given these warnings.
            _worker.runner = Runner(Solver(experiment.problem, experiment.method), 1)
        if experiment.runs[0].timed:
            _worker.runner.warm_up(experiment, 1)
        _worker.token = token
    progress = Progress(RunningStatistics(start, start))
    with serial_blas():
        for _ in _worker.runner.slices(experiment, progress, stop):
            pass
    experiment.flush()
    return progress.tally


def _block_size(experiment: Experiment, left: int, threads: int) -> int:
    """The samples in a task. It is a power of two, and shrinks near the end to keep all busy."""
    by_time = _TASK_SECONDS / experiment.seconds
    most = int(max(1, min(by_time, left / (2 * threads))))
    return 2 ** (most.bit_length() - 1)


def _wait_briefly(future: Future) -> bool:
    """Whether a task ends within a short wait. A timeout on `result` would cut off the fetch."""
    from distributed import wait

    with contextlib.suppress(TimeoutError), future.client.as_current():
        wait([future], timeout=0.2)
    return bool(future.done())


def _result_if_done(future: Future) -> RunningStatistics | None:
    """The result of a task, if it ends soon. What it raised is raised here, as in one process."""
    from distributed import KilledWorker

    with _scheduler_errors():
        if not _wait_briefly(future):
            return None
        outcome = future.exception() if future.status == "error" else future.result()
    if isinstance(outcome, KilledWorker):
        raise SimulationError(
            "the same block of samples was on several workers that died; give them more memory"
        )
    if isinstance(outcome, BaseException):
        raise outcome.with_traceback(future.traceback())
    if isinstance(outcome, str):
        raise InputError(f"a worker lacks a package ({outcome}); install it there")
    return outcome


def slices(
    client: Client, token: str, experiment: Experiment, progress: Progress, stop: int
) -> Generator[None, None, None]:
    """Advance `progress` to position `stop` on the cluster, yielding whenever it can be saved.

    Dask repeats the task of a lost worker, which gives the same bits.
    """
    from cloudpickle import dumps

    def unpack_and_run(task: bytes) -> object:
        # The scheduler unpickles what it is given, and may lack this package. So it gets only
        # bytes, and this local function, which travels by value.
        import pickle

        try:
            return pickle.loads(task)()
        except ImportError as error:
            return str(error)

    progress.unfinished = None
    pending: collections.deque[Future] = collections.deque()
    position, threads, polled_at = progress.tally.stop, 0, -1.0
    task_bytes = _block_size(experiment, stop - position, 1) * experiment.sample_bytes
    ahead = np.clip(_WAITING_BYTES // task_bytes, *_TASKS_PER_THREAD)
    idle_since: float | None = time.monotonic()
    given = experiment.sampling.given
    with contextlib.ExitStack() as stack:
        parcel = stack.enter_context(_delivered(client, dumps(_with_paths(experiment, None))))
        stack.callback(pending.clear)  # Releasing a future cancels its task.
        while progress.tally.stop < stop:
            if time.monotonic() - polled_at > 1:
                with _scheduler_errors():
                    threads, polled_at = sum(client.nthreads().values()), time.monotonic()
                if threads:
                    idle_since = polled_at
                elif idle_since and polled_at - idle_since > _PATIENCE_SECONDS:
                    warn(
                        ExecutionWarning,
                        "the cluster has no workers; waiting for one to start (Ctrl-C stops)",
                    )
                    idle_since = None
            while position < stop and len(pending) < ahead * max(threads, 1):
                size = _block_size(experiment, stop - position, max(threads, 1))
                end = min(stop, position + size - position % size)
                own = given and given.of(slice(position, end))
                task = functools.partial(run_block, build(), token, parcel, own, position, end)
                first = experiment.sampling.first_sample + position
                key = f"savns-{token}-{first}-{time.monotonic_ns()}"
                packed = dumps(task)
                with _scheduler_errors():
                    pending.append(
                        client.submit(unpack_and_run, packed, key=key, priority=-position)
                    )
                position = end
            if (tally := _result_if_done(pending[0])) is not None:
                pending.popleft()
                progress.tally.extend(tally)
            yield
