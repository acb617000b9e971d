"""What is done with each sample: runs along one Brownian path, and what is measured of them."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import InputError, about
from ..inputs.domains import Domain
from ..inputs.labelled.axes import point_pairs
from ..inputs.labelled.grids import regridded, within_walls
from ..inputs.scalar import by_name
from ..kernels.fields.named import read
from ..kernels.fields.sample import Auxiliary
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.time_loop import Batch, Health
from ..physics.series import FLOW_SERIES, column_names, probes, series_of_terms
from ..physics.term import Series, Term
from ..problem.definition import Problem, terms_of
from ..problem.parameters.frames import frames_of
from ..problem.parameters.values import count_of, is_drawn
from .diagnostics import diagnostic_series
from .layout import StateLayout, layout_of
from .runs import Run, Sampling
from .settings import Method, Samples
from .solver import Solver, meaning_of


class Outcome(NamedTuple):
    """A batch in or after one run."""

    run: Run
    batch: Batch
    states: list[Array]  # The batch's fields at each stop so far.

    @property
    def health(self) -> Any:
        """`Health`, with a value for each sample."""
        return read(Health, self.batch.health)

    @property
    def auxiliary(self) -> Any:
        """ξ and η of each sample."""
        return read(Auxiliary, self.batch.numbers)


Measured = tuple[dict[str, Array], dict[str, Array]]
"""By name: rows, which are kept for each sample, and fields, which are reduced over them."""


class Measure(Protocol):
    """What a study takes from a batch, once all its runs have ended. Each run has a solver."""

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured: ...


class Recorder(Protocol):
    """Takes a batch's state at some steps of an experiment's one run."""

    steps: range

    def take(self, solver: Solver, position: int, step: int, outcome: Outcome) -> None: ...

    def flush(self) -> None:
        """Return once all that was taken is safe on the disk."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that fixes a sample's result. It can be sent to another process."""

    problem: Problem
    method: Method
    sampling: Sampling
    runs: tuple[Run, ...]
    measure: Measure
    probes: Array = field(default_factory=lambda: np.zeros((0, 2)))
    recorder: Recorder | None = None
    diagnostics: Mapping[str, Any] | None = None

    def __getstate__(self) -> dict[str, object]:
        """Its fields, without the cached properties, which hold local functions."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def attributes(self) -> dict[str, Any]:
        """The attributes that every result of a flow has."""
        attributes = self.method.attributes()
        attributes |= {"seed": self.sampling.seed, "first_sample": self.sampling.first_sample}
        if self.sampling.sobol:
            attributes["sampling"] = "sobol"
        return attributes

    def __post_init__(self) -> None:
        if self.sampling.paths is not None and any(one.name == "path" for one in self.series):
            raise InputError("diagnostic path: results with paths use this name; choose another")

    def coordinates(self, samples: int, time: Any, domain: Domain) -> dict[str, Any]:
        """The coordinates of so many samples' fields on a grid."""
        own = self.sample_coordinates(samples, domain)
        return {"sample": own.pop("sample"), "time": time, "x": domain.x, "y": domain.y} | own

    def sample_coordinates(self, samples: int, domain: Domain | None = None) -> dict[str, Any]:
        """The samples' numbers, paths and parameters. Fields need a `domain` for their grid."""
        own: dict[str, Any] = {"sample": self.sampling.first_sample + np.arange(samples)}
        if self.sampling.paths is not None:
            own["path"] = "sample", self.sampling.paths
        if points := self.sampling.sobol:
            own["replicate"] = "sample", points.replicates(self.sampling.numbers(range(samples)))
        first = self.sampling.parameters(self.problem, range(1))
        names = [name for name, rows in first.items() if domain or rows.ndim == 1]
        names = [name for name in names if name not in frames_of(self.problem.parameters)]
        for name, rows in self.sampling.parameters(self.problem, range(samples), names).items():
            if domain is None or rows.ndim == 1:
                own[name] = "sample", np.resize(rows, samples)
            elif count_of(value := (self.problem.parameters or {})[name]) or is_drawn(value):
                own[name] = ("sample", "x", "y"), regridded(rows, self.problem.domain, domain)
            else:
                own[name] = ("x", "y"), regridded(rows[0], self.problem.domain, domain)
        return own

    @property
    def could_adapt(self) -> bool:
        """Whether it has no `cfl`, and would take one."""
        increments = Samples(increments=self.sampling.given).features()
        try:
            dataclasses.replace(self.method, cfl=1).for_problem(self.problem, *increments)
        except InputError:
            return False
        return self.method.cfl is None

    @property
    def steps(self) -> int:
        """Time steps for one sample, over all runs."""
        return sum(run.stops[-1] for run in self.runs)

    @functools.cached_property
    def series(self) -> list[Series]:
        """What is recorded."""
        return series_of(self.problem, self.probes, self.diagnostics)

    @functools.cached_property
    def columns(self) -> tuple[str, ...]:
        """The names in a row of the series."""
        return column_names(self.series)

    def flush(self) -> None:
        """Let the recorder catch up, before progress is saved or reported."""
        if self.recorder is not None:
            self.recorder.flush()

    def domain_of(self, run: Run) -> Domain:
        """The grid of a run."""
        domain = self.problem.domain
        return domain if run.modes is None else dataclasses.replace(domain, modes=run.modes)

    @functools.cached_property
    def _layouts(self) -> dict[str | None, StateLayout]:
        terms, schemes = terms_of(self.problem), {None, *(run.scheme for run in self.runs)}
        return {name: layout_of(terms, name or self.method.scheme) for name in schemes}

    def layout_of(self, run: Run) -> StateLayout:
        """Where each part of a sample is kept in one of its runs."""
        return self._layouts[run.scheme]

    @property
    def state_fields(self) -> int:
        """The most scalar fields that a sample has in any run."""
        return max(layout.size for layout in self._layouts.values())

    @property
    def field_bytes(self) -> int:
        """The size of the largest scalar field of any run."""
        return max(field_bytes(self.domain_of(run)) for run in self.runs)

    @property
    def sample_bytes(self) -> int:
        """Roughly the memory that one sample under way takes, with its measurement."""
        stops = sum(len(run.stops) for run in self.runs)
        series = sum(len(run.records) for run in self.runs) * len(self.columns)
        if averages := self.runs[0].averages:
            series += 2 * (math.prod(averages.sums_shape) + math.prod(averages.moments_shape))
        parameters = self.field_bytes * 2 * len(self.problem.parameters or ())
        return self.field_bytes * (self.state_fields + 5) * (stops + 1) + 8 * series + parameters

    @property
    def seconds(self) -> float:
        """A guess at the time of a sample. It sizes pieces of work, and never affects a result."""
        return 1e-6 * sum(run.stops[-1] * self.domain_of(run).step_cost for run in self.runs)


