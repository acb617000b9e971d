"""The public kernels on fields. Each checks its arguments, and runs on every sample.

All take `out`, an array for the result that may be one of the arguments, and `scratch`, from
`make_scratch`. With both, a call allocates nothing and stays on the calling thread.

Each takes the grid by reference at once, which compiles faster than passing it on by value. The
caller keeps its arrays alive.
"""

import math

import numpy as np
from numba import TypingError, types
from numba.extending import intrinsic, register_jitable

from ..formulas.callbacks import is_valid_stamp
from ..jit.compiling import Array, inline, public
from ..jit.lowering import Intrinsic, TypingContext
from ..jit.references import by_reference
from ..schemes.auxiliary import solve_pair
from ..simd.vector import is_plain
from . import serial
from .grid import Grid, Internals
from .serial import Call
from .spreading import Scratch, for_all_samples

_WRONG_SHAPE = (
    "a field must have the shape (samples, components, len(grid.x), len(grid.y)), "
    "or come from to_spectral with this grid"
)


@intrinsic(prefer_literal=True)
def require(typing: TypingContext, array: types.Type, axes: types.Type) -> Intrinsic:
    """Refuse, at compile time, anything but a real array with this many axes.

    A field, which has four, may also be spectral.
    """
    if not isinstance(axes, types.IntegerLiteral):
        return None
    real = isinstance(getattr(array, "dtype", None), types.Float | types.Integer)
    is_stack = is_plain(array) and array.ndim == 5 and array.dtype == types.float64
    spectral = axes.literal_value == 4 and is_stack
    if not (
        spectral or (isinstance(array, types.Array) and real and array.ndim == axes.literal_value)
    ):
        other = ", or a contiguous spectral field" * (axes.literal_value == 4)
        raise TypingError(
            f"expected an array of real numbers with {axes.literal_value} axes{other}, not {array}"
        )
    return types.none(array, axes), lambda context, *_: context.get_dummy_value()


@intrinsic
def require_doubles(typing: TypingContext, array: types.Type) -> Intrinsic:
    """Refuse, at compile time, an `out` that is read-only or would round the result."""
    if not (isinstance(array, types.Array) and array.dtype == types.float64 and array.mutable):
        raise TypingError(f"out must be a writable array of float64, not {array}")
    return types.none(array), lambda context, *_: context.get_dummy_value()


@register_jitable
def check_field(internals: Internals, field: Array, samples: int, components: int) -> None:
    """Check a field's shape."""
    require(field, 4)
    if field.ndim == 5:
        fits = field.shape[2:] == internals.tables.space.layout.coefficients
    else:
        fits = field.shape[2:] == internals.modes
    if not fits or field.shape[1] == 0:
        raise ValueError(_WRONG_SHAPE)
    if len(field) != samples or field.shape[1] != components:
        raise ValueError("a field has the wrong number of samples or components; a velocity has 2")


@register_jitable
def result_like(internals: Internals, field: Array, components: int, out: Array | None) -> Array:
    """Check a field, and return `out` or else a new array of its shape."""
    check_field(internals, field, len(field), components)
    if out is None:
        return np.zeros(field.shape)  # The padding of a spectral field is zero.
    require_doubles(out)
    check_field(internals, out, len(field), components)
    return out


_transform, _convection = for_all_samples(serial.transform), for_all_samples(serial.convection)
_noise_term, _inner_product = (
    for_all_samples(serial.noise_term),
    for_all_samples(serial.inner_product),
)
_helmholtz, _poisson, _project = map(
    for_all_samples, (serial.helmholtz, serial.poisson, serial.project)
)


@register_jitable
def _or_new(out: Array | None, shape: tuple[int, ...]) -> Array:
    """Check and return `out`, or return a new array if it is None."""
    if out is None:
        return np.zeros(shape)
    require_doubles(out)
    if out.shape != shape:
        raise ValueError("out has the wrong shape")
    return out


