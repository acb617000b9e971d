"""What free-slip walls add to the viscous solve: zzᵀ for each, on the first component."""

from typing import NamedTuple

from ..fields.arithmetic import clear
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.team import my_blocks
from ..simd.lanes import LANES
from ..simd.vector import Vector, fma, load, splat, store


class Slip(NamedTuple):
    """H = h + Σ zzᵀ, where a z acts within each column of a block."""

    z: Array


@inline
def along(z: Array, field: Array, start: int) -> Vector:
    """The products of two fields down the columns of a block that begin at `start`."""
    total = splat(0.0)
    for i in range(start, start + z.shape[1] * z.shape[2], z.shape[2]):
        total = fma(load(z, i), load(field, i), total)
    return total


@inner
def slip_products(slip: Slip, work: Work, fields: tuple[Array, Array, Array, Array]) -> None:
    """For `fields` (u, lag, c, G), add to the partial sums of `Products`."""
    u, lag, c, noise = fields
    (first, last), (_, lines, width) = my_blocks(work.team, u.shape[1]), u.shape[1:]
    for wall in range(len(slip.z)):
        z = slip.z[wall]
        for block in range(first, last):
            sums = work.sums[block]
            for start in range(block * lines * width, (block * lines + 1) * width, LANES):
                known = along(z, u, start) - along(z, lag, start)
                zc, zg = along(z, c, start), along(z, noise, start)
                for k, term in enumerate((zc * known, zc * zc, zg * zc, zg * zg, zg * known)):
                    store(sums, k * LANES, load(sums, k * LANES) + term)


@inner
def slip_solution(
    slip: Slip, work: Work, fields: tuple[Array, Array, Array, Array], a: float, b: float
) -> None:
    """Put Σ zzᵀ(u - lag + a·c + b·G) in `work.pressure`."""
    u, lag, c, noise = fields
    (first, last), (_, lines, width) = my_blocks(work.team, u.shape[1]), u.shape[1:]
    clear(work.team, work.pressure)
    for wall in range(len(slip.z)):
        z = slip.z[wall]
        for block in range(first, last):
            for start in range(block * lines * width, (block * lines + 1) * width, LANES):
                weight = along(z, u, start) - along(z, lag, start)
                weight += a * along(z, c, start) + b * along(z, noise, start)
                for i in range(start, start + lines * width, width):
                    store(work.pressure, i, fma(weight, load(z, i), load(work.pressure, i)))
