"""The initial velocity of each sample, made to fit the constraints."""

import copy
import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, RestartWarning, warn
from ..expressions.arguments import whole
from ..inputs.fields import is_array
from ..inputs.random_field import RandomField, RandomStream
from ..inputs.reading.vorticity import vorticity_velocity
from ..inputs.starts import POTENTIALS, SavedVelocity, field_of, generator
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import SIDES, Rectangle
from ..options.runs import LAST_FIRST_SAMPLE
from ..problem.definition import Problem, stacked_starts, start_inputs, start_on_grid

LARGE_SLIP = 0.05
"""A slip at a wall, over the largest speed. Less is what a projection scheme leaves."""

POOLED = 2**40
"""Samples from this number on, which are those of `mlmc`, take a problem's given starts in turn."""


@dataclasses.dataclass(frozen=True, eq=False)
class ProjectedStart:
    """A velocity that is free of divergence and keeps to the walls."""

    coefficients: Array
    given: Array | None  # The velocity on the grid that it was made from, or None if that is 0.
    slipped: bool

    def change(self, ops: FieldOps) -> float:
        """Its distance from the given velocity, as a share of that one's norm."""
        return ops.latest("change of the start", self, lambda: self._distance(ops, projected=True))

    def unresolved(self, ops: FieldOps) -> float:
        """The share of the given velocity's norm that lies in waves which the domain drops."""
        return self._distance(ops, projected=False)

    def _distance(self, ops: FieldOps, projected: bool) -> float:
        if self.given is None:
            return 0.0
        coefficients = self.coefficients if projected else ops.coefficients(self.given)
        weights, largest = ops.domain.weights, np.abs(self.given).max()
        before, change = (
            (weights * (field / largest) ** 2).sum()
            for field in (self.given, ops.values(coefficients) - self.given)
        )
        return math.sqrt(change / before)


def without_slip(domain: Any, u: Array, tolerance: float = 1e-9) -> Array | None:
    """A velocity made to stick to the walls, though it keeps its speed along a lid, or None."""
    clamped: Array | None = domain.without_slip(u, tolerance)
    if clamped is None or not domain.has_lid:
        return clamped
    sliding = dataclasses.replace(domain, lid=0, walls=(*domain.walls[:-1], "free-slip"))
    clamped = sliding.without_slip(u, -1.0)
    return clamped


def is_flow_under_a_lid(domain: Rectangle, u: Array) -> bool:
    """Whether it slips no more than a run under a lid does, where a corner may move with it."""
    if not domain.has_lid:
        return False
    for wall in domain.WALLS:
        axis, end = SIDES[wall]
        along = np.take(u, end, axis + 1) / (np.abs(u).max() or 1.0)
        held = along[[axis]] if wall == "top" or wall in domain.free_walls else along
        shares = domain.weights.sum(axis) / domain.weights.sum()
        if shares @ (held**2).sum(axis=0) > LARGE_SLIP**2 + shares[-1] * (len(domain.WALLS) > 2):
            return False
    return True


def projected_start(
    ops: FieldOps, given: Array, may_slip: bool = False, linear: bool = False
) -> ProjectedStart:
    """The nearest admissible velocity to one on the grid.

    With `linear` it is fitted to the walls even if it does not slip, which changes it by no more
    than the grid's error. A small slip then makes no jump, so the result has a derivative.
    """
    if not given.any():
        return ProjectedStart(ops.zeros(2), None, False)
    clamped = None if may_slip else without_slip(ops.domain, given)
    slipped = clamped is not None
    if linear and not (slipped or may_slip):
        clamped = without_slip(ops.domain, given, -1.0)
    u = ops.coefficients(given if clamped is None else clamped)
    u -= ops.gradient_part(u)
    return ProjectedStart(u, given, slipped)


class _Ramp(NamedTuple):
    """The coordinate along a periodic axis, whose jump shows in the shortest waves."""

    across: Array  # The weights of the mean across the axis.
    waves: NDArray[np.complex128]  # The last third of its spectrum.
    fit: Array  # Its product with a profile is the slope that explains those waves best.
    length: float


