"""A problem made ready for the time loop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels.fields.named import carve, stack_size
from ..kernels.fields.sample import Flow, Sample
from ..kernels.fields.workspace import Work, aligned, new_work
from ..kernels.inputs.errors import unknown
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook, bind
from ..kernels.jit.references import Pinned
from ..kernels.schemes.scheme import Scheme
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.observation import Gauges, record
from ..kernels.spaces.operators import change_basis
from ..kernels.terms.equation import no_step
from ..kernels.time_loop import Batch, Health, Job, Paths
from ..problem.definition import Problem, grid_inputs
from ..problem.noises import motion_numbers
from .blas import serial_blas
from .initial import initial_velocity
from .terms import build_equation


@dataclass(frozen=True)
class Method:
    """How the steps are taken, whatever their size."""

    scheme: str

    def __post_init__(self) -> None:
        if not isinstance(self.scheme, str) or self.scheme not in SCHEMES:
            raise unknown("scheme", self.scheme, SCHEMES)


class Solver:
    """The equation and the initial state of one problem under one method, for any τ."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.scheme = problem, SCHEMES[method.scheme]
        self.motions = motion_numbers(problem.noise, problem.domain).size
        with serial_blas():
            self.ops = ops = FieldOps(problem.domain)
            inputs = grid_inputs(problem)
            self.equation = build_equation(ops, problem, inputs)
            self._start = ops.zeros(stack_size(self.scheme.state))
            flow = carve(Flow, self._start)
            flow.u[:] = initial_velocity(ops, inputs)
            if "initial_pressure" in inputs:
                ops.apply(change_basis, ops.coefficients(inputs["initial_pressure"]), flow.p, True)
                flow.p[:] *= ops.space.inverse_laplacian > 0
        self._hooks: dict[float, tuple[Hook, Hook]] = {}

    def start(self, count: int) -> Array:
        """The fields of samples at step 0."""
        fields = self.ops.zeros(count, len(self._start))
        fields[:] = self._start
        return fields

    def new_work(self) -> Work:
        """Scratch for one team."""
        return new_work(
            self.ops.space.layout, stack_size(self.scheme.scratch), self.equation.factors
        )

    def job(
        self, batch: Batch, paths: Paths, tau: float, records: Sequence[int], probes: Array
    ) -> Pinned:
        """What the time loop needs to advance a batch."""
        work, row = self.ops.work, np.zeros(0)
        sample = Sample(self._start, row)
        if tau not in self._hooks:
            plan = self.scheme.plan(self.equation, tau)
            self._hooks = {
                tau: (
                    bind(self.scheme.start, plan, work, sample, no_step(), True),
                    bind(self.scheme.step, plan, work, sample, no_step()),
                )
            }
        gauges = bind(record, Gauges(self.ops.space, self._probe_fields(probes)), work, sample, row)
        has_pressure = int(self.problem.initial_pressure is not None)
        steps, queue = np.array(records, np.int64), np.zeros(1, np.int64)
        return Pinned(Job(batch, paths, tau, *self._hooks[tau], gauges, steps, has_pressure, queue))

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
    numbers, health = np.tile(scheme.numbers, (count, 1)), np.zeros((count, len(Health._fields)))
    return Batch(fields, numbers, health, np.full((count, records, columns), np.nan))
