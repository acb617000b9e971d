"""The public kernels on fields. Each checks its arguments, and runs on every sample.

All take `out`, an array for the result that may be one of the arguments, and `scratch`, from
`make_scratch`. With both, a call allocates nothing and stays on the calling thread.

Each takes the grid by reference at once, which compiles faster than passing it on by value. The
caller keeps its arrays alive.
"""

import math

import numpy as np
from numba.extending import register_jitable

from ..inputs.callbacks import is_here
from ..jit.compiling import Array, inline, public
from ..jit.references import by_reference
from ..schemes.auxiliary import solve_pair
from . import serial
from .checks import check_field, require, require_doubles, result_like
from .grid import Grid
from .serial import Call
from .spreading import Scratch, spread

Out = Array | None
Memory = Scratch | None

_transform, _convection = spread(serial.transform), spread(serial.convection)
_noise_term, _inner_product = spread(serial.noise_term), spread(serial.inner_product)
_helmholtz, _poisson, _project = map(spread, (serial.helmholtz, serial.poisson, serial.project))


@register_jitable
def _or_new(out: Out, shape: tuple[int, ...]) -> Array:
    if out is None:
        return np.zeros(shape)
    require_doubles(out)
    if out.shape != shape:
        raise ValueError("out has the wrong shape")
    return out


@public
def to_spectral(grid: Grid, f: Array, out: Out = None, scratch: Memory = None) -> Array:
    """A field in the solver's own coefficients, which every kernel takes in place of grid values.

    The result has the axes (samples, components) and three more, whose order is not public. Add
    spectral fields and scale them like any array. A kernel then returns one too, and saves the
    transforms to and from the grid.
    """
    inside = by_reference(grid.internals)
    check_field(inside, f, len(f), f.shape[1])
    blocks, lines, width = inside.tables.space.layout.coefficients
    result = _or_new(out, (len(f), f.shape[1], blocks, lines, width))
    require(result, 4)
    _transform(Call(inside, f, f, 0.0, result), scratch)
    return result


@public
def to_values(grid: Grid, f: Array, out: Out = None, scratch: Memory = None) -> Array:
    """A spectral field on the grid, as (samples, components, nx, ny)."""
    inside = by_reference(grid.internals)
    check_field(inside, f, len(f), f.shape[1])
    result = _or_new(out, (len(f), f.shape[1], *inside.modes))
    _transform(Call(inside, f, f, 0.0, result), scratch)
    return result


@public
def convection(grid: Grid, a: Array, w: Array, out: Out = None, scratch: Memory = None) -> Array:
    """The convection of each component of w by the velocity a, which is (a·∇)w if div a = 0.

    With walls it is ½[(a·∇)w + div(aw)] with div the negative adjoint of ∇, so that (c, w) = 0 to
    rounding for any a. In a periodic domain it is div(aw), dealiased.

    a: (samples, 2, nx, ny). w and the result: (samples, components, nx, ny).
    """
    inside = by_reference(grid.internals)
    check_field(inside, a, len(w), 2)
    result = result_like(inside, w, w.shape[1], out)
    same = a.ctypes.data == w.ctypes.data and a.size == w.size and a.strides[1:4] == w.strides[1:4]
    _convection(Call(inside, a, w, 1.0 * (same and a.strides[0] == w.strides[0]), result), scratch)
    return result


@public
def noise_term(
    grid: Grid,
    u: Array,
    increments: Array,
    time: float = 0.0,
    out: Out = None,
    scratch: Memory = None,
) -> Array:
    """G = g(u)·δW with δW = Σ (j₁ + j₂)^(-decay) sin(j₁πx̂) sin(j₂πŷ) δβ, as set in `make_grid`.

    u and the result: (samples, 2, nx, ny), or (samples, 1, nx, ny) for a scalar.
    increments: δβ as (samples, grid.motions), in the order of `brownian_increments`.
    time: the t of g.
    """
    inside = by_reference(grid.internals)
    require(increments, 2)
    result = result_like(inside, u, min(u.shape[1], 2), out)
    if inside.motions == 0:
        raise ValueError("the grid has no noise; pass one to make_grid")
    if inside.noise.g and not is_here(inside.stamp):
        raise ValueError("the grid's g was compiled in another process; call make_grid in this one")
    if increments.shape != (len(u), inside.motions):
        raise ValueError("increments must have the shape (samples, grid.motions)")
    _noise_term(Call(inside, u, increments, float(time), result), scratch)
    return result


@public
def inner_product(grid: Grid, a: Array, b: Array, out: Out = None, scratch: Memory = None) -> Array:
    """(a, b) = ∫ a·b for each sample, by the quadrature `grid.weights`.

    a, b: (samples, components, nx, ny). The result: (samples,).
    """
    inside = by_reference(grid.internals)
    check_field(inside, a, len(a), a.shape[1])
    check_field(inside, b, len(a), a.shape[1])
    result = _or_new(out, (len(a),))
    _inner_product(Call(inside, a, b, 0.0, result), scratch)
    return result


@public
def solve_helmholtz(
    grid: Grid, f: Array, alpha: float, out: Out = None, scratch: Memory = None
) -> Array:
    """The w with w - αΔw = f for α ≥ 0, and w = 0 on walls. A step has α = τν.

    f and the result: (samples, components, nx, ny).
    """
    inside = by_reference(grid.internals)
    result = result_like(inside, f, f.shape[1], out)
    if not 0 <= alpha < math.inf:
        raise ValueError("alpha must be finite and at least 0")
    _helmholtz(Call(inside, f, f, float(alpha), result), scratch)
    return result


@public
def solve_poisson(grid: Grid, f: Array, out: Out = None, scratch: Memory = None) -> Array:
    """The φ of zero mean with -Δφ = f - mean(f), and ∂φ/∂n = 0 on walls.

    Between walls φ lies in the pressure space, whose degree is two below the velocity's.

    f and the result: (samples, components, nx, ny).
    """
    inside = by_reference(grid.internals)
    result = result_like(inside, f, f.shape[1], out)
    _poisson(Call(inside, f, f, 0.0, result), scratch)
    return result


@public
def project(grid: Grid, u: Array, out: Out = None, scratch: Memory = None) -> Array:
    """The Leray projection u - ∇φ, where (∇φ, ∇q) = (u, ∇q) for every pressure q.

    At walls this imposes u·n = 0 weakly, and leaves the tangential velocity free.

    u and the result: (samples, 2, nx, ny).
    """
    inside = by_reference(grid.internals)
    result = result_like(inside, u, 2, out)
    _project(Call(inside, u, u, 0.0, result), scratch)
    return result


@inline
def _solve_system(matrix: Array, right: Array, out: Array) -> None:
    a11, a12, a22 = np.float64(matrix[0, 0]), np.float64(matrix[0, 1]), np.float64(matrix[1, 1])
    out[0], out[1] = solve_pair(a11, a12, a22, np.float64(right[0]), np.float64(right[1]))


@public
def solve_auxiliary(matrix: Array, right: Array, out: Array | None = None) -> Array:
    """Each sample's (ξ, η) from matrix·(ξ, η) = right, a symmetric positive definite system.

    matrix: (samples, 2, 2), of which the upper triangle is read.
    right and the result: (samples, 2).
    """
    require(matrix, 3)
    require(right, 2)
    if matrix.shape != (len(right), 2, 2) or right.shape[1] != 2:
        raise ValueError("matrix and right must have the shapes (samples, 2, 2) and (samples, 2)")
    result = _or_new(out, right.shape)
    for i in range(len(result)):  # Too little work to share among threads.
        _solve_system(matrix[i], right[i], result[i])
    return result
