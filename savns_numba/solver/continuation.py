"""What a scheme remembers, as a result holds it for a run that goes on from there."""

from typing import Any

import numpy as np

from ..inputs.starts import Memory, SavedVelocity
from ..kernels.fields.named import field_views, read, stack_size
from ..kernels.fields.sample import EXTRAS, Extras, Flow
from ..kernels.jit.compiling import Array
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import change_basis
from ..kernels.terms.scalar.carrying import ScalarTerms
from ..kernels.time_loop import Batch
from ..options.times import same_time
from ..problem.definition import Problem
from ..problem.descriptions import describe
from .runs import Run

MEMORY = {
    "scheme_numbers": ("number",),
    "scheme_extras": ("extra",),
    "scheme_pressure": ("x", "y"),
    "scheme_seal": ("sealed",),
    "scheme_history": ("slot", "x", "y"),
    "scheme_colours": ("motion",),
}
"""The dimensions of each row, after the sample."""


def described_noises(problem: dict[str, Any]) -> list[Any]:
    """The three noises that the data of a problem may have."""
    return [problem["noise"], problem.get("transport"), (problem.get("scalar") or {}).get("noise")]


class Continuation:
    """Moves the memory of one problem's scheme between a batch and the rows of a result."""

    def __init__(
        self, problem: Problem, scheme: str, ops: FieldOps, scalar: ScalarTerms | None
    ) -> None:
        self._problem, self._name, self._scheme, self._ops = problem, scheme, SCHEMES[scheme], ops
        # It lies between the flow and the scalar itself.
        self._history = slice(stack_size(Flow), -1 if problem.scalar else None)
        # A result holds the earlier scalar with its offset, since the next run has another level.
        self._offset, self._scalar = None, scalar
        if scalar is not None and len(scalar.constant):
            self._offset = scalar.level / scalar.conduction.height * scalar.constant

    def memory(self, run: Run) -> Memory | None:
        """That of the earlier run, if this one goes on exactly where and as it stopped."""
        initial, domain = self._problem.initial, self._problem.domain
        if not isinstance(initial, SavedVelocity) or (memory := initial.memory) is None:
            return None
        fits = (
            same_time(memory.tau, run.tau)
            and same_time(initial.time or 0, run.origin * run.tau)
            and type(initial.domain) is type(domain)
            and initial.domain.modes == domain.modes
            and memory.scheme == self._name
            and (initial.scalar is None) == (self._problem.scalar is None)
        )
        return memory if fits else None

    def _has_the_same_noise(self) -> bool:
        """Whether each noise is that of the earlier run."""
        earlier, now = self._problem.initial.earlier, describe(self._problem)[0]
        return earlier is not None and described_noises(earlier.problem) == described_noises(now)

    def _seal(self, batch: Batch) -> tuple[Array, Array]:
        """A number that any edit of a field changes, and the size of that field."""
        fields = [field_views(Flow, batch.fields).u]
        if self._scalar is not None:
            fields.append(self._scalar.total(batch.fields[:, -1]))
        values = [self._ops.values(field).reshape(len(field), -1) for field in fields]
        seals = [(v * (1 + np.cos(np.arange(v.shape[1]) ** 2.0))).mean(axis=1) for v in values]
        return np.transpose(seals), np.transpose([np.abs(v).max(axis=1) for v in values])

    def restore(self, batch: Batch, rows: dict[str, Array], tau: float) -> None:
        """Give a batch at its start the memory in these rows."""
        ops, scheme, flow = self._ops, self._scheme, field_views(Flow, batch.fields)
        batch.numbers[:, :-EXTRAS] = rows["scheme_numbers"]
        batch.numbers[:, -EXTRAS:] = rows.get("scheme_extras", batch.numbers[:, -EXTRAS:])
        if "scheme_colours" in rows and self._has_the_same_noise():
            batch.colours[:] = rows["scheme_colours"]
        if scheme.multistep:
            history = ops.coefficients(rows["scheme_history"])
            if self._offset is not None:
                history[:, -1] -= self._offset
            batch.fields[:, self._history] = history
        if "scheme_seal" in rows:  # The history of a field that was edited would amplify the edit.
            seal, size = self._seal(batch)
            rounding = 1e-12 if batch.fields.dtype == np.float64 else 1e-6
            edited = np.abs(seal - rows["scheme_seal"]) > rounding * size
            read(type(scheme.numbers), batch.numbers).b[edited[:, 0]] = 0
            read(Extras, batch.numbers[:, -EXTRAS:]).scalar_history[edited[:, -1]] = 0
        flow.p_integral[:] = ops.each(change_basis, ops.coefficients(rows["p_integral"]), True)
        if "scheme_pressure" in rows:
            side = ops.coefficients(rows["scheme_pressure"])
            flow.side_pressure[:] = ops.each(change_basis, side, True)
        flow.p[:] = 0
        rest = scheme.pressure(field_views(scheme.state, batch.fields), tau)
        flow.p[:] = ops.each(change_basis, ops.coefficients(rows["p"]), True) - rest

    def rows(self, batch: Batch) -> dict[str, Array]:
        """What a later run needs of a batch, beside its fields."""
        numbers, extras = np.split(batch.numbers, [-EXTRAS], axis=1)
        rows = {"scheme_numbers": numbers, "scheme_extras": extras}
        if batch.colours.size:
            rows["scheme_colours"] = batch.colours
        if self._problem.transport is not None:
            side = self._ops.each(
                change_basis, field_views(Flow, batch.fields).side_pressure, False
            )
            rows["scheme_pressure"] = self._ops.values(side)
        if self._scheme.multistep:
            history = batch.fields[:, self._history].astype(float)
            if self._offset is not None:
                history[:, -1] += self._offset
            rows["scheme_history"] = self._ops.values(history)
            rows["scheme_seal"] = self._seal(batch)[0]
        return rows