def unmeasured(solvers: list[Solver], outcomes: list[Outcome], first_sample: int) -> Measured:
    """The `Measure` of samples that stay in memory."""
    return {}, {}


def checked_probes(points: Any, problem: Problem) -> Array:
    """Points as an array (probe, 2)."""
    if points is None:
        return np.zeros((0, 2))
    with about("probes"):
        array = point_pairs(points)
        if array.shape in ((0,), (2,)):
            array = array.reshape(-1, 2)
        if array.ndim != 2 or array.shape[1] != 2 or not np.isfinite(array).all():
            raise InputError("give a list of points (x, y)")
        for axis in (0, 1):
            array[:, axis] = within_walls(problem.domain, axis, array[:, axis])
            problem.domain.interpolation(axis, array[:, axis])
    return array


def field_bytes(domain: Rectangle) -> int:
    """The size of the largest scalar field."""
    layout = domain.layout
    return 8 * max(math.prod(layout.coefficients), math.prod(layout.nodal))


def series_of(
    problem: Problem, points: Array, diagnostics: Any = None, terms: Iterable[Term] | None = None
) -> list[Series]:
    """The series of every flow, of a problem's terms, of probes at some points, and the user's."""
    probed = ["u", "v", *by_name(problem.scalar)] if len(points) else []
    of_terms = series_of_terms(terms_of(problem) if terms is None else terms)
    at_points = (probes(name, meaning_of(name), points) for name in probed)
    return [*FLOW_SERIES, *of_terms, *at_points, *diagnostic_series(diagnostics or {}, problem)]