@public
def to_spectral(
    grid: Grid, f: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """A field in the solver's own coefficients, which every kernel takes in place of grid values.

    The result has the axes (samples, components) and three more, whose order is not public. Add
    spectral fields and scale them like any array. A kernel that gets one returns one, and saves the
    transforms to and from the grid.

    Args:
        grid: The grid from `make_grid`.
        f: Values on the grid, as (samples, components, nx, ny).
        out: An array for the result.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> spectral = kernels.to_spectral(grid, u)
    """
    internals = by_reference(grid.internals)
    check_field(internals, f, len(f), f.shape[1])
    blocks, lines, width = internals.tables.space.layout.coefficients
    result = _or_new(out, (len(f), f.shape[1], blocks, lines, width))
    require(result, 4)
    _transform(Call(internals, f, f, 0.0, result), scratch)
    return result


@public
def to_values(
    grid: Grid, f: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The values of a spectral field on the grid, as (samples, components, nx, ny).

    Args:
        grid: The grid from `make_grid`.
        f: A field from `to_spectral`, or from a kernel that got one.
        out: An array for the result.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> values = kernels.to_values(grid, kernels.to_spectral(grid, u))
    """
    internals = by_reference(grid.internals)
    check_field(internals, f, len(f), f.shape[1])
    result = _or_new(out, (len(f), f.shape[1], *internals.modes))
    _transform(Call(internals, f, f, 0.0, result), scratch)
    return result


@public
def convection(
    grid: Grid, a: Array, w: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The convection of each component of w by the velocity a, in the shape of w.

    Between walls it has the skew-symmetric form

        ½[(a·∇)w + div(aw)]

    whose inner product with w is 0 to rounding for any a. In a periodic domain it is div(aw),
    dealiased. Both are (a·∇)w if a has no divergence.

    Args:
        grid: The grid from `make_grid`.
        a: The velocity (length/time), as (samples, 2, nx, ny).
        w: Fields in any unit, as (samples, components, nx, ny).
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> c = kernels.convection(grid, u, u)
    """
    internals = by_reference(grid.internals)
    check_field(internals, a, len(w), 2)
    result = result_like(internals, w, w.shape[1], out)
    same = a.ctypes.data == w.ctypes.data and a.size == w.size and a.strides[1:4] == w.strides[1:4]
    _convection(
        Call(internals, a, w, 1.0 * (same and a.strides[0] == w.strides[0]), result), scratch
    )
    return result


@public
def noise_term(
    grid: Grid,
    u: Array,
    increments: Array,
    time: float = 0.0,
    out: Array | None = None,
    scratch: Scratch | None = None,
) -> Array:
    """The noise of one step, in the shape of u. The grid has its `SineNoise` and its g.

        G = g(u) δW

    Args:
        grid: The grid from `make_grid`.
        u: The velocity, as (samples, 2, nx, ny), or a scalar, as (samples, 1, nx, ny).
        increments: The δβ (√time), as (samples, grid.motions), in the order of
            `brownian_increments`.
        time: The t that g reads.
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> increments = kernels.brownian_increments(0, 0.01, (3, 1, grid.motions))
        >>> noise = kernels.noise_term(grid, u, increments[:, 0])
    """
    internals = by_reference(grid.internals)
    require(increments, 2)
    result = result_like(internals, u, min(u.shape[1], 2), out)
    if internals.motions == 0:
        raise ValueError("the grid has no noise; pass one to make_grid")
    if internals.noise.g and not is_valid_stamp(internals.stamp):
        raise ValueError("the grid's g was compiled in another process; call make_grid in this one")
    if increments.shape != (len(u), internals.motions):
        raise ValueError("increments must have the shape (samples, grid.motions)")
    _noise_term(Call(internals, u, increments, float(time), result), scratch)
    return result


@public
def inner_product(
    grid: Grid, a: Array, b: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The integral of a·b over the domain, for each sample.

        (a, b) = ∫ a·b dx dy

    Args:
        grid: The grid from `make_grid`.
        a: Fields in any unit, as (samples, components, nx, ny).
        b: Fields of the same shape.
        out: An array for the result, as (samples,).
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> kernels.inner_product(grid, u, u).round(12)
        array([2., 2., 2.])
    """
    internals = by_reference(grid.internals)
    check_field(internals, a, len(a), a.shape[1])
    check_field(internals, b, len(a), a.shape[1])
    result = _or_new(out, (len(a),))
    _inner_product(Call(internals, a, b, 0.0, result), scratch)
    return result


@public
def solve_helmholtz(
    grid: Grid, f: Array, alpha: float, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The w that is 0 on any walls, has the shape and the unit of f, and obeys

        w - αΔw = f

    Args:
        grid: The grid from `make_grid`.
        f: Fields as (samples, components, nx, ny).
        alpha: The number α (length²), which is at least 0. An implicit step has α = τν.
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> w = kernels.solve_helmholtz(grid, u, 0.01)
    """
    internals = by_reference(grid.internals)
    result = result_like(internals, f, f.shape[1], out)
    if not 0 <= alpha < math.inf:
        raise ValueError("alpha must be finite and at least 0")
    _helmholtz(Call(internals, f, f, float(alpha), result), scratch)
    return result


@public
def solve_poisson(
    grid: Grid, f: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The φ that has the mean 0, has no normal derivative on any walls, and obeys

        -Δφ = f - mean(f)

    Between walls φ is a pressure, whose degree is two below the velocity's.

    Args:
        grid: The grid from `make_grid`.
        f: Fields in any unit, as (samples, components, nx, ny). The result has that unit times
            length².
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> phi = kernels.solve_poisson(grid, u)
    """
    internals = by_reference(grid.internals)
    result = result_like(internals, f, f.shape[1], out)
    _poisson(Call(internals, f, f, 0.0, result), scratch)
    return result


@public
def project(
    grid: Grid, u: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The Leray projection u - ∇φ, which has no divergence. For every pressure q,

        (∇φ, ∇q) = (u, ∇q)

    At walls this makes the normal velocity 0 weakly, and leaves the tangential one free.

    Args:
        grid: The grid from `make_grid`.
        u: A vector field in any unit, as (samples, 2, nx, ny).
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> solenoidal = kernels.project(grid, u)
    """
    internals = by_reference(grid.internals)
    result = result_like(internals, u, 2, out)
    _project(Call(internals, u, u, 0.0, result), scratch)
    return result


@inline
def _solve_system(matrix: Array, right: Array, out: Array) -> None:
    a11, a12, a22 = np.float64(matrix[0, 0]), np.float64(matrix[0, 1]), np.float64(matrix[1, 1])
    out[0], out[1] = solve_pair(a11, a12, a22, np.float64(right[0]), np.float64(right[1]))


@public
def solve_auxiliary(matrix: Array, right: Array, out: Array | None = None) -> Array:
    """Solve each sample's symmetric positive definite 2×2 system, as for the paper's (ξ, η).

    Args:
        matrix: The matrices, as (samples, 2, 2). Only the upper triangle is read.
        right: The right-hand sides, as (samples, 2).
        out: An array for the result, as (samples, 2).

    Example:
        >>> kernels.solve_auxiliary(np.array([[[2.0, 0], [0, 4]]]), np.ones((1, 2)))
        array([[0.5 , 0.25]])
    """
    require(matrix, 3)
    require(right, 2)
    if matrix.shape != (len(right), 2, 2) or right.shape[1] != 2:
        raise ValueError("matrix and right must have the shapes (samples, 2, 2) and (samples, 2)")
    result = _or_new(out, right.shape)
    for i in range(len(result)):  # Too little work to share among threads.
        _solve_system(matrix[i], right[i], result[i])
    return result
