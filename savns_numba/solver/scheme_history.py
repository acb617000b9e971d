"""What a scheme remembers, as a result holds it for a run that goes on from there."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..inputs.scalar import by_name, described_scalars
from ..inputs.starts import SavedVelocity, SchemeHistory
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow, theta_slot
from ..kernels.jit.compiling import Array
from ..kernels.spaces.operators import change_basis
from ..kernels.time_loop import Batch
from ..options.times import same_time
from ..physics.term import Model
from ..problem.definition import Problem
from ..problem.descriptions import describe
from .layout import StateLayout
from .runs import Run

HISTORY_ROWS = {
    "scheme_numbers": ("number",),
    "scheme_extras": ("extra",),
    "scheme_pressure": ("x", "y"),
    "scheme_seal": ("sealed",),
    "scheme_history": ("slot", "x", "y"),
    "scheme_colours": ("motion",),
}
"""The dimensions of each row, after the sample."""


def described_noises(problem: dict[str, Any]) -> list[Any]:
    """The noises that the data of a problem may have."""
    of_scalars = [one.get("noise") for one in described_scalars(problem).values()] or [None]
    return [problem["noise"], problem.get("transport"), *of_scalars]


class HistoryKeeper:
    """Moves what one problem's scheme remembers between a batch and the rows of a result."""

    def __init__(self, problem: Problem, scheme: str, layout: StateLayout, model: Model) -> None:
        self._problem, self._name, self._layout = problem, scheme, layout
        self._ops, self._tracers = model.ops, list(model.tracers.values())

    def _offsets(self) -> Iterator[tuple[int, Array]]:
        """The place in the history of each tracer's old value, and the offset that it lacks.

        A result holds it with that offset, since the next run has another level.
        """
        for one in self._tracers:
            if len(one.constant):
                place = self._layout.history.tolist().index(theta_slot(one.slots, back=1))
                yield place, one.level / one.conduction.height * one.constant

    def inherited(self, run: Run) -> SchemeHistory | None:
        """What the earlier run's scheme remembered, if this run goes on exactly as that stopped."""
        initial, domain = self._problem.initial, self._problem.domain
        if not isinstance(initial, SavedVelocity) or (memory := initial.memory) is None:
            return None
        fits = (
            same_time(memory.tau, run.tau)
            and same_time(initial.time or 0, run.start)
            and type(initial.domain) is type(domain)
            and initial.domain.modes == domain.modes
            and memory.scheme == self._name
            and list(initial.scalars) == list(by_name(self._problem.scalar))
        )
        return memory if fits else None

    def _has_the_same_noise(self) -> bool:
        """Whether each noise is that of the earlier run."""
        earlier, now = getattr(self._problem.initial, "earlier", None), describe(self._problem)[0]
        return earlier is not None and described_noises(earlier.problem) == described_noises(now)

    def _seal(self, batch: Batch) -> tuple[Array, Array]:
        """For each sample's velocity and each tracer, a checksum and the size of that field."""
        fields = [field_views(Flow, batch.fields).u]
        fields += [tracer.total(batch.fields) for tracer in self._tracers]
        values = [self._ops.values(field).reshape(len(field), -1) for field in fields]
        seals = [(v * (1 + np.cos(np.arange(v.shape[1]) ** 2.0))).mean(axis=1) for v in values]
        return np.transpose(seals), np.transpose([np.abs(v).max(axis=1) for v in values])

    def restore(self, batch: Batch, rows: dict[str, Array], tau: float) -> None:
        """Give a batch at its start what its scheme remembers, from these rows of a result."""
        ops, layout, flow = self._ops, self._layout, field_views(Flow, batch.fields)
        scheme = layout.scheme
        numbers, extras = np.split(batch.numbers, [layout.size_slot], axis=1)
        numbers[:], extras[:] = rows["scheme_numbers"], rows.get("scheme_extras", extras)
        if "scheme_colours" in rows and self._has_the_same_noise():
            batch.colours[:] = rows["scheme_colours"]
        if scheme.history:
            history = ops.coefficients(rows["scheme_history"])
            for place, offset in self._offsets():
                history[:, place] -= offset
            batch.fields[:, layout.history] = history
        # The history of a field that was edited would amplify the edit.
        if scheme.history and "scheme_seal" in rows:
            seal, size = self._seal(batch)
            rounding = 1e-12 if batch.fields.dtype == np.float64 else 1e-6
            edited = np.abs(seal - rows["scheme_seal"]) > rounding * size
            scheme.history.forget(batch.numbers, np.flatnonzero(edited[:, 0]))
            for k, own in enumerate(layout.tracer_numbers(batch.numbers), 1):
                own.has_history[edited[:, k]] = 0
        flow.p_integral[:] = ops.each(change_basis, ops.coefficients(rows["p_integral"]), True)
        if "scheme_pressure" in rows:
            side = ops.coefficients(rows["scheme_pressure"])
            flow.diagnostic_pressure[:] = ops.each(change_basis, side, True)
        flow.p[:] = 0
        rest = scheme.pressure(field_views(scheme.state, batch.fields), tau)
        flow.p[:] = ops.each(change_basis, ops.coefficients(rows["p"]), True) - rest

    def rows(self, batch: Batch) -> dict[str, Array]:
        """What a later run needs of a batch, beside its fields."""
        numbers, extras = np.split(batch.numbers, [self._layout.size_slot], axis=1)
        rows = {"scheme_numbers": numbers, "scheme_extras": extras}
        if batch.colours.size:
            rows["scheme_colours"] = batch.colours
        if self._problem.transport is not None:
            side = self._ops.each(
                change_basis, field_views(Flow, batch.fields).diagnostic_pressure, False
            )
            rows["scheme_pressure"] = self._ops.values(side)
        if self._layout.scheme.history:
            history = batch.fields[:, self._layout.history].astype(float)
            for place, offset in self._offsets():
                history[:, place] += offset
            rows["scheme_history"] = self._ops.values(history)
            rows["scheme_seal"] = self._seal(batch)[0]
        return rows
