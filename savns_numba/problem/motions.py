"""Which of a sample's Brownian motions each mode of a noise follows, on any grid.

Modes are counted as on an endless grid, so one that a grid leaves out keeps its number. A second
noise follows the first, or begins at a far number if the first has no end.
"""

import numpy as np

from ..errors import InputError
from ..inputs.domains import Domain, Periodic
from ..inputs.noises import (
    AnyNoise,
    RingNoise,
    SpectralNoise,
    half_plane,
    is_retained,
    motion_numbers,
    ring_waves,
)
from ..inputs.random_field import spectrum_values
from ..kernels.jit.compiling import Indices
from ..kernels.random.brownian import MOST_MOTIONS
from .definition import Problem, noises_of

_FAR = MOST_MOTIONS // 2
_MOST_WAVES = 2**22
_LONGEST_SPECTRUM = 128
"""One that forces a wave past this wavenumber, and within twice that, is taken to have no end."""


def _forced_waves(noise: SpectralNoise, domain: Periodic, reaches: Indices) -> Indices | None:
    """Up to these wavenumbers, or None if they cannot be told."""
    if 2 * np.prod(reaches + 1.0) > _MOST_WAVES:
        return None
    m, unit = half_plane(domain, reaches), 2 * np.pi / np.array(domain.size)
    try:
        return m[spectrum_values(noise.spectrum, np.hypot(*(m * unit).T)) > 0]
    except InputError:  # It is a spectrum on the problem's own grid alone.
        return None


def _numbers(noise: AnyNoise, domain: Domain) -> Indices:
    """Of the motions that this grid has, within their noise."""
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


def _length(noise: AnyNoise, domain: Domain) -> int:
    """The numbers that are set aside for a first noise."""
    if isinstance(domain, Periodic) and isinstance(noise, RingNoise):
        return 2 * len(ring_waves(noise, domain))
    if isinstance(domain, Periodic) and isinstance(noise, SpectralNoise):
        waves = _forced_waves(noise, domain, np.full(2, 2 * _LONGEST_SPECTRUM))
        ends = waves is not None and np.abs(waves).max() <= _LONGEST_SPECTRUM
        return 2 * len(waves) if waves is not None and ends else _FAR
    return motion_numbers(noise, domain).size


def path_numbers(problem: Problem) -> Indices:
    """The number in the sample's path of each of `Problem.motions`."""
    noises, domain = noises_of(problem), problem.domain
    if len(noises) < 2:
        return _numbers(noises[0], domain) if noises else np.arange(0)
    (first, second), length = (_numbers(n, domain) for n in noises), _length(noises[0], domain)
    numbers = np.append(np.where(first < length, first, _FAR + first), length + second)
    fit = numbers.max() < MOST_MOTIONS and len(np.unique(numbers)) == len(numbers)
    return numbers if fit else np.arange(len(numbers))


def colours_of(problem: Problem, domain: Domain) -> tuple[list[int], list[float]]:
    """Each noise's number of motions on a grid and its correlation time, unless all are white."""
    times = [noise.correlation_time for noise in noises_of(problem)]
    if not any(times):
        return [], []
    return [motion_numbers(noise, domain).size for noise in noises_of(problem)], times
