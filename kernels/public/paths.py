"""The solver's Brownian paths, for other solvers."""

import numpy as np
from numba import prange, types

from ..jit.compiling import Array, allocating, parallel, public
from ..jit.references import by_reference, keep_alive
from ..jit.threads import exchange_claim, thread_count
from ..random.brownian import COUNTER_LIMIT, LARGEST_TAU, MOST_MOTIONS, SMALLEST_TAU
from ..random.source import MOST_AREA_LEVELS, draw_steps, drawn_noise, first_motions, new_buffers

Shape = tuple[int, int, int]
Stretch = tuple[int, int, int]
"""The seed, the first sample and the first step."""


@allocating
def _draw_part(
    stretch: Stretch, part: tuple[int, int], tau: float, levels: int, out: Array
) -> None:
    """Fill the samples of `out` from part[0] on, in strides of part[1]."""
    seed, first_sample, first_step = stretch
    motions = first_motions(out.shape[2])
    source = drawn_noise(seed, np.arange(first_sample, first_sample + len(out)), motions, levels)
    buffers = new_buffers(motions, tau)
    for i in range(part[0], len(out), part[1]):
        draw_steps(by_reference(source), by_reference(buffers), i, first_step, tau, out[i])
    keep_alive(source)
    keep_alive(buffers)


@parallel
def _draw_on_threads(stretch: Stretch, tau: float, levels: int, out: Array) -> None:
    count = max(1, min(len(out), thread_count()))
    if count == 1 or exchange_claim(1):
        _draw_part(stretch, (0, 1), tau, levels, out)
    else:
        for thread in prange(count):
            _draw_part(stretch, (types.int64(thread), count), tau, levels, out)
        exchange_claim(0)


@allocating
def _drawn(given: Stretch, tau: float, shape: Shape, levels: int) -> Array:
    """Lévy areas of so many `levels`, or with -1 the increments, after checking the arguments."""
    samples, steps, motions = shape
    if not SMALLEST_TAU <= tau <= LARGEST_TAU:
        raise ValueError("tau must be from 1e-12 to 1e5")
    stretch = types.int64(given[0]), types.int64(given[1]), types.int64(given[2])
    if min(stretch) < 0 or stretch != given:
        raise ValueError("seed, first_sample and first_step must be whole numbers from 0 to 2**63")
    if max(stretch[1:]) > COUNTER_LIMIT - max(samples, steps) or motions > MOST_MOTIONS:
        raise ValueError("samples and steps are numbered below 2**48, and motions below 2**25")
    if stretch[2] + steps > COUNTER_LIMIT >> max(levels - 1, 0):
        raise ValueError("the steps of Lévy areas are numbered below 2**(49 - levels)")
    out = np.empty((samples, steps, motions))
    _draw_on_threads(stretch, float(tau), levels, out)
    return out


@public
def brownian_increments(
    seed: int, tau: float, shape: Shape, first_sample: int = 0, first_step: int = 0
) -> Array:
    """The increments (√time) of the Brownian motions that `simulate` follows.

        δβₙ = β((n + 1)τ) - β(nτ)

    The two increments at τ/2 add up to the one at τ, and no value depends on `shape`.

    The sine mode (j, k) = (a + 1, b + 1) follows motion m = a² + b if a > b, and else m = b² + b +
    a. Independent components follow 2m and 2m + 1. A ring or a spectrum counts its waves as on an
    endless grid, so that each keeps its motion on any grid. The exception is a grid so long and
    thin that this would count over four million waves. Its own waves are then numbered in a row.

    Args:
        seed: A whole number that selects the paths.
        tau: The time step τ.
        shape: The shape of the result, which is (samples, steps, motions).
        first_sample: The number of the first sample.
        first_step: The n of the first step.

    Example:
        >>> increments = kernels.brownian_increments(0, 0.01, (8, 100, 16))
    """
    return _drawn((seed, first_sample, first_step), tau, shape, -1)


@public
def levy_areas(
    seed: int,
    tau: float,
    shape: Shape,
    first_sample: int = 0,
    first_step: int = 0,
    levels: int = MOST_AREA_LEVELS,
) -> Array:
    """The space-time Lévy areas (√time) that go with `brownian_increments` of the same arguments.

    Each is the mean, over a step, of the Brownian motion less the straight line between its ends.

        Hₙ = (1/τ) ∫ β(t) dt - ½[β(nτ) + β((n + 1)τ)]

    It is normal, has the variance τ/12, and is independent of the increment.

    Args:
        seed: A whole number that selects the paths.
        tau: The time step τ.
        shape: The shape of the result, which is (samples, steps, motions).
        first_sample: The number of the first sample.
        first_step: The n of the first step.
        levels: The integral is taken by the trapezoidal rule, on the step halved so many times.
            That leaves out 4^-levels of the variance, and costs 2^levels increments. It is from 1
            to 8. Our schemes take `grid.area_levels`.

    Example:
        >>> areas = kernels.levy_areas(0, 0.01, (8, 100, 16))
    """
    if not 1 <= levels <= MOST_AREA_LEVELS or levels != int(levels):
        raise ValueError("levels must be a whole number from 1 to 8")
    return _drawn((seed, first_sample, first_step), tau, shape, int(levels))
