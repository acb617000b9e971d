"""When a simulation that its user advances by hand needs another check of its health."""

import numpy as np

from ..kernels.jit.compiling import Array
from ..kernels.monitors.ledger import schedule_of, tracks_of
from ..kernels.time_loop import Health
from ..solver.simulation import Simulation
from .health import ETA_LIMIT, STEP_LIMIT, TAIL_LIMIT, XI_LIMIT

_CHECKED_STEPS = 256  # The most steps between two checks.


def _may_warn(ledgers: Array) -> bool:
    """A quick look at whether the monitor has seen an error or a tail near its limit."""
    tracks = tracks_of(ledgers)
    errs = tracks.error**2 > STEP_LIMIT**2 * tracks.square
    errs |= tracks.worst**2 > STEP_LIMIT**2 * tracks.peak
    errs |= tracks.tail > TAIL_LIMIT**2 * tracks.peak
    # Eddies and stream; scalar and level.
    partners = tracks.peak[:, np.arange(tracks.peak.shape[1]) ^ 1]
    return bool((errs & (tracks.peak > 1e-13 * partners)).any())


class HealthTrigger:
    """Tells cheaply when a simulation's health is to be checked again. A check costs ten steps."""

    def __init__(self, simulation: Simulation) -> None:
        batch, self._simulation = simulation.batch, simulation
        self._limits = np.array(Health(XI_LIMIT, ETA_LIMIT, 0, np.inf))
        self._next_checks = schedule_of(batch.ledger).next_check
        self._tracers = simulation.solver.layout.tracer_numbers(batch.numbers)
        self._monitored = b"", 0.0  # The next checks, and what the monitor had found by then.

    def signature(self) -> tuple[object, ...]:
        """A value that changes when a check is due."""
        batch, step = self._simulation.batch, self._simulation.step
        if (next_checks := self._next_checks.tobytes()) != self._monitored[0]:
            self._monitored = next_checks, _may_warn(batch.ledger) and np.nansum(self._next_checks)
        exceeded: tuple[object, ...] = ()
        if np.count_nonzero(beyond := batch.health > self._limits):
            xi, eta, failed, _ = beyond.sum(axis=0).tolist()
            exceeded = xi > 0, eta > 0, failed
        return (
            min(step, _CHECKED_STEPS).bit_length() + step // _CHECKED_STEPS,
            exceeded,
            self._monitored[1],
            [own.zeta_drift.max() > XI_LIMIT for own in self._tracers],
        )
