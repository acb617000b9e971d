"""Adding up the error that a sample owes to τ, from one checked step to the next.

Old errors decay as the field's dissipation would make them, so a forced flow forgets them, and one
that decays freely does not. Without noise or a force of time, a step's change obeys the same linear
equation as an error, so errors grow as that reaches new heights. Chaos makes them grow further.
"""

import math
from typing import NamedTuple

from ..fields.arithmetic import dot, multiply
from ..fields.named import field_views, read, write
from ..fields.sample import Flow, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import call, is_set, value_of
from ..spaces.operators import change_basis
from ..terms.equation import has_lid, has_noise, tracer_state
from .differences import StepError, next_difference, tracer_errors, tracer_norms, velocity_norms
from .energy_budget import EnergyBudget
from .field_budgets import FieldStep, read_eddies, read_mean, read_mean_flow, read_tracer
from .ledger import (
    CLOCK,
    EDDIES,
    MEAN_FLOW,
    TRACK_LENGTH,
    ErrorTrack,
    MonitorClock,
    tracer_tracks,
    unchecked_time,
)
from .monitor_plan import ErrorMonitor
from .noise_errors import noise_variance, tracer_noise_variance

_FIRST_CHECKS = 7
"""The errors of so many checks, and all after a sudden start, count less as time goes on."""

_ROUNDING = 1e-12

_SMALL_ERROR, _RARELY = 1e-5, 32
"""Differences cost more than a step. While errors are small, one check in so many takes them."""


class Inspection(NamedTuple):
    """What the monitor does at one checked step."""

    tau: float
    wait: float  # The time that the step stands for,
    time: float  # and the time since monitoring began.
    number: float  # It is 1 for the first check.
    thorough: bool  # Whether it estimates the local error.
    order: int
    is_steady: bool  # Whether nothing in the equation depends on time.


@inner
def _accumulate(
    row: Array,
    check: Inspection,
    field: FieldStep,
    is_sudden: int,
    error: StepError,
    variance: float,
    tail: float,
) -> None:
    """Add a step to the `ErrorTrack` at the start of a row, for all steps since the last check."""
    old = read(ErrorTrack, row)
    norm, middle = math.sqrt(field.after), (field.before + field.after) / 2
    peak = max(old.peak, field.before, field.after)
    fastest = max(old.fastest_change, field.change / check.tau)
    if not norm > 0:
        nothing = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        kept = old.first, old.early, old.worst, old.tail, old.clean_tail
        write(row, ErrorTrack(0.0, peak, fastest, *nothing, *kept))
        return

    # How much is left of the old errors. Those of a thin layer decay faster than the layer does.
    aging = math.log(check.time / (check.time - check.wait)) if old.square else 0.0
    spreading = aging * min(check.order, 2) / 2
    own_rate = error.decay_rate if check.thorough else old.decay_rate
    rate = min(field.dissipation / middle, own_rate or math.inf)
    decay = rate * check.wait + is_sudden * spreading
    if check.is_steady and check.number > _FIRST_CHECKS and fastest > old.fastest_change > 0:
        decay = -math.log(fastest / old.fastest_change)
    decay += math.log(field.after / old.square) / 2
    keep, share = math.exp(-decay), -math.expm1(-decay) / decay if decay > 0 else 1.0
    steps = max(1.0, check.wait / check.tau * share)

    # What the new steps add.
    step_error, step_variance, forcing = old.step_error, old.step_variance, old.forcing_error
    if check.thorough:
        step_error, step_variance = error.step / norm, variance / field.after
        forcing = min(error.most_forced, error.forced * min(check.time, 1 / rate) / check.tau)
    # A step errs by no more than it changes, whatever a stiff mode or a corner does to the budget.
    along = min(abs(field.residual) / middle, field.change / math.sqrt(middle))
    of_budget = keep * old.budget_error + steps * math.copysign(along, field.residual)
    error_sum = keep * old.error_sum + steps * step_error
    variance = keep**2 * old.error_variance + steps * step_variance

    # The budget and the local errors are two views of one error.
    total = norm * math.sqrt(max(of_budget**2, error_sum**2 + (forcing / norm) ** 2) + variance)
    is_early = is_sudden or check.number <= _FIRST_CHECKS
    first = max(old.first, total) if check.number <= _FIRST_CHECKS else old.first
    early = max(old.early * math.exp(-spreading), total if is_early else 0.0)
    errors = total, first, early, old.worst if is_early else max(old.worst, total)
    sums, rates = (of_budget, error_sum, variance), (step_error, step_variance, forcing, own_rate)
    tails = max(old.tail, tail), max(old.clean_tail, tail * (tail > (3 * total) ** 2))
    write(row, ErrorTrack(field.after, peak, fastest, *sums, *rates, *errors, *tails))


