"""The measures of each sample's accuracy, from which `health.py` draws its warnings.

They do not depend on the units, on a uniform flow or on an offset of the scalar. The "eddies" are
the velocity less that uniform flow, and the "tail" is the part in the top fifth of the modes.
"""

import math
from typing import Any

import numpy as np

from ..inputs.noises import has_thermal_part
from ..kernels.fields.named import field_views, read
from ..kernels.fields.sample import Flow, StepControl
from ..kernels.jit.compiling import Array, Indices
from ..kernels.monitors.energy_budget import EnergyBudget
from ..kernels.monitors.ledger import (
    EDDIES,
    MEAN_FLOW,
    ErrorTrack,
    rates_of,
    schedule_of,
    tracer_tracks,
)
from ..kernels.spaces.operators import convection
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.spaces.spectra import spectral_tail, squared_norms
from ..kernels.spaces.tables import unpadded
from ..kernels.time_loop import Health
from ..solver.experiment import Outcome
from ..solver.members import part_of_outcome
from ..solver.monitors import starts_with_a_jump
from ..solver.runs import Run
from ..solver.simulation import Simulation
from ..solver.solver import Solver
from .grids import log_amplification, resolves_noises, skipped_share, truncated_share
from .health import GRID_LIMIT, STEP_LIMIT, TAIL_LIMIT
from .pulses import missed_squares
from .slip import relative_slip, splitting_error_squared, time_averaged_slip
from .views import scalar_views

Rows = dict[str, Array]

_FADED = 1e-3
"""A field that has decayed below this share of its largest norm is measured against that."""

_FIRST_STEPS = 4
"""The errors of a smooth start are largest after about so many steps."""

_AT_REST = 1e-4
_LITTLE_LOST, _TINY = 1e-3, 1e-300
_ROUNDINGS = 300
_POINTS_AT_ONCE = 2**15  # Of all the samples whose growth is judged together.
_GROWTHS = {"growth": 1.0, "finer_growth": 1.5}  # Each row's factor on the number of modes.
_ROWS_WITHOUT_MONITOR = (
    "spectral_tail",
    "scalar_tail",
    "residual_share",
    "grid_share",
    "moves",
    "budget_holds",
)


def _share(part: Array, whole: Array) -> Array:
    """The ratio of two norms, from their squares."""
    return np.sqrt(part / np.where(whole > 0, whole, 1))


def _eddies_of(solver: Solver, u: Array) -> Array:
    """Velocities less any uniform flow that the domain allows."""
    rest, uniform = u.astype(float), solver.ops.uniform
    for k in range(solver.problem.domain.mean_flow_axes()):
        rest[:, k] -= (rest[:, k] * uniform).sum(axis=(1, 2, 3), keepdims=True) * uniform
    return rest


def _rounding(solver: Solver) -> float:
    """The share of a field's squared norm that rounding may spread to its other modes."""
    return max(float(_ROUNDINGS * np.finfo(solver.ops.dtype).eps) ** 2, 1e-13)


def rest_square(solver: Solver, states: Array, duration: float) -> Array:
    """The ‖u‖² below which the eddies are mere rounding errors, and the fluid counts as at rest.

    It is a small share of the flow that the pressure gradient would drive if nothing balanced it,
    and of any eddies that the run starts with.
    """
    problem, flow = solver.problem, field_views(Flow, states)
    area, length = math.prod(problem.domain.size), min(problem.domain.size)
    pressure = np.hypot(flow.p, 1e-8 * flow.diagnostic_pressure)  # The steps see only its rounding.
    push = np.sqrt(squared_norms(np.sqrt(solver.pressure_laplacian) * pressure) / area)
    time = np.minimum(duration, length**2 / np.maximum(100 * solver.viscosities, 1e-100))
    speed = _AT_REST * np.minimum(np.sqrt(push * length), push * time)
    start = solver.typical_starts
    stirred, balanced = squared_norms(_eddies_of(solver, start)), area * speed**2
    is_stirred = stirred > _rounding(solver) * squared_norms(start) + 1e-12 * balanced
    balanced = np.where(is_stirred, np.minimum(balanced, _FADED**2 * stirred), balanced)
    return balanced + _rounding(solver) * squared_norms(flow.u)


