"""Sweeping tangents forward along the tape of a `Recording`, or cotangents back."""

from collections.abc import Callable, Sequence

import numpy as np

from ..kernels.adjoint.graph import Field, Operation
from ..kernels.adjoint.program import Program
from ..kernels.adjoint.rules import Carried, Wanted
from ..kernels.adjoint.tape import Sweep, sweeping
from ..kernels.adjoint.trace import Trace
from ..kernels.fields.named import read
from ..kernels.fields.workspace import Work, aligned_zeros
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.jit.references import StructList, StructRef
from ..kernels.random.source import drawn_noise, first_motions
from ..kernels.time_loop import Health, Kernels
from ..problem.definition import terms_of
from ..problem.parameters.values import of_member
from ..solver.solver import Solver
from ..solver.teams import Teams, threads_of
from ..system.interrupts import deferred_signals
from ..system.limits import serial_blas
from .recording import Recording

Rule = Callable[[Trace, Sequence[Field], Carried, Wanted], list[Operation]]


def trace_of(recording: Recording, solver: Solver) -> Trace:
    """The equation of this solver's members, traced as a graph that can be differentiated."""
    parameters, data = of_member(solver.values, 0), solver.context.data
    trace = Trace(solver.ops, parameters, data, recording.tape, any(solver.colours[1]))
    for term in terms_of(solver.given):
        assert term.derive is not None  # Any other term bars the feature `DERIVATIVE`.
        term.derive(trace, solver.model)
    return trace


class Sweeper:
    """Some tangents or cotangents of each sample, and the programs that step them by a rule."""

    def __init__(self, recording: Recording, rule: Rule, wanted: Wanted, vectors: int = 1) -> None:
        self._recording, self._rule, self._wanted = recording, rule, wanted
        solver, tape, count = recording.solver, recording.tape, len(recording)
        names, nodal = len(solver.values), solver.ops.space.layout.nodal
        self.carried = Carried(
            aligned_zeros((count, 1, vectors * tape.states.shape[2], *solver.ops.shape)),
            np.zeros(tape.draws.shape if wanted.draws else (0,) * 4),
            np.zeros((count, names)),
            aligned_zeros((count, 1, names * bool(wanted.parameters), *nodal)),
        )
        self._batch = solver.layout.new_batch(
            aligned_zeros((count, 5, 1, 1, 8)), recording.run, 0, 0, 0
        )
        self._batch.started[:] = 1
        self._way, self._teams = np.zeros(2, np.int64), Teams(recording.teams.threads)
        self._steps: dict[Solver, dict[int, Hook]] = {one: {} for one in recording.members.solvers}
        self._sizes = np.zeros(3, int)  # Scratch for spectral fields, nodal fields and factors.
        self._learn({0})

    def _learn(self, variants: set[int]) -> None:
        """Build the program of each variant that is new."""
        recording, ops = self._recording, self._recording.solver.ops
        if not (variants := variants - next(iter(self._steps.values())).keys()):
            return
        trace_step = recording.solver.scheme.trace
        assert trace_step is not None  # `Recording.of` has refused any other scheme.
        for solver, steps in self._steps.items():
            stepping = solver.stepping(recording.run, recording.paths)
            for variant in variants:
                with serial_blas():
                    trace = trace_of(recording, solver)
                    results = trace_step(trace, solver.plan(stepping), stepping, variant)
                program = Program(ops, self._rule(trace, results, self.carried, self._wanted))
                sweep = Sweep(
                    recording.tape,
                    stepping.tau,
                    self._way,
                    variant,
                    program.hook,
                    self.carried.states,
                )
                steps[variant] = sweeping(ops, sweep)
                self._sizes = np.maximum(self._sizes, [*program.places, trace.factors])
        self._bind()

    def _bind(self) -> None:
        """Give the time loop a job whose steps are rows of the tape."""
        recording = self._recording
        nothing = Kernels._make([Hook()] * len(Kernels._fields))
        kernels = [nothing._replace(step=Hook.of_all(own.values())) for own in self._steps.values()]
        job = recording.job.structs[0]._replace(
            batch=self._batch,
            kernels=StructList(nothing, kernels),
            noise=drawn_noise(0, recording.paths.numbers, first_motions(0), -1),
            tau=1.0,
            origin=0,
            colour=Hook(),
            queue=np.zeros(1, np.int64),
        )
        self._job = StructRef(job)
        works = [self._new_work() for _ in range(min(len(recording), self._teams.threads))]
        self._threads = threads_of(works, 1, self._job)

    def _new_work(self) -> Work:
        solver, (fields, nodal, factors) = self._recording.solver, self._sizes.tolist()
        work = solver.new_work(fields, factors, nodal)
        halfway, fine = (
            aligned_zeros((4, *a.shape[1:])) if len(a) else a for a in (work.halfway, work.fine)
        )
        return work._replace(halfway=halfway, fine=fine)

    def reset(self) -> None:
        """Set all the vectors to 0."""
        for array in (*self.carried, self._batch.health):
            array[:] = 0
        self._batch.numbers[:] = 1

    def sweep(self, rows: range, failed: np.ndarray) -> None:
        """Step over these rows of the tape, in their order. Failed samples are left out."""
        self.failed_steps[failed] = 1
        self._learn(set(np.unique(self._recording.tape.variants[~failed][:, rows]).tolist()))
        self._way[:], done = (rows.start, rows.step), 0
        while done < len(rows):
            with deferred_signals():
                done = self._teams.run_slice(
                    self._job, self._threads, self._recording.solver, done, len(rows)
                )

    def sweep_to_the_end(self, rows: range, failed: np.ndarray) -> Array:
        """`sweep` over the last rows of a run, and return the states before the last of them."""
        self.sweep(rows[:-1], failed)
        before = self.carried.states.copy()
        self.sweep(rows[-1:], failed)
        return before

    @property
    def failed_steps(self) -> Array:
        """A view of the step of a sweep at which each sample dropped out, or 0 if it did not."""
        return np.asarray(read(Health, self._batch.health).failed_step)

    @property
    def overflowed(self) -> np.ndarray:
        """Whether each sample has been left out, or its vectors have turned non-finite."""
        return self.failed_steps > 0
