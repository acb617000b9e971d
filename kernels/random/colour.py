"""Coloured noise on the Brownian paths: each δβ becomes ∫z dt, where dz = (-z dt + dβ)/T.

Within a step the rate of β is taken as a line in time, with the step's increment and, if the scheme
draws it, its Lévy area. z and its integrals are then exact, so T may be far below or above τ.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit.compiling import Array, Indices, inner, kernel
from ..jit.references import StructRef
from .brownian import Motions, normals
from .source import NoiseBuffers, NoiseSource, draw_step, one_path, pick

_START_LEVEL = 254  # No Brownian bridge goes this deep.
_FORGOTTEN = 40  # After so many correlation times, z has lost its start to rounding.


class Colour(NamedTuple):
    """The noises of a problem, each with the motions from one bound to the next."""

    bounds: Indices
    weights: Array  # (level, noise, z or δB or its area, z or δβ or its area).
    is_white: Indices


def _weights(tau: float, correlation_time: float) -> Array:
    """With h = τ/T and φₖ = φₖ(-h), the series of each cancels where h is small."""
    if (h := min(tau / correlation_time, 1e200)) < 1:
        phi = [sum((-h) ** n / math.factorial(n + k) for n in range(20)) for k in range(5)]
    else:
        phi = [math.exp(-h)]
        for k in range(4):
            phi.append((1 / math.factorial(k) - phi[-1]) / h)
    end, mean, second_mean = (
        np.array([tau * phi[k], h * phi[k + 1], h * (6 * phi[k + 1] - 12 * phi[k + 2])])
        for k in range(3)
    )
    return np.array([end / tau, mean, second_mean - mean / 2])


def unseen_share(tau: float, correlation_time: float, area_levels: int) -> float:
    """The share of the variance of z that comes from the path within the steps, and is missed."""
    if not correlation_time:
        return 0.0
    _, of_increment, of_area = _weights(tau, correlation_time)[0]
    seen = tau * (of_increment**2 + of_area**2 * (1 - 4.0**-area_levels) / 12)
    missed = 1 + 2 * correlation_time * seen / math.expm1(-2 * tau / correlation_time)
    return float(max(missed, 0.0))


def colour_of(counts: list[int], times: list[float], tau: float, levels: int) -> Colour:
    """For noises of so many motions and these correlation times, and τ with its halves."""
    weights = [
        [_weights(tau / 2**level, max(time, 1e-200 * tau)) for time in times]
        for level in range(levels)
    ]
    return Colour(np.cumsum([0, *counts]), np.array(weights), np.array([not t for t in times], int))


@inner
def add_colour(
    colour: Colour, level: int, white: tuple[Array, Array], z: Array, out: Array
) -> None:
    """From a step's increments and areas to the coloured ones in `out`, and on to the next z."""
    increments, areas = white
    for noise in range(len(colour.is_white)):
        w = colour.weights[level, noise]
        for i in range(colour.bounds[noise], colour.bounds[noise + 1]):
            now, increment, area = z[i], increments[i], areas[i] if len(areas) else 0.0
            if not colour.is_white[noise]:
                z[i] = w[0, 0] * now + w[0, 1] * increment + w[0, 2] * area
                increment, area = (
                    w[1, 0] * now + w[1, 1] * increment + w[1, 2] * area,
                    w[2, 0] * now + w[2, 1] * increment + w[2, 2] * area,
                )
            out[0, i], out[1, i] = increment, area


@kernel
def _spin_up(
    colour: Colour,
    source: NoiseSource,
    buffers: NoiseBuffers,
    tau: float,
    steps: tuple[int, int],
    z: Array,
) -> None:
    """Multiply z by standard normals, and advance it from the first of two steps to the second."""
    motions, draws = source.motions, buffers.areas[0]
    normals(source.seed, source.paths[0], _START_LEVEL, 0, motions.blocks, draws)
    pick(motions, draws, buffers.picked[0])
    for i in range(len(z)):
        z[i] *= buffers.picked[0, i] if len(motions.places) else draws[i]
    for n in range(steps[0], steps[1]):
        white = draw_step(source, buffers, 0, n, tau)
        add_colour(colour, 0, white, z, buffers.picked)


def stationary_deviations(counts: list[int], times: list[float]) -> Array:
    """The standard deviation of each motion's z in the long run, or 0 if its noise is white."""
    return np.repeat([time and (2 * time) ** -0.5 for time in times], counts).astype(float)


def first_colours(
    counts: list[int],
    times: list[float],
    motions: Motions,
    path: tuple[int, int, float],
    origin: int,
    area_levels: int,
) -> Array:
    """z at a step of the path (seed, sample, τ). At t = 0 it is a draw from its stationary law."""
    seed, number, tau = path
    z = stationary_deviations(counts, times)
    steps = int(max(origin - _FORGOTTEN * max(times) / tau - 1, 0)), origin
    colour = StructRef(colour_of(counts, times, tau, 1)).reference
    _spin_up(colour, *one_path(seed, number, motions, tau, max(area_levels, 0)), tau, steps, z)
    return z
