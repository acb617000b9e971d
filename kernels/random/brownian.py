"""One Brownian path per (seed, sample), the same for τ, τ/2, τ/4, …

Write τ = m·2ᵉ with ½ ≤ m < 1. The path is drawn on intervals of length m·2²⁰ and halved by
Brownian bridges down to τ. Every normal is a pure function of (seed, sample, level, interval,
mode), so no noise is stored and a sample can start anywhere, at any step.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..jit.compiling import Array, Indices, inline, inner, kernel
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from .philox import NORMALS, draw_normals

SMALLEST_TAU, LARGEST_TAU = 1e-12, 1e5
COUNTER_LIMIT = 2**48
"""Samples and steps are numbered below this."""

MOST_MOTIONS = 2**25

_TOP_EXPONENT = 20


@register_jitable
def tree_shape(tau: float, modes: int) -> tuple[int, int, int]:
    """The shape of the scratch array of `refine_path`: (level, left or right, mode)."""
    return _TOP_EXPONENT - math.frexp(tau)[1] + 1, 2, (modes + NORMALS - 1) // NORMALS * NORMALS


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


@inline
def pick(motions: Motions, drawn: Array, out: Array) -> None:
    """Gather the wanted motions from the values of their blocks, unless they are in order."""
    for i in range(len(motions.places)):
        out[i] = drawn[motions.places[i]]


@inner
def normals(
    seed: int, sample: int, level: int, interval: int, blocks: Indices | None, out: Array
) -> None:
    """Fill `out` with independent standard normals: those of `blocks`, or of the first ones."""
    high = interval >> 32 | sample >> 32 << 16
    for place in range(0, out.size, NORMALS):
        mode = place if blocks is None else blocks[place // NORMALS]
        counter = mode >> 1 | level << 24, interval, sample, high, seed, seed >> 32
        draw_normals(counter, out, place)


@inner
def refine_path(
    seed: int, sample: int, tau: float, step: int, fresh: bool, blocks: Indices | None, tree: Array
) -> None:
    """Put the increments of `step` in `tree[-1, step % 2]`.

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
    seed: int, sample: int, tau: float, step: int, levels: int, blocks: Indices | None, out: Array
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


@kernel
def _draw_path(
    path: tuple[int, int, int], tau: float, motions: Motions, tree: Array, out: Array
) -> None:
    seed, sample, first = path
    for n in range(len(out)):
        refine_path(seed, sample, tau, first + n, n == 0, motions.blocks, tree)
        drawn = tree[-1, (first + n) & 1]
        for i in range(out.shape[1]):
            out[n, i] = drawn[motions.places[i] if len(motions.places) else i]


def increments_of(seed: int, sample: int, tau: float, steps: range, numbers: Indices) -> Array:
    """δβ over these steps of the clock, as [step, motion]."""
    motions, out = motions_numbered(numbers), np.zeros((len(steps), len(numbers)))
    tree = np.empty(tree_shape(tau, NORMALS * len(motions.blocks)))
    _draw_path((seed, int(sample), steps.start), tau, motions, tree, out)
    return out


def path_of(seed: int, sample: int, tau: float, steps: int, numbers: Indices) -> Array:
    """β at the steps from 0 to `steps`, as [step, motion]."""
    return np.pad(
        increments_of(seed, sample, tau, range(steps), numbers).cumsum(axis=0), [(1, 0), (0, 0)]
    )
