"""Particles that the flow carries."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from ..errors import InputError, about
from ..expressions.arguments import whole
from ..expressions.parametric import amount
from ..kernels.jit.compiling import Array
from ..kernels.particles.motion import PARTS
from ..options.types import Coefficient, Fields
from .domains import Domain
from .labelled.axes import point_pairs
from .labelled.grids import real_array, within_walls

_MOST = 10**7
_GENERATOR_KEY = 0x70617274  # It sets their places apart from all else that a sample draws.


def checked_points(points: Any) -> Array:
    """Points as a read-only array (particle, part) or (sample, particle, part)."""
    if "particle_x" in getattr(points, "data_vars", ()):
        last = points.sortby("time").isel(time=-1) if "time" in points.dims else points
        last = last if "particle" in last.dims else last.expand_dims("particle")
        parts = [last[name] for part in PARTS if (name := f"particle_{part}") in last]
        points = np.stack([part.transpose(..., "particle") for part in parts], axis=-1)
    elif "problem" in getattr(points, "attrs", ()):
        raise InputError("the result has no particles; give their places")
    elif hasattr(points, "columns") or hasattr(points, "data_vars"):
        points = point_pairs(points)
    array = np.array(real_array(points), float, ndmin=2)
    if array.ndim > 3 or array.shape[-1] not in (2, 4) or not array.size:
        raise InputError(f"the shape is {array.shape}; give (particle, 2) or (sample, particle, 2)")
    if not np.isfinite(array).all():
        raise InputError("some points are not finite; drop them")
    array.flags.writeable = False
    return array


def within(domain: Domain, points: Array) -> Array:
    """A copy of some points, which must lie between any walls."""
    points = points.copy()
    for axis, reach in enumerate(domain.reaches()):
        if reach is None:
            points[..., axis] = own = within_walls(domain, axis, points[..., axis])
            domain.interpolation(axis, np.array([own.min(), own.max()]))
    return points


@dataclass(frozen=True, init=False, eq=False)
class Particles:
    """Particles that move with the flow, and do not act on it. Walls reflect them.

    Without inertia each obeys dX = u(X) dt + √(2κ) dB. With it, its velocity V obeys
    T dV = (u(X) - V) dt + √(2κ) dB. A result has their paths as `particle_x` and `particle_y`, and
    any velocities as `particle_u` and `particle_v`.

    Args:
        points: Their places at the start (length), as an array (particle, 2) or (sample, particle,
            2). For a count, each sample draws so many from the uniform law. A result gives its
            last particles. Two more columns are velocities, which are the fluid's by default.
        diffusivity: κ (length²/time), which is at least 0. By default it is 0, or that of a result.
        response_time: T (time), with the same default. At 0 they have no inertia.

    Example:
        >>> floats = sv.Particles([(0.5, 0.5), (0.51, 0.5)], diffusivity=1e-4)
    """

    points: int | Array
    diffusivity: Coefficient = 0.0
    response_time: Coefficient = 0.0
    _time: ClassVar[float] = 0.0  # That of a result which gave the points.

    def __init__(
        self,
        points: int | Fields,
        diffusivity: Coefficient | None = None,
        response_time: Coefficient | None = None,
    ) -> None:
        earlier = json.loads(getattr(points, "attrs", {}).get("problem", "{}")).get("particles", {})
        diffusivity = earlier.get("diffusivity", 0) if diffusivity is None else diffusivity
        response_time = earlier.get("response_time", 0) if response_time is None else response_time
        with about("particles"):
            is_count = not hasattr(points, "data_vars") and np.ndim(np.array(points, object)) == 0
            checked = {
                "points": whole("their count", points, 1, _MOST)
                if is_count
                else checked_points(points),
                "diffusivity": amount("diffusivity", diffusivity, 0),
                "response_time": amount("response_time", response_time, 0),
            }
        if earlier and "time" in getattr(points, "coords", ()):
            checked["_time"] = float(np.max(cast(Any, points)["time"]))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return self.points if isinstance(self.points, int) else self.points.shape[-2]

    def __hash__(self) -> int:
        return hash((len(self), self.diffusivity, self.response_time))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Particles)
            and (self.diffusivity, self.response_time) == (other.diffusivity, other.response_time)
            and np.array_equal(self.points, other.points)
        )

    @property
    def parts(self) -> tuple[str, ...]:
        """Those of x, y, u and v that they have."""
        return PARTS if self.response_time else PARTS[:2]

    @property
    def diffused_until(self) -> float:
        """The time up to which an earlier run has used their random numbers, or 0."""
        return self._time if self.diffusivity else 0.0

    @property
    def are_random(self) -> bool:
        return isinstance(self.points, int) or bool(self.diffusivity)

    def start(self, domain: Domain, seed: int, sample: int, row: int) -> Array:
        """One sample's particles as (part, particle). A velocity that is not given is NaN."""
        if isinstance(self.points, int):
            rng = np.random.default_rng([_GENERATOR_KEY, seed, sample])
            points = domain.origin + domain.size * rng.random((self.points, 2))
        else:
            points = within(domain, self.points[row] if self.points.ndim == 3 else self.points)
        state = np.full((len(PARTS), len(self)), np.nan if self.response_time else 0.0)
        given = points.T[: len(self.parts)]
        state[: len(given)] = given
        return state
