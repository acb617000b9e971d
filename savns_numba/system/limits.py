"""The memory, cores and BLAS threads that this process may use, also in containers and jobs."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numba
import psutil
from threadpoolctl import ThreadpoolController

from ..kernels.jit.signals import held_signals

_PROCESS_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The folders of the process's control groups (v1 or v2) and of their parents, which also bind
    it.
    """
    yield from (_GROUPS, _GROUPS / controller)
    with contextlib.suppress(OSError):
        for line in _PROCESS_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                folder = _GROUPS / controller if controllers else _GROUPS
                for part in PurePosixPath(path).parts[1:]:
                    yield (folder := folder / part)


def _read_words(folder: Path, *names: str) -> list[str]:
    """The words in the named files of a folder. Missing files are skipped."""
    words = []
    for name in names:
        with contextlib.suppress(OSError):
            words += (folder / name).read_text().split()
    return words


def available_bytes() -> int:
    """Free memory, within the limits of the control groups and of `ulimit -v`."""
    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().available]
    for folder in _cgroup_folders("memory"):
        words = _read_words(folder, "memory.stat")
        counts = dict(zip(words[::2], words[1::2], strict=False))
        taken = max(int(counts.get("anon", counts.get("total_rss", 0))), used.rss)
        words = _read_words(folder, "memory.max", "memory.limit_in_bytes")
        limits += [int(word) - taken for word in words if word.isdecimal()]
    with contextlib.suppress(AttributeError):
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(limit - used.vms)
    return max(min(limits), 0)


@functools.cache
def _quotas() -> list[int]:
    """The number of cores that each control group with a CPU quota allows."""
    limits = []
    for folder in _cgroup_folders("cpu"):
        words = _read_words(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() for word in words):
            limits.append(max(1, round(int(words[0]) / int(words[1]))))
    return limits


def available_cores() -> int:
    """The threads that numba may start, within the quotas of the control groups."""
    return min([numba.config.NUMBA_NUM_THREADS, *_quotas()])


_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit = contextlib.ExitStack()


@functools.cache
@held_signals()  # It may list the libraries in a callback from C, which drops an exception.
def _blas_controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep NumPy's BLAS on one thread within the block.

    The last bits of its results depend on its thread count, which differs between processes, and
    its idle threads spin on the cores that the time loop needs. The limit applies to the whole
    process, so the first thread to enter sets it and the last to leave lifts it.
    """
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit.enter_context(_blas_controller().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()