@functools.lru_cache(maxsize=8)
def _ramp(domain: Rectangle, axis: int) -> _Ramp:
    weights, points = domain.weights.sum(axis=axis), (domain.x, domain.y)[axis]
    n, waves = len(points), np.fft.rfft(points)
    waves[: n // 3] = 0
    fit = n * np.fft.ifft(waves, n).real / np.vdot(waves, waves).real
    return _Ramp(weights / weights.sum(), waves[n // 3 :], fit, np.ptp(points))


def mean_slope(domain: Rectangle, psi: Array, axis: int) -> float:
    """The rise of ψ along a periodic axis: the ramp that its shortest waves belong to, if any."""
    if domain.reaches()[axis] is None:
        return 0.0
    ramp = _ramp(domain.geometry, axis)
    profile = (psi.T if axis else psi) @ ramp.across
    slope = float(ramp.fit @ (profile - profile[0]))
    if not abs(slope) * ramp.length > 1e-9 * (psi.max() - psi.min()):
        return 0.0
    waves = np.fft.rfft(profile)[len(profile) // 3 :]
    explains = np.linalg.norm(waves - slope * ramp.waves) < 0.3 * np.linalg.norm(waves)
    return slope if explains else 0.0


def stream_velocity(ops: FieldOps, psi: Array) -> Array:
    """(∂ψ/∂y, -∂ψ/∂x) on the grid, with the mean flow."""
    domain = ops.domain
    along_x, along_y = (mean_slope(domain, psi, axis) for axis in (0, 1))
    if not (along_x or along_y):
        return ops.values(ops.rotated_gradient(ops.coefficients(psi)))
    rest = psi - along_x * domain.x[:, None] - along_y * domain.y
    mean = np.array([along_y, -along_x])[:, None, None]
    return ops.values(ops.rotated_gradient(ops.coefficients(rest))) + mean


def _is_text(initial: object) -> bool:
    """Whether a start consists of expressions and numbers, so that equal ones give equal fields."""
    start = field_of(initial)
    return all(
        isinstance(part, str | float) for part in (start if isinstance(start, tuple) else [start])
    )


class Starts:
    """The start of any sample of a problem, which depends on the seed and its number alone."""

    def __init__(self, ops: FieldOps, problem: Problem, steps_psi: bool = False) -> None:
        self.ops, self.problem, initial = copy.copy(ops), problem, problem.initial
        self.ops.domain = problem.domain  # Its lid may be a member's own.
        self._linear = steps_psi and not problem.domain.has_lid  # A lid may be met.
        self.random = (
            RandomStream(initial, ops.domain) if isinstance(initial, RandomField) else None
        )
        if _is_text(initial) and not problem.domain.has_lid:
            key = initial, self._linear
            self._given, self._common = ops.latest("start", key, self._on_the_grid)
        else:
            self._given, self._common = self._on_the_grid()

    def _on_the_grid(self) -> tuple[dict[str, Array], ProjectedStart | None]:
        """The given values, and the start that all samples have, if they have one."""
        given = start_on_grid(self.problem)
        is_stacked = any(v.ndim > (2 if n in POTENTIALS else 3) for n, v in given.items())
        return given, None if self.problem.draws_its_start or is_stacked else self.projected(given)

    @property
    def are_equal(self) -> bool:
        """Whether all samples have the same start."""
        return self._common is not None

    def projected(self, given: dict[str, Array], linear: bool = False) -> ProjectedStart:
        """The projected start, from values on the grid under the name of their form."""
        if not given:
            return ProjectedStart(self.ops.zeros(2), None, False)
        ((form, values),) = given.items()
        if form == "vorticity":
            values = vorticity_velocity(self.ops, values)
        elif form == "stream_function":
            values = stream_velocity(self.ops, values)
        # A projection scheme leaves a slip of the size of its error, so a saved velocity keeps it.
        is_plain = form == "initial" and is_array(self.problem.initial) and not linear
        is_saved = form == "saved_velocity" or (
            is_plain and is_flow_under_a_lid(self.ops.domain, values)
        )
        return projected_start(self.ops, values, is_saved, linear or self._linear)

    def of(
        self, seed: int, sample: int, first_sample: int, rng: np.random.Generator | None = None
    ) -> ProjectedStart:
        """The start of a sample in a run that begins with `first_sample`.

        A drawn one comes from `rng`, which is the sample's own generator by default.
        """
        if self._common is not None:
            return self._common
        if self.random is not None:
            psi = self.random.draw(rng or generator(seed, sample))
            return self.projected({"stream_function": psi})
        if self.problem.draws_its_start:
            return self.projected(start_inputs(self.problem, rng or generator(seed, sample)))
        row = self.row(sample, first_sample)
        return self.projected({form: values[row] for form, values in self._given.items()})

    def row(self, sample: int, first_sample: int) -> int:
        """Which of the given starts a sample takes."""
        if (count := self.problem.starts) is None:
            return 0
        if sample >= POOLED:
            return sample % POOLED % count
        return sample - first_row(self.problem, first_sample)


def first_row(problem: Problem, first_sample: int) -> int:
    """The number of the sample that takes the first of the given starts."""
    label = getattr(problem.initial, "first_sample", 0)
    return label if first_sample >= label else 0


def _mean_start(result: SavedVelocity) -> SavedVelocity:
    """The mean of a result's flows and scalars, for a run that has more samples than it."""
    warn(
        RestartWarning,
        f"the result has only {len(result.values)} samples, so all start from the mean of an "
        "ensemble, which is smoother than any of them; run as many samples as it has, or select "
        "one",
    )
    scalars = {name: values.mean(axis=0) for name, values in result.scalars.items()}
    return SavedVelocity(result.domain, result.values.mean(axis=0), result.time, scalars=scalars)


def with_enough_starts(problem: Problem, first_sample: Any, samples: int) -> Problem:
    """The problem, if it has a start for each sample of a run."""
    first = whole("first_sample", first_sample, 0, LAST_FIRST_SAMPLE)
    count, initial = problem.starts, problem.initial
    if count is None or first >= POOLED or first + samples - first_row(problem, first) <= count:
        return problem
    owners = [name for name, _ in stacked_starts(problem)]
    if isinstance(initial, SavedVelocity) and "initial" in owners:
        if samples == count:
            renumbered = dataclasses.replace(initial, first_sample=first)
            return dataclasses.replace(problem, initial=renumbered)
        if set(owners) <= {"initial", *initial.scalars}:
            return dataclasses.replace(problem, initial=_mean_start(initial))
    raise InputError(
        f"{owners[-1]} has {count} starts, and the run goes up to sample {first + samples - 1}; "
        "give more of them, or lower samples"
    )
