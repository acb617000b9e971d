"""A sample's energy budget over time, from audits of some of its steps.

An audit costs nearly half a step in a box. The first steps all get one, and then they thin out to
one in 31, a prime so that it does not beat with a periodic force. Between audits the rates are
interpolated. The large terms of a budget cancel within a step, so the error of this is a fraction
of the residual itself.
"""

from typing import Any, NamedTuple

from .fields.named import read, write
from .jit.compiling import Array, inline, inner
from .terms.budget import Audit

_LONGEST_GAP = 31


class Schedule(NamedTuple):
    """When the audits are, and the largest residual so far."""

    unaudited_time: float  # Since the last audit.
    steps: float  # Since the start.
    next_audit: float
    worst_residual: float


LEDGER = (*Audit._fields, *(f"{name}_rate" for name in Audit._fields), *Schedule._fields)
"""A sample's ledger: the integrals of an `Audit`, its latest rates, a `Schedule`."""

_RATES, _SCHEDULE = len(Audit._fields), 2 * len(Audit._fields)


def worst_residual(ledgers: Array) -> Any:
    """The largest size that each sample's residual has had."""
    return read(Schedule, ledgers[:, _SCHEDULE:]).worst_residual


@inline
def is_due(row: Array) -> bool:
    """Whether the next step is to be audited."""
    schedule = read(Schedule, row[_SCHEDULE:])
    return schedule.steps >= schedule.next_audit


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
