"""Which of a sample's Brownian motions drives each mode of a noise, and users' own increments.

Modes are numbered as on an infinite grid, so their numbers do not depend on the resolution. Each
noise is numbered after the one before, or from a far offset if that has infinitely many.
"""

import math
from typing import Any

import numpy as np

from ..errors import InputError, about
from ..expressions.arguments import whole
from ..inputs.domains import Domain, Periodic
from ..inputs.labelled.grids import real_array
from ..inputs.noises import (
    AnyNoise,
    RingNoise,
    SpectralNoise,
    as_waves,
    half_plane,
    is_retained,
    motion_numbers,
    ring_waves,
)
from ..inputs.random_field import spectrum_values
from ..kernels.jit.compiling import Array, Indices
from ..kernels.random.brownian import MOST_MOTIONS
from ..kernels.random.philox import NORMALS
from ..kernels.random.source import MOST_AREA_LEVELS, GivenPaths
from .definition import Problem, noises_of, typical

_FAR_OFFSET = MOST_MOTIONS // 2
_MOST_WAVES = 2**22
_LONGEST_SPECTRUM = 128
"""A spectrum that forces a wave between this wavenumber and twice it counts as infinite."""


def _forced_waves(noise: SpectralNoise, domain: Periodic, reaches: Indices) -> Indices | None:
    """The wavenumbers up to `reaches` that a spectrum forces, or None if they cannot be found."""
    if 2 * np.prod(reaches + 1.0) > _MOST_WAVES:
        return None
    m, unit = half_plane(domain, reaches), 2 * np.pi / np.array(domain.size)
    try:
        return m[spectrum_values(noise.spectrum, np.hypot(*(m * unit).T)) > 0]
    except InputError:  # The spectrum is valid only on the problem's own grid.
        return None


def _numbers_on_grid(noise: AnyNoise, domain: Domain) -> Indices:
    """The numbers, within one noise, of the motions that the grid retains."""
    waves = None
    if isinstance(domain, Periodic) and isinstance(noise, RingNoise):
        waves = ring_waves(noise, domain)
    elif isinstance(domain, Periodic) and isinstance(noise, SpectralNoise):
        size = np.array(domain.size)
        square = size * max(domain.reaches() / size) * (1 + 1e-6)
        waves = _forced_waves(noise, domain, np.minimum(square, _MOST_WAVES).astype(int))
    if waves is None or not isinstance(domain, Periodic):
        return np.arange(motion_numbers(noise, domain).size)
    return np.flatnonzero(np.repeat(is_retained(waves, domain), 2))


def _reserved_count(noise: AnyNoise, domain: Domain) -> int:
    """How many numbers are reserved for a noise that comes first."""
    if isinstance(domain, Periodic) and isinstance(noise, RingNoise):
        return 2 * len(ring_waves(noise, domain))
    if isinstance(domain, Periodic) and isinstance(noise, SpectralNoise):
        waves = _forced_waves(noise, domain, np.full(2, 2 * _LONGEST_SPECTRUM))
        ends = waves is not None and np.abs(waves).max() <= _LONGEST_SPECTRUM
        return 2 * len(waves) if waves is not None and ends else _FAR_OFFSET
    return motion_numbers(noise, domain).size


def path_numbers(problem: Problem) -> Indices:
    """For each of `Problem.motions`, its number in the sample's Brownian path."""
    domain = problem.domain
    noises = [as_waves(noise, domain) for noise in noises_of(problem)]
    if len(noises) < 2:
        return _numbers_on_grid(noises[0], domain) if noises else np.arange(0)
    parts, first = [], 0
    for noise in noises[:-1]:
        own, length = _numbers_on_grid(noise, domain), _reserved_count(noise, domain)
        length = min(length, _FAR_OFFSET // (len(noises) - 1))
        parts.append(first + np.where(own < length, own, _FAR_OFFSET + own))
        first += length
    numbers = np.concatenate([*parts, first + _numbers_on_grid(noises[-1], domain)])
    fit = numbers.max() < MOST_MOTIONS and len(np.unique(numbers)) == len(numbers)
    return numbers if fit else np.arange(len(numbers))


def flat_motions(problem: Problem) -> int:
    """How many motions of `kernels.brownian_increments` it takes to hold those of a problem."""
    return int(path_numbers(problem).max(initial=-1)) + 1


def area_levels_of(problem: Problem) -> int:
    """The levels of the Brownian tree that give the Lévy areas, at a few percent of a step."""
    draws = math.prod(problem.domain.modes) / (8 * max(problem.motions, NORMALS))
    return min(max(int(math.log2(1 + draws)), 1), MOST_AREA_LEVELS)


def colours_of(problem: Problem, domain: Domain) -> tuple[list[int], list[float]]:
    """The number of motions and the correlation time of each noise. Empty if all are white."""
    times = [noise.correlation_time for noise in noises_of(problem)]
    if not any(times):
        return [], []
    return [motion_numbers(noise, domain).size for noise in noises_of(problem)], times


def motion_places(problem: Problem) -> Indices:
    """For each increment of a step, in the shape that users give, its index among the motions."""
    if not problem.has_noise:
        raise InputError("increments: the problem has no noise; give it one, or leave them out")
    numbers = motion_numbers(typical(problem).noise, problem.domain)
    if problem.motions > numbers.size:  # The noise's motions, flattened, and then the others.
        return np.append(numbers, np.arange(numbers.size, problem.motions))
    return numbers


def _shapes(problem: Problem, samples: int, steps: int) -> list[tuple[int, ...]]:
    """The shapes of a user's increments: by the noise's modes, and as the kernels have it."""
    flat = (flat_motions(problem),)
    return [(samples, steps, *last) for last in (motion_places(problem).shape, flat)]


def checked_increments(
    increments: Any, problem: Problem, samples: int, steps: int, name: str = "increments"
) -> Array:
    """A user's Brownian increments as an array [sample, step, motion]."""
    numbers, (shape, flat) = motion_places(problem), _shapes(problem, samples, steps)
    with about(name):
        if hasattr(increments, "dims"):  # Its labels say which axes are the samples and the steps.
            leading = [axis for axis in ("sample", "step", "time") if axis in increments.dims]
            increments = increments.transpose(*leading, ...) if len(leading) == 2 else increments
        if (given := real_array(increments)).shape not in (shape, flat):
            other = f", or {flat} in the kernels' order" if flat != shape else ""
            raise InputError(f"the shape is {given.shape}; this run needs {shape}{other}")
        if not np.isfinite(given).all():
            raise InputError("some are not finite; replace them")
    if given.shape != shape:
        return np.take(given, path_numbers(problem), axis=-1)
    return np.take(
        given.reshape(samples, steps, numbers.size), np.argsort(numbers, axis=None), axis=-1
    )


def checked_given_paths(given: Any, problem: Problem, samples: int, steps: int) -> GivenPaths:
    """A user's increments, alone or as (increments, areas) or (increments, areas, levels)."""
    shapes = _shapes(problem, samples, steps)
    is_tuple = isinstance(given, tuple | list) and len(given) in (2, 3)
    # A tuple may also list the increments of each sample, which have one axis fewer.
    if not is_tuple or (
        len(given) == samples and all((samples, *np.shape(a)) in shapes for a in given)
    ):
        return GivenPaths(checked_increments(given, problem, samples, steps))
    increments, areas, levels = (*given, MOST_AREA_LEVELS)[:3]
    return GivenPaths(
        checked_increments(increments, problem, samples, steps),
        checked_increments(areas, problem, samples, steps, "the areas in increments"),
        whole("the levels in increments", levels, 1, MOST_AREA_LEVELS),
    )