def least_spread(solver: Solver, states: Array) -> Array:
    """The squared norm below which the scalar's departure from its mean is mere rounding."""
    assert solver.scalar is not None
    level = math.prod(solver.problem.domain.size) * (1e-10 * solver.scalar.level) ** 2
    return level + _rounding(solver) * squared_norms(solver.scalar.state(states).theta)


def _less_mean(domain: Rectangle, values: Array) -> Array:
    """Fields [sample, component, x, y] less their means over the domain."""
    return values - np.average(values, (2, 3), domain.weights, keepdims=True)


def _step_error(
    solver: Solver,
    run: Run,
    track: Any,
    floor: Array,
    is_free: bool,
    is_noisy: bool,
    is_sudden: bool = False,
) -> Array:
    """The relative error that the time step has caused in one field, from the error monitor.

    It is the worst error over the largest norm or, if the field decays freely, the last error over
    the last norm. With noise the estimates scatter, and the worst is about twice too large. The
    errors of the first steps fade like a thin boundary layer, and at once after a sudden start.
    """
    peak = np.maximum(track.peak, floor)
    final = np.maximum(np.maximum(track.square, _FADED**2 * peak), floor) if is_free else peak
    seen = min((stop for stop in run.stops if stop), default=1)  # A snapshot shows early errors.
    age = seen if is_sudden else max(seen / _FIRST_STEPS, 1)
    first = track.first / age ** (0.75 * min(solver.scheme.order, 2))
    worst = np.max([first, track.early, track.worst], axis=0)
    return np.maximum(_share(worst**2, peak) / (1 + is_noisy), _share(track.error**2, final))


def _noise_floor(solver: Solver, outcome: Outcome, rest: Array) -> tuple[Array, bool]:
    """The least ‖u‖² of the eddies that an error is measured against, and whether they may decay.

    White noise alone keeps them at a level, about which they scatter and may pass through 0. The
    paper's schemes are judged by the largest norm there, since the paper's own runs decay so far.
    """
    problem, equation = solver.problem, solver.equation
    if not problem.noise:
        return rest, not problem.is_forced
    is_forced = (
        equation.forces.body or len(equation.lid.velocity) or equation.noise.correlation_time
    )
    if is_forced or not solver.scheme.vorticity_form:
        return rest, False
    run, ledgers = outcome.run, outcome.batch.ledger
    track = read(ErrorTrack, ledgers[:, EDDIES:])
    injected = read(EnergyBudget, ledgers).noise_injection
    last_step = track.square + 2 * np.abs(injected) / max(run.stops[-1], 1)  # Its largest ‖u‖².
    decay = rates_of(ledgers).dissipation / np.maximum(last_step, _TINY)
    level = injected / np.maximum(decay * run.stops[-1] * run.tau, 0.5)
    return np.maximum(rest, np.minimum(level, track.peak)), True


def _tail_rows(prefix: str, track: Any, tails: Array, squares: Array, floor: Array) -> Rows:
    """From the squared norms of the tail and of the field at each stop."""
    peak = np.maximum(np.maximum(track.peak, floor), squares.max(axis=0))
    least = np.maximum(_FADED**2 * peak, floor)
    at_stops = _share(tails, np.maximum(squares, least)).max(axis=0)
    return {
        f"stop_{prefix}tail": at_stops,
        f"worst_{prefix}tail": np.maximum(_share(track.tail, peak), at_stops),
        f"clean_{prefix}tail": _share(track.clean_tail, peak),
    }


