"""Adding a drift to Brownian paths, along given directions in the space of their increments.

The drift is constant within each step, so it leaves the path's bridge within the step as it was.
"""

from typing import NamedTuple

from ..fields.arithmetic import last_not_above
from ..jit.compiling import Array, Indices, inner, kernel
from ..jit.references import nth
from .source import NoiseBuffers, NoiseSource, draw_step


class Shift(NamedTuple):
    """Orthonormal directions, each of which moves one motion, and the samples' weights on them.

    The run is cut into bins of whole steps, and a direction is constant on each.
    """

    tau: float
    edges: Indices  # The step of the clock at which each bin begins, and then the last one's end.
    shapes: Array  # [bin, direction]: what a weight of 1 adds to the increment of each step.
    bounds: Indices  # The directions from one bound to the next move the same motion,
    places: Indices  # which has this place among the increments, or -1 if the grid lacks it.
    weights: Array  # [sample, direction]
    motions: int  # The number of increments in a step.
    has_areas: int
    drawn_share: float  # 1, or 0 to leave out the drawn path.


@inner
def add_shift(
    shift: Shift, i: int, index: int, tau: float, drawn: tuple[Array, Array], out: Array
) -> None:
    """Put sample i's shifted increments and Lévy areas over the step `index` in the rows of `out`.

    The step's length τ may be that of the shift times any power of two.
    """
    (increments, areas), weights, ratio = drawn, shift.weights[i], tau / shift.tau
    for m in range(shift.motions):
        out[0, m], out[1, m] = shift.drawn_share * increments[m], shift.drawn_share * areas[m]
    parts = max(int(ratio), 1)
    for part in range(parts):
        step = int(index * ratio) + part
        shapes = shift.shapes[last_not_above(shift.edges, len(shift.edges) - 1, step)]
        lever = shift.has_areas * (0.5 - (part + 0.5) / parts)  # An early rise lifts the mean.
        for group in range(len(shift.places)):
            place = shift.places[group]
            if place >= 0:
                rise = 0.0
                for k in range(shift.bounds[group], shift.bounds[group + 1]):
                    rise += shapes[k] * weights[k]
                out[0, place] += rise * (ratio / parts)
                out[1, place] += rise * lever


@kernel
def subtract_drawn(
    thread: int, threads: int, shift: Shift, source: NoiseSource, buffers: NoiseBuffers
) -> None:
    """Lower the weights by the drawn paths' own coordinates along the directions.

    The shifted paths then have the former weights as their coordinates. The source must draw the
    shift's motions alone, in order. Each thread takes its share of the samples.
    """
    own = nth(buffers, thread)
    for i in range(thread, len(shift.weights), threads):
        weights = shift.weights[i]
        for b in range(len(shift.shapes)):
            shapes = shift.shapes[b]
            for n in range(shift.edges[b], shift.edges[b + 1]):
                increments, _ = draw_step(source, own, i, n, shift.tau)
                for group in range(len(shift.places)):
                    white = increments[group] / shift.tau
                    for k in range(shift.bounds[group], shift.bounds[group + 1]):
                        weights[k] -= shapes[k] * white
