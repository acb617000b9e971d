"""The viscous solve, which is a division in the bases of both domains.

A step solves ũ = H(u - lag - τξc + ηG) with H = (I - τνΔ)⁻¹, where ξ and η depend on ũ. One pass
takes the inner products that fix them, and a second forms ũ; its three parts are never stored.
"""

from typing import NamedTuple

from ..fields.inner_products import total
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.team import Team, my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, splat, store


class Terms(NamedTuple):
    """The right-hand side, as vector fields, and H as a scalar field.

    A `noise` of one component stands for two equal ones.
    """

    h: Array
    u: Array
    lag: Array
    c: Array
    noise: Array


class Products(NamedTuple):
    """The inner products in the equations of ξ and η, with ũ₁ = H(u - lag)."""

    c_first: float  # (c, ũ₁)
    c_c: float  # (c, Hc)
    noise_c: float  # (G, Hc)
    noise_noise: float  # (G, HG)
    noise_first: float  # (G, ũ₁ - u - reversion·G)


@inner
def helmholtz_products(work: Work, terms: Terms, reversion: float) -> Products:
    """All five products in one pass."""
    first, last = my_blocks(work.team, len(terms.h))
    length = terms.h.shape[1] * terms.h.shape[2]
    for block in range(first, last):
        c_first = c_c = noise_c = noise_noise = noise_first = splat(0.0)
        for j in range(block * length, (block + 1) * length, LANES):
            h = load(terms.h, j)
            for k in range(2):
                i = j + k * terms.h.size
                u, c = load(terms.u, i), load(terms.c, i)
                noise = load(terms.noise, j + k * (terms.noise.size - terms.h.size))
                solved, hc = h * (u - load(terms.lag, i)), h * c
                c_first = fma(c, solved, c_first)
                c_c = fma(c, hc, c_c)
                noise_c = fma(noise, hc, noise_c)
                noise_noise = fma(noise, h * noise, noise_noise)
                noise_first = fma(noise, fma(-reversion, noise, solved - u), noise_first)
        sums = work.sums[block]
        store(sums, 0, c_first)
        store(sums, LANES, c_c)
        store(sums, 2 * LANES, noise_c)
        store(sums, 3 * LANES, noise_noise)
        store(sums, 4 * LANES, noise_first)
    return Products(total(work, 0), total(work, 1), total(work, 2), total(work, 3), total(work, 4))


@inner
def helmholtz_solve(
    team: Team, terms: Terms, factors: tuple[float, float, float], out: Array
) -> None:
    """out = H(u - lag + a·c + b·G) + d·lag, for the factors (a, b, d). `out` may be a term."""
    a, b, d = factors
    start, stop = my_span(team, out)
    for j in range(start, stop, LANES):
        h = load(terms.h, j)
        for k in range(2):
            i = j + k * terms.h.size
            lag = load(terms.lag, i)
            known = fma(a, load(terms.c, i), load(terms.u, i) - lag)
            noise = load(terms.noise, j + k * (terms.noise.size - terms.h.size))
            store(out, i, fma(h, fma(b, noise, known), d * lag))
