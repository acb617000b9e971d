"""The viscous solve, which is a division in the basis of every domain.

A step solves ũ = H(u - lag - τξc + ηG) with H = (I - τνΔ)⁻¹, where ξ and η depend on ũ. One pass
takes the inner products that fix them, and a second forms ũ; its three parts are never stored.
"""

from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import clear, combine, dot, total
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import Hook, call, is_set
from ..jit.team import my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.vector import Vector, fma, load, splat, store
from ..spaces.field_ops import FieldOps
from ..terms.equation import Equation, has_lid, lid_fields


class FreeSlip(NamedTuple):
    """What free-slip walls add to H on the first component: Σ zzᵀ, within each column."""

    z: Array


@inline
def column_products(z: Array, field: Array, start: int) -> Vector:
    """The products of two fields down the columns of a block that begin at `start`."""
    total = splat(0.0)
    for i in range(start, start + z.shape[1] * z.shape[2], z.shape[2]):
        total = fma(load(z, i), load(field, i), total)
    return total


@inner
def slip_products(slip: FreeSlip, work: Work, fields: tuple[Array, Array, Array, Array]) -> None:
    """For `fields` (u, lag, c, G), add to the partial sums of `Products`."""
    u, lag, c, noise = fields
    (first, last), (_, lines, width) = my_blocks(work.team, u.shape[1]), u.shape[1:]
    for wall in range(len(slip.z)):
        z = slip.z[wall]
        for block in range(first, last):
            sums = work.sums[block]
            for start in range(block * lines * width, (block * lines + 1) * width, LANES):
                known = column_products(z, u, start) - column_products(z, lag, start)
                zc, zg = column_products(z, c, start), column_products(z, noise, start)
                for k, term in enumerate((zc * known, zc * zc, zg * zc, zg * zg, zg * known)):
                    store(sums, k * LANES, load(sums, k * LANES) + term)


@inner
def slip_solution(
    slip: FreeSlip, work: Work, fields: tuple[Array, Array, Array, Array], a: float, b: float
) -> None:
    """Put Σ zzᵀ(u - lag + a·c + b·G) in `work.pressure`."""
    u, lag, c, noise = fields
    (first, last), (_, lines, width) = my_blocks(work.team, u.shape[1]), u.shape[1:]
    clear(work.team, work.pressure)
    for wall in range(len(slip.z)):
        z = slip.z[wall]
        for block in range(first, last):
            for start in range(block * lines * width, (block * lines + 1) * width, LANES):
                weight = column_products(z, u, start) - column_products(z, lag, start)
                weight += a * column_products(z, c, start) + b * column_products(z, noise, start)
                for i in range(start, start + lines * width, width):
                    store(work.pressure, i, fma(weight, load(z, i), load(work.pressure, i)))


class Inverse(NamedTuple):
    """H, which is the scalar field h but for free-slip walls. Without those the hooks are empty."""

    h: Array
    slip_products: Hook
    slip_solution: Hook


class RightSide(NamedTuple):
    """The right-hand side, as vector fields, and H.

    A `noise` of one component stands for two equal ones.
    """

    inverse: Inverse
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
def _interior_products(work: Work, parts: RightSide, reversion: float) -> Products:
    """All five products in one pass."""
    h = parts.inverse.h
    first, last = my_blocks(work.team, len(h))
    length = h.shape[1] * h.shape[2]
    for block in range(first, last):
        c_first = c_hc = noise_hc = noise_hnoise = noise_first = splat(0.0)
        for k in range(2):
            for j in range(block * length, (block + 1) * length, LANES):
                i = j + k * h.size
                factor = load(h, j)
                solved = factor * (load(parts.u, i) - load(parts.lag, i))
                c_first = fma(load(parts.c, i), solved, c_first)
                noise = load(parts.noise, j + k * (parts.noise.size - h.size))
                rest = fma(-reversion, noise, solved - load(parts.u, i))
                noise_first = fma(noise, rest, noise_first)
                noise_hnoise = fma(noise, factor * noise, noise_hnoise)
                hc = factor * load(parts.c, i)
                c_hc = fma(load(parts.c, i), hc, c_hc)
                noise_hc = fma(noise, hc, noise_hc)
        sums = work.sums[block]
        store(sums, 0, c_first)
        store(sums, LANES, c_hc)
        store(sums, 2 * LANES, noise_hc)
        store(sums, 3 * LANES, noise_hnoise)
        store(sums, 4 * LANES, noise_first)
    call(parts.inverse.slip_products, work, (parts.u, parts.lag, parts.c, parts.noise))
    return Products(total(work, 0), total(work, 1), total(work, 2), total(work, 3), total(work, 4))