@inline
def _without_residual(field: FieldStep) -> FieldStep:
    return FieldStep(field.before, field.after, field.change, 0.0, field.dissipation)


@inline
def _scheme_error(monitor: ErrorMonitor, field: FieldStep, norm: float) -> StepError:
    """The error of a step, from the norm of what the scheme's `LocalError` has left."""
    error = norm if monitor.is_embedded else next_difference(field.change, norm)
    return StepError(error, 0.0, 0.0, 0.0)


@inner
def _tail(monitor: ErrorMonitor, work: Work, field: Array) -> float:
    """The squared norm of the tail of a scalar field's spectrum."""
    change_basis(monitor.modal, work, field, work.term[0], True)
    multiply(work.team, monitor.in_tail, work.term[0], work.term[0])
    return dot(work, work.term[0], work.term[0])


@inline
def _is_large(tail: float, ledger: Array, track: int) -> bool:
    """Whether a squared norm matters beside that of the field whose track begins at `track`."""
    return tail > _SMALL_ERROR * read(ErrorTrack, ledger[track:]).peak


@inline
def _had_large_tail(ledger: Array) -> bool:
    for track in range(EDDIES, len(ledger), 2 * TRACK_LENGTH):
        if _is_large(read(ErrorTrack, ledger[track:]).tail, ledger, track):
            return True
    return False


