"""The public kernels: each checks its arguments and spreads the samples over numba's threads.

With one thread they enter no parallel region, which is what lets them run after a fork.
"""

import math
from typing import Any

import numpy as np
from numba import prange, types
from numba.extending import intrinsic

from ..inputs.callbacks import this_process
from ..jit.compiling import Array, inline, parallel
from ..jit.lowering import refuse_types
from ..jit.references import by_reference
from ..jit.threads import thread_count
from ..random.brownian import COUNTER_LIMIT, LARGEST_TAU, MOST_MOTIONS, SMALLEST_TAU
from ..schemes.auxiliary import solve_pair
from . import serial
from .grid import Grid

_MISSHAPEN = "a field must have the shape (samples, components, len(grid.x), len(grid.y))"


@intrinsic(prefer_literal=True)
def _require(typing: Any, array: Any, axes: Any) -> Any:
    """Refuse, at compile time, anything but a real array with this many axes."""
    if not isinstance(axes, types.IntegerLiteral):
        return None
    real = isinstance(getattr(array, "dtype", None), types.Float | types.Integer)
    if not (isinstance(array, types.Array) and real and array.ndim == axes.literal_value):
        raise refuse_types(
            f"expected an array of real numbers with {axes.literal_value} axes, not {array}"
        )
    return types.none(array, axes), lambda context, *_: context.get_dummy_value()


@inline
def _check(grid: Grid, field: Array, samples: int, components: int) -> int:
    """Check a field's shape, and return the number of threads to use."""
    _require(field, 4)
    if field.shape[2:] != grid.internals.modes or field.shape[1] == 0:
        raise ValueError(_MISSHAPEN)
    if len(field) != samples or field.shape[1] != components:
        raise ValueError("a field has the wrong number of samples or components; a velocity has 2")
    return max(1, min(samples, thread_count()))


@parallel
def convection(grid: Grid, a: Array, w: Array) -> Array:
    """The convection of each component of w by the velocity a, which is (a·∇)w if div a = 0.

    In a box it is ½[(a·∇)w + div(aw)] with div the negative adjoint of ∇, so that (c, w) = 0 to
    rounding for any a. In a periodic domain it is div(aw), dealiased.

    a: (samples, 2, nx, ny). w and the result: (samples, components, nx, ny), on the grid.
    """
    _check(grid, a, len(a), 2)
    count, out = _check(grid, w, len(a), w.shape[1]), np.empty(w.shape)
    inside = by_reference(grid.internals)
    if count == 1:
        serial.convection(inside, (0, 1), a, w, out)
    else:
        for thread in prange(count):
            serial.convection(inside, (types.int64(thread), count), a, w, out)
    return out


@parallel
def noise_term(grid: Grid, u: Array, increments: Array, time: float = 0.0) -> Array:
    """G = g(u)·δW with δW = Σ (j₁ + j₂)^(-decay) sin(j₁πx̂) sin(j₂πŷ) δβ, as set in `make_grid`.

    u and the result: (samples, 2, nx, ny) on the grid, or (samples, 1, nx, ny) for a scalar.
    increments: δβ as (samples, grid.motions), in the order of `brownian_increments`.
    time: the t of g.
    """
    _require(increments, 2)
    count, out = _check(grid, u, len(u), min(u.shape[1], 2)), np.empty(u.shape)
    if grid.internals.motions == 0:
        raise ValueError("the grid has no noise; pass one to make_grid")
    if grid.internals.noise.g and grid.internals.process != this_process():
        raise ValueError("the grid's g was compiled in another process; call make_grid in this one")
    if increments.shape != (len(u), grid.internals.motions):
        raise ValueError("increments must have the shape (samples, grid.motions)")
    inside, t = by_reference(grid.internals), float(time)
    if count == 1:
        serial.noise_term(inside, (0, 1), u, increments, t, out)
    else:
        for thread in prange(count):
            serial.noise_term(inside, (types.int64(thread), count), u, increments, t, out)
    return out


@parallel
def inner_product(grid: Grid, a: Array, b: Array) -> Array:
    """(a, b) = ∫ a·b for each sample, by the quadrature `grid.weights`.

    a, b: (samples, components, nx, ny), on the grid. The result: (samples,).
    """
    _check(grid, a, len(a), a.shape[1])
    count, out = _check(grid, b, len(a), a.shape[1]), np.empty(len(a))
    inside = by_reference(grid.internals)
    if count == 1:
        serial.inner_product(inside, (0, 1), a, b, out)
    else:
        for thread in prange(count):
            serial.inner_product(inside, (types.int64(thread), count), a, b, out)
    return out


