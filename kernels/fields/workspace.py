"""Scratch memory, allocated once and reused by every step.

A scalar field is an array (blocks, lines, width) with a width that is a multiple of the vector
length, and a vector field is two of them. *Coefficients* refer to an orthonormal basis, so an L²
product is a plain dot product; their padding is zero. *Nodal* fields hold point values.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, DTypeLike

from ..jit.compiling import Array, Indices
from ..jit.team import Team
from ..simd.lanes import LANES

Shape = tuple[int, int, int]


MOST_SUMS = 5
_LINE = 8 * LANES  # The bytes of a cache line.


class Layout(NamedTuple):
    """The shapes of a domain's arrays."""

    coefficients: Shape
    nodal: Shape
    spare: tuple[int, int, int, int]


class Work(NamedTuple):
    """The scratch of one thread. The threads of a team share all that comes before `factors`."""

    # Coefficient fields.
    scratch: Array  # A stack, in which the scheme and the error monitor name their fields.
    term: Array  # A vector field, for any one term or measurement.
    forcing: Array  # Another vector field for the same purpose.
    noise: Array  # G, which the energy budget reads after the step. Zero without noise.
    transport_noise: Array  # The part of G that transport noise makes up.
    before: Array  # u at the start of a step whose budget or diagnostic pressure is taken.
    pressure: Array  # A scalar field, for projections.
    vorticity: Array  # Of the flow that is being measured.
    # Nodal fields.
    velocity: Array  # Convection leaves u here if asked.
    g: Array  # g(u) takes the memory of `velocity`, which is still in cache.
    others: Array  # For a formula: the scalar, and then the vorticity or the scalar for g.
    advecting: Array
    product: Array
    temporary: Array  # A scalar field.
    spare: Array  # For the domain's own operators.
    # These have no fields unless the run needs them.
    tracers: Array  # Each tracer as the forces see it: in the velocity basis, less its offset.
    tracer_errors: Array  # The scheme's estimate of each tracer's local error.
    walls: Array  # The scratch of `solve_stokes`, which is 0 except in the walls' coefficients.
    halfway: Array  # Fields at the points of dealiased convection along one axis,
    fine: Array  # and along both.
    parameters: Array  # The sample's parameters and its closure's constant, in double.
    steady: Array  # The coefficients of a steady force and of steady sources that read those.
    on_grid: Array  # For time averages: u, v and the scalar at the grid's points,
    grid_spare: Array  # and the `spare` of the transform that takes them there.
    # Small arrays.
    sums: Array  # Partial inner products, by block.
    rates: Array  # A vector for each thread of the team, for maxima.
    factors: Array  # For separable noise.
    offsets: Array  # The constant that each of `tracers` lacks,
    tails: Array  # and the squared norm of the tail of its spectrum.
    reported: Array  # The sample's `Reported` numbers, while a row of the series is filled.
    variant: Indices  # Element 0 is the variant of its step that the scheme has chosen.
    sample: Indices  # Element 0 is the place of the sample in its batch.
    team: Team


class Room:
    """The part of `Work.scratch` and of `Work.others` that formulas of whole fields may use.

    Each has a pair of numbers, for those two stacks. A room that is `like` another shares `needed`.
    """

    def __init__(self, scratch: int, like: "Room | None" = None) -> None:
        self.first = self._top = scratch, 2  # Where a program's fields begin, and where all end.
        self.needed: list[int] = like.needed if like else [0, 0]

    def use(self, ends: Sequence[int]) -> None:
        """Note that a program uses the places up to these."""
        self._top = max(self._top[0], ends[0]), max(self._top[1], ends[1])
        self.needed[:] = map(max, self.needed, self._top)

    def reserve(self, count: int) -> int:
        """The first of so many places in `Work.scratch` that no program overwrites."""
        place = self._top[0]
        self.first = place + count, self.first[1]
        self.use(self.first)
        return place


