"""Tangents that follow a run and are made orthonormal every few steps (Benettin, 1980)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..inputs.labelled.grids import regridded
from ..inputs.starts import generator
from ..kernels.adjoint.rules import Wanted, tangent_of
from ..kernels.jit.compiling import Array
from ..options.times import Clock
from .recording import Recording
from .sweeps import Sweeper
from .tangents import TangentSpace

FIELDS_OF_A_VECTOR = 24
"""The memory of one vector, in fields: its state, its values on the grid and the copies of QR."""
_LEAST_SHARE = 1e-11
"""If a smaller share of a vector is orthogonal to the others, rounding sets its exponent."""


class Tangents:
    """Each sample's tangent vectors, with the logarithms of their growth since the start.

    The recording must have a tape. The vectors are made orthonormal whenever the tape is full, or
    sooner.
    """

    def __init__(self, recording: Recording, count: int, scalar_speeds: Array) -> None:
        self.recording, self.space = recording, TangentSpace(recording, scalar_speeds)
        solver, self.step = recording.solver, 0
        self.sweeper = Sweeper(recording, tangent_of, Wanted(False, frozenset()), count)
        self.states = self.sweeper.carried.states.reshape(
            len(recording), count, -1, *solver.ops.shape
        )
        self.growth = np.zeros((len(recording), count))
        self.is_hidden = np.zeros(len(recording), bool)  # Whether rounding hides an exponent.
        self._scales = np.ones((len(recording), 1, 1 + self.states.shape[2], 1, 1))
        self._scales[:, 0, 2:] = scalar_speeds.reshape(-1, 1, 1, 1)
        self._root_weights = self._scales * np.sqrt(solver.problem.domain.weights)

    def draw(self) -> None:
        """Start from white noise, which has a part along every direction."""
        seed, shape = self.recording.experiment.sampling.seed, self._root_weights.shape[2:]
        rngs = (generator(seed, n + 2**61) for n in self.recording.members.numbers)
        draws = [rng.normal(size=(self.states.shape[1], *shape)) for rng in rngs]
        self._set(np.array(draws) / self._scales)
        self._orthonormalise()

    def fields(self) -> Array:
        """u, v and any scalar on the grid, as [sample, vector, field, x, y]."""
        parts = [self.space.grid.velocities(self.states[:, :, 0])]
        if self.states.shape[2] > 1:
            parts.append(self.space.grid.scalars(self.states[:, :, 1:]))
        return np.concatenate(parts, axis=2)

    def _set(self, fields: Array) -> None:
        self.states[:, :, 0] = self.space.grid.omega_of(fields[:, :, :2])
        if fields.shape[2] > 2:
            self.states[:, :, 1] = self.space.grid.theta_of(fields[:, :, 2])

    def _orthonormalise(self) -> Array:
        """Make the vectors orthonormal by QR, and return the logarithm of each one's growth."""
        fields = self.fields() * self._root_weights
        good = np.isfinite(fields).all(axis=(1, 2, 3, 4)) & ~self.sweeper.overflowed
        fields[~good] = 0
        q, r = np.linalg.qr(fields.reshape(*fields.shape[:2], -1).swapaxes(1, 2))
        self._set(q.swapaxes(1, 2).reshape(fields.shape) / self._root_weights)
        growth = np.abs(np.diagonal(r, axis1=1, axis2=2))
        self.is_hidden |= good & (growth <= _LEAST_SHARE * np.linalg.norm(r, axis=1)).any(axis=1)
        with np.errstate(divide="ignore"):
            return np.where(good[:, None], np.log(growth), np.nan)

    def advance(self, goal: int) -> Iterator[None]:
        """Go on to this step, and yield each time that the vectors are orthonormal."""
        recording, stride = self.recording, self.recording.rows
        while self.step < goal:
            first = self.step % stride
            recording.advance(stop := min(goal, self.step - first + stride), False)
            self.sweeper.sweep(range(first, first + stop - self.step), recording.failed)
            self.growth, self.step = self.growth + self._orthonormalise(), stop
            yield

    def rates_from_here(self, clock: Clock, modes: tuple[int, int] | None = None) -> Array:
        """The rates at which copies of the vectors grow on another clock, and on any other grid."""
        count, source = self.states.shape[1], self.recording
        recording = source.restarted(clock, modes, FIELDS_OF_A_VECTOR * count)
        recording.take_state_of(source)
        recording.make_tape(source.rows)
        copies = Tangents(recording, count, self.space.scalar_speeds)
        domains = source.solver.problem.domain, recording.solver.problem.domain
        copies._set(regridded(self.fields(), *domains))
        copies._orthonormalise()
        for _ in copies.advance(clock.steps):
            pass
        return copies.growth / (clock.steps * clock.tau)
