"""The memory that a run may take, and the refusal of one that would not fit."""

from ...kernels.fields.named import stack_size
from ...kernels.fields.sample import FINEST_LEVEL
from ...kernels.inputs.errors import InputError
from ...kernels.schemes.stream.plan import RUNGS
from ...kernels.schemes.table import SCHEMES
from ...problem.noises import ModalNoise
from ...system.limits import available_bytes
from ..experiment import Experiment

BATCH_BYTES = 2**24
_LITTLE_BYTES = 2**25  # To ask whether so much is free would slow a short run.


def batch_bytes(experiment: Experiment) -> int:
    """The memory for the samples under way.

    Threads meet at each frame of a trajectory. With several samples each, none waits long for one
    that has lent its core to the writer.
    """
    return BATCH_BYTES * (8 if experiment.recorder else 1)


def _solver_bytes(experiment: Experiment, threads: int) -> int:
    problem, method = experiment.problem, experiment.method
    fields = (45 * threads + 90) * len({run.modes for run in experiment.runs}) + 3 * len(
        experiment.probes
    )
    for noise in (problem.noise, problem.transport and problem.transport.modes):
        fields += 8 * len(noise.modes) if isinstance(noise, ModalNoise) else 0
    if (scheme := SCHEMES[method.scheme]).explicit:  # Its tables, as built and as they are held.
        walls, levels = len(problem.domain.WALLS), FINEST_LEVEL + 1 if method.cfl else 1
        levels += RUNGS * bool(problem.closure and walls)
        each = {0: 15 * (1 + bool(problem.scalar)), 2: 8, 4: 40}[walls]
        fields += each * levels + threads * 2 * stack_size(scheme.scratch)
    return fields * experiment.field_bytes + max(
        batch_bytes(experiment), threads * experiment.sample_bytes
    )


def check_room(experiment: Experiment, threads: int, samples: int) -> None:
    """Raise InputError unless so many samples fit in memory at once, with a copy of each."""
    each = experiment.field_bytes * (2 * experiment.state_size + 8)
    solver, free = _solver_bytes(experiment, threads), available_bytes()
    if solver + samples * each > free:
        raise InputError(
            f"{samples} members need about {(solver + samples * each) / 1e9:.3g} GB of memory and "
            f"{free / 1e9:.3g} GB is free; lower samples to {max(free - solver, 0) // each} or "
            "less, or lower modes"
        )


def check_memory(experiment: Experiment, threads: int, result_bytes: int) -> None:
    """Raise InputError unless the solver and two copies of the result fit."""
    solver = _solver_bytes(experiment, threads)
    needed = solver + 2 * result_bytes
    if needed > _LITTLE_BYTES and needed > (free := available_bytes()):
        fix = (
            "lower samples, records or snapshots, or do not keep the fields"
            if 2 * result_bytes > solver
            else "lower modes, threads or the number of snapshots"
        )
        raise InputError(
            f"the run needs about {needed / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB is "
            f"free; {fix}"
        )