@inline
def inner_products(
    equation: Equation, work: Work, parts: RightSide, s: float, reversion: float
) -> Products:
    """The products times the weight `s`, with ũ₁ taking the velocity of the walls.

    Skew-symmetric convection has (c, u) = 0 only if the sum includes the walls. Including them
    is what keeps ξ at 1 under a moving lid.
    """
    p = _interior_products(work, parts, reversion)
    c_first, noise_first = p.c_first, p.noise_first
    if has_lid(equation):
        velocity, _ = lid_fields(equation, work)
        c_first += dot(work, parts.c, velocity)
        # A lid moves along x alone.
        noise_first += dot(work, parts.noise[0], velocity[0])
    return Products(s * c_first, s * p.c_hc, s * p.noise_hc, s * p.noise_hnoise, s * noise_first)


@inner
def solve_viscous(
    work: Work, parts: RightSide, a: float, b: float, plus: Array, out: Array
) -> None:
    """out = H(u - lag + a·c + b·G) + plus. `plus` may be empty, and `out` may be a part."""
    h, (start, stop) = parts.inverse.h, my_span(work.team, out)
    call(parts.inverse.slip_solution, work, (parts.u, parts.lag, parts.c, parts.noise), a, b)
    for j in range(start, stop, LANES):
        factor = load(h, j)
        for k in range(2):
            i = j + k * h.size
            known = fma(a, load(parts.c, i), load(parts.u, i) - load(parts.lag, i))
            right = fma(b, load(parts.noise, j + k * (parts.noise.size - h.size)), known)
            store(out, i, fma(factor, right, load(plus, i)) if len(plus) else factor * right)
    if is_set(parts.inverse.slip_solution):
        combine(work.team, 1.0, out[0], 1.0, work.pressure, out[0])


def inverse_tables(equation: Equation, leading: float, tau: float) -> tuple[Array, Array]:
    """h and z of H = (leading + τ·damping)⁻¹ on the functions that keep to the walls.

    A free-slip wall adds its own function to those. Gram-Schmidt makes it orthogonal to the others
    in the product of that operator, which leaves a correction of rank one.
    """
    h = aligned(equation.interior / (leading + tau * equation.linear.damping))
    slip = aligned(equation.linear.slip_walls)
    for i, applied in enumerate(
        leading * equation.linear.slip_walls + tau * equation.linear.slip_damping
    ):
        slip[i] -= h * applied + sum(z * (z * applied).sum(axis=1, keepdims=True) for z in slip[:i])
        norms = (slip[i] * applied).sum(axis=1, keepdims=True)
        slip[i] /= np.sqrt(np.where(norms > 0, norms, 1))
    return h, slip


def inverse_of(ops: FieldOps, equation: Equation, leading: float, tau: float) -> Inverse:
    """H = (leading + τ·damping)⁻¹, ready for the kernels."""
    h, slip = inverse_tables(equation, leading, tau)
    if not len(slip):
        return Inverse(h, Hook(), Hook())
    fields = (ops.no_fields,) * 4
    products = ops.hook(slip_products, FreeSlip(slip), fields)
    return Inverse(h, products, ops.hook(slip_solution, FreeSlip(slip), fields, 0.0, 0.0))
