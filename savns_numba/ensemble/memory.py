"""Refusing a run that would not fit in memory, before it starts."""

import contextlib
from pathlib import Path

import psutil

from ..kernels.inputs.errors import InputError
from ..problem.noises import ModalNoise
from .experiment import Experiment, field_bytes
from .runner import BATCH_BYTES

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Free memory, within the limits of the container and of `ulimit -v`."""
    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
    with contextlib.suppress(AttributeError):
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(limit - used.vms)
    return max(min(limits), 0)


def check_memory(experiment: Experiment, threads: int, result_bytes: int) -> None:
    """Raise InputError unless the solver and two copies of the result fit."""
    noise = experiment.problem.noise
    fields = 25 * (threads + 2) + 3 * len(experiment.probes)
    fields += 8 * len(noise.modes) if isinstance(noise, ModalNoise) else 0
    solver = fields * field_bytes(experiment.problem) + max(
        BATCH_BYTES, threads * experiment.sample_bytes
    )
    needed, free = solver + 2 * result_bytes, available_bytes()
    if needed > free:
        fix = (
            "lower samples, records or snapshots, or do not keep the fields"
            if 2 * result_bytes > solver
            else "lower modes, threads or the number of snapshots"
        )
        raise InputError(
            f"the run needs about {needed / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB is "
            f"free; {fix}"
        )