def _modes_interact(solver: Solver, outcome: Outcome, i: int, scalar: bool) -> bool:
    """Whether a sample's modes exchange energy. If they do not, a large tail does no harm."""
    problem, ops, duration = solver.problem, solver.ops, outcome.run.stops[-1] * outcome.run.tau
    if problem.domain.WALLS or problem.transport or problem.advecting is not None:
        return True
    reads_state = any(f.reads - {"time"} for f in solver.functions.values())
    if reads_state or solver.equation.forces.reads_flow:
        return True
    velocities = np.array([field_views(Flow, stop[i]).u for stop in outcome.states])
    if problem.has_noise:  # It fills the tail by itself, which is right if little passes the end.
        peak = read(ErrorTrack, outcome.batch.ledger[i, EDDIES:]).peak
        weaker = max(peak / max(squared_norms(_eddies_of(solver, velocities)).max(), _TINY), 1)
        stops = np.array([stop[i] for stop in outcome.states])
        lost = weaker * truncated_share(solver.at(i), stops, duration, scalar)
        return not (lost < _LITTLE_LOST and resolves_noises(solver.at(i)))
    start = solver.at(i).starts.of(0, 0, 0).coefficients
    eddies = _eddies_of(solver, np.array([start, *velocities]))
    size = np.sqrt(squared_norms(eddies).max())
    if scalar:
        lengths = problem.domain.size
        return bool(size * duration > 1e-6 * math.prod(lengths) ** 0.5 * min(lengths))
    drifts = np.array([ops.apply(convection, u, ops.zeros(2), False, False) for u in eddies])
    ops.project(drifts)
    return bool(np.sqrt(squared_norms(drifts).max()) * duration > 1e-4 * size)


def _tails(solver: Solver, stops: list[Array]) -> tuple[Array, Array]:
    """The share of the tail and the squared norm, as [stop, sample]."""
    modes = [unpadded(fields, solver.ops.positions) for fields in stops]
    shares = [spectral_tail(solver.ops.domain, fields) for fields in modes]
    return np.array(shares), np.array([squared_norms(fields) for fields in modes])


def _after_the_start(run: Run) -> Array:
    """1 for each stop, but 0 for the start, which the checks of the inputs have judged."""
    return np.sign(np.array(run.stops, float))[:, None]


def _scalar_rows(solver: Solver, outcome: Outcome, since: int) -> Rows:
    ops, scalar, (run, batch, states) = solver.ops, solver.given_scalar, outcome
    assert scalar is not None and solver.scalar is not None
    number = solver.scalar.slots.number
    shown = (_less_mean(ops.domain, solver.fields(stop, run.tau, ["scalar"])) for stop in states)
    shares, squares = _tails(solver, [ops.coefficients(values) for values in shown])
    rest, level = (read(ErrorTrack, batch.ledger[:, first:]) for first in tracer_tracks(number))
    floor = solver.equation.tracers[number].least_square + least_spread(solver, states[-1])
    is_free = scalar.source is None and scalar.noise is None and not scalar.fluxes
    peak = np.max([rest.peak, level.peak, floor, *squares], axis=0)
    speeds = (
        read(ErrorTrack, batch.ledger[:, EDDIES:]).peak
        + read(ErrorTrack, batch.ledger[:, MEAN_FLOW:]).peak
    )
    missed = _share(missed_squares(solver, outcome, True, speeds, since), peak)
    is_sudden = starts_with_a_jump(
        scalar, solver.problem.domain, solver.inputs.get("scalar_initial")
    )
    of_rest = _step_error(solver, run, rest, floor, is_free, solver.problem.has_noise, is_sudden)
    of_level = _step_error(solver, run, level, np.maximum(rest.peak, floor), False, False)
    return {
        "scalar_tail": (shares * (squares > _FADED**2 * floor)).max(axis=0),
        **_tail_rows("scalar_", rest, shares**2 * squares * _after_the_start(run), squares, floor),
        "scalar_missed": missed,
        "scalar_step_error": np.max([of_rest, missed, of_level], axis=0),
    }


