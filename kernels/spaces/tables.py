"""A domain's tables, and the passage between plain [x, y] arrays and the kernels' layouts."""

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
    display: Space  # For transforms to the user's grid, which the 3/2 rule does not compute on.
    sources: Indices  # For each nodal value of `display`: its (x, y) index, or -1 in the padding.
    coordinates: Array  # x and y as a nodal vector field of `space`.
    laplacian: Array  # -Δ in the velocity basis.
    interior: Array  # 1 for the velocity functions that vanish on the walls, else 0.


def unpadded(fields: Array, positions: Indices) -> Array:
    """Coefficient fields in the order of `Rectangle.positions`."""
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
    """The coefficients of a scalar field given as an [x, y] array."""
    nodal = display.temporary
    flat, sources = nodal.flat, tables.sources
    for k in range(nodal.size):
        flat[k] = values[sources[0, k], sources[1, k]] if sources[0, k] >= 0 else 0.0
    to_coefficients(tables.display, display, nodal, out)


@inner
def to_grid(tables: Tables, display: Work, field: Array, out: Array) -> None:
    """A scalar field as an [x, y] array."""
    nodal = display.temporary
    to_nodes(tables.display, display, field, nodal)
    flat, sources = nodal.flat, tables.sources
    for k in range(nodal.size):
        if sources[0, k] >= 0:
            out[sources[0, k], sources[1, k]] = flat[k]
