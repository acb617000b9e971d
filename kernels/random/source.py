"""The one source of a step's Brownian increments, whether they are drawn or given."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..fields.workspace import aligned_row
from ..jit.compiling import Array, Indices, inline, kernel
from ..jit.references import StructRef
from ..simd.lanes import LANES
from .brownian import Motions, levy_areas, motions_numbered, refine_path, tree_depth
from .philox import NORMALS

MOST_AREA_LEVELS = 8


class GivenPaths(NamedTuple):
    """A user's Brownian paths, which replace the drawn ones. By default there are none."""

    increments: Array = np.zeros((0, 0, 0))  # [sample, step, motion]
    areas: Array = np.zeros((0, 0, 0))  # The Lévy areas in the same shape, or empty.
    area_levels: int = 0  # The levels of the tree that they hold.

    def of(self, samples: slice) -> "GivenPaths":
        """The paths of some of the samples."""
        return GivenPaths(self.increments[samples], self.areas[samples], self.area_levels)


class NoiseSource(NamedTuple):
    """The Brownian paths of a batch of samples."""

    seed: int
    paths: Indices  # The number of each sample's path.
    motions: Motions
    area_levels: int  # The levels of the tree that give the Lévy areas, or -1 for no areas.
    given: GivenPaths
    first_given: int  # The step of the clock at which those begin.


class NoiseBuffers(NamedTuple):
    """One thread's scratch for drawing a step."""

    tree: Array  # The state of `refine_path`.
    position: Indices  # The path, the step and the depth that the tree was last refined for.
    areas: Array  # Two rows for `levy_areas`.
    picked: Array  # The increments and the areas of the wanted motions.


@register_jitable
def drawn_noise(seed: int, paths: Indices, motions: Motions, area_levels: int) -> NoiseSource:
    """A source without given increments."""
    nothing = np.zeros((0, 0, 0))
    return NoiseSource(seed, paths, motions, area_levels, GivenPaths(nothing, nothing, 0), 0)


@register_jitable
def first_motions(count: int) -> Motions:
    """The motions numbered from 0 to `count` - 1."""
    return Motions(np.arange(0, count, NORMALS), np.arange(0))


@register_jitable
def new_buffers(motions: Motions, smallest_tau: float) -> NoiseBuffers:
    """Scratch for these motions, and for steps down to `smallest_tau`."""
    levels, width = tree_depth(smallest_tau), NORMALS * len(motions.blocks)
    stack = aligned_row((levels + 2) * 2 * width).reshape((levels + 2, 2, width))
    return NoiseBuffers(
        stack[:levels], np.full(LANES, -1, np.int64), stack[levels], stack[levels + 1]
    )


@inline
def pick(motions: Motions, drawn: Array, out: Array) -> None:
    """Gather the wanted motions from the values of their blocks, unless they are in order."""
    for i in range(len(motions.places)):
        out[i] = drawn[motions.places[i]]


@inline
def draw_step(
    source: NoiseSource, buffers: NoiseBuffers, i: int, index: int, tau: float
) -> tuple[Array, Array]:
    """The increments and the Lévy areas of sample i over the step `index` of the length τ.

    It is quickest if the buffers have last drawn the step before. They must serve one source alone.
    The areas mean nothing if the source has none. Both rows may be longer than the number of
    motions.
    """
    seed, path, motions = source.seed, source.paths[i], source.motions
    is_picked = len(motions.places) > 0
    if len(source.given.increments):
        increments = source.given.increments[i, index - source.first_given]
        if source.area_levels > 0:
            return increments, source.given.areas[i, index - source.first_given]
    else:
        tree, last = buffers.tree[: tree_depth(tau)], buffers.position
        fresh = not (last[0] == path and last[1] == index - 1 and last[2] == len(tree))
        last[0], last[1], last[2] = path, index, len(tree)
        refine_path(seed, path, tau, index, fresh, motions.blocks, tree)
        pick(motions, tree[-1, index & 1], buffers.picked[0])
        increments = buffers.picked[0] if is_picked else tree[-1, index & 1]
    if source.area_levels >= 0:
        levy_areas(seed, path, tau, index, source.area_levels, motions.blocks, buffers.areas)
        pick(motions, buffers.areas[0], buffers.picked[1])
    return increments, buffers.picked[1] if is_picked else buffers.areas[0]


@kernel
def draw_steps(
    source: NoiseSource, buffers: NoiseBuffers, i: int, first: int, tau: float, out: Array
) -> None:
    """Fill `out`, as [step, motion], for sample i from the step `first` on.

    It gets the Lévy areas if the source has any levels of them, and else the increments.
    """
    for n in range(len(out)):
        increments, areas = draw_step(source, buffers, i, first + n, tau)
        for j in range(out.shape[1]):
            out[n, j] = areas[j] if source.area_levels > 0 else increments[j]


def one_path(
    seed: int, path: int, motions: Motions, tau: float, area_levels: int = -1
) -> tuple[NoiseSource, NoiseBuffers]:
    """The source of a single path and its buffers, ready to be passed to a kernel."""
    source = drawn_noise(seed, np.array([path], np.int64), motions, area_levels)
    return StructRef(source).reference, StructRef(new_buffers(motions, tau)).reference


def _drawn(
    seed: int, sample: int, tau: float, steps: range, numbers: Indices, levels: int
) -> Array:
    out = np.zeros((len(steps), len(numbers)))
    source, buffers = one_path(seed, sample, motions_numbered(numbers), tau, levels)
    draw_steps(source, buffers, 0, steps.start, tau, out)
    return out


def increments_of(seed: int, sample: int, tau: float, steps: range, numbers: Indices) -> Array:
    """δβ of the motions of these numbers over these steps of the clock, as [step, motion]."""
    return _drawn(seed, sample, tau, steps, numbers, -1)


def areas_of(
    seed: int, sample: int, tau: float, steps: range, numbers: Indices, levels: int
) -> Array:
    """The Lévy areas that go with `increments_of`, from so many levels of the tree."""
    return _drawn(seed, sample, tau, steps, numbers, levels)
