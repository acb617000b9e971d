"""A problem made ready for the time loop."""

import copy
import functools
import math
import operator
import threading
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..inputs.fields import is_seeded, scalar_values
from ..inputs.starts import generator
from ..kernels.fields.named import field_views, stack_size
from ..kernels.fields.sample import FINEST_LEVEL, Extras, Flow, Sample
from ..kernels.fields.workspace import Work, aligned, aligned_zeros, new_work, work_in
from ..kernels.jit.compiling import Array, Indices, Kernel
from ..kernels.jit.hooks import Hook, bind
from ..kernels.monitors.ledger import LEDGER
from ..kernels.monitors.record import Scratch
from ..kernels.random.brownian import motions_numbered
from ..kernels.random.colour import add_colour, colour_of, first_colours
from ..kernels.random.philox import NORMALS
from ..kernels.random.source import NoiseSource
from ..kernels.schemes.scalar import SCALAR_FIELDS
from ..kernels.schemes.scheme import Scheme, Stepping
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import change_basis, curl, pressure_laplacian
from ..kernels.spaces.stream_function import stream_functions
from ..kernels.terms.budget import Audit, Books, audit
from ..kernels.terms.equation import no_step
from ..kernels.terms.parameters import Nodes
from ..kernels.terms.scalar.carrying import ScalarTerms
from ..kernels.terms.series import Gauges, columns_of, record
from ..kernels.terms.term import Site, build_equation, series_of_terms
from ..kernels.time_loop import Batch, Health, Job
from ..problem.definition import Problem, grid_inputs, member_of, noises_of, terms_of, typical
from ..problem.motions import colours_of, path_numbers
from ..problem.parameters.binding import parameter_uses
from ..problem.parameters.values import Member, Values, of_member
from ..system.limits import serial_blas
from .continuation import Continuation
from .initial import Starts
from .monitors import watch_of
from .runs import Paths, Run, Sampling
from .settings import Method

FIELDS = {
    "u": "velocity along x",
    "v": "velocity along y",
    "p": "pressure",
    "vorticity": "dv/dx - du/dy",
    "p_integral": "integral of the pressure over time",
    "scalar": "carried scalar",
}


def field_names(problem: Problem, without: str = "") -> list[str]:
    """Those of the FIELDS that a problem has."""
    return [name for name in FIELDS if name != without and (name != "scalar" or problem.scalar)]


def state_size(problem: Problem, method: Method) -> int:
    """The number of scalar fields in a sample's state."""
    return stack_size(SCHEMES[method.scheme].state) + SCALAR_FIELDS * (problem.scalar is not None)


def first_numbers(scheme: Scheme) -> dict[str, float]:
    """The numbers of a sample at its start, by name."""
    return scheme.numbers._asdict() | Extras()._asdict()


class Shared(NamedTuple):
    """What the jobs of one batch have in common."""

    jobs: Indices  # See `Job`.
    lay_out: Hook  # Of the parameters.
    gauges: Hook  # Of the series that no term declares.
    columns: Sequence[str]  # The names of those that any gauges fill.


class _Hooks(NamedTuple):
    """Those of a `Job` that depend on how it steps."""

    start: Hook
    step: Hook
    finish: Hook
    side_pressure: Hook
    watch: Hook


