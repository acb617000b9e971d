"""The numbers whose mean multilevel sampling can estimate."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..ensemble.experiment import Measured, Outcome, checked_probes, series_of
from ..ensemble.solver import Solver, field_names
from ..kernels.inputs.arguments import brief, real
from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.signatures import checked_function
from ..kernels.jit.compiling import Array
from ..kernels.terms.series import column_names
from ..problem.definition import Problem
from ..problem.descriptions import fingerprint


class FinalField(NamedTuple):
    """One sample at t_end. All are arrays indexed [x, y]."""

    u: Array
    v: Array
    p: Array
    vorticity: Array
    p_integral: Array
    x: Array
    y: Array
    weight: Array


class FinalFieldWithScalar(FinalField):
    """The same, with the attribute `scalar`."""

    scalar: Array


def _final_field(fields: Sequence[Array], x: Array, y: Array, weight: Array) -> FinalField:
    u, v, p, curl, integral, *scalar = fields
    if not scalar:
        return FinalField(u, v, p, curl, integral, x, y, weight)
    field = FinalFieldWithScalar(u, v, p, curl, integral, x, y, weight)
    field.scalar = scalar[0]
    return field


@dataclass(frozen=True, eq=False)
class Quantity:
    """Measures `values[sample, run]`: a column of the series, or a function of the final field."""

    name: str
    probes: Array
    column: int = 0
    function: Callable[[FinalField], Any] | None = None

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured:
        return {"values": np.stack(list(map(self._of, solvers, outcomes)), axis=1)}, {}

    def fingerprint(self, problem: Problem) -> str | None:
        """A hash of the function's value on a made-up field, by which a checkpoint knows it."""
        if self.function is None:
            return None
        x, y = np.meshgrid(problem.domain.x, problem.domain.y, indexing="ij")
        places = np.arange(x.size).reshape(x.shape)
        fields = [1 + np.sin(k * places + k) / 2 for k, _ in enumerate(field_names(problem))]
        return fingerprint(
            np.array([self.function(_final_field(fields, x, y, problem.domain.weights))])
        )

    def _of(self, solver: Solver, outcome: Outcome) -> Array:
        if self.function is None:
            return outcome.batch.series[:, -1, self.column]
        x, y = np.meshgrid(solver.problem.domain.x, solver.problem.domain.y, indexing="ij")
        weight, values = solver.problem.domain.weights, np.full(len(outcome.batch.fields), np.nan)
        x.flags.writeable = y.flags.writeable = weight.flags.writeable = False
        for i, fields in enumerate(solver.fields(outcome.states[0], outcome.run.tau)):
            if not outcome.health.failed_step[i]:
                value = self.function(_final_field(list(fields), x, y, weight))
                values[i] = real("the value of the quantity's function", value)
        return values


def checked_quantity(quantity: Any, problem: Problem) -> Quantity:
    """From "energy", "enstrophy", "u(x, y)", "v(x, y)" or a function."""
    nowhere = np.zeros((0, 2))
    with about("quantity"):
        if callable(quantity):
            name = getattr(quantity, "__name__", "function")
            return Quantity(name, nowhere, function=checked_function(quantity, "f"))
        quantity = quantity.strip().lower() if isinstance(quantity, str) else quantity
        columns = column_names(series_of(problem, np.zeros((1, 2))))
        if quantity in ("energy", "enstrophy") or (
            str(quantity).startswith(("scalar_v", "scalar_f")) and quantity in columns
        ):
            return Quantity(quantity, nowhere, columns.index(quantity))
        probe = re.fullmatch(r"\s*(u|v|scalar)\s*\(([^,]+),([^,]+)\)\s*", str(quantity))
        if probe and f"{probe[1]}_probe_0" in columns:
            point = checked_probes([real("x", probe[2]), real("y", probe[3])], problem)
            return Quantity(quantity, point, columns.index(f"{probe[1]}_probe_0"))
    raise InputError(
        f"unknown quantity {brief(quantity)}; "
        "use energy, enstrophy, or a probe such as u(0.5, 0.25)"
    )
