"""The memory that a run may take, and the refusal of one that would not fit."""

from ..errors import InputError
from ..inputs.noises import ModalNoise, parts_of
from ..inputs.scalar import by_name
from ..kernels.fields.sample import FINEST_LEVEL
from ..kernels.schemes.stream.plan import ADDED_VISCOSITIES
from ..kernels.schemes.table import SCHEMES
from ..kernels.terms.sine_modes import SineNoise
from ..problem.definition import Problem, tabulated_names
from ..problem.parameters.binding import parameter_uses
from ..problem.parameters.values import differ, numbered
from ..system.limits import available_bytes
from .experiment import Experiment

BATCH_BYTES = 2**24
_OBJECT_BYTES = 2**15  # What a solver takes beside its arrays.
_LITTLE_BYTES = 2**25  # To ask whether so much is free would slow a short run.


def batch_bytes(experiment: Experiment) -> int:
    """The memory for the samples under way.

    Threads meet at each frame of a trajectory. With several samples each, none waits long for one
    that has lent its core to the writer. A user's scheme may be in plain Python, which is slow on
    few samples.
    """
    is_large = experiment.recorder or any(run.user_scheme for run in experiment.runs)
    return BATCH_BYTES * (8 if is_large else 1)


def _noise_fields(problem: Problem) -> int:
    parts = parts_of(problem.noise)
    sines = [one.modes**2 for one in parts if isinstance(one, SineNoise) and len(parts) > 1]
    noises = *parts, problem.transport and problem.transport.modes
    return 2 * sum([*sines, *(len(one.modes) for one in noises if isinstance(one, ModalNoise))])


def _levels(experiment: Experiment, scheme: str) -> int:
    """The lengths of step for which a scheme that steps the vorticity has tables."""
    problem = experiment.problem
    if not SCHEMES[scheme].vorticity_form:
        return 0
    levels = FINEST_LEVEL + 1 if experiment.method.cfl else 1
    return levels + ADDED_VISCOSITIES * bool(problem.closure and problem.domain.WALLS)


def _schemes(experiment: Experiment) -> set[str]:
    return {run.scheme or experiment.method.scheme for run in experiment.runs}


def _solver_bytes(experiment: Experiment, threads: int, samples: int) -> int:
    problem, solvers = experiment.problem, len({(run.modes, run.scheme) for run in experiment.runs})
    fields = (45 * threads + 90) * solvers + 3 * len(experiment.probes) + 4 * _noise_fields(problem)
    for name in _schemes(experiment):
        if (scheme := SCHEMES[name]).vorticity_form:  # Its tables, as built and as held.
            by_walls = {0: 15 * (1 + len(by_name(problem.scalar))), 2: 8, 4: 40}
            each = by_walls[len(problem.domain.WALLS)]
            fields += each * _levels(experiment, name) + threads * 2 * scheme.scratch
    batch = min(batch_bytes(experiment), samples * experiment.sample_bytes)
    return fields * experiment.field_bytes + max(batch, threads * experiment.sample_bytes)


def _own_solvers(experiment: Experiment, samples: int) -> int:
    """How many solvers so many members need, if a parameter such as the viscosity differs."""
    problem = experiment.problem
    if not differ(parameters := problem.parameters or {}):
        return 0
    names = tabulated_names(
        parameter_uses(problem), experiment.sampling.parameters(problem, range(1))
    )
    own = [numbered(parameters[name], 0) for name in names if differ({name: parameters[name]})]
    if all(isinstance(values, tuple) for values in own):
        return min(samples, len(set(zip(*own, strict=True))))
    return samples


def _own_solver_bytes(experiment: Experiment) -> int:
    """The size of the tables that a member with its own solver needs, over all runs."""
    problem = experiment.problem
    each = {0: 5, 2: 3, 4: 7}[len(problem.domain.WALLS)]
    levels = max(_levels(experiment, scheme) for scheme in _schemes(experiment))
    fields = (8 + each * levels) * (1 + len(by_name(problem.scalar))) + _noise_fields(problem)
    return (fields * experiment.field_bytes + _OBJECT_BYTES) * len(experiment.runs)


def check_free(subject: str, needed: int, fix: str) -> None:
    """Raise InputError unless so many bytes are free. The subject ends in "need" or "needs"."""
    if needed > _LITTLE_BYTES and needed > (free := available_bytes()):
        raise InputError(
            f"{subject} about {needed / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB is "
            f"free; {fix}"
        )


def check_room(experiment: Experiment, threads: int, samples: int) -> None:
    """Raise InputError unless so many samples fit in memory at once, with a copy of each."""
    first = experiment.sampling.parameters(experiment.problem, range(1)).values()
    fields = 2 * experiment.state_fields + 8 + 4 * sum(rows.ndim > 1 for rows in first)
    each, own = experiment.field_bytes * fields, _own_solver_bytes(experiment)
    solver, solvers = _solver_bytes(experiment, threads, samples), _own_solvers(experiment, samples)
    if (needed := solver + samples * each + solvers * own) > (free := available_bytes()):
        left = max(free - solver, 0)
        fitting = max(left // (each + own), (left - solvers * own) // each)
        raise InputError(
            f"{samples} members need about {needed / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB "
            f"is free; lower samples to {fitting} or less, or lower modes"
        )


def check_new_solvers(experiment: Experiment, samples: int) -> None:
    """Raise InputError unless members in memory have room for the solvers of new parameters."""
    check_free(
        "members with these values need",
        _own_solvers(experiment, samples) * _own_solver_bytes(experiment),
        "let more of them share a value, or lower samples or modes",
    )


def check_memory(experiment: Experiment, threads: int, result_bytes: int, samples: int) -> None:
    """Raise InputError unless the solvers of a batch and two copies of the result fit."""
    at_once = min(samples, max(batch_bytes(experiment) // experiment.sample_bytes, threads))
    own = _own_solvers(experiment, at_once) * _own_solver_bytes(experiment)
    solver = _solver_bytes(experiment, threads, samples) + own
    fix = (
        "lower samples, records or snapshots, or do not keep the fields"
        if 2 * result_bytes > solver
        else "lower modes, threads or the number of snapshots"
    )
    check_free("the run needs", solver + 2 * result_bytes, fix)
