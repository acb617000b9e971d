"""One Brownian path per (seed, sample), the same for τ, τ/2, τ/4, …

Write τ = m·2ᵉ with ½ ≤ m < 1. The path is drawn on intervals of length m·2²⁰ and halved by
Brownian bridges down to τ. Every normal is a pure function of (seed, sample, level, interval,
mode), so no noise is stored and a sample can start anywhere, at any step.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..jit.compiling import Array, Indices, inner
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from .philox import NORMALS, draw_normals

SMALLEST_TAU, LARGEST_TAU = 1e-12, 1e5
COUNTER_LIMIT = 2**48
"""Samples and steps are numbered below this."""

MOST_MOTIONS = 2**25

_TOP_EXPONENT = 20


@register_jitable
def tree_depth(tau: float) -> int:
    """The number of levels of the tree, from its root down to steps of τ."""
    return _TOP_EXPONENT - math.frexp(tau)[1] + 1


class Motions(NamedTuple):
    """Some of a sample's Brownian motions, which are drawn in blocks of NORMALS."""

    blocks: Indices  # The number of the first motion of each.
    places: Indices  # Of the wanted motions among those, or empty if they come first, in order.


def motions_numbered(numbers: Indices) -> Motions:
    """The motions of these numbers, in this order."""
    blocks, which = np.unique(numbers // NORMALS, return_inverse=True)
    places = which * NORMALS + numbers % NORMALS
    in_order = np.array_equal(places, np.arange(len(places)))
    return Motions(blocks * NORMALS, places[:0] if in_order else places)


@inner
def normals(seed: int, sample: int, level: int, interval: int, blocks: Indices, out: Array) -> None:
    """Fill `out` with independent standard normals, for the motions of these blocks."""
    high = interval >> 32 | sample >> 32 << 16
    for place in range(0, out.size, NORMALS):
        mode = blocks[place // NORMALS]
        counter = mode >> 1 | level << 24, interval, sample, high, seed, seed >> 32
        draw_normals(counter, out, place)


@inner
def refine_path(
    seed: int, sample: int, tau: float, step: int, fresh: bool, blocks: Indices, tree: Array
) -> None:
    """Put the increments of `step` in `tree[-1, step % 2]`. `tree` is [level, half, motion].

    Unless `fresh`, the tree must be as the previous step left it. A step then draws one normal
    per mode on average.
    """
    depth = len(tree) - 1
    for level in range(depth + 1):
        below = depth - level
        if not fresh and step & ((1 << (below + min(level, 1))) - 1):
            continue
        deviation = math.sqrt(tau * (1 << below))
        interval = step >> below
        left, right = tree[level, 0], tree[level, 1]
        normals(seed, sample, level, interval >> min(level, 1), blocks, left)
        for mode in range(0, left.size, LANES):
            if level == 0:
                whole = load(left, mode) * deviation
                store(left, mode, whole)
                store(right, mode, whole)
            else:
                parent = load(tree[level - 1, interval >> 1 & 1], mode)
                half = fma(load(left, mode), deviation * math.sqrt(0.5), parent * 0.5)
                store(left, mode, half)
                store(right, mode, parent - half)


@inner
def levy_areas(
    seed: int, sample: int, tau: float, step: int, levels: int, blocks: Indices, out: Array
) -> None:
    """Put the space-time Lévy areas in out[0]: the mean of β less its chord. out[1] is scratch.

    Each midpoint of the bridge below the step adds a triangle. So many `levels` of them give all
    but 4^-levels of the variance.
    """
    mean, draws, level = out[0], out[1], _TOP_EXPONENT - math.frexp(tau)[1]
    for mode in range(len(mean)):
        mean[mode] = 0.0
    for below in range(levels):
        weight = math.sqrt(tau / (1 << below)) / (4 << below)
        for interval in range(step << below, (step + 1) << below):
            normals(seed, sample, level + below + 1, interval, blocks, draws)
            for mode in range(0, mean.size, LANES):
                store(mean, mode, fma(weight, load(draws, mode), load(mean, mode)))


def area_variance(levels: int) -> float:
    """The variance over τ of the Lévy area, as far as so many halvings of the step give it."""
    return (1 - 4.0**-levels) / 12
