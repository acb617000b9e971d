"""Refusing a run that would not fit in memory, before it starts."""

from ..kernels.inputs.errors import InputError
from ..problem.noises import ModalNoise
from .experiment import Experiment
from .limits import available_bytes
from .runner import BATCH_BYTES


def check_memory(experiment: Experiment, threads: int, result_bytes: int) -> None:
    """Raise InputError unless the solver and two copies of the result fit."""
    noise = experiment.problem.noise
    fields = (33 * threads + 70) * len({run.modes for run in experiment.runs}) + 3 * len(
        experiment.probes
    )
    fields += 8 * len(noise.modes) if isinstance(noise, ModalNoise) else 0
    solver = fields * experiment.field_bytes + max(BATCH_BYTES, threads * experiment.sample_bytes)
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