class Solver:
    """The equation and the initial state of one problem under one method, for any τ.

    With parameters, `problem` is that of one member, and `given` that of all.
    """

    def __init__(self, problem: Problem, method: Method) -> None:
        self.given, self.method, self.scheme = problem, method, SCHEMES[method.scheme]
        self.places = parameter_uses(problem) if problem.parameters else []
        self._fixes_fields = any(
            {"x"} <= set(place.variables) <= {"x", "y"} for place in self.places
        )
        self.problem = problem = typical(problem)
        self.motions, self.colours = self._motions(), colours_of(problem, problem.domain)
        with serial_blas():
            self.ops = FieldOps(problem.domain, np.dtype(method.dtype))
            self._build(None)
        self.pressure_laplacian = pressure_laplacian(self.ops.space)
        self._scalar_lock = threading.Lock()  # Its operators have one scratch.

    def _motions(self) -> Indices:
        """The old rules numbered them in a row, whatever the grid left out."""
        return np.arange(self.problem.motions) if self.method.rules else path_numbers(self.problem)

    def _build(self, like: Site | None) -> None:
        ops, problem, method = self.ops, self.problem, self.method
        member = problem.parameters or {}
        self.values: Values = {name: np.array(value)[None] for name, value in member.items()}
        """The parameters of the samples that it stands for,"""
        self.each: Sequence[Solver] = ()
        """and their own solvers, if those are others that it `looks_like`."""
        self.terms = terms_of(problem)
        if like is None or self._fixes_fields:
            self.inputs = grid_inputs(problem)
        self.site = site = Site(
            ops,
            self.inputs,
            self.scheme.vorticity_form,
            bool(method.rules),
            tuple(member),
            like,
        )
        self.equation = build_equation(site, self.terms)
        self._pinned: Any = ops.struct_ref(self.equation)  # What the kernels get in its place.
        self.callbacks, self.scalar = site.compiled, site.scalar
        self.level = self.scalar.level if self.scalar else 0.0  # A usual value of the scalar.
        self.starts = site.shared(
            "starts",
            [problem.initial, problem.domain],
            lambda: Starts(ops, problem, self.inputs, site.steps_psi),
        )
        self.blank = site.shared("blank", [problem.initial_pressure], self._blank)
        self.continuation = Continuation(self.given, method.scheme, ops, self.scalar)
        self._hooks: dict[tuple[Stepping, bool], _Hooks] = {}
        self._audit: Hook | None = None

    def _blank(self) -> Array:
        ops, blank = self.ops, self.ops.zeros(state_size(self.problem, self.method))
        if "initial_pressure" in self.inputs:
            p = field_views(Flow, blank).p
            ops.apply(change_basis, ops.coefficients(self.inputs["initial_pressure"]), p, True)
            p *= ops.space.inverse_laplacian > 0
        return blank

    def of_member(self, member: Member) -> "Solver":
        """That of a sample with these values. It shares all that they do not change."""
        own = copy.copy(self)
        own.problem = problem = member_of(self.given, member, self.places)
        spectra = (
            [getattr(n, "spectrum", 0) for n in noises_of(p)] for p in (problem, self.problem)
        )
        if operator.ne(*spectra) and not np.array_equal(own._motions(), self.motions):
            raise InputError(
                "its noise forces other waves than the first member's; let the spectrum be 0 at "
                "the same k in all"
            )
        with serial_blas():
            own._build(self.site)
        return own

    def looks_like(self, other: "Solver") -> bool:
        """Whether their samples can be measured together, as only rates and strengths differ."""
        return self is other or (
            self.starts is other.starts
            and self.inputs is other.inputs
            and [term.name for term in self.terms] == [term.name for term in other.terms]
            and (not (self.scalar and other.scalar) or self.scalar.counts_like(other.scalar))
        )

    def at(self, place: int) -> "Solver":
        """That of one of the samples that it stands for."""
        return self.each[place] if self.each else self

    @property
    def viscosities(self) -> Array:
        """Of the samples that it stands for, or one for all."""
        return np.array([solver.problem.viscosity for solver in self.each or [self]])

    @functools.cached_property
    def nodes(self) -> Nodes:
        """Where the steps evaluate expressions."""
        return Nodes(self.ops)

    def parameters_at_nodes(self, place: int) -> Array | None:
        """Those of one of the samples in `values`, for `FieldOps.compiled_values`."""
        return self.nodes.of_one(of_member(self.values, place).values()) if self.values else None

    def parameters_at(self, place: int, x: Array, y: Array) -> list[Any]:
        """The same at all pairs of an x and a y."""
        domain, member = self.problem.domain, of_member(self.values, place)
        return [
            v if isinstance(v, float) else scalar_values(v, domain, at=(x, y))
            for v in member.values()
        ]

    def start(self, batch: Batch, sampling: Sampling, positions: range, run: Run) -> None:
        """Fill a new batch with the samples at these positions of an experiment."""
        fields, first = batch.fields, sampling.first_sample
        fields[:] = self.blank
        numbers = [first + i for i in positions[: 1 if self.starts.are_equal else None]]
        field_views(Flow, fields).u[:] = [
            self.starts.of(sampling.seed, n, first).coefficients for n in numbers
        ]
        if self.scalar is not None:
            fields[:, -1] = [
                self._scalar_start(self.scalar, sampling, first + i) for i in positions
            ]
        if batch.colours.size:
            motions, levels = motions_numbered(self.motions), self.area_levels(False)
            for z, number in zip(batch.colours, sampling.path_numbers(positions), strict=True):
                path = sampling.seed, int(number), run.tau
                z[:] = first_colours(*self.colours, motions, path, run.origin, levels)
        if memory := self.continuation.memory(run):
            rows = [self.starts.row(n, first) for n in numbers]
            self.continuation.restore(
                batch, {name: values[rows] for name, values in memory.arrays.items()}, run.tau
            )

    def _scalar_start(self, terms: ScalarTerms, sampling: Sampling, sample: int) -> Array:
        assert self.problem.scalar is not None
        if "scalar_initial" not in self.inputs and self.problem.scalar.initial is None:
            return terms.ops.zeros()
        values = self.inputs.get("scalar_initial", terms.steady)
        if values.ndim == 3:
            values = values[self.starts.row(sample, sampling.first_sample)]
        elif "scalar_initial" not in self.inputs and is_seeded(self.problem.scalar.initial):
            rng = generator(sampling.seed, sample, of_scalar=True)
            values = scalar_values(self.problem.scalar.initial, self.problem.domain, rng)
        with self._scalar_lock:
            return terms.departure(values)

    def new_work(self, fields: int = 0, factors: int = 0, others: int = 2) -> Work:
        """Scratch for one team. By default it has what the steps need."""
        if not fields:
            fields = stack_size(self.scheme.scratch) + stack_size(Scratch)
            fields += self.scheme.scalar_scratch * bool(self.scalar)
        work = new_work(self.ops.space.layout, fields, max(factors, self.equation.factors), others)
        if (pads := self.ops.quadratic is not self.ops.space) or self.site.steps_psi:
            halfway, fine = self.ops.domain.fine_shapes()
            work = work._replace(
                halfway=aligned_zeros((2 + pads, *halfway)), fine=aligned_zeros((3, *fine))
            )
        if self.values:
            parameters = aligned_zeros((len(self.values), *self.ops.space.layout.nodal))
            work = work._replace(parameters=parameters, steady=self.ops.zeros(3))
        return work_in(work, self.ops.dtype)

    def area_levels(self, given: bool) -> int:
        """As many as cost a few percent of a step. Increments that are `given` have none."""
        if not (self.scheme.vorticity_form and (self.equation.noise or self.equation.scalar.noise)):
            return -1
        if given or (self.equation.noise_reads_flow and not self.site.steps_psi):
            return 0
        draws = math.prod(self.problem.domain.modes) / (8 * max(len(self.motions), NORMALS))
        return min(max(int(math.log2(1 + draws)), 1), 8)

    def stepping(self, run: Run, paths: Paths) -> Stepping:
        """What the scheme is told of a run."""
        method, levels = self.method, max(self.area_levels(len(paths.increments) > 0), 0)
        gammas = method.gamma(self.problem, run.tau), method.scalar_gamma(run.tau)
        return Stepping(run.tau, *gammas, method.cfl or 0.0, levels, run.integrates_pressure)

    def plan(self, stepping: Stepping) -> Any:
        """The scheme's record."""
        with serial_blas():
            return self.scheme.plan(self.ops, self.equation, stepping)

    def _bind_scheme(self, stepping: Stepping, watched: bool) -> _Hooks:
        """Those of the last two kinds of run are kept."""
        if hooks := self._hooks.get((stepping, watched)):
            return hooks
        scheme, ops, equation = self.scheme, self.ops, self.equation
        plan = ops.struct_ref(self.plan(stepping)._replace(equation=self._pinned))
        examples, watch = (Sample(ops.no_fields, np.zeros(0)), no_step()), Hook()

        def bound(kernel: Kernel | None, *arguments: object) -> Hook:
            return ops.hook(kernel, plan, *arguments) if kernel else Hook()

        if watched:
            own = bound(scheme.difference, *examples)
            solve = bound(scheme.solve if equation.noise else None, 0, ops.no_fields, ops.no_fields)
            watch = watch_of(
                self.site, self.problem, scheme, equation, stepping, own, solve, self._pinned
            )
        hooks = _Hooks(
            bound(scheme.start, *examples, True),
            bound(scheme.step, *examples),
            bound(scheme.finish, *examples),
            bound(scheme.after_step, ops.no_fields, no_step()) + equation.side_pressure,
            watch,
        )
        self._hooks = dict([*self._hooks.items()][-1:]) | {(stepping, watched): hooks}
        return hooks

    def job(self, batch: Batch, paths: Paths, run: Run, shared: Shared) -> Job:
        """What the time loop needs to advance those samples of a batch that have this solver."""
        ops, method, row = self.ops, self.method, np.zeros(0)
        levels, colour = self.area_levels(len(paths.increments) > 0), Hook()
        if any(self.colours):
            table = colour_of(*self.colours, run.tau, 1 + FINEST_LEVEL * bool(method.cfl))
            colour = bind(add_colour, table, 0, (row, row), row, np.zeros((0, 0)))
        motions, first_given = motions_numbered(self.motions), run.origin + paths.first_step
        noise = NoiseSource(
            paths.seed, paths.numbers, motions, levels, paths.increments, first_given
        )
        stepping = self.stepping(run, paths)
        examples = Sample(ops.no_fields, row), 0.0, Audit(*[0.0] * len(Audit._fields)), row
        columns = shared.gauges + columns_of(self.site, series_of_terms(self.terms), shared.columns)
        gauges = Gauges(ops.space, self.equation.scalar.show, columns)
        return Job(
            batch,
            shared.jobs,
            noise,
            run.tau,
            run.origin,
            int(method.cfl is not None),
            colour,
            prepare=shared.lay_out + self.equation.prepare,
            **self._bind_scheme(stepping, run.checked and not method.rules)._asdict(),
            integrates_pressure=int(run.integrates_pressure),
            record=ops.hook(record, gauges, *examples),
            gauged=len(shared.columns),
            audit=self._books() if run.checked else Hook(),
            record_steps=np.array(run.records, np.int64),
            averaged=run.averaged,
            has_pressure=int(
                self.problem.initial_pressure is not None or bool(self.continuation.memory(run))
            ),
            queue=np.zeros(1, np.int64),
        )

    def _books(self) -> Hook:
        if self._audit is None:
            rates = series_of_terms(self.terms)
            gains, losses = (
                sum((rate.gauge(self.site) for rate in rates if rate.sign == sign), Hook())
                for sign in (1, -1)
            )
            books = Books(self._pinned, self.pressure_laplacian, gains, losses)
            self._audit = self.ops.hook(audit, books, self.ops.no_fields, no_step(), np.zeros(0))
        return self._audit

    def fields(
        self,
        states: Array,
        tau: float,
        names: Iterable[str] | None = None,
        ops: FieldOps | None = None,
    ) -> Array:
        """Fields of a batch's states, as [sample, name, x, y]. A thread brings its own `ops`."""
        ops, flow, stack = ops or self.ops, field_views(Flow, states), []
        for name in field_names(self.problem) if names is None else names:
            if name == "vorticity":
                stack.append(ops.each(curl, flow.u))
            elif name == "stream_function":
                stack.append(stream_functions(ops, flow.u))
            elif name == "p":
                stepped = self.scheme.pressure(field_views(self.scheme.state, states), tau)
                stack.append(ops.each(change_basis, stepped + flow.side_pressure, False))
            elif name == "scalar" and self.scalar is not None:
                with self._scalar_lock:
                    stack.append(self.scalar.total(states[:, -1]))
            elif name == "p_integral":
                stack.append(ops.each(change_basis, flow.p_integral, False))
            else:
                stack.append(flow.u[:, "uv".index(name)])
        return ops.values(np.stack(stack, axis=1))


def new_batch(scheme: Scheme, fields: Array, run: Run, columns: int, colours: int) -> Batch:
    """Samples with these fields, and the numbers of a start."""
    count, has_scalar = len(fields), fields.shape[1] > stack_size(scheme.state)
    integrals = (2 + has_scalar) * (run.averaged[1] > 0)
    summed = run.integrates_pressure and fields.dtype != np.float64
    return Batch(
        fields,
        numbers=np.tile(list(first_numbers(scheme).values()), (count, 1)),
        health=np.zeros((count, len(Health._fields))),
        ledger=np.zeros((count, len(LEDGER))),
        series=np.full((count, len(run.records), columns), np.nan),
        integrals=aligned_zeros((count, integrals, *fields.shape[2:])),
        pressure_sum=aligned_zeros((count, int(summed), *fields.shape[2:])),
        colours=np.zeros((count, colours)),
        started=np.zeros(count, np.int64),
    )


def present_states(batch: Batch) -> Array:
    """The fields of a batch in float64, with all of `p_integral`. They may be the batch's own."""
    if batch.fields.dtype == np.float64:
        return batch.fields
    states = aligned(batch.fields)
    field_views(Flow, states).p_integral[:] += batch.pressure_sum.sum(axis=1)
    return states
