"""The viscous solve, which is a division in the bases of both domains.

A step solves ũ = H(u - lag - τξc + ηG) with H = (I - τνΔ)⁻¹, where ξ and η depend on ũ. One pass
takes the inner products that fix them, and a second forms ũ; its three parts are never stored.
"""

from typing import NamedTuple

from ..fields.inner_products import dot, total
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inline, inner
from ..jit.team import Team, my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, splat, store
from ..terms.equation import Equation


class Parts(NamedTuple):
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
    c_hc: float  # (c, Hc)
    noise_hc: float  # (G, Hc)
    noise_hnoise: float  # (G, HG)
    noise_first: float  # (G, ũ₁ - u - reversion·G)


@inner
def _interior_products(work: Work, parts: Parts, reversion: float) -> Products:
    """All five products in one pass."""
    first, last = my_blocks(work.team, len(parts.h))
    length = parts.h.shape[1] * parts.h.shape[2]
    for block in range(first, last):
        c_first = c_hc = noise_hc = noise_hnoise = noise_first = splat(0.0)
        for j in range(block * length, (block + 1) * length, LANES):
            h = load(parts.h, j)
            for k in range(2):
                i = j + k * parts.h.size
                u, c = load(parts.u, i), load(parts.c, i)
                noise = load(parts.noise, j + k * (parts.noise.size - parts.h.size))
                solved, hc = h * (u - load(parts.lag, i)), h * c
                c_first = fma(c, solved, c_first)
                c_hc = fma(c, hc, c_hc)
                noise_hc = fma(noise, hc, noise_hc)
                noise_hnoise = fma(noise, h * noise, noise_hnoise)
                noise_first = fma(noise, fma(-reversion, noise, solved - u), noise_first)
        sums = work.sums[block]
        store(sums, 0, c_first)
        store(sums, LANES, c_hc)
        store(sums, 2 * LANES, noise_hc)
        store(sums, 3 * LANES, noise_hnoise)
        store(sums, 4 * LANES, noise_first)
    return Products(total(work, 0), total(work, 1), total(work, 2), total(work, 3), total(work, 4))


@inline
def inner_products(equation: Equation, work: Work, parts: Parts, reversion: float) -> Products:
    """The products at the equation's scale, with ũ₁ taking the velocity of the walls.

    Skew-symmetric convection has (c, u) = 0 only if the sum includes the walls. Including them
    is what keeps ξ at 1 under a moving lid.
    """
    p = _interior_products(work, parts, reversion)
    c_first, noise_first, s = p.c_first, p.noise_first, equation.scale
    if len(equation.wall):
        c_first += dot(work, parts.c, equation.wall)
        noise_first += dot(work, parts.noise[0], equation.wall[0])  # A lid moves along x alone.
    return Products(s * c_first, s * p.c_hc, s * p.noise_hc, s * p.noise_hnoise, s * noise_first)


@inner
def solve_viscous(team: Team, parts: Parts, a: float, b: float, plus: Array, out: Array) -> None:
    """out = H(u - lag + a·c + b·G) + plus. `plus` may be empty, and `out` may be a part."""
    start, stop = my_span(team, out)
    for j in range(start, stop, LANES):
        h = load(parts.h, j)
        for k in range(2):
            i = j + k * parts.h.size
            known = fma(a, load(parts.c, i), load(parts.u, i) - load(parts.lag, i))
            right = fma(b, load(parts.noise, j + k * (parts.noise.size - parts.h.size)), known)
            store(out, i, fma(h, right, load(plus, i)) if len(plus) else h * right)


def inverse_of(equation: Equation, leading: float, tau: float) -> Array:
    """H = 1/(leading + τ·damping), which is zero on the walls."""
    return aligned(equation.interior / (leading + tau * equation.damping))
