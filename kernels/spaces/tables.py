"""A domain's tables, and conversions between plain [x, y] arrays and the kernels' layouts."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..fields.workspace import Work, new_work
from ..jit.compiling import Array, Indices, inner
from .operators import Space, to_coefficients, to_nodes


class Tables(NamedTuple):
    """All that compiled code knows of a domain."""

    space: Space
    display: Space  # For transforms to the user's grid. It differs from `space` under the 3/2 rule.
    sources: Indices  # For each nodal value of `display`: its (x, y) index, or -1 in the padding.
    coordinates: Array  # x and y as a nodal vector field of `space`.
    laplacian: Array  # -Δ in the velocity basis.
    interior: Array  # 1 for the velocity functions that vanish on the walls, else 0.


def unpadded(fields: Array, positions: Indices) -> Array:
    """The coefficients of fields without their padding, in the order of `Rectangle.positions`."""
    return np.take(
        fields.reshape(*fields.shape[:-3], math.prod(fields.shape[-3:])), positions, axis=-1
    )


@register_jitable
def display_work(tables: Tables, work: Work) -> Work:
    """Scratch for `tables.display`, which is `work` if the two spaces are one."""
    if tables.display.layout.nodal == tables.space.layout.nodal:
        return work
    return new_work(tables.display.layout, 0, 0)


@inner
def from_grid(tables: Tables, display: Work, values: Array, out: Array) -> None:
    """Compute the coefficients of a scalar field from its values in an [x, y] array."""
    nodal = display.temporary
    flat, sources = nodal.flat, tables.sources
    for k in range(nodal.size):
        flat[k] = values[sources[0, k], sources[1, k]] if sources[0, k] >= 0 else 0.0
    to_coefficients(tables.display, display, nodal, out)


@inner
def to_grid(tables: Tables, display: Work, field: Array, out: Array) -> None:
    """Write the values of a scalar field, given as coefficients, to an [x, y] array."""
    nodal = display.temporary
    to_nodes(tables.display, display, field, nodal)
    flat, sources = nodal.flat, tables.sources
    for k in range(nodal.size):
        if sources[0, k] >= 0:
            out[sources[0, k], sources[1, k]] = flat[k]