def _velocity_rows(solver: Solver, outcome: Outcome, since: int) -> Rows:
    problem, (run, batch, states) = solver.problem, outcome
    velocities = [field_views(Flow, stop).u for stop in states]
    shares, squares = _tails(solver, velocities)
    sizes = np.array([squared_norms(_eddies_of(solver, u)) for u in velocities])
    ledger, residual = read(EnergyBudget, batch.ledger), schedule_of(batch.ledger).worst_residual
    passed = np.maximum(squares[-1] / 2 + ledger.dissipation, np.finfo(float).tiny)
    eddies, stream = (read(ErrorTrack, batch.ledger[:, first:]) for first in (EDDIES, MEAN_FLOW))
    rest = rest_square(solver, states[-1], run.stops[-1] * run.tau)
    moves = 1.0 * (np.fmax(eddies.peak, sizes.max(axis=0)) > rest)
    is_free = not (problem.is_forced or problem.noise)
    peak = np.max([eddies.peak + stream.peak, rest, *squares], axis=0)
    missed = _share(missed_squares(solver, outcome, False, peak, since), peak)
    # The slip that a noise causes changes in each step, so it acts for one step only.
    times = [run.tau * (min(stop, 1) if problem.has_noise else stop) for stop in run.stops]
    slip = np.max(
        [splitting_error_squared(solver, *stop) for stop in zip(velocities, times, strict=True)],
        axis=0,
    )
    slips = [
        relative_slip(solver, u, peak)
        for u, stop in zip(velocities, run.stops, strict=True)
        if stop
    ]
    slips.append(time_averaged_slip(solver, ledger.grid_loss, run.stops[-1] * run.tau, peak))
    floor, may_decay = _noise_floor(solver, outcome, rest)
    has_lid = len(solver.equation.lid.velocity) > 0
    is_noisy = problem.has_noise
    of_eddies = moves * _step_error(solver, run, eddies, floor, may_decay, is_noisy, has_lid)
    of_stream = _step_error(solver, run, stream, np.maximum(eddies.peak, rest), is_free, is_noisy)
    tails = shares**2 * squares * _after_the_start(run)
    is_steadied = bool(
        solver.equation.stress.at_nodes
        and problem.domain.WALLS
        and not solver.scheme.vorticity_form
    )
    # The budget adds up the lag of a force of time, though that cancels, and it is less exact
    # than an exponential scheme.
    has_budget = not (
        solver.equation.forces.reads_time
        or has_thermal_part(problem.noise)
        or solver.scheme.vorticity_form
    )
    return {
        "spectral_tail": shares.max(axis=0),
        "residual_share": residual / passed,
        "grid_share": np.minimum(ledger.grid_loss, residual) / passed,
        "moves": moves,
        "peak_square": eddies.peak + stream.peak,
        "least_square": np.min(squares, axis=0),
        **_tail_rows("", eddies, tails, sizes, np.where(moves, rest, np.inf)),
        "missed": missed,
        "slip": moves * np.nan_to_num(np.max(slips, axis=0)),
        "steadied": np.full(len(moves), float(is_steadied)),
        "budget_holds": np.full(len(moves), float(has_budget)),
        "step_error": np.max([of_eddies, of_stream, missed, moves * _share(slip, peak)], axis=0),
    }


def has_unknown_stiffness(solver: Solver) -> bool:
    """Whether a force or a source reads the state without a formula for `cfl` to analyse."""
    callbacks = (f for name, f in solver.functions.items() if name.startswith(("force", "source")))
    return any(one and not one.trees and one.reads - {"time"} for one in callbacks)


