"""Arithmetic on fields: linear combinations, products, inner products and maxima.

No reduction depends on the size of the team. In a field of complex coefficients, each line holds
eight real parts and then eight imaginary parts.
"""

import numpy as np
from numpy.typing import NDArray

from ..jit.compiling import Array, Indices, inline, inner
from ..jit.team import Team, barrier, my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.vector import Vector, fma, lane_sum, larger, load, magnitude, splat, store, zero_like
from .workspace import Work, aligned


@inline
def component_size(field: Array) -> int:
    """The number of values in one component."""
    return field.shape[-3] * field.shape[-2] * field.shape[-1]


@inner
def combine(team: Team, a: float, x: Array, b: float, y: Array, out: Array) -> None:
    """out = a·x + b·y."""
    start, stop = my_span(team, out)
    for offset in range(0, out.size, component_size(out)):
        for i in range(offset + start, offset + stop, LANES):
            store(out, i, fma(a, load(x, i), b * load(y, i)))


@inner
def multiply(team: Team, x: Array, y: Array, out: Array) -> None:
    """out = x·y."""
    start, stop = my_span(team, out)
    for offset in range(0, out.size, component_size(out)):
        for i in range(offset + start, offset + stop, LANES):
            store(out, i, load(x, i) * load(y, i))


@inner
def clear(team: Team, out: Array) -> None:
    """out = 0."""
    start, stop = my_span(team, out)
    for offset in range(0, out.size, component_size(out)):
        for i in range(offset + start, offset + stop, LANES):
            store(out, i, splat(0.0))


@inline
def fill(team: Team, value: float, out: Array) -> None:
    """Give each point of a nodal scalar field this value."""
    start, stop = my_span(team, out)
    for i in range(start, stop, LANES):
        store(out, i, splat(value))


@inline
def add_constant(team: Team, value: float, out: Array) -> None:
    """Add a number at each point of a nodal scalar field."""
    start, stop = my_span(team, out)
    for i in range(start, stop, LANES):
        store(out, i, load(out, i) + value)


@inline
def copy(team: Team, x: Array, out: Array) -> None:
    """out = x."""
    combine(team, 1.0, x, 0.0, x, out)


@inline
def total(work: Work, which: int) -> float:
    """Add up the partial sums that the team has left in slot `which` of `work.sums`."""
    barrier(work.team)
    result = splat(0.0)
    for block in range(len(work.sums)):
        result += load(work.sums[block], which * LANES)
    barrier(work.team)
    return lane_sum(result)


@inner
def dot(work: Work, a: Array, b: Array) -> float:
    """The L² inner product (a, b) of two scalar or two vector fields of coefficients."""
    first, last = my_blocks(work.team, a.shape[-3])
    length = a.shape[-2] * a.shape[-1]
    for block in range(first, last):
        even = odd = splat(0.0)
        for start in range(block * length, a.size, component_size(a)):
            for i in range(start, start + length, 2 * LANES):
                even = fma(load(a, i), load(b, i), even)
                odd = fma(load(a, i + LANES), load(b, i + LANES), odd)
        store(work.sums[block], 0, even + odd)
    return total(work, 0)


@inline
def nodal_mean(team: Team, weights: Array, padding: Indices, values: Array) -> float:
    """The mean of a nodal scalar field, with weights that add up to 1.

    `padding` has the flat places that are no nodes. They may be NaN, and are set to 0.
    """
    flat, result = values.flat, splat(0.0)
    barrier(team)
    for j in range(len(padding)):  # Each member of a team sums all, in the same order.
        flat[padding[j]] = 0.0
    for i in range(0, weights.size, LANES):
        result = fma(load(weights, i), load(values, i), result)
    barrier(team)
    return lane_sum(result)


@inner
def largest_rate(work: Work) -> float:
    """The maximum of the vectors that the team's threads have left in `work.rates`."""
    largest = 0.0
    barrier(work.team)
    for rate in work.rates[: work.team.size].flat:
        largest = max(largest, rate)
    barrier(work.team)
    return largest


@inner
def largest_magnitude(work: Work, values: Array) -> float:
    """The largest absolute value in a scalar field, over the whole team."""
    (start, stop), largest = my_span(work.team, values), zero_like(values)
    for i in range(start, stop, LANES):
        largest = larger(magnitude(load(values, i)), largest)
    store(work.rates[work.team.rank], 0, largest)
    return largest_rate(work)


def reciprocal(field: Array) -> Array:
    """1 over the positive values of a field, and 0 for the others."""
    return np.divide(1, field, out=aligned(0 * field), where=field > 0)


@inline
def last_not_above(rising: Array | Indices, count: int, value: float) -> int:
    """The index of the last of the first `count` rising numbers that is at most `value`, or 0."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        if rising[middle] <= value:
            low = middle
        else:
            high = middle
    return low


Complex = tuple[Vector, Vector]


def real_parts(field: Array) -> Array:
    """The real half of each line. A field of real factors holds the same values in both halves."""
    return field[..., :LANES]


def as_field(values: NDArray[np.inexact]) -> Array:
    """A field made from complex values that have the shape of `real_parts`."""
    return aligned(np.concatenate([np.real(values), np.imag(values)], axis=-1))


@inline
def load_complex(field: Array, i: int) -> Complex:
    return load(field, i), load(field, i + LANES)


@inline
def store_complex(field: Array, i: int, z: Complex) -> None:
    store(field, i, z[0])
    store(field, i + LANES, z[1])


@inline
def add_product(z: Complex, factors: Array, i: int, w: Complex, is_complex: int) -> Complex:
    """z + factors[i]·w. Unless `is_complex`, the factors' imaginary parts are not read."""
    re = load(factors, i)
    z = fma(re, w[0], z[0]), fma(re, w[1], z[1])
    if is_complex:
        im = load(factors, i + LANES)
        z = z[0] - im * w[1], fma(im, w[0], z[1])
    return z