@inline
def _errs_much(ledger: Array) -> bool:
    """Whether the last estimates found an error that could add up to a percent."""
    for k in range((len(ledger) - EDDIES) // TRACK_LENGTH):
        track = read(ErrorTrack, ledger[EDDIES + k * TRACK_LENGTH :])
        partner = read(ErrorTrack, ledger[EDDIES + (k ^ 1) * TRACK_LENGTH :])
        if track.square > _ROUNDING * partner.square:
            random, forced = track.step_variance * track.square, track.forcing_error**2
            if max(track.step_error, 10 * (random + forced) / track.peak) > _SMALL_ERROR:
                return True
    return False


@inner
def monitor_errors(
    monitor: ErrorMonitor, work: Work, sample: Sample, step: Step, budget: Array, ledger: Array
) -> None:
    """Update the tracks of a ledger, after a step from `work.before` with this `EnergyBudget`.

    The step itself must not have been entered in the ledger yet.
    """
    equation, fields, optional = monitor.equation, sample.fields, monitor.optional
    u, old = field_views(Flow, fields).u, read(MonitorClock, ledger[CLOCK:])
    wait, checks = unchecked_time(ledger) + step.tau, old.checks + 1
    time, has_own_estimate = old.time + wait, is_set(monitor.local_error)
    write(ledger[CLOCK:], MonitorClock(time, checks))

    # The tails of the spectra. A large one may come with an error, so it asks for an estimate.
    is_due = checks > _FIRST_CHECKS and (
        checks % monitor.tail_every == 0 or _had_large_tail(ledger)
    )
    tail = 0.0
    if is_due and time > monitor.flow.layer_time:
        tail = _tail(monitor, work, u[0]) + _tail(monitor, work, u[1])
    thorough = _is_large(tail, ledger, EDDIES)
    for tracer in equation.tracers:
        number = tracer.slots.number
        work.tails[number] = 0.0
        if is_due and time > monitor.tracers[number].layer_time:
            call(tracer.show, work, tracer_state(tracer, fields).theta)
            work.tails[number] = _tail(monitor, work, work.tracers[number])
        thorough |= _is_large(work.tails[number], ledger, tracer_tracks(number)[0])

    mean_flow = read_mean_flow(monitor, work, fields, step)
    eddies = read_eddies(work, u, read(EnergyBudget, budget), mean_flow, step.tau)
    is_noisy = monitor.motions[1] > 0
    thorough |= has_own_estimate or monitor.g_is_timed != 0 or _errs_much(ledger)
    thorough |= checks == 1 or checks % _RARELY == 0
    thorough |= not is_noisy and abs(eddies.residual) > _SMALL_ERROR / 10 * eddies.after
    is_steady = monitor.is_steady != 0
    check = Inspection(step.tau, wait, time, checks, thorough, monitor.order, is_steady)

    of_eddies = of_mean_flow = StepError(0.0, 0.0, 0.0, 0.0)
    if has_own_estimate:
        call(monitor.local_error, work, sample, step)
        norms = velocity_norms(monitor, work, work.forcing)
        of_eddies = _scheme_error(monitor, eddies, norms.varying)
        of_mean_flow = _scheme_error(monitor, mean_flow, norms.uniform)
    elif thorough:
        none, began = (of_eddies, of_mean_flow), step.next_time - time
        of_eddies, of_mean_flow = value_of(
            optional.velocity_errors, none, work, sample, step, began
        )
    call(optional.monitor_tracers, work, sample, step, check, ledger)
    variance = 0.0
    if thorough and is_noisy:
        variance = noise_variance(monitor, work, sample, step, time, eddies)
        variance += value_of(optional.colour_variance, 0.0, work, step, time, eddies)

    # The budget would add up a force's lag, and with a lid it would blame τ for the grid's layer.
    if has_own_estimate or monitor.flow.is_timed or (has_lid(equation) and not has_noise(equation)):
        eddies, mean_flow = _without_residual(eddies), _without_residual(mean_flow)
    _accumulate(ledger[EDDIES:], check, eddies, monitor.flow.is_sudden, of_eddies, variance, tail)
    _accumulate(ledger[MEAN_FLOW:], check, mean_flow, 0, of_mean_flow, 0.0, 0.0)


@inner
def monitor_tracers(
    monitor: ErrorMonitor, work: Work, sample: Sample, step: Step, check: Inspection, ledger: Array
) -> None:
    """Update the tracks of each tracer. It is a part of `monitor_errors`."""
    fields, has_own_estimate = sample.fields, is_set(monitor.local_error)
    for tracer in monitor.equation.tracers:
        number = tracer.slots.number
        own, (rest_track, mean_track) = monitor.tracers[number], tracer_tracks(number)
        of_rest = of_mean = StepError(0.0, 0.0, 0.0, 0.0)
        if check.thorough and not has_own_estimate:
            began = step.next_time - check.time
            of_rest, of_mean = tracer_errors(monitor, tracer, work, sample, step, began)
        rest = read_tracer(monitor.equation, tracer, work, fields, step)
        mean = read_mean(tracer, work, fields)
        if has_own_estimate:
            error = work.tracer_errors[number]
            norms = tracer_norms(tracer, own, work, error, not monitor.is_embedded)
            of_rest = _scheme_error(monitor, rest, norms.varying)
            of_mean = _scheme_error(monitor, mean, norms.uniform)
        variances = 0.0, 0.0
        if check.thorough and (tracer.correlation_time or own.g_order or is_set(own.path_error)):
            old = tracer_state(tracer, fields).old_theta
            variances = tracer_noise_variance(monitor, tracer, work, old, step, check.time, rest)
        if has_own_estimate or own.is_timed:
            rest = _without_residual(rest)
        tail = work.tails[number]
        _accumulate(ledger[rest_track:], check, rest, own.is_sudden, of_rest, variances[0], tail)
        _accumulate(ledger[mean_track:], check, mean, 0, of_mean, variances[1], 0.0)
