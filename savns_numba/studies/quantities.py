"""The numbers whose mean multilevel sampling can estimate."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..accuracy.responses import lost_noise_shares
from ..errors import InputError, about
from ..expressions.arguments import brief, real
from ..kernels.jit.compiling import Array
from ..physics.series import column_names
from ..problem.definition import Problem
from ..problem.descriptions import fingerprint
from ..problem.parameters.values import of_member
from ..solver.experiment import Measured, Outcome, checked_probes, series_of
from ..solver.sample_fields import (
    first_member,
    function_of_fields,
    made_up_fields,
    sample_fields,
    value_for,
    varying_arguments,
    wide_fields,
)
from ..solver.solver import Solver


@dataclass(frozen=True, eq=False)
class QuantityMeasure:
    """Measures `values[sample, run]`: a column of the series, or a function of the final field."""

    name: str
    probes: Array
    column: int = 0
    function: Callable[..., object] | None = None

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured:
        rows = {"values": np.stack(list(map(self._values, solvers, outcomes)), axis=1)}
        if outcomes[0].run.checked:
            of_gradients = self.name == "enstrophy" or self.name.startswith("scalar_flux")
            rows["lost_noise"] = lost_noise_shares(solvers[0], outcomes[0], of_gradients)
        return rows, {}

    def fingerprints(self, problem: Problem) -> dict[str, str] | None:
        """Hashes of the function's values on made-up fields, by which a checkpoint knows it."""
        if self.function is None:
            return None
        member = first_member(problem)
        values = np.array([value_for(self.function, member, made_up_fields(problem)), np.nan])
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # No flow is like these.
            values[1] = value_for(self.function, member, wide_fields(problem))
        hashes = {"function": fingerprint(values[:1]), "wide": fingerprint(values[1:])}
        return hashes | varying_arguments(self.function, problem)

    def _values(self, solver: Solver, outcome: Outcome) -> Array:
        if self.function is None:
            return outcome.batch.series[:, -1, self.column]
        values = np.full(len(outcome.batch.fields), np.nan)
        run, batch, (states,) = outcome
        for i, fields in sample_fields(solver, batch, states, run.end, run.tau):
            value = value_for(self.function, of_member(solver.values, i), fields)
            values[i] = real("the value of the quantity's function", value)
        return values


def checked_quantity(quantity: object, problem: Problem) -> QuantityMeasure:
    """The measure for "energy", "enstrophy", a probe such as "u(x, y)", or a function."""
    nowhere = np.zeros((0, 2))
    with about("quantity"):
        if callable(quantity):
            name = getattr(quantity, "__name__", "function")
            return QuantityMeasure(name, nowhere, function=function_of_fields(quantity, problem))
        if not isinstance(quantity, str):
            raise InputError(f'give a name such as "energy", or a function, not {brief(quantity)}')
        quantity = quantity.strip().lower()
        columns = column_names(series_of(problem, np.zeros((1, 2))))
        if quantity in ("energy", "enstrophy") or (
            quantity.startswith(("scalar_v", "scalar_f")) and quantity in columns
        ):
            return QuantityMeasure(quantity, nowhere, columns.index(quantity))
        probe = re.fullmatch(r"\s*(u|v|scalar)\s*\(([^,]+),([^,]+)\)\s*", quantity)
        if probe and f"{probe[1]}_probe_0" in columns:
            point = checked_probes([real("x", probe[2]), real("y", probe[3])], problem)
            return QuantityMeasure(quantity, point, columns.index(f"{probe[1]}_probe_0"))
    raise InputError(
        f"unknown quantity {brief(quantity)}; "
        "use energy, enstrophy, or a probe such as u(0.5, 0.25)"
    )
