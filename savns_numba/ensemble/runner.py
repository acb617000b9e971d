"""Advancing samples in this process, in slices short enough for progress and Ctrl-C."""

import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..kernels.fields.workspace import aligned_zeros, new_pool
from ..kernels.jit.compiling import Array
from ..kernels.jit.threads import advance_batch
from ..kernels.random.brownian import tree_shape
from ..kernels.terms import equation as model
from ..kernels.terms.sine_modes import factor_size
from ..kernels.time_loop import Batch, Crew
from ..results.statistics import Tally
from .experiment import Experiment, Outcome
from .solver import Solver

_SLICE_SECONDS = 0.15
BATCH_BYTES = 2**24
_TEAM_BYTES = 2**15
"""The least part of a field that a member of a team should have, or barriers cost too much."""


@dataclass
class Flight:
    """The samples that follow a tally, part of the way through their legs."""

    count: int
    outcomes: list[Outcome] = field(default_factory=list)  # The last belongs to the current leg.
    step: int = 0
    states: Array | None = None  # None between legs.


@dataclass
class Progress:
    """How far a run has come. A checkpoint holds exactly this."""

    tally: Tally = field(default_factory=Tally)
    flight: Flight | None = None

    def steps_done(self, experiment: Experiment) -> int:
        """Time steps so far, over all samples."""
        done = (self.tally.stop - self.tally.start) * experiment.steps
        if self.flight and self.flight.outcomes:
            earlier = sum(outcome.leg.stops[-1] for outcome in self.flight.outcomes[:-1])
            done += self.flight.count * (earlier + self.flight.step)
        return done


class Runner:
    """Runs experiments on one problem, on a fixed number of threads."""

    def __init__(self, solver: Solver, threads: int) -> None:
        self.solver, self.threads = solver, threads
        self._pool = new_pool(solver.grid.space.layout, threads)
        self._factors = aligned_zeros((threads, factor_size(solver.noise)))
        self._step_seconds = 0.0  # Measured, for one sample on one thread.

    def warm_up(self, experiment: Experiment, samples: int) -> None:
        """Compile or load all that the experiment needs, by a leg of no steps."""
        leg = experiment.legs[0]._replace(stops=(0,), records=())
        idle = Experiment(experiment.problem, experiment.scheme, 0, 0, (leg,), experiment.measure)
        for count in sorted({1, min(samples, self.threads)}):
            flight = Flight(count)
            for _ in self._fly(idle, Tally(), flight, self.solver.grid.zeros(0)):
                pass
        self.solver.grid.fields(flight.outcomes[0].states[0], leg.tau)

    def slices(
        self, experiment: Experiment, progress: Progress, stop: int
    ) -> Generator[None, None, None]:
        """Advance `progress` to position `stop`, yielding whenever it is fit to be saved.

        The experiment's increments, if any, begin at the start of the tally.
        """
        probes = self.solver.probe_fields(experiment.probes)
        most = max(1, BATCH_BYTES // (experiment.sample_bytes * self.threads)) * self.threads
        while (left := stop - progress.tally.stop) > 0:
            if progress.flight is None:
                count = min(left, most)
                progress.flight = Flight(count - count % self.threads or count)
            yield from self._fly(experiment, progress.tally, progress.flight, probes)
            progress.tally.add(*self._measure(experiment, progress.flight.outcomes))
            progress.flight = None
            yield

    def _start_leg(self, experiment: Experiment, flight: Flight) -> None:
        leg = experiment.legs[len(flight.outcomes)]
        state = self.solver.initial_state(leg.tau)
        flight.step, flight.states = 0, aligned_zeros((flight.count, *state.shape))
        flight.states[:] = state
        scalars = np.zeros((flight.count, model.SCALARS))
        scalars[:, [model.XI, model.ETA, model.OLD_XI]] = 1
        series = np.full((flight.count, len(leg.records), experiment.columns), np.nan)
        flight.outcomes.append(Outcome(leg, [], scalars, series))

    def _fly(
        self, experiment: Experiment, tally: Tally, flight: Flight, probes: Array
    ) -> Iterator[None]:
        size = max(1, min(self.threads // flight.count, experiment.field_bytes // _TEAM_BYTES))
        threads = min(self.threads, size * flight.count)
        rounds = -(-flight.count // (threads // size)) / size
        increments = np.zeros((0, 0, 0))
        if experiment.increments is not None:
            increments = experiment.increments[tally.stop - tally.start :][: flight.count]

        while flight.states is not None or len(flight.outcomes) < len(experiment.legs):
            if flight.states is None:
                self._start_leg(experiment, flight)
            assert flight.states is not None
            leg, saved, scalars, series = flight.outcomes[-1]
            tables = self.solver.model(leg.tau)
            trees = aligned_zeros((threads, *tree_shape(leg.tau, tables.noise.modes)))
            crew = Crew(size, np.zeros(1, np.int64), self._pool, trees, self._factors)
            batch = Batch(
                experiment.seed,
                experiment.first_sample + tally.stop,
                flight.states,
                scalars,
                series,
                np.array(leg.records, np.int64),
                probes,
                increments,
            )
            while len(saved) < len(leg.stops):
                cost = rounds * (self._step_seconds or 4 * experiment.step_seconds)
                goal = leg.stops[len(saved)]
                end = min(goal, flight.step + max(1, int(_SLICE_SECONDS / cost)))
                alive, began = not scalars[:, model.FAILED_STEP].any(), time.perf_counter()
                advance_batch(
                    self.solver.grid.space, tables, batch, crew, threads, flight.step, end
                )
                if alive and end > flight.step and not scalars[:, model.FAILED_STEP].any():
                    self._step_seconds = (
                        (time.perf_counter() - began) / (end - flight.step) / rounds
                    )
                flight.step = end
                if end == leg.stops[-1]:
                    saved.append(batch.states)
                    flight.states = None
                elif end == goal:
                    saved.append(batch.states.copy())
                yield

    def _measure(
        self, experiment: Experiment, outcomes: list[Outcome]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        scalars = np.array([outcome.scalars for outcome in outcomes])
        failed = scalars[..., model.FAILED_STEP]
        for outcome, steps in zip(outcomes, failed, strict=True):
            for stop, states in zip(outcome.leg.stops, outcome.states, strict=True):
                states[(steps > 0) & (steps <= stop)] = np.nan
        times = np.where(failed > 0, failed, np.nan) * [[leg.tau] for leg in experiment.legs]
        with np.errstate(over="ignore", invalid="ignore"):
            rows, fields = experiment.measure(self.solver.grid, outcomes)
        health = {
            "failed_at": np.fmin.reduce(times),
            "xi_drift": scalars[..., model.XI_DRIFT].max(axis=0),
            "eta_drift": scalars[..., model.ETA_DRIFT].max(axis=0),
        }
        return rows | health, fields
