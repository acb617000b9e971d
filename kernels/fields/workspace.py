"""Scratch memory, allocated once and reused by every step.

A scalar field is an array (blocks, lines, width) with a width that is a multiple of the vector
length, and a vector field is two of them. *Coefficients* refer to an orthonormal basis, so an L²
product is a plain dot product; their padding is zero. *Nodal* fields hold point values.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..jit.compiling import Array, Indices
from ..jit.team import Team
from ..simd.lanes import LANES

Shape = tuple[int, int, int]

FIELDS, NODAL_FIELDS, SUMS = 10, 7, 5

# Slots of `Work.nodal`. Each but the last starts a vector field.
VELOCITY, ADVECTING, PRODUCT, TEMPORARY = 0, 2, 4, 6


class Layout(NamedTuple):
    """The shapes of a domain's arrays."""

    coefficients: Shape
    nodal: Shape
    spare: tuple[int, int, int, int]


class Work(NamedTuple):
    """The scratch of one team."""

    fields: Array  # Coefficients, for the time step.
    nodal: Array
    spare: Array  # For the domain's own operators.
    sums: Array  # Partial inner products, by block.
    team: Team


class Pool(NamedTuple):
    """The scratch of several teams: `Work` with a leading axis."""

    fields: Array
    nodal: Array
    spare: Array
    sums: Array
    arrivals: Indices


@register_jitable
def _aligned(count: int) -> Array:
    raw = np.zeros(count + LANES)
    skip = -np.int64(raw.ctypes.data >> 3) % LANES
    return raw[skip : skip + count]


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line."""
    return _aligned(math.prod(shape)).reshape(shape)


def aligned(values: Any) -> Array:
    """A copy that starts on a cache line."""
    copy = aligned_zeros(np.shape(values))
    copy[...] = values
    return copy


@register_jitable
def _stack(teams: int, shape: tuple[int, int, int, int]) -> Array:
    a, b, c, d = shape
    return _aligned(teams * a * b * c * d).reshape((teams, a, b, c, d))


@register_jitable
def new_pool(layout: Layout, teams: int) -> Pool:
    """Zeroed scratch for `teams` teams."""
    blocks, lines, width = layout.coefficients
    nodal = layout.nodal
    return Pool(
        _stack(teams, (FIELDS, blocks, lines, width)),
        _stack(teams, (NODAL_FIELDS, nodal[0], nodal[1], nodal[2])),
        _stack(teams, layout.spare),
        _aligned(teams * blocks * SUMS * LANES).reshape((teams, blocks, SUMS * LANES)),
        np.zeros((teams, 2 * LANES), np.int64),
    )


@register_jitable(inline="always")
def take_work(pool: Pool, index: int, rank: int, size: int) -> Work:
    """The scratch of team `index`, for its member `rank` of `size`."""
    team = Team(rank, size, pool.arrivals[index])
    return Work(pool.fields[index], pool.nodal[index], pool.spare[index], pool.sums[index], team)