@parallel
def solve_helmholtz(grid: Grid, f: Array, alpha: float) -> Array:
    """The w with w - αΔw = f for α ≥ 0, and in a box w = 0 on the walls. A step has α = τν.

    f and the result: (samples, components, nx, ny), on the grid.
    """
    count, out = _check(grid, f, len(f), f.shape[1]), np.empty(f.shape)
    if not 0 <= alpha < math.inf:
        raise ValueError("alpha must be finite and at least 0")
    inside, factor = by_reference(grid.internals), float(alpha)
    if count == 1:
        serial.helmholtz(inside, (0, 1), f, factor, out)
    else:
        for thread in prange(count):
            serial.helmholtz(inside, (types.int64(thread), count), f, factor, out)
    return out


@parallel
def solve_poisson(grid: Grid, f: Array) -> Array:
    """The φ of zero mean with -Δφ = f - mean(f), and in a box ∂φ/∂n = 0 on the walls.

    In a box φ lies in the pressure space, whose degree is two below the velocity's.

    f and the result: (samples, components, nx, ny), on the grid.
    """
    count, out = _check(grid, f, len(f), f.shape[1]), np.empty(f.shape)
    inside = by_reference(grid.internals)
    if count == 1:
        serial.poisson(inside, (0, 1), f, out)
    else:
        for thread in prange(count):
            serial.poisson(inside, (types.int64(thread), count), f, out)
    return out


@parallel
def project(grid: Grid, u: Array) -> Array:
    """The Leray projection u - ∇φ, where (∇φ, ∇q) = (u, ∇q) for every pressure q.

    In a box this imposes u·n = 0 weakly, and leaves the tangential velocity free.

    u and the result: (samples, 2, nx, ny), on the grid.
    """
    count, out = _check(grid, u, len(u), 2), np.empty(u.shape)
    inside = by_reference(grid.internals)
    if count == 1:
        serial.project(inside, (0, 1), u, out)
    else:
        for thread in prange(count):
            serial.project(inside, (types.int64(thread), count), u, out)
    return out


@inline
def _solve_system(matrix: Array, right: Array, out: Array) -> None:
    a11, a12, a22 = np.float64(matrix[0, 0]), np.float64(matrix[0, 1]), np.float64(matrix[1, 1])
    out[0], out[1] = solve_pair(a11, a12, a22, np.float64(right[0]), np.float64(right[1]))


@parallel
def solve_auxiliary(matrix: Array, right: Array) -> Array:
    """Each sample's (ξ, η) from matrix·(ξ, η) = right, a symmetric positive definite system.

    matrix: (samples, 2, 2), of which the upper triangle is read.
    right and the result: (samples, 2).
    """
    _require(matrix, 3)
    _require(right, 2)
    if matrix.shape != (len(right), 2, 2) or right.shape[1] != 2:
        raise ValueError("matrix and right must have the shapes (samples, 2, 2) and (samples, 2)")
    out = np.empty(right.shape)
    if thread_count() == 1:
        for i in range(len(out)):
            _solve_system(matrix[i], right[i], out[i])
    else:
        for i in prange(len(out)):
            _solve_system(matrix[i], right[i], out[i])
    return out


@parallel
def brownian_increments(
    seed: int,
    tau: float,
    shape: tuple[int, int, int],
    first_sample: int = 0,
    first_step: int = 0,
) -> Array:
    """δβ = β((n + 1)τ) - β(nτ) of independent Brownian motions, as (samples, steps, motions).

    These are the paths that `simulate` follows for this seed: the two increments at τ/2 add up to
    the one at τ, and no value depends on `shape`. The sine mode (j₁, j₂) = (a + 1, b + 1) follows
    motion m = a² + b if a > b, else b² + b + a; independent components follow 2m and 2m + 1.
    """
    samples, steps, motions = shape
    if not SMALLEST_TAU <= tau <= LARGEST_TAU:
        raise ValueError("tau must be from 1e-12 to 1e5")
    path = types.int64(seed), types.int64(first_sample), types.int64(first_step)
    if min(path) < 0 or path != (seed, first_sample, first_step):
        raise ValueError("seed, first_sample and first_step must be whole numbers from 0 to 2**63")
    if max(path[1], path[2]) > COUNTER_LIMIT - max(samples, steps) or motions > MOST_MOTIONS:
        raise ValueError("samples and steps are numbered below 2**48, and motions below 2**25")
    count, out = max(1, min(samples, thread_count())), np.empty((samples, steps, motions))
    if count == 1:
        serial.brownian(path, (0, 1), float(tau), out)
    else:
        for thread in prange(count):
            serial.brownian(path, (types.int64(thread), count), float(tau), out)
    return out
