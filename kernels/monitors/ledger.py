"""A sample's ledger: the row of numbers that holds its energy budget and its errors over time.

Checking a step's budget costs nearly half a step in a box. The first steps are all checked, and
then the checks thin out to one step in 31, a prime so that it does not beat with a periodic force.
Between checks the rates are interpolated. The large terms of a budget cancel within a step, so the
error of this is a fraction of the residual itself.

The row holds the integrals of an `EnergyBudget`, its latest rates, a `Schedule`, a `MonitorClock`,
and an `ErrorTrack` for each tracked field. Those come in pairs, of a varying and a uniform part:
first of the velocity, and then of each tracer.
"""

from typing import Any, NamedTuple

from numba.extending import register_jitable

from ..fields.named import read, write
from ..jit.compiling import Array, inline, inner
from .energy_budget import EnergyBudget

_LONGEST_GAP = 31


class Schedule(NamedTuple):
    """When the checks are, and the largest residual so far."""

    unchecked_time: float  # Since the last check.
    steps: float  # Since the start.
    next_check: float
    worst_residual: float


class MonitorClock(NamedTuple):
    """How long the errors have been monitored."""

    time: float
    checks: float


class ErrorTrack(NamedTuple):
    """What the monitor has found of one field. Relative errors refer to its latest norm."""

    square: float  # Its squared norm at the last check,
    peak: float  # and the largest so far.
    fastest_change: float  # The largest norm of its rate of change so far.
    budget_error: float  # The relative error that its budget shows, with its sign.
    error_sum: float  # The sum of the relative errors of its steps.
    error_variance: float  # The relative variance of the errors that are random.
    step_error: float  # What a step adds to `error_sum`, as last seen,
    step_variance: float  # and what it adds to `error_variance`.
    forcing_error: float  # The norm of the error from a force that changes in time.
    decay_rate: float  # The rate at which its errors decay, if it is known, or 0.
    error: float  # The norm of all its error.
    first: float  # The largest such norm in the first steps.
    early: float  # The same, or any after a sudden start, which counts less as time goes on.
    worst: float  # The largest in the other steps.
    tail: float  # The largest squared norm of the tail of its spectrum,
    clean_tail: float  # and the largest of those that were much more than its error.


_RATES, _SCHEDULE = len(EnergyBudget._fields), 2 * len(EnergyBudget._fields)
CLOCK = _SCHEDULE + len(Schedule._fields)
TRACK_LENGTH = len(ErrorTrack._fields)
EDDIES = CLOCK + len(MonitorClock._fields)
"""Where the track of the velocity less any uniform flow begins."""
MEAN_FLOW = EDDIES + TRACK_LENGTH
"""Where the track of the uniform flow begins."""


@register_jitable
def tracer_tracks(number: int) -> tuple[int, int]:
    """Where the tracks begin of a tracer less its mean, and of that mean."""
    first = EDDIES + 2 * (1 + number) * TRACK_LENGTH
    return first, first + TRACK_LENGTH


def schedule_of(ledgers: Array) -> Any:
    """The `Schedule` of a batch, as views with a value for each sample."""
    return read(Schedule, ledgers[:, _SCHEDULE:])


def rates_of(ledgers: Array) -> Any:
    """The latest `EnergyBudget` of a batch, as views with a value for each sample."""
    return read(EnergyBudget, ledgers[:, _RATES:])


def tracks_of(ledgers: Array) -> Any:
    """One `ErrorTrack` for a batch, whose values are views [sample, tracked field]."""
    return ErrorTrack._make(ledgers[:, EDDIES + k :: TRACK_LENGTH] for k in range(TRACK_LENGTH))


@inline
def is_due(row: Array) -> bool:
    """Whether the next step is to be checked."""
    schedule = read(Schedule, row[_SCHEDULE:])
    return schedule.steps >= schedule.next_check


@inline
def unchecked_time(row: Array) -> float:
    """The time from the last check to the start of the present step."""
    return read(Schedule, row[_SCHEDULE:]).unchecked_time


@inner
def enter_step(row: Array, tau: float, checked: bool, rates: Array) -> None:
    """Enter a step in a ledger. If it was checked, `rates` holds its `EnergyBudget`."""
    old = read(Schedule, row[_SCHEDULE:])
    for i in range(_RATES):
        if checked:  # The steps since the last check went in at that check's rate.
            row[i] += (rates[i] - row[_RATES + i]) * old.unchecked_time / 2
            row[_RATES + i] = rates[i]
        row[i] += tau * row[_RATES + i]
    worst = max(old.worst_residual, abs(read(EnergyBudget, row).residual))
    gap = min(_LONGEST_GAP, 1 + int(old.steps) // 4)
    waited, due = (0.0, old.steps + gap) if checked else (old.unchecked_time + tau, old.next_check)
    write(row[_SCHEDULE:], Schedule(waited, old.steps + 1, due, worst))
