"""A problem made ready for the time loop."""

import functools
import math
import threading
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..kernels.fields.named import carve, stack_size
from ..kernels.fields.sample import FINEST_LEVEL, Extras, Flow, Sample
from ..kernels.fields.workspace import Work, aligned, aligned_zeros, in_precision, new_work, work_in
from ..kernels.jit.compiling import Array, Kernel
from ..kernels.jit.hooks import Hook, bind
from ..kernels.jit.references import Pinned
from ..kernels.ledger import LEDGER
from ..kernels.random.brownian import motions_numbered
from ..kernels.random.colour import add_colour, colour_of, first_colours
from ..kernels.random.philox import NORMALS
from ..kernels.schemes.scalar import SCALAR_FIELDS
from ..kernels.schemes.scheme import Scheme, Stepping
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import change_basis, curl, pressure_laplacian
from ..kernels.spaces.potentials import stream_functions
from ..kernels.terms.budget import Audit, Books, audit
from ..kernels.terms.equation import no_step
from ..kernels.terms.scalar.carrying import ScalarTerms
from ..kernels.terms.series import column_names, gauges_of, record
from ..kernels.terms.term import Series, Site, build_equation
from ..kernels.time_loop import Batch, Health, Job, Paths
from ..kernels.watch.record import Scratch
from ..problem.definition import Problem, grid_inputs, terms_of
from ..problem.fields import is_seeded, scalar_values
from ..problem.motions import colours_of, path_numbers
from ..problem.starts import generator
from ..system.blas import serial_blas
from .continuation import Continuation
from .initial import Starts
from .method import Method
from .runs import Run, Sampling
from .watching import watch_of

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