def _add_growths(
    rows: Rows, solver: Solver, outcome: Outcome, samples: Indices, of_scalar: bool
) -> None:
    """Raise the `_GROWTHS` of some samples to those of their velocity's or scalar's short waves."""
    run, at_once = outcome.run, max(_POINTS_AT_ONCE // math.prod(solver.problem.domain.modes), 1)
    if solver.each and any(term.decay for term in solver.terms):
        at_once = 1  # Their rates of decay may differ.
    for group in np.split(samples, range(at_once, len(samples), at_once)):
        own = [solver.at(i) for i in group.tolist()]
        rates = [
            one.given_scalar.diffusivity
            if one.given_scalar and of_scalar
            else one.problem.viscosity
            for one in own
        ]
        for states in outcome.states:
            speeds = abs(solver.ops.values(field_views(Flow, states).u[group]))
            for name, finer in _GROWTHS.items():
                growth = log_amplification(
                    own[0].problem, solver.scheme, speeds, run.tau, np.array(rates, float), finer
                )
                rows[name][group] = np.maximum(rows[name][group], run.stops[-1] * growth)


def _accuracy_rows(solver: Solver, outcome: Outcome, since: int) -> Rows:
    """The errors and tails of a checked run, and the growth that its steps give short waves.

    A large tail is dropped if the modes do not interact. The growth tells whether τ is its cause.
    """
    run, rows = outcome.run, _velocity_rows(solver, outcome, since)
    tails = ["tail"]
    if solver.scalar is not None:
        rows |= _scalar_rows(solver, outcome, since)
        tails.append("scalar_tail")
    if solver.method.rules:  # Runs from old checkpoints have no error monitor.
        return {name: rows[name] for name in _ROWS_WITHOUT_MONITOR if name in rows}
    rows |= {name: np.zeros_like(rows["moves"]) for name in _GROWTHS}
    # A large error is then its instability.
    if solver.method.cfl and has_unknown_stiffness(solver):
        errors = [rows[name] for name in ("step_error", "scalar_step_error") if name in rows]
        rows["growth"][np.max(errors, axis=0) > STEP_LIMIT] = np.inf
    coarse = rows["moves"] * (rows["slip"] == 0) * rows["grid_share"] > GRID_LIMIT
    for name in tails:
        of_scalar = name == "scalar_tail"
        suspects = np.flatnonzero(coarse | (rows[f"worst_{name}"] > TAIL_LIMIT))
        interact = np.array(
            [_modes_interact(solver, outcome, i, of_scalar) for i in suspects.tolist()], bool
        )
        for kind in ("worst", "stop"):
            rows[f"{kind}_{name}"][suspects[~interact]] = 0
        if interact.any() and not solver.method.cfl:
            _add_growths(rows, solver, outcome, suspects[interact], of_scalar)
        skipped = skipped_share(solver, outcome.states, run.stops[-1] * run.tau, of_scalar)
        skipped *= rows["moves"]
        for kind in ("stop", "worst", "clean"):
            rows[f"{kind}_{name}"] = np.fmax(rows[f"{kind}_{name}"], skipped)
    return rows


def health_rows(solvers: list[Solver], outcomes: list[Outcome], since: int = 0) -> Rows:
    """The measures of each sample's health, over all its runs.

    The grid and τ are judged in the run that is `checked`, from the step `since` on.
    """
    pairs = list(zip(solvers, outcomes, strict=True))
    health = read(Health, np.array([outcome.batch.health for outcome in outcomes]))
    failures = [(o.health.failed_step, o.run) for o in outcomes]
    times = [np.where(n > 0, run.origin + n, np.nan) * run.tau for n, run in failures]
    rows = {"failed_at": np.fmin.reduce(times)}
    rows |= {name: np.max(getattr(health, name), axis=0) for name in ("xi_drift", "eta_drift")}
    if solvers[0].tracers and not solvers[0].method.rules:
        drifts = [solver.layout.zeta_drifts(outcome.batch.numbers) for solver, outcome in pairs]
        rows["zeta_drift"] = np.max(drifts, axis=0)
    with np.errstate(all="ignore"):
        for solver, outcome in pairs:
            if outcome.run.checked:
                first, *others = (
                    _accuracy_rows(one, outcome, since) for one in scalar_views(solver)
                )
                for own in others:  # The worst of the scalars stands for all.
                    first = {name: np.fmax(row, own[name]) for name, row in first.items()}
                rows |= first
    if limited := [pair for pair in pairs if pair[0].scheme.vorticity_form]:
        rows["stable_tau"] = np.min(
            [read(StepControl, o.batch.numbers).stable_tau for _, o in limited], axis=0
        )
        rows["adapts_blindly"] = np.full(
            len(rows["failed_at"]), float(has_unknown_stiffness(limited[0][0]))
        )
    if solvers[0].method.cfl:
        rows["steps_taken"] = np.sum(health.steps_taken, axis=0).astype(np.int64)
    return rows


def current_health(simulation: Simulation, since: int = 0) -> Rows:
    """The `health_rows` of a simulation as it is now."""
    outcome, groups = simulation.outcome(), simulation.members.groups()
    rows = [health_rows([own], [part_of_outcome(outcome, part)], since) for own, part in groups]
    return {name: np.concatenate([some[name] for some in rows]) for name in rows[0]}
