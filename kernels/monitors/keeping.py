"""Adding up a sample's errors from one audit to the next.

Old errors fade as the field's dissipation would fade them, so a forced flow forgets them, and one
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
from ..terms.budget import Audit
from .budgets import Reading, read_eddies, read_level, read_scalar, read_stream
from .differences import (
    StepError,
    next_difference,
    scalar_errors,
    scalar_norms,
    velocity_norms,
)
from .ledger import EDDIES, LEVEL, SCALAR, STREAM, VIGIL, Track, Vigil, unaudited_time
from .record import Watch
from .scatter import noise_scatter, scalar_scatter

_FIRST_AUDITS = 7
"""The errors of so many, and all after a sudden start, count the less the longer ago they were."""

_ROUNDING = 1e-12
_SMALL_ERROR, _RARELY = 1e-5, 32
"""Differences cost over a step. While a step's error is small, one audit in so many takes them."""


class Look(NamedTuple):
    """What one audit does."""

    tau: float
    wait: float  # The time that it stands for,
    time: float  # and the time since the watch began.
    number: float  # It is 1 for the first.
    thorough: bool  # Whether it takes differences.
    scalar_tail: float  # 0 if it is not taken.
    order: int
    is_steady: bool  # Whether nothing in the equation depends on time.


@inner
def _enter(
    row: Array,
    look: Look,
    seen: Reading,
    sudden: int,
    error: StepError,
    scatter: float,
    tail: float,
) -> None:
    """Add a step to a `Track`, for all since the last audit."""
    old, norm, middle = read(Track, row), math.sqrt(seen.after), (seen.before + seen.after) / 2
    peak, pace = max(old.peak, seen.before, seen.after), max(old.pace, seen.change / look.tau)
    if not norm > 0:
        nothing = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        kept = old.first, old.early, old.worst, old.tail, old.clean_tail
        write(row, Track(0.0, peak, pace, *nothing, *kept))
        return
    # The errors of a thin layer fade as it spreads, and faster than the layer does.
    aging = math.log(look.time / (look.time - look.wait)) if old.square else 0.0
    spreading = aging * min(look.order, 2) / 2
    own_rate = error.fading if look.thorough else old.fading
    rate = min(seen.dissipation / middle, own_rate or math.inf)
    fading = rate * look.wait + sudden * spreading
    if look.is_steady and look.number > _FIRST_AUDITS and pace > old.pace > 0:
        fading = -math.log(pace / old.pace)
    fading += math.log(seen.after / old.square) / 2
    keep, share = math.exp(-fading), -math.expm1(-fading) / fading if fading > 0 else 1.0
    steps = max(1.0, look.wait / look.tau * share)

    rates = old.step_doubt, old.step_scatter, old.lag
    if look.thorough:
        lag = min(error.most_forced, error.forced * min(look.time, 1 / rate) / look.tau)
        rates = error.step / norm, scatter / seen.after, lag
    # A step errs by no more than it changes, whatever a stiff mode or a corner does to the budget.
    along = min(abs(seen.residual) / middle, seen.change / math.sqrt(middle))
    drift = keep * old.drift + steps * math.copysign(along, seen.residual)
    doubt, scatter = keep * old.doubt + steps * rates[0], keep**2 * old.scatter + steps * rates[1]
    # The budget and the differences are two views of one error.
    total = norm * math.sqrt(max(drift**2, doubt**2 + (rates[2] / norm) ** 2) + scatter)
    is_early = sudden or look.number <= _FIRST_AUDITS
    early = max(old.early * math.exp(-spreading), total if is_early else 0.0)
    first = max(old.first, total) if look.number <= _FIRST_AUDITS else old.first
    errors = total, first, early, old.worst if is_early else max(old.worst, total)
    tails = max(old.tail, tail), max(old.clean_tail, tail * (tail > (3 * total) ** 2))
    write(
        row, Track(seen.after, peak, pace, drift, doubt, scatter, *rates, own_rate, *errors, *tails)
    )


@inline
def _unbudgeted(seen: Reading) -> Reading:
    return Reading(seen.before, seen.after, seen.change, 0.0, seen.dissipation)


@inline
def _own(watch: Watch, seen: Reading, difference: float) -> StepError:
    """From the norm of a scheme's own difference."""
    error = difference if watch.embeds else next_difference(seen.change, difference)
    return StepError(error, 0.0, 0.0, 0.0)


@inner
def _tail(watch: Watch, work: Work, field: Array) -> float:
    change_basis(watch.modal, work, field, work.term[0], True)
    multiply(work.team, watch.in_tail, work.term[0], work.term[0])
    return dot(work, work.term[0], work.term[0])


@inline
def _fills(tail: float, track: Track) -> bool:
    return tail > _SMALL_ERROR * track.peak


