"""L² products of coefficient fields, and other reductions that no team size changes."""

from ..jit.compiling import Array, inline, inner
from ..jit.team import barrier, my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, lane_sum, larger, load, magnitude, splat, store, zero_like
from .pointwise import component_size
from .workspace import Work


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


@inner
def largest_rate(work: Work) -> float:
    """The maximum of the vectors that the team's members have left in `work.rates`."""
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
