"""A problem made ready for the time loop."""

import numpy as np

from ..kernels.fields.named import carve, stack_size
from ..kernels.fields.sample import Flow, Sample
from ..kernels.fields.workspace import Work, aligned, new_work
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook, bind
from ..kernels.jit.references import Pinned
from ..kernels.ledger import Ledger
from ..kernels.schemes.scheme import Scheme
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.observation import Gauges, record
from ..kernels.spaces.operators import change_basis, pressure_laplacian
from ..kernels.terms.budget import Books, audit
from ..kernels.terms.equation import no_step
from ..kernels.time_loop import Batch, Health, Job, Paths
from ..problem.definition import Problem, grid_inputs
from ..problem.noises import motion_numbers
from .blas import serial_blas
from .initial import Starts
from .method import Method
from .runs import Run, Sampling
from .terms import build_equation, compile_fields


class Solver:
    """The equation and the initial state of one problem under one method, for any τ."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method, self.scheme = problem, method, SCHEMES[method.scheme]
        self.motions = motion_numbers(problem.noise, problem.domain).size
        with serial_blas():
            self.ops = ops = FieldOps(problem.domain)
            self.inputs = inputs = grid_inputs(problem)
            self.callbacks = compile_fields(problem)
            self.equation = build_equation(ops, problem, inputs, self.callbacks)
            self._start = ops.zeros(stack_size(self.scheme.state))
            flow = carve(Flow, self._start)
            self.starts = Starts(ops, problem, inputs)
            if "initial_pressure" in inputs:
                ops.apply(change_basis, ops.coefficients(inputs["initial_pressure"]), flow.p, True)
                flow.p[:] *= ops.space.inverse_laplacian > 0
        self.pressure_laplacian = pressure_laplacian(ops.space)
        self._hooks: dict[float, tuple[Hook, Hook]] = {}

    def start(self, sampling: Sampling, position: int, count: int) -> Array:
        """The fields at step 0 of the samples from this position in a run on."""
        fields, first = self.ops.zeros(count, len(self._start)), sampling.first_sample
        fields[:] = self._start
        for i, u in enumerate(carve(Flow, fields).u):
            u[:] = self.starts.of(sampling.seed, first + position + i, first).coefficients
        return fields

    def new_work(self) -> Work:
        """Scratch for one team."""
        return new_work(
            self.ops.space.layout, stack_size(self.scheme.scratch), self.equation.factors
        )

    def job(self, batch: Batch, paths: Paths, run: Run, probes: Array) -> Pinned:
        """What the time loop needs to advance a batch."""
        ops, scheme, row, step = self.ops, self.scheme, np.zeros(0), no_step()
        work, sample = ops.work, Sample(self._start, row)
        if run.tau not in self._hooks:
            plan = scheme.plan(self.equation, run.tau, self.method.gamma(self.problem, run.tau))
            start = bind(scheme.start, plan, work, sample, step, True)
            self._hooks = {run.tau: (start, bind(scheme.step, plan, work, sample, step))}
        books = Books(self.equation, self.pressure_laplacian)
        job = Job(
            batch,
            paths,
            run.tau,
            *self._hooks[run.tau],
            record=bind(
                record, Gauges(ops.space, self._probe_fields(probes)), work, sample, 0.0, row
            ),
            audit=bind(audit, books, work, ops.zeros(0), step, row) if run.checked else Hook(),
            record_steps=np.array(run.records, np.int64),
            has_pressure=int(self.problem.initial_pressure is not None),
            queue=np.zeros(1, np.int64),
        )
        return Pinned(job)

    def _probe_fields(self, points: Array) -> Array:
        """For each point, the field whose L² product with any other is that one's value there."""
        domain = self.problem.domain
        if not len(points):
            return self.ops.zeros(0)
        with serial_blas():
            x, y = (domain.interpolation(axis, points[:, axis]) for axis in (0, 1))
        return self.ops.coefficients(x[:, :, None] * y[:, None, :] / domain.weights)

    def fields(self, states: Array, tau: float) -> Array:
        """The FIELDS of a batch's states, as [sample, field, x, y]."""
        flows = aligned(states[:, : stack_size(Flow)])
        carve(Flow, flows).p[:] = self.scheme.pressure(carve(self.scheme.state, states), tau)
        return self.ops.fields(flows)


def new_batch(scheme: Scheme, fields: Array, records: int, columns: int) -> Batch:
    """Samples with these fields, and the numbers of a start."""
    count = len(fields)
    health, ledger = (np.zeros((count, len(names._fields))) for names in (Health, Ledger))
    series = np.full((count, records, columns), np.nan)
    return Batch(fields, np.tile(scheme.numbers, (count, 1)), health, ledger, series)
