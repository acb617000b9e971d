"""Arithmetic on fields: linear combinations, products, inner products and maxima.

No reduction depends on the size of the team. In a field of complex coefficients, each line holds
eight real parts and then eight imaginary parts.
"""

from ..jit.compiling import Array, inline, inner
from ..jit.team import Team, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, splat, store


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
def copy(team: Team, x: Array, out: Array) -> None:
    """out = x."""
    combine(team, 1.0, x, 0.0, x, out)
