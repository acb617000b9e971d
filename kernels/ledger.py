"""A sample's energy budget over time, from audits of some of its steps.

An audit costs nearly half a step in a box. The first steps all get one, and then they thin out to
one in 31, a prime so that it does not beat with a periodic force. Between audits the rates are
interpolated. The large terms of a budget cancel within a step, so the error of this is a fraction
of the residual itself.
"""

from typing import NamedTuple

from .fields.named import read, write
from .jit.compiling import Array, inline, inner
from .terms.budget import Audit

_LONGEST_GAP = 31


class Ledger(NamedTuple):
    """The integrals over time of the rates of `Audit`, then the latest rates, then the rest."""

    residual: float
    dissipation: float
    grid_loss: float
    residual_rate: float
    dissipation_rate: float
    grid_loss_rate: float
    worst_residual: float
    unaudited_time: float  # Since the last audit.
    steps: float  # Since the start.
    next_audit: float


_RATES = len(Audit._fields)


@inline
def is_due(row: Array) -> bool:
    """Whether the next step is to be audited."""
    ledger = read(Ledger, row)
    return ledger.steps >= ledger.next_audit


@inner
def enter(row: Array, tau: float, audited: bool, rates: Array) -> None:
    """Enter a step in the `Ledger` in `row`, with its rates if it was audited."""
    old = read(Ledger, row)
    for i in range(_RATES):
        if audited:  # The steps since the last audit went in at its rate.
            row[i] += (rates[i] - row[_RATES + i]) * old.unaudited_time / 2
            row[_RATES + i] = rates[i]
        row[i] += tau * row[_RATES + i]
    worst = max(old.worst_residual, abs(read(Ledger, row).residual))
    gap = min(_LONGEST_GAP, 1 + int(old.steps) // 4)
    waited, due = (0.0, old.steps + gap) if audited else (old.unaudited_time + tau, old.next_audit)
    write(row[2 * _RATES :], (worst, waited, old.steps + 1, due))
