"""The solver's Brownian paths, for other solvers."""

import numpy as np
from numba import prange, types

from ..jit.compiling import Array, allocating, parallel
from ..jit.references import by_reference, keep_alive
from ..jit.threads import exchange_claim, thread_count
from ..random.brownian import COUNTER_LIMIT, LARGEST_TAU, MOST_MOTIONS, SMALLEST_TAU
from ..random.source import draw_steps, drawn_noise, first_motions, new_buffers


@allocating
def _increments(path: tuple[int, int, int], part: tuple[int, int], tau: float, out: Array) -> None:
    """Fill the samples of `out` from part[0] on, in strides of part[1]."""
    seed, first_sample, first_step = path
    motions = first_motions(out.shape[2])
    source = drawn_noise(seed, np.arange(first_sample, first_sample + len(out)), motions, -1)
    buffers = new_buffers(motions, tau)
    for i in range(part[0], len(out), part[1]):
        draw_steps(by_reference(source), by_reference(buffers), i, first_step, tau, out[i])
    keep_alive(source)
    keep_alive(buffers)


@parallel
def brownian_increments(
    seed: int,
    tau: float,
    shape: tuple[int, int, int],
    first_sample: int = 0,
    first_step: int = 0,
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
    samples, steps, motions = shape
    if not SMALLEST_TAU <= tau <= LARGEST_TAU:
        raise ValueError("tau must be from 1e-12 to 1e5")
    path = types.int64(seed), types.int64(first_sample), types.int64(first_step)
    if min(path) < 0 or path != (seed, first_sample, first_step):
        raise ValueError("seed, first_sample and first_step must be whole numbers from 0 to 2**63")
    if max(path[1], path[2]) > COUNTER_LIMIT - max(samples, steps) or motions > MOST_MOTIONS:
        raise ValueError("samples and steps are numbered below 2**48, and motions below 2**25")
    count, out = max(1, min(samples, thread_count())), np.empty((samples, steps, motions))
    if count == 1 or exchange_claim(1):
        _increments(path, (0, 1), float(tau), out)
    else:
        for thread in prange(count):
            _increments(path, (types.int64(thread), count), float(tau), out)
        exchange_claim(0)
    return out
