"""Initial conditions other than two components: ψ, ω, and the state of an earlier run."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError, about
from ..expressions.signatures import STATE
from ..kernels.jit.compiling import Array
from ..options.types import ScalarInput
from .domains import Domain
from .fields import SEEDED, CheckedScalar, checked_scalar
from .labelled.grids import GridField, interpolation_matrix

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, init=False)
class StreamFunction:
    """A start that is given by its stream function ψ.

        (u, v) = (∂ψ/∂y, -∂ψ/∂x)

    Args:
        psi: ψ (length²/time), as an expression in x and y, a function of (x, y) or of (x, y, rng),
            or an array [x, y] or [sample, x, y]. It may rise along a periodic axis, which gives a
            mean flow.

    Example:
        >>> start = sv.StreamFunction("0.1 * sin(pi*x)^2 * sin(pi*y)^2")
    """

    psi: CheckedScalar

    def __init__(self, psi: ScalarInput | GridField) -> None:
        with about("stream function"):
            object.__setattr__(self, "psi", checked_scalar(psi, "xy", SEEDED))


def _checked_curl(omega: ScalarInput | GridField) -> CheckedScalar:
    """A field of x and y if it can be read as one, or else an expression for a force."""
    if not isinstance(omega, str):
        return checked_scalar(omega, "xy", SEEDED)
    if getattr(omega, "variables", ()) != STATE:  # No force has taken it yet.
        with contextlib.suppress(InputError):
            return checked_scalar(omega, "xy")
    return checked_scalar(omega, STATE)


@dataclass(frozen=True, init=False)
class Vorticity:
    """A start, a force or a mode of noise that is given by its curl ω.

    It has no divergence, no mean, and no part through any wall.

        ω = ∂v/∂x - ∂u/∂y

    Args:
        omega: ω (1/time), in any form that `StreamFunction` takes. For a force it has the
            dimension 1/time², and an expression may read all that one for a force may.

    Example:
        >>> start = sv.Vorticity("cos(x) + cos(2*y)")
    """

    omega: CheckedScalar

    def __init__(self, omega: ScalarInput | GridField) -> None:
        with about("vorticity"):
            object.__setattr__(self, "omega", _checked_curl(omega))


POTENTIALS: dict[str, type[StreamFunction | Vorticity]] = {
    "stream_function": StreamFunction,
    "vorticity": Vorticity,
}


def potential_of(initial: object) -> tuple[str, CheckedScalar] | None:
    """The name and the field of an initial condition that is given by ψ or ω, else None."""
    if isinstance(initial, StreamFunction):
        return "stream_function", initial.psi
    return ("vorticity", initial.omega) if isinstance(initial, Vorticity) else None


def field_of(given: object) -> Any:
    """The ψ of a `StreamFunction`, the ω of a `Vorticity`, or else the value itself."""
    return potential[1] if (potential := potential_of(given)) else given


def time_of(initial: object) -> float | None:
    """The time of an initial condition from an earlier run: NaN if unknown, None if from no run."""
    start = field_of(initial)
    parts = start if isinstance(start, tuple) else [start]
    times = (part.time for part in parts if isinstance(part, SavedVelocity | GridField))
    return next((time for time in times if time is not None), None)


class SchemeHistory(NamedTuple):
    """The history that an earlier run's scheme held for each sample at its end."""

    scheme: str
    tau: float
    arrays: dict[str, Array]


class EarlierRun(NamedTuple):
    """What a restarted run needs to know about the run that it continues."""

    seed: int
    first_sample: int | None  # None if the samples' numbers are not consecutive.
    tau: float
    problem: dict[str, Any]  # As the result describes it.
    paths: tuple[int, ...] | None = None  # The samples' Brownian paths, if the run was given any.
    parameters: dict[str, Array] | None = None  # The samples' values, if they differ.


class FramesFile(NamedTuple):
    """A trajectory on disk, and the sample that was selected from it."""

    path: Path
    mark: str  # Identifies the run that wrote the file, since another may replace it.
    sample: int | None


@dataclass(frozen=True, eq=False)
class SavedVelocity:
    """The velocity of an earlier result, on that result's grid."""

    domain: Domain
    values: Array  # [component, x, y], or [sample, component, x, y].
    time: float | None = None  # The time of the velocity in the earlier run.
    first_sample: int = 0  # The number of the first sample, if the numbers are consecutive.
    memory: SchemeHistory | None = None
    scalars: Mapping[str, Array] = field(default_factory=dict)  # The values of each, by its name.
    earlier: EarlierRun | None = None
    other_times: xr.Dataset | FramesFile | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out a dataset of other times, which would travel with every Dask task."""
        kept = self.other_times if isinstance(self.other_times, FramesFile) else None
        return vars(self) | {"other_times": kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases kept a scalar without a name apart from those with one."""
        unnamed, named = state.pop("scalar", None), state.pop("named_scalars", None)
        scalars = (named or {}) if unnamed is None else {"scalar": unnamed}
        vars(self).update({"scalars": scalars} | state)

    def on(self, domain: Domain, other: Array | None = None) -> Array:
        """The velocity, or another field of the result, on another grid of the same rectangle."""
        old, values = self.domain, self.values if other is None else other
        slack = 1e-12 * np.array(old.size) + np.spacing(np.abs(old.origin))
        if (abs(np.subtract([old.size, old.origin], [domain.size, domain.origin])) > slack).any():
            raise InputError(
                f"the result has size {old.size} and origin {old.origin}; give the domain the same"
            )
        if type(old) is type(domain) and old.modes == domain.modes:
            return values
        x, y = (
            interpolation_matrix(old, k, p, domain.reaches()[k])
            for k, p in enumerate((domain.x, domain.y))
        )
        return x @ values @ y.T


def generator(
    seed: int, sample: int, of_scalar: bool = False, place: int = 0
) -> np.random.Generator:
    """The generator of one sample's initial condition. It is independent of the Brownian path.

    Each scalar has its own, by its `place` among those of the problem.
    """
    key = np.array([seed, sample + 2**63 * of_scalar], np.uint64)
    return np.random.Generator(np.random.Philox(counter=place << 128, key=key))