@inline
def _errs_much(ledger: Array) -> bool:
    """Whether the last differences found an error that could add up to a percent."""
    for first, other in ((EDDIES, STREAM), (STREAM, EDDIES), (SCALAR, LEVEL), (LEVEL, SCALAR)):
        track, partner = read(Track, ledger[first:]), read(Track, ledger[other:])
        if track.square > _ROUNDING * partner.square:
            scatter, lag = track.step_scatter * track.square, track.lag**2
            if max(track.step_doubt, 10 * (scatter + lag) / track.peak) > _SMALL_ERROR:
                return True
    return False


@inner
def keep_watch(
    watch: Watch, work: Work, sample: Sample, step: Step, audit: Array, ledger: Array
) -> None:
    """After the `audit` of a step from `work.before`, and before that is entered in the ledger."""
    equation, fields, own = watch.equation, sample.fields, is_set(watch.own_difference)
    u, old = field_views(Flow, fields).u, read(Vigil, ledger[VIGIL:])
    wait, audits = unaudited_time(ledger) + step.tau, old.audits + 1
    write(ledger[VIGIL:], Vigil(old.time + wait, audits))
    flow, carried = read(Track, ledger[EDDIES:]), read(Track, ledger[SCALAR:])
    tails = (
        audits % watch.tail_every == 0 or _fills(flow.tail, flow) or _fills(carried.tail, carried)
    )
    tails, time = tails and audits > _FIRST_AUDITS, old.time + wait
    tail = scalar_tail = scatter = 0.0
    if tails and time > watch.patience[0]:
        tail = _tail(watch, work, u[0]) + _tail(watch, work, u[1])
    if tails and time > watch.patience[1] and is_set(watch.parts.watch_scalar):
        call(equation.scalar.show, work, fields[-1])
        scalar_tail = _tail(watch, work, work.scalar)
    stream = read_stream(watch, work, fields, step)
    eddies = read_eddies(work, u, read(Audit, audit), stream, step.tau)
    thorough = (
        own or watch.timed[2] != 0 or audits == 1 or audits % _RARELY == 0 or _errs_much(ledger)
    )
    thorough |= not watch.motions[1] and abs(eddies.residual) > _SMALL_ERROR / 10 * eddies.after
    thorough |= _fills(tail, flow) or _fills(scalar_tail, carried)  # It may be with an error.
    look = Look(
        step.tau, wait, time, audits, thorough, scalar_tail, watch.order, watch.is_steady != 0
    )

    of_eddies = of_stream = StepError(0.0, 0.0, 0.0, 0.0)
    if own:
        call(watch.own_difference, work, sample, step)
        later = velocity_norms(watch, work, work.forcing)
        of_eddies, of_stream = (
            _own(watch, eddies, later.varying),
            _own(watch, stream, later.uniform),
        )
    elif thorough:
        began = step.next_time - look.time
        of_eddies, of_stream = value_of(
            watch.parts.velocity_errors, (of_eddies, of_stream), work, sample, step, began
        )
    call(watch.parts.watch_scalar, work, sample, step, look, ledger)
    if thorough and watch.motions[1]:
        scatter = noise_scatter(watch, work, sample, step, look.time, eddies)
        scatter += value_of(watch.parts.colour_scatter, 0.0, work, step, look.time, eddies)
    # The budget would add up a force's lag, and with a lid it would blame τ for the grid's layer.
    if own or watch.timed[0] or (len(equation.wall) and not is_set(equation.noise)):
        eddies, stream = _unbudgeted(eddies), _unbudgeted(stream)
    _enter(ledger[EDDIES:], look, eddies, watch.sudden[0], of_eddies, scatter, tail)
    _enter(ledger[STREAM:], look, stream, 0, of_stream, 0.0, 0.0)


@inner
def watch_scalar(
    watch: Watch, work: Work, sample: Sample, step: Step, look: Look, ledger: Array
) -> None:
    """The same for the scalar."""
    of_scalar = of_level = StepError(0.0, 0.0, 0.0, 0.0)
    fields, own = sample.fields, is_set(watch.own_difference)
    if look.thorough and not own:
        of_scalar, of_level = scalar_errors(watch, work, sample, step, step.next_time - look.time)
    scalar, level = read_scalar(watch, work, fields, step), read_level(watch, work, fields)
    if own:
        later = scalar_norms(watch, work, work.vorticity, not watch.embeds)
        of_scalar, of_level = _own(watch, scalar, later.varying), _own(watch, level, later.uniform)
    scatter = 0.0, 0.0
    has_path_error = is_set(watch.scalar_path_error)
    if look.thorough and (watch.correlation_times[1] or watch.gain_orders[1] or has_path_error):
        scatter = scalar_scatter(watch, work, fields[-2], step, look.time, scalar)
    scalar = _unbudgeted(scalar) if own or watch.timed[1] else scalar
    _enter(ledger[SCALAR:], look, scalar, watch.sudden[1], of_scalar, scatter[0], look.scalar_tail)
    _enter(ledger[LEVEL:], look, level, 0, of_level, scatter[1], 0.0)
