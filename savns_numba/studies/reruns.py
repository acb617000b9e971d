"""What `verify` measures of its reruns: how far apart they end, and how large the fields are."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ..accuracy.grids import skipped_share
from ..accuracy.outcomes import least_spread, rest_square
from ..accuracy.pulses import missed_squares
from ..accuracy.slip import boundary_layer_error_squared
from ..accuracy.views import scalar_views
from ..execution.progress import Progress
from ..inputs.domains import Domain
from ..inputs.labelled.grids import regridded
from ..inputs.scalar import UNNAMED, own_key
from ..kernels.fields.named import field_views, read
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..kernels.monitors.ledger import EDDIES, MEAN_FLOW, ErrorTrack, tracer_tracks
from ..kernels.spaces.spectra import squared_norms
from ..solver.experiment import Experiment, Measure, Measured, Outcome
from ..solver.solver import Solver
from .study import Study

ROUNDING = 1e-12  # A smaller relative error is rounding alone.
TINY = np.finfo(float).tiny


class _Pair(NamedTuple):
    """Two runs to compare, by their places in the experiment. The second has the finer grid."""

    first: int
    second: int


# The runs are at τ, τ/2 and τ/4 on the user's grid, then at τ/2 on each of the finer grids.
PAIRS = {
    "tau_half": _Pair(0, 1),
    "half_quarter": _Pair(1, 2),
    "tau_quarter": _Pair(0, 2),
    "grid": _Pair(1, 4),
    "finer_grid": _Pair(3, 4),
}


def _parts(domain: Domain, fields: Array, free: int) -> tuple[Array, Array]:
    """The squared norms of fields less the means of `free` components, and of those means."""
    mean = np.average(fields, (2, 3), domain.weights, keepdims=True)
    mean[:, free:] = 0
    rest = (domain.weights * (fields - mean) ** 2).sum(axis=(1, 2, 3))
    return rest, domain.weights.sum() * (mean**2).sum(axis=(1, 2, 3))


def measured_by_views(
    measure: Measure, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
) -> Measured:
    """The rows of a measure. Those that begin with "scalar_" are taken for each scalar."""
    rows, views = dict[str, Array](), zip(*map(scalar_views, solvers), strict=True)
    for own, name in zip(views, solvers[0].tracers or [UNNAMED], strict=True):
        found = measure(list(own), outcomes, first_sample)[0]
        rows |= {key.replace("scalar_", scalar_prefix(name), 1): row for key, row in found.items()}
    return rows, {}


def scalar_prefix(scalar: str) -> str:
    """What the names of a scalar's rows begin with. Those of the velocity have no prefix."""
    return own_key("scalar", scalar) + "_"


def distances(solvers: list[Solver], outcomes: list[Outcome], first_sample: int) -> Measured:
    """The squared distances between the `PAIRS` of runs, and the squared norms of the fields.

    A uniform flow or an offset is measured apart, and its error is relative to the whole field.
    """
    solver, (run, _, (states,)) = solvers[-1], outcomes[-1]
    duration, start = run.stops[-1] * run.tau, squared_norms(solver.typical_starts)
    rest = rest_square(solver, states, duration) + ROUNDING**2 * start
    kinds = {"": (["u", "v"], 0.0, solver.problem.domain.mean_flow_axes(), rest)}
    if solver.scalar is not None:
        kinds["scalar_"] = ["scalar"], solver.scalar.level, 1, least_spread(solver, states)
    rows, quarter = {}, outcomes[PAIRS["tau_quarter"].second]
    for prefix, (names, level, free, floor) in kinds.items():
        fields = [
            s.fields(o.states[0], o.run.tau, names) - level
            for s, o in zip(solvers, outcomes, strict=True)
        ]
        norm, mean = _parts(solver.problem.domain, fields[-1], free)
        varies, norm = norm > floor, np.maximum(norm, floor)
        for name, (first, second) in PAIRS.items():
            source, target = (solvers[i].problem.domain for i in (first, second))
            difference = regridded(fields[first], source, target) - fields[second]
            varying, uniform = _parts(target, difference, free)
            rows[prefix + name], rows[f"{prefix}{name}_uniform"] = varies * varying, uniform
        rows[f"{prefix}norm"], rows[f"{prefix}norm_uniform"] = norm, mean
        # All the reruns can miss the same waves, the same pulse or the same wall layer.
        skipped = varies * skipped_share(solver, [states], duration, bool(prefix))
        rows[f"{prefix}skipped"] = skipped**2 * norm
        speeds = np.zeros(len(norm))
        # A pulse may drive a uniform stream, so it counts against the whole as such a part does.
        rows[f"{prefix}missed_uniform"] = missed_squares(solvers[0], quarter, bool(prefix), speeds)
    rows["layer"] = boundary_layer_error_squared(solver, field_views(Flow, states).u, duration)
    for name, outcome in (("quarter_drift", quarter), ("finest_drift", outcomes[-1])):
        zeta_drift = solver.layout.zeta_drifts(outcome.batch.numbers)
        rows[name] = np.maximum(outcome.health.xi_drift, zeta_drift)
    rows["speeds"] = np.abs(solvers[0].fields(quarter.states[0], run.tau, ["u", "v"]))
    return rows, {}


def _amplitudes(solvers: list[Solver], outcomes: list[Outcome], first_sample: int) -> Measured:
    """The squared amplitude with which each field, and its mean, oscillates at the end of a run.

    It is ‖u′‖²/‖u″‖ from the last three steps, but at most the largest norm. That is the norm
    itself for a field that decays, and far more for one that passes through 0.
    """
    (solver,), ((run, batch, states),) = solvers, outcomes
    kinds = {"": (["u", "v"], solver.problem.domain.mean_flow_axes(), (EDDIES, MEAN_FLOW))}
    if solver.scalar is not None:
        kinds["scalar_"] = ["scalar"], 1, tracer_tracks(solver.scalar.slots.number)
    rows = {}
    for prefix, (names, free, tracks) in kinds.items():
        a, b, c = (solver.fields(stop, run.tau, names) for stop in states)
        first, second = (_parts(solver.problem.domain, f, free) for f in (c - b, a - 2 * b + c))
        for k, suffix in enumerate(("", "_uniform")):
            peak = read(ErrorTrack, batch.ledger[:, tracks[k] :]).peak
            swing = first[k] ** 2 / np.maximum(second[k], TINY)
            rows[f"{prefix}amplitude{suffix}"] = np.minimum(swing, peak)
    return rows, {}


def amplitudes_and_slip(study: Study, experiment: Experiment, samples: int) -> dict[str, Array]:
    """The `_amplitudes` and the slip at the walls, from one more run at τ/2, which is checked."""
    half, progress = experiment.runs[1], Progress()
    stops = tuple(half.stops[-1] - back for back in (2, 1, 0))
    runs = (half._replace(stops=stops, checked=True),)
    monitored = dataclasses.replace(
        experiment, runs=runs, measure=functools.partial(measured_by_views, _amplitudes)
    )
    study.driver.run(monitored, progress, samples)
    rows = progress.tally.rows()
    return {name: row for name, row in rows.items() if "amplitude" in name or name == "slip"}
