"""Scratch memory, allocated once and reused by every step.

A scalar field is an array (blocks, lines, width) with a width that is a multiple of the vector
length, and a vector field is two of them. *Coefficients* refer to an orthonormal basis, so an L²
product is a plain dot product; their padding is zero. *Nodal* fields hold point values.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..jit.compiling import Array
from ..jit.team import Team
from ..simd.lanes import LANES

Shape = tuple[int, int, int]


MOST_SUMS = 5
SAMPLE_PLACE = 4
"""Where `Work.exchange` keeps the place of the sample in its batch, while a derivative is taken."""


class Layout(NamedTuple):
    """The shapes of a domain's arrays."""

    coefficients: Shape
    nodal: Shape
    spare: tuple[int, int, int, int]


class Work(NamedTuple):
    """The scratch of one thread. The members of a team share all but the last four."""

    scratch: Array  # A stack of coefficient fields, which the scheme names.
    term: Array  # A vector field of coefficients, for any one term or measurement.
    forcing: Array  # Another.
    noise: Array  # G, which the energy budget reads after the step. Zero without noise.
    carried: Array  # The part of G that transport noise makes up.
    before: Array  # u at the start of a step whose budget is taken.
    pressure: Array  # A scalar field of coefficients, for projections.
    scalar: Array  # The scalar that the forces see, in the velocity basis.
    vorticity: Array  # Of the flow that is being measured.
    velocity: Array  # Nodal, like the next five. Convection leaves u here if asked.
    g: Array  # g(u) takes the memory of `velocity`, which is still in cache.
    others: Array  # The scalar and the vorticity for a callback, or no fields.
    advecting: Array
    product: Array
    temporary: Array  # A scalar field.
    spare: Array  # For the domain's own operators.
    halfway: Array  # Fields that are at convection's own points along one axis, and three that are
    fine: Array  # nodal there. Both have no fields unless it has such points.
    parameters: Array  # The sample's, each as a nodal field of doubles. Like the next, it may have
    steady: Array  # no fields. The coefficients of a steady force and source that read those.
    sums: Array  # Partial inner products, by block.
    rates: Array  # A vector for each member of the team.
    factors: Array  # For separable noise.
    exchange: Array  # A few numbers that a hook hands back.
    shown: Array  # The numbers that gauges read, as `Shown` names them.
    team: Team


@register_jitable
def aligned_row(count: int) -> Array:
    """A row of zeros that starts on a cache line. Compiled code may call this."""
    raw = np.zeros(count + LANES)
    skip = -np.int64(raw.ctypes.data >> 3) % LANES
    return raw[skip : skip + count]


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line."""
    count = math.prod(shape)
    return aligned_row(-(-count * np.dtype(dtype).itemsize // 8)).view(dtype)[:count].reshape(shape)


def aligned(values: Any, dtype: Any = np.float64) -> Array:
    """A copy that starts on a cache line."""
    copy = aligned_zeros(np.shape(values), dtype)
    copy[...] = values
    return copy


def in_precision(record: Any, dtype: Any) -> Any:
    """A record with its arrays of doubles in this precision."""
    if isinstance(record, np.ndarray) and record.dtype == np.float64 != dtype:
        return aligned(record, dtype)
    if isinstance(record, tuple) and hasattr(record, "_fields") and dtype != np.float64:
        return type(record)(*(in_precision(item, dtype) for item in record))
    return record


@register_jitable
def _stack(count: int, shape: tuple[int, ...]) -> Array:
    a, b, c = shape[-3:]
    return aligned_row(count * a * b * c).reshape((count, a, b, c))


@register_jitable
def new_work(layout: Layout, fields: int, factors: int, others: int = 0) -> Work:
    """Zeroed scratch for a team of one, with room for so many fields and factors."""
    blocks, velocity = layout.coefficients[0], _stack(2, layout.nodal)
    return Work(
        _stack(fields, layout.coefficients),
        _stack(2, layout.coefficients),
        _stack(2, layout.coefficients),
        _stack(2, layout.coefficients),
        _stack(2, layout.coefficients),
        _stack(2, layout.coefficients),
        _stack(1, layout.coefficients)[0],
        _stack(1, layout.coefficients)[0],
        _stack(1, layout.coefficients)[0],
        velocity,
        velocity,
        _stack(others, layout.nodal),
        _stack(2, layout.nodal),
        _stack(2, layout.nodal),
        _stack(1, layout.nodal)[0],
        _stack(layout.spare[0], layout.spare),
        velocity[:0],
        velocity[:0],
        velocity[:0],
        velocity[:0],
        aligned_row(blocks * MOST_SUMS * LANES).reshape((blocks, MOST_SUMS * LANES)),
        np.zeros((1, LANES)),
        aligned_row(factors + LANES),
        np.zeros(LANES),
        np.zeros(LANES),
        Team(0, 1, np.zeros(2 * LANES, np.int64)),
    )


def work_in(work: Work, dtype: Any) -> Work:
    """Scratch of the same shapes in another precision. Sums stay in double."""
    narrow = in_precision(work, dtype)
    doubles = "parameters", "sums", "rates", "exchange", "shown"
    return narrow._replace(g=narrow.velocity, **{name: getattr(work, name) for name in doubles})


def team_of(work: Work, size: int) -> list[Work]:
    """The scratch of each member of a team that shares `work`."""
    arrivals = np.zeros_like(work.team.arrivals)
    work = work._replace(rates=aligned_zeros((size, LANES)))
    return [
        work._replace(
            factors=aligned(work.factors, work.factors.dtype),
            exchange=aligned(work.exchange),
            shown=aligned(work.shown),
            team=Team(rank, size, arrivals),
        )
        for rank in range(size)
    ]
