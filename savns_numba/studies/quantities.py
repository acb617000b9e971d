"""The numbers and the arrays whose mean or whose tail a study can estimate."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..accuracy.responses import lost_noise_shares
from ..accuracy.views import scalar_views
from ..errors import InputError, about
from ..expressions.arguments import brief, real
from ..inputs.domains import Domain
from ..inputs.scalar import by_name
from ..kernels.jit.compiling import Array
from ..physics.series import column_names
from ..problem.definition import Problem
from ..problem.descriptions import fingerprint
from ..problem.parameters.values import of_member
from ..solver.diagnostics import ArrayDiagnostic, tried
from ..solver.experiment import Measured, Outcome, checked_probes, series_of
from ..solver.sample_fields import (
    first_member,
    function_of_fields,
    made_up_fields,
    on_domain,
    sample_fields,
    value_for,
    varying_arguments,
    wide_fields,
)
from ..solver.solver import Solver, field_names


def reduced_values(values: Array) -> dict[str, Array]:
    """What is reduced over the samples of values [sample, run, ...]."""
    return {"values": values, "changes": values[:, :1] - values}


@dataclass(frozen=True, eq=False)
class ArrayForm:
    """The axes of a quantity that is an array. It is always measured on the grid of `domain`."""

    domain: Domain
    sizes: dict[str, int]
    labels: dict[str, Array]

    @property
    def weights(self) -> Array:
        """Those of the square of its norm: an integral over x and y, and a sum over other axes."""
        weights = np.ones(tuple(self.sizes.values()))
        for axis, name in enumerate(self.sizes):
            if name in ("x", "y") and self.sizes[name] == self.domain.modes[k := "xy".index(name)]:
                along = self.domain.weights.sum(axis=1 - k) / self.domain.size[1 - k]
                weights *= along.reshape(-1, *[1] * (weights.ndim - axis - 1))
        return weights


@dataclass(frozen=True, eq=False)
class QuantityMeasure:
    """Measures a column of the series, a final field, or a function of the final fields.

    The row `values` is [sample, run]. For an array it has the norms, and the arrays are reduced.
    """

    name: str
    probes: Array
    column: int = 0
    function: Callable[..., object] | None = None
    array: ArrayForm | None = None

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured:
        values = np.stack(list(map(self._values, solvers, outcomes)), axis=1)
        rows, fields = {"values": values}, {}
        if self.array:
            squares = (values**2 * self.array.weights).reshape(*values.shape[:2], -1)
            rows, fields = {"values": np.sqrt(squares.sum(axis=2))}, reduced_values(values)
        if outcomes[0].run.checked:
            of_gradients = self.name in ("enstrophy", "vorticity") or "_flux" in self.name
            views = scalar_views(solvers[0])
            shares = [lost_noise_shares(one, outcomes[0], of_gradients) for one in views]
            rows["lost_noise"] = np.max(shares, axis=0)
        return rows, fields

    def fingerprints(self, problem: Problem) -> dict[str, str] | None:
        """Hashes of the function's values on made-up fields, by which a checkpoint knows it."""
        if self.function is None:
            return None
        member = first_member(problem)
        values = np.array([value_for(self.function, member, made_up_fields(problem))] * 2, float)
        values[1] = np.nan
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # No flow is like these.
            values[1] = value_for(self.function, member, wide_fields(problem))
        hashes = {"function": fingerprint(values[:1]), "wide": fingerprint(values[1:])}
        return hashes | varying_arguments(self.function, problem)

    def _values(self, solver: Solver, outcome: Outcome) -> Array:
        (run, batch, (states,)), array = outcome, self.array
        if self.function is None and array is None:
            return batch.series[:, -1, self.column]
        if self.function is None and array is not None:
            name = "stream_function" if self.name == "psi" else self.name
            fields = solver.fields(states, run.tau, [name])[:, 0]
            return on_domain(fields, solver.problem.domain, array.domain)
        assert self.function is not None
        values = np.full((len(states), *(array.sizes.values() if array else ())), np.nan)
        for i, own in sample_fields(
            solver, batch, states, run.end, run.tau, array.domain if array else None
        ):
            value = value_for(self.function, of_member(solver.values, i), own)
            if array is None and np.size(value) != 1:
                raise InputError(
                    "the quantity's function must return a real number, or else a real array of "
                    "one shape for any fields; correct it"
                )
            if array is None:
                values[i] = real("the value of the quantity's function", value)
            elif np.shape(value) == values.shape[1:] and np.isfinite(value).all():
                values[i] = value
            else:
                raise InputError(
                    f"the quantity's function gave no finite array of the shape {values.shape[1:]} "
                    "that it gave at first; correct it"
                )
        return values


def _array_form(function: Callable[..., object], problem: Problem) -> ArrayForm | None:
    """The axes of what a function returns on made-up fields, or None unless that is an array."""
    domain, found = problem.domain, None
    with contextlib.suppress(InputError):  # It may yet give a number for a true flow.
        found = tried({"quantity": function}, problem)[0]["quantity"]
    if not isinstance(found, ArrayDiagnostic):
        return None
    names, shape = list(found.sizes), tuple(found.sizes.values())
    if shape[-2:] == domain.modes and names[-1].startswith("quantity_"):
        names[-2:] = "x", "y"
    sizes, grid = dict(zip(names, shape, strict=True)), {"x": domain.x, "y": domain.y}
    on_grid = {name: points for name, points in grid.items() if sizes.get(name) == len(points)}
    return ArrayForm(domain, sizes, on_grid | found.labels)


def checked_quantity(quantity: object, problem: Problem) -> QuantityMeasure:
    """The measure for "energy", "enstrophy", a probe such as "u(x, y)", a field, or a function."""
    nowhere = np.zeros((0, 2))
    with about("quantity"):
        if callable(quantity):
            name = getattr(quantity, "__name__", "function")
            function = function_of_fields(quantity, problem)
            return QuantityMeasure(name, nowhere, 0, function, _array_form(quantity, problem))
        if not isinstance(quantity, str):
            raise InputError(f'give a name such as "energy", or a function, not {brief(quantity)}')
        scalars, quantity = by_name(problem.scalar), quantity.strip()
        if not re.match(rf"({'|'.join(scalars) or 'u'})(\b|_)", quantity):
            quantity = quantity.lower()
        if quantity in (*field_names(problem, without="p_integral"), "psi"):
            domain = problem.domain
            sizes = dict(zip("xy", domain.modes, strict=True))
            labels = {"x": domain.x, "y": domain.y}
            return QuantityMeasure(quantity, nowhere, array=ArrayForm(domain, sizes, labels))
        columns = column_names(series_of(problem, np.zeros((1, 2))))
        of_scalars = tuple(f"{name}_{kind}" for name in scalars for kind in ("variance", "flux"))
        if quantity in ("energy", "enstrophy") or (
            quantity in columns and quantity.startswith(of_scalars)
        ):
            return QuantityMeasure(quantity, nowhere, columns.index(quantity))
        probe = re.fullmatch(r"\s*(\w+)\s*\(([^,]+),([^,]+)\)\s*", quantity)
        if probe and f"{probe[1]}_probe_0" in columns:
            point = checked_probes([real("x", probe[2]), real("y", probe[3])], problem)
            return QuantityMeasure(quantity, point, columns.index(f"{probe[1]}_probe_0"))
    raise InputError(
        f"unknown quantity {brief(quantity)}; "
        "use energy, enstrophy, or a probe such as u(0.5, 0.25), "
        "or for a mean a field such as vorticity"
    )