@register_jitable
def aligned_row(count: int) -> Array:
    """A row of zeros that starts on a cache line. Compiled code may call this."""
    raw = np.zeros(count + LANES)
    skip = -np.int64(raw.ctypes.data >> 3) % LANES
    return raw[skip : skip + count]


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Zeros that start on a cache line. From Python this is faster than `aligned_row`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * _LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % _LINE)


def aligned(values: ArrayLike, dtype: DTypeLike = np.float64) -> Array:
    """A copy that starts on a cache line."""
    copy = aligned_zeros(np.shape(values), dtype)
    copy[...] = values
    return copy


def in_precision(struct: Any, dtype: DTypeLike) -> Any:
    """A struct with its arrays of doubles in this precision."""
    if isinstance(struct, np.ndarray) and struct.dtype == np.float64 != dtype:
        return aligned(struct, dtype)
    if isinstance(struct, tuple) and hasattr(struct, "_fields") and dtype != np.float64:
        return type(struct)(*(in_precision(item, dtype) for item in struct))
    return struct


@register_jitable
def _stack(count: int, shape: tuple[int, ...]) -> Array:
    a, b, c = shape[-3:]
    return aligned_row(count * a * b * c).reshape((count, a, b, c))


@register_jitable
def new_work(layout: Layout, fields: int, factors: int, others: int = 0) -> Work:
    """Zeroed scratch for a team of one, with room for so many fields, factors and `others`."""
    blocks, velocity = layout.coefficients[0], _stack(2, layout.nodal)
    no_fields, reported, integers = velocity[:0], np.zeros(LANES), np.zeros(2, np.int64)
    return Work(
        scratch=_stack(fields, layout.coefficients),
        term=_stack(2, layout.coefficients),
        forcing=_stack(2, layout.coefficients),
        noise=_stack(2, layout.coefficients),
        transport_noise=_stack(2, layout.coefficients),
        before=_stack(2, layout.coefficients),
        pressure=_stack(1, layout.coefficients)[0],
        vorticity=_stack(1, layout.coefficients)[0],
        velocity=velocity,
        g=velocity,
        others=_stack(others, layout.nodal),
        advecting=_stack(2, layout.nodal),
        product=_stack(2, layout.nodal),
        temporary=_stack(1, layout.nodal)[0],
        spare=_stack(layout.spare[0], layout.spare),
        tracers=no_fields,
        tracer_errors=no_fields,
        walls=no_fields,
        halfway=no_fields,
        fine=no_fields,
        parameters=no_fields,
        steady=no_fields,
        on_grid=no_fields,
        grid_spare=no_fields,
        sums=aligned_row(blocks * MOST_SUMS * LANES).reshape((blocks, MOST_SUMS * LANES)),
        rates=np.zeros((1, LANES)),
        factors=aligned_row(factors + LANES),
        offsets=reported[:0],
        tails=reported[:0],
        reported=reported,
        variant=integers[:1],
        sample=integers[1:],
        team=Team(0, 1, np.zeros(2 * LANES, np.int64)),
    )


def work_in(work: Work, dtype: DTypeLike) -> Work:
    """Unused scratch, in this precision. Sums stay in double."""
    if np.dtype(dtype) == np.float64:
        return work
    kept = "parameters", "sums", "rates", "offsets", "tails", "reported", "g"
    narrow: dict[str, Any] = {
        name: aligned_zeros(part.shape, dtype)
        for name, part in work._asdict().items()
        if name not in kept and isinstance(part, np.ndarray) and part.dtype == np.float64
    }
    return work._replace(**narrow, g=narrow["velocity"])


def team_of(work: Work, size: int) -> list[Work]:
    """The scratch of each thread of a team that shares `work`."""
    arrivals = np.zeros_like(work.team.arrivals)
    work = work._replace(rates=aligned_zeros((size, LANES)))
    return [
        work._replace(
            factors=aligned(work.factors, work.factors.dtype),
            offsets=aligned(work.offsets),
            tails=aligned(work.tails),
            reported=aligned(work.reported),
            variant=np.zeros(LANES, np.int64),
            sample=np.zeros(LANES, np.int64),
            team=Team(rank, size, arrivals),
        )
        for rank in range(size)
    ]
