"""The noise W at the frames of a trajectory."""

import numpy as np

from ..inputs.noises import motion_numbers
from ..kernels.fields.workspace import new_work
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import StructRef
from ..kernels.random.source import increments_of
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.terms.noise import factor_size, new_noise, noise_field
from ..physics.noise_modes import flow_table
from ..solver.runs import Run, Sampling
from ..solver.solver import Solver

NOISE_FIELDS = {"noise_u": "the noise W along x, without g", "noise_v": "the same along y"}

_MOST_DRAWS = 2**20


class NoiseFrames:
    """W is 0 at t = 0 or, with given increments, at the start of the run. For one thread."""

    def __init__(self, solver: Solver, ops: FieldOps, sampling: Sampling, last_frame: int) -> None:
        self._ops, self._sampling, self._last_frame = ops, sampling, last_frame
        self._take_noise(solver)
        self._work = StructRef(new_work(ops.space.layout, 0, factor_size(self._term.structs[0])))
        self._motions = solver.motions[: motion_numbers(self._noise, solver.problem.domain).size]
        self._sums: dict[range, tuple[int, Array]] = {}  # By positions: the clock's step, and β.

    def _take_noise(self, solver: Solver) -> None:
        self._problem, self._noise = solver.problem, solver.problem.noise
        table = flow_table(self._ops, solver.problem, solver.inputs.get("noise_modes"), False)
        self._term = StructRef(new_noise(self._ops.tables, table, 0, (1.0, 1.0)))

    def _increments(self, position: int, run: Run, steps: range) -> Array:
        sampling = self._sampling
        if sampling.given:
            own = sampling.given.increments[
                position, steps.start - run.origin : steps.stop - run.origin
            ]
            return own[:, : len(self._motions)]
        (number,) = sampling.path_numbers(range(position, position + 1))
        return increments_of(sampling.seed, number, run.tau, steps, self._motions)

    def _beta(self, positions: range, run: Run, step: int) -> Array:
        """The sums go step by step, so their bits do not depend on where a run was stopped."""
        (first, beta), last = self._sums.pop(positions, (0, np.zeros(0))), run.origin + step
        if not beta.size or first > last:
            first = 0 if self._sampling.given is None else run.origin
            beta = np.zeros((len(positions), len(self._motions)))
        for start in range(first, last, stride := max(_MOST_DRAWS // len(self._motions), 1)):
            for row, position in zip(beta, positions, strict=True):
                steps = self._increments(position, run, range(start, min(start + stride, last)))
                row[:] = np.vstack([row, steps]).cumsum(axis=0)[-1]
        if step < self._last_frame:
            self._sums[positions] = last, beta
        return beta

    def at(self, solver: Solver, positions: range, run: Run, step: int) -> Array:
        """On the grid, as [sample, component, x, y]."""
        fields = self._ops.zeros(len(positions), 2)
        for i, beta in enumerate(self._beta(positions, run, step)):
            if solver.at(i).problem is not self._problem:  # A parameter may change the noise.
                self._take_noise(solver.at(i))
            noise_field(self._term.reference, self._work.reference, beta, fields[i])
        return self._ops.values(fields)
