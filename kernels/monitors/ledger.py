"""A sample's energy budget over time, from audits of some of its steps.

An audit costs nearly half a step in a box. The first steps all get one, and then they thin out to
one in 31, a prime so that it does not beat with a periodic force. Between audits the rates are
interpolated. The large terms of a budget cancel within a step, so the error of this is a fraction
of the residual itself.
"""

from typing import Any, NamedTuple

from ..fields.named import read, write
from ..jit.compiling import Array, inline, inner
from ..terms.budget import Audit

_LONGEST_GAP = 31


class Schedule(NamedTuple):
    """When the audits are, and the largest residual so far."""

    unaudited_time: float  # Since the last audit.
    steps: float  # Since the start.
    next_audit: float
    worst_residual: float


class Track(NamedTuple):
    """What the watch has seen of one field. Errors are shares of its norm at the last audit."""

    square: float  # Its squared norm then,
    peak: float  # and the largest so far.
    pace: float  # The fastest that it has changed.
    drift: float  # The error that its budget shows, with its sign.
    doubt: float  # The sum of the norms of its steps' errors.
    scatter: float  # The variance of an error that is random.
    step_doubt: float  # What a step adds to these two, as last seen.
    step_scatter: float
    lag: float  # The norm of the error from a force that changes in time.
    fading: float  # The rate at which errors fade, if it is known, or 0.
    error: float  # The norm of all its error,
    first: float  # the largest of the first steps,
    early: float  # that or, after a sudden start, any, as it counts less and less,
    worst: float  # and the largest of the others.
    tail: float  # The largest squared norm of the tail of its spectrum,
    clean_tail: float  # and the largest that was much more than its error.


class Vigil(NamedTuple):
    """How long the watch has been kept."""

    time: float
    audits: float


TRACKED = ("eddies", "stream", "scalar", "level")
"""The velocity less any uniform stream, that stream, the scalar less its mean, and that mean."""

_BUDGET = (*Audit._fields, *(f"{name}_rate" for name in Audit._fields), *Schedule._fields)
LEDGER = (
    *_BUDGET,
    *(f"watched_{name}" for name in Vigil._fields),
    *(f"{field}_{name}" for field in TRACKED for name in Track._fields),
)
"""A sample's ledger: the integrals of an `Audit`, its latest rates, a `Schedule`, and the watch."""

_RATES, _SCHEDULE = len(Audit._fields), 2 * len(Audit._fields)
VIGIL = len(_BUDGET)
EDDIES, STREAM, SCALAR, LEVEL = (LEDGER.index(f"{field}_square") for field in TRACKED)


def schedule_of(ledgers: Array) -> Any:
    """The `Schedule`, with a value for each sample."""
    return read(Schedule, ledgers[:, _SCHEDULE:])


def rates_of(ledgers: Array) -> Any:
    """The latest `Audit`, with a value for each sample."""
    return read(Audit, ledgers[:, _RATES:])


def tracks_of(ledgers: Array) -> Any:
    """The `Track`, with views of its values as [sample, field]."""
    tracks = ledgers[:, EDDIES:]
    return Track._make(tracks[:, k :: len(Track._fields)] for k in range(len(Track._fields)))


@inline
def is_due(row: Array) -> bool:
    """Whether the next step is to be audited."""
    schedule = read(Schedule, row[_SCHEDULE:])
    return schedule.steps >= schedule.next_audit


@inline
def unaudited_time(row: Array) -> float:
    """From the last audit to the start of the present step."""
    return read(Schedule, row[_SCHEDULE:]).unaudited_time


@inner
def enter(row: Array, tau: float, audited: bool, rates: Array) -> None:
    """Enter a step in the ledger in `row`, with its rates if it was audited."""
    old = read(Schedule, row[_SCHEDULE:])
    for i in range(_RATES):
        if audited:  # The steps since the last audit went in at its rate.
            row[i] += (rates[i] - row[_RATES + i]) * old.unaudited_time / 2
            row[_RATES + i] = rates[i]
        row[i] += tau * row[_RATES + i]
    worst = max(old.worst_residual, abs(read(Audit, row).residual))
    gap = min(_LONGEST_GAP, 1 + int(old.steps) // 4)
    waited, due = (0.0, old.steps + gap) if audited else (old.unaudited_time + tau, old.next_audit)
    write(row[_SCHEDULE:], Schedule(waited, old.steps + 1, due, worst))
