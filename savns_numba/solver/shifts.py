"""Giving a batch's Brownian paths their coordinates along some directions."""

import math

import numpy as np

from ..kernels.fields.sample import NO_ROW
from ..kernels.jit.compiling import Array, Indices
from ..kernels.jit.hooks import Hook, bind
from ..kernels.jit.references import StructRef
from ..kernels.jit.threads import on_threads
from ..kernels.random.brownian import motions_numbered
from ..kernels.random.shift import Shift, add_shift, subtract_drawn
from ..kernels.random.source import drawn_noise, new_buffers
from .directions import Directions
from .runs import Paths

_THREAD_WORK = 2**20  # Fewer products than this do not pay for the start of a thread.


def _unrotated(coordinates: Array, rotation: Array) -> Array:
    """The sums go in one order, which the blocks of a matrix product would not keep."""
    weights, count = coordinates.copy(), len(rotation)
    weights[:, :count] = 0
    for k, row in enumerate(rotation):
        weights[:, :count] += coordinates[:, k, None] * row
    return weights


def shift_hook(
    directions: Directions,
    coordinates: Array,
    paths: Paths | None,
    motions: Indices,
    has_areas: bool,
    threads: int,
) -> Hook:
    """`Job.shift` for samples with these `coordinates` [sample, direction].

    In all other directions they follow their `paths`, or are 0 if there are none. `motions` has the
    number of each motion that the solver draws.
    """
    order = np.argsort(directions.motions, kind="stable")
    numbers, bounds = np.unique(directions.motions[order], return_index=True)
    place_of = {number: place for place, number in enumerate(motions.tolist())}
    shift = Shift(
        directions.tau,
        directions.edges,
        np.ascontiguousarray(directions.shapes[:, order] * math.sqrt(directions.tau)),
        np.append(bounds, len(order)),
        np.array([place_of.get(number, -1) for number in numbers.tolist()], np.int64),
        np.ascontiguousarray(_unrotated(coordinates, directions.rotation)[:, order]),
        len(motions),
        int(has_areas),
        float(paths is not None),
    )
    struct = StructRef(shift)
    if paths is not None:
        source = drawn_noise(paths.seed, paths.numbers, motions_numbered(numbers), -1)
        work = shift.weights.size * int(np.ptp(shift.edges))
        threads = max(1, min(threads, len(coordinates), work // _THREAD_WORK))
        buffers = StructRef(*(new_buffers(source.motions, shift.tau) for _ in range(threads)))
        on_threads(threads, subtract_drawn, None, threads, struct, StructRef(source), buffers)
    return bind(add_shift, struct, 0, 0, 0.0, (NO_ROW, NO_ROW), np.zeros((0, 0)))
