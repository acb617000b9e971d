"""The norms of tangents, and how well a grid resolves them.

A tangent is given as coefficients [sample, vector, field, …], whose fields are ω and any scalar.
"""

import math

import numpy as np

from ..accuracy.health import slip_limit
from ..accuracy.slip import relative_slip
from ..kernels.jit.compiling import Array
from ..kernels.spaces.spectra import spectral_tail, squared_norms
from ..kernels.spaces.tables import unpadded
from ..problem.definition import terms_of
from .grids import GridTransforms
from .recording import Recording

_TAIL_LIMIT, _SLIP_SHARE = 0.025, 0.5
"""A tangent has finer scales than its flow, so its tail may be larger before it draws a warning.
Its growth depends on the layers at the walls, so its slip has this share of the flow's limit."""
_TINY = np.finfo(float).tiny


def velocity_to_scalar_scale(recording: Recording) -> Array:
    """For each sample, the factor that makes its scalar comparable with its velocity."""
    domain, clock, members = recording.solver.problem.domain, recording.clock, recording.members
    if recording.solver.scalar is None:
        return np.ones(len(recording))
    fields = members.fields(recording.batch.fields, clock.tau, ["u", "v", "scalar"])
    length, shares = min(domain.size), domain.weights / domain.weights.sum()
    level = np.sum(shares * fields[:, 2], axis=(1, 2))
    fields[:, 2] -= level[:, None, None]
    u, v, spread = np.sqrt(np.sum(shares * fields**2, axis=(2, 3))).T
    speed = np.hypot(u, v) + length / (clock.tau * clock.steps)
    scalars = (solver.given_scalar for solver in members.solvers)
    lift = np.array([np.hypot(*np.array(scalar.buoyancy, float)) for scalar in scalars if scalar])
    with np.errstate(all="ignore"):  # A uniform scalar has no scale but that of its buoyancy.
        uniform = np.where(lift > 0, lift * length / speed, speed / np.where(level, abs(level), 1))
        return np.nan_to_num(np.where(spread > 1e-9 * abs(level), speed / spread, uniform), nan=1)


class TangentSpace:
    """The energy inner product, with each sample's scalar multiplied by its `scalar_speeds`."""

    def __init__(self, recording: Recording, scalar_speeds: Array) -> None:
        self._solver, self.grid = recording.solver, GridTransforms(recording.solver)
        self.scalar_speeds = scalar_speeds
        self._weights = np.empty((len(recording), 1, 2, *self.grid.metric.shape))
        self._weights[:, 0, 0] = self.grid.metric
        self._weights[:, 0, 1] = scalar_speeds.reshape(-1, 1, 1, 1) ** 2
        self._weights = self._weights[:, :, : 1 + bool(self._solver.scalar)]

    def product(self, a: Array, b: Array) -> Array:
        """The inner products of two sets of tangents, as [sample, vector]."""
        return (self._weights * a * b).sum(axis=(2, 3, 4, 5))

    def norm(self, tangents: Array) -> Array:
        """The norms of tangents, as [sample, vector]."""
        return np.sqrt(self.product(tangents, tangents))

    def of_cotangents(self, cotangents: Array) -> Array:
        """The tangents that represent these cotangents in the inner product."""
        return np.divide(cotangents, self._weights, out=0 * cotangents, where=self._weights > 0)

    def tail_and_slip(self, tangents: Array) -> tuple[Array, Array]:
        """The share of each norm in the spectrum's tail, and the slip along no-slip walls."""
        solver, ops, shape = self._solver, self._solver.ops, tangents.shape[:2]
        tangents = np.nan_to_num(
            tangents / np.maximum(self.norm(tangents), _TINY)[..., None, None, None, None]
        )
        flat = tangents.reshape(-1, *tangents.shape[2:])
        fields = [u := self.grid.velocity_coefficients(flat[:, 0])]
        if solver.scalar:
            speeds = np.repeat(self.scalar_speeds, shape[1])[:, None, None, None]
            fields.append(ops.coefficients(speeds * self.grid.scalars(flat[:, 1:])))
        tails = sum(
            spectral_tail(ops.domain, unpadded(field, ops.positions)) ** 2 * squared_norms(field)
            for field in fields
        )
        slips = relative_slip(solver, u, np.ones(len(u)), with_lid=False)
        return np.sqrt(tails).reshape(shape), slips.reshape(shape)

    def resolution_warning(self, tail: float, slip: float) -> str:
        """A clause on what a tail and a slip show to be wrong with the grid, or "" if nothing."""
        problem = self._solver.problem
        if tail > _TAIL_LIMIT * max(term.tail for term in terms_of(problem)):
            return f"the tail of the spectrum holds {tail:.0%} of their norm"
        if slip > _SLIP_SHARE * slip_limit(problem):
            return f"they slip along the no-slip walls at {min(slip, 1):.0%} of their speed"
        return ""

    def step_error(self, before: Array, after: Array) -> Array:
        """A rough relative error of the step between these tangents, as [sample, vector].

        It is that of a wave which grows and turns as much in a step. Decay counts only where the
        scheme does not take it exactly.
        """
        old, new, order = self.norm(before), self.norm(after), self._solver.scheme.order
        with np.errstate(all="ignore"):
            turn = np.arccos(np.clip(self.product(before, after) / (old * new), -1, 1))
            growth = np.log(new / old).clip(-np.inf if self._solver.context.steps_psi else 0)
            error = np.hypot(growth, turn) ** (order + 1) / math.factorial(order + 1)
        return np.where((old > 0) & (new > 0), error, 0)