class Solver:
    """The equation and the initial state of one problem under one method, for any τ."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method, self.scheme = problem, method, SCHEMES[method.scheme]
        # The old rules numbered the motions in a row, whatever the grid left out.
        self.motions = np.arange(problem.motions) if method.rules else path_numbers(problem)
        self.colours = colours_of(problem)
        with serial_blas():
            self.ops = ops = FieldOps(problem.domain, np.dtype(method.dtype))
            self.terms, self.inputs = terms_of(problem), grid_inputs(problem)
            self.site = site = Site(ops, self.inputs, self.scheme.explicit, bool(method.rules))
            self.equation = build_equation(site, self.terms)
            self.callbacks, self.scalar = site.compiled, site.scalar
            self.level = self.scalar.level if self.scalar else 0.0  # A usual value of the scalar.
            self.starts = Starts(ops, problem, self.inputs)
            self.blank = ops.zeros(state_size(problem, method))
            if "initial_pressure" in self.inputs:
                p = carve(Flow, self.blank).p
                ops.apply(change_basis, ops.coefficients(self.inputs["initial_pressure"]), p, True)
                p *= ops.space.inverse_laplacian > 0
        self.pressure_laplacian = pressure_laplacian(ops.space)
        self.continuation = Continuation(problem, method.scheme, ops, self.scalar)
        self._scalar_lock = threading.Lock()  # Its operators have one scratch.
        self._hooks = functools.lru_cache(maxsize=2)(self._bind_scheme)

    def start(self, sampling: Sampling, positions: range, run: Run, columns: int) -> Batch:
        """The samples at these positions of an experiment, at step 0."""
        fields = aligned_zeros((len(positions), *self.blank.shape), self.ops.dtype)
        first = sampling.first_sample
        fields[:] = self.blank
        numbers = [first + i for i in positions[: 1 if self.starts.are_equal else None]]
        carve(Flow, fields).u[:] = [
            self.starts.of(sampling.seed, n, first).coefficients for n in numbers
        ]
        if self.scalar is not None:
            fields[:, -1] = [
                self._scalar_start(self.scalar, sampling, first + i) for i in positions
            ]
        batch = new_batch(self.scheme, fields, run, columns, sum(self.colours[0]))
        if batch.colours.size:
            motions, levels = motions_numbered(self.motions), self.area_levels(False)
            for z, number in zip(batch.colours, sampling.path_numbers(positions), strict=True):
                path = sampling.seed, int(number), run.tau
                z[:] = first_colours(*self.colours, motions, path, run.origin, levels)
        if memory := self.continuation.memory(run):
            rows = [self.starts.row(sampling.seed, n, first) for n in numbers]
            self.continuation.restore(
                batch, {name: values[rows] for name, values in memory.arrays.items()}, run.tau
            )
        return batch

    def _scalar_start(self, terms: ScalarTerms, sampling: Sampling, sample: int) -> Array:
        assert self.problem.scalar is not None
        if "scalar_initial" not in self.inputs and self.problem.scalar.initial is None:
            return terms.ops.zeros()
        values = self.inputs.get("scalar_initial", terms.steady)
        if values.ndim == 3:
            values = values[self.starts.row(sampling.seed, sample, sampling.first_sample)]
        elif "scalar_initial" not in self.inputs and is_seeded(self.problem.scalar.initial):
            rng = generator(sampling.seed, sample, of_scalar=True)
            values = scalar_values(self.problem.scalar.initial, self.problem.domain, rng)
        with self._scalar_lock:
            return terms.departure(values)

    def new_work(self) -> Work:
        """Scratch for one team."""
        fields = stack_size(self.scheme.scratch) + stack_size(Scratch)
        fields += self.scheme.scalar_scratch * bool(self.scalar)
        work = new_work(self.ops.space.layout, fields, self.equation.factors, 2)
        if self.site.steps_psi:
            halfway, fine = self.ops.domain.fine_shapes()
            work = work._replace(
                halfway=aligned_zeros((2, *halfway)), fine=aligned_zeros((3, *fine))
            )
        return work_in(work, self.ops.dtype)

    def area_levels(self, given: bool) -> int:
        """As many as cost a few percent of a step. Increments that are `given` have none."""
        if not (self.scheme.explicit and (self.equation.noise or self.equation.scalar.noise)):
            return -1
        if given or (self.equation.noise_reads_flow and not self.site.steps_psi):
            return 0
        draws = math.prod(self.problem.domain.modes) / (8 * max(len(self.motions), NORMALS))
        return min(max(int(math.log2(1 + draws)), 1), 8)

    def _bind_scheme(self, stepping: Stepping) -> tuple[Hook, Hook, Hook, Hook, Callable[[], Hook]]:
        """Its `start`, `step`, `finish` and `after_step`, and what binds the watch if needed."""
        scheme = self.scheme
        with serial_blas():
            plan = in_precision(scheme.plan(self.ops, self.equation, stepping), self.ops.dtype)
        examples = Sample(self.ops.no_fields, np.zeros(0)), no_step()

        @functools.cache
        def watch() -> Hook:
            own = bound(scheme.difference, *examples)
            return watch_of(self.site, self.problem, scheme, self.equation, stepping, own)

        def bound(kernel: Kernel | None, *arguments: object) -> Hook:
            return self.ops.hook(kernel, plan, *arguments) if kernel else Hook()

        start, step = bound(scheme.start, *examples, True), bound(scheme.step, *examples)
        after_step = bound(scheme.after_step, self.ops.no_fields, no_step())
        return start, step, bound(scheme.finish, *examples), after_step, watch

    def job(self, batch: Batch, paths: Paths, run: Run, series: Sequence[Series]) -> Pinned:
        """What the time loop needs to advance a batch."""
        ops, method, row = self.ops, self.method, np.zeros(0)
        levels, colour = self.area_levels(len(paths.increments) > 0), Hook()
        if any(self.colours):
            table = colour_of(*self.colours, run.tau, 1 + FINEST_LEVEL * bool(method.cfl))
            colour = bind(add_colour, table, 0, (row, row), row, np.zeros((0, 0)))
        gamma = method.gamma(self.problem, run.tau)
        gammas, cfl = (gamma, method.scalar_gamma(run.tau)), method.cfl or 0.0
        stepping = Stepping(run.tau, *gammas, cfl, max(levels, 0), run.integrates_pressure)
        examples = Sample(ops.no_fields, row), 0.0, Audit(*[0.0] * len(Audit._fields)), row
        start, step, finish, after_step, watch = self._hooks(stepping)
        job = Job(
            batch,
            paths,
            motions_numbered(self.motions),
            run.tau,
            run.origin,
            int(method.cfl is not None),
            levels,
            colour,
            start,
            step,
            finish,
            side_pressure=after_step + self.equation.side_pressure,
            integrates_pressure=int(run.integrates_pressure),
            record=ops.hook(record, gauges_of(self.site, self.equation, series), *examples),
            gauged=len(column_names(one for one in series if not one.function)),
            audit=self._audit if run.checked else Hook(),
            watch=watch() if run.checked and not method.rules else Hook(),
            record_steps=np.array(run.records, np.int64),
            averaged=run.averaged,
            has_pressure=int(
                self.problem.initial_pressure is not None or bool(self.continuation.memory(run))
            ),
            queue=np.zeros(1, np.int64),
        )
        return Pinned(job)

    @functools.cached_property
    def _audit(self) -> Hook:
        rates = dict.fromkeys(series for term in self.terms for series in term.series)
        gains, losses = (
            sum((rate.gauge(self.site) for rate in rates if rate.sign == sign), Hook())
            for sign in (1, -1)
        )
        books = Books(self.equation, self.pressure_laplacian, gains, losses)
        return self.ops.hook(audit, books, self.ops.no_fields, no_step(), np.zeros(0))

    def fields(
        self,
        states: Array,
        tau: float,
        names: Iterable[str] | None = None,
        ops: FieldOps | None = None,
    ) -> Array:
        """Fields of a batch's states, as [sample, name, x, y]. A thread brings its own `ops`."""
        ops, flow, stack = ops or self.ops, carve(Flow, states), []
        for name in field_names(self.problem) if names is None else names:
            if name == "vorticity":
                stack.append(ops.each(curl, flow.u))
            elif name == "stream_function":
                stack.append(stream_functions(ops, flow.u))
            elif name == "p":
                stepped = self.scheme.pressure(carve(self.scheme.state, states), tau)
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
    carve(Flow, states).p_integral[:] += batch.pressure_sum.sum(axis=1)
    return states
