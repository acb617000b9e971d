"""The named slots of a sample's state, which follow from its scheme and its tracers.

Allocation, checkpoints, restarts and the estimate of memory all go through a `StateLayout`.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..kernels.fields.named import field_views, read, stack_size
from ..kernels.fields.sample import Flow, Size, TracerNumbers, TracerSlots, TracerState, theta_slot
from ..kernels.fields.workspace import aligned, aligned_zeros
from ..kernels.jit.compiling import Array
from ..kernels.monitors.energy_budget import EnergyBudget
from ..kernels.monitors.ledger import ErrorTrack, Schedule
from ..kernels.monitors.monitor_plan import MONITOR_SCRATCH
from ..kernels.particles.motion import PARTS
from ..kernels.schemes.scheme import Scheme
from ..kernels.schemes.table import SCHEMES
from ..kernels.time_loop import Batch, Health
from ..physics.term import Term
from .runs import Run

_STORED_NAMES = {
    "diagnostic_pressure": "side_pressure",
    "unchecked_time": "unaudited_time",
    "next_check": "next_audit",
    "fastest_change": "pace",
    "budget_error": "drift",
    "error_sum": "doubt",
    "error_variance": "scatter",
    "step_error": "step_doubt",
    "step_variance": "step_scatter",
    "forcing_error": "lag",
    "decay_rate": "fading",
}
"""The keys in checkpoints that differ from the names of the fields in the code."""

# The keys of a tracer's slots, in the order of `TracerState` and of `TracerNumbers`. The tracer
# that is called "scalar" has an empty prefix.
_TRACER_FIELDS = "old_{name}_terms", "old_{name}_convection", "old_{name}", "{name}"
_TRACER_NUMBERS = (
    "{name}_peak",
    "{name}_lent",
    "{prefix}zeta",
    "{prefix}old_zeta",
    "{prefix}zeta_drift",
    "{name}_history",
)
_TRACER_TRACKS = "{name}", "{prefix}level"


def _stored(names: Iterable[str]) -> list[str]:
    return [_STORED_NAMES.get(name, name) for name in names]


def _keys(patterns: Iterable[str], tracer: str) -> list[str]:
    prefix = "" if tracer == "scalar" else f"{tracer}_"
    return [pattern.format(name=tracer, prefix=prefix) for pattern in patterns]


class StateLayout:
    """Where each part of a sample is kept, and under which key a file stores it.

    The fields are the scheme's, and then each tracer's. The numbers are the scheme's, the flow's
    `Size`, and then each tracer's. The file formats have the numbers and the ledger of one tracer
    even if there is none.
    """

    def __init__(self, scheme: Scheme, tracers: Sequence[str]) -> None:
        self.scheme, self.size = scheme, stack_size(scheme.state)  # The number of scalar fields.
        self.monitor_scratch = scheme.scratch  # Where that begins in `Work.scratch`,
        self.scratch = scheme.scratch + MONITOR_SCRATCH  # and the length of the whole.
        self.size_slot = len(scheme.numbers)
        self.numbers: dict[str, float] = scheme.numbers._asdict() | Size()._asdict()  # At t = 0.
        self.tracers: dict[str, TracerSlots] = {}
        tracked = ["eddies", "stream"]
        for number, name in enumerate(tracers or ["scalar"]):
            if tracers:
                self.tracers[name] = TracerSlots(number, self.size, len(self.numbers), self.scratch)
                self.size += stack_size(TracerState)
                self.scratch += scheme.tracer_scratch
            self.numbers |= zip(_keys(_TRACER_NUMBERS, name), TracerNumbers(), strict=True)
            tracked += _keys(_TRACER_TRACKS, name)
        self.ledger = (
            *EnergyBudget._fields,
            *(f"{name}_rate" for name in EnergyBudget._fields),
            *_stored(Schedule._fields),
            "watched_time",
            "watched_audits",
            *(f"{field}_{name}" for field in tracked for name in _stored(ErrorTrack._fields)),
        )
        # The places of the fields that a user sets and sees: u, v and each tracer.
        self.primary = np.array([0, 1, *map(theta_slot, self.tracers.values())], np.int64)
        # Those of the fields that only the scheme reads.
        self.history = np.array(
            [k for k in range(stack_size(Flow), self.size) if k not in self.primary], np.int64
        )

    def named_fields(self, fields: Array) -> dict[str, Array]:
        """Views of the fields of a batch, by their keys."""
        own: Any = field_views(self.scheme.state, fields)
        named = dict(zip(_stored(own._fields), own, strict=True))
        for name, slots in self.tracers.items():
            state = field_views(TracerState, fields[:, slots.fields :])
            named |= zip(_keys(_TRACER_FIELDS, name), state, strict=True)
        return named

    def tracer_numbers(self, numbers: Array) -> list[Any]:
        """The `TracerNumbers` of each tracer, as views of the numbers of a batch."""
        return [read(TracerNumbers, numbers[:, slots.numbers :]) for slots in self.tracers.values()]

    def zeta_drifts(self, numbers: Array) -> Array:
        """For each sample of a batch, the largest distance from 1 that any tracer's ζ has had."""
        drifts = [own.zeta_drift for own in self.tracer_numbers(numbers)]
        return np.max([np.zeros(len(numbers)), *drifts], axis=0)

    def new_batch(
        self, fields: Array, run: Run, columns: int, colours: int, particles: int
    ) -> Batch:
        """Samples with these fields, the numbers of a start, and room for what a run records."""
        count, shape, averages = len(fields), fields.shape[2:], run.averages
        is_summed = run.integrates_pressure and fields.dtype != np.float64
        return Batch(
            fields,
            numbers=np.tile(list(self.numbers.values()), (count, 1)),
            health=np.zeros((count, len(Health._fields))),
            ledger=np.zeros((count, len(self.ledger))),
            series=np.full((count, len(run.records), columns), np.nan),
            integrals=aligned_zeros((count, len(self.primary) * (run.averaged[1] > 0), *shape)),
            block_sums=np.zeros((count, *(averages.sums_shape if averages else (0, 0)))),
            time_moments=aligned_zeros(
                (count, *(averages.moments_shape if averages else (0,) * 4))
            ),
            pressure_sum=aligned_zeros((count, int(is_summed), *shape)),
            colours=np.zeros((count, colours)),
            particles=np.zeros((count, len(PARTS), particles)),
            started=np.zeros(count, np.int64),
        )


@functools.cache
def _layout(scheme: str, tracers: tuple[str, ...]) -> StateLayout:
    return StateLayout(SCHEMES[scheme], tracers)


def layout_of(terms: Iterable[Term], scheme: str) -> StateLayout:
    """The layout of a problem with these terms, under the scheme of this name."""
    return _layout(scheme, tuple(term.tracer for term in terms if term.tracer))


def present_states(batch: Batch) -> Array:
    """The fields of a batch in float64, with all of `p_integral`. They may be the batch's own."""
    if batch.fields.dtype == np.float64:
        return batch.fields
    states = aligned(batch.fields)
    field_views(Flow, states).p_integral[:] += batch.pressure_sum.sum(axis=1)
    return states
