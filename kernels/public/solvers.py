"""The public kernels that solve an equation."""

import math

import numpy as np

from ..jit.compiling import Array, inline
from ..jit.references import by_reference
from ..schemes.auxiliary import solve_pair
from . import serial
from .arguments import (
    array,
    check_field,
    check_pressure,
    field,
    number,
    or_new,
    public_kernel,
    result,
    result_like,
)
from .grid import Grid
from .sample_loop import bind_body, for_all_samples
from .scratch import Scratch
from .serial import Call


@public_kernel(f=field, alpha=number)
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
    internals = grid.internals
    check_field(internals, f, len(f), f.shape[1])
    made = result_like(internals, f, f.shape[1], out)
    if not 0 <= alpha < math.inf:
        raise ValueError("alpha must be finite and at least 0")
    call = by_reference(Call(internals.tables, f, made, (alpha,)))
    for_all_samples(bind_body(serial.solve_helmholtz, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(f=field)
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
    internals = grid.internals
    check_field(internals, f, len(f), f.shape[1])
    made = result_like(internals, f, f.shape[1], out)
    call = by_reference(Call(internals.tables, f, made, ()))
    for_all_samples(bind_body(serial.solve_poisson, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(u=field, potential=result(4, 5))
def project(
    grid: Grid,
    u: Array,
    out: Array | None = None,
    scratch: Scratch | None = None,
    potential: Array | None = None,
) -> Array:
    """The Leray projection u - ∇φ, which has no divergence. For every pressure q,

        (∇φ, ∇q) = (u, ∇q)

    At walls this makes the normal velocity 0 weakly, and leaves the tangential one free.

    Args:
        grid: The grid from `make_grid`.
        u: A vector field in any unit, as (samples, 2, nx, ny).
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.
        potential: An array of one component, as values or spectral, to fill with φ. That has the
            mean 0, and the unit of u times length.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> solenoidal = kernels.project(grid, u)
    """
    internals = grid.internals
    check_field(internals, u, len(u), 2)
    made = result_like(internals, u, 2, out)
    check_pressure(internals, potential, len(u))
    call = by_reference(Call(internals.tables, u, made, (potential,)))
    for_all_samples(bind_body(serial.project, call), internals.sizes, len(made), scratch)
    return made


@inline
def _solve_system(matrix: Array, right: Array, out: Array) -> None:
    a11, a12, a22 = np.float64(matrix[0, 0]), np.float64(matrix[0, 1]), np.float64(matrix[1, 1])
    out[0], out[1] = solve_pair(a11, a12, a22, np.float64(right[0]), np.float64(right[1]))


@public_kernel(
    matrix=array("samples", "row", "column"), right=array("samples", "row"), out=result(2)
)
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
    if matrix.shape != (len(right), 2, 2) or right.shape[1] != 2:
        raise ValueError("matrix and right must have the shapes (samples, 2, 2) and (samples, 2)")
    made = or_new(right.shape, out)
    for i in range(len(made)):  # Too little work to share among threads.
        _solve_system(matrix[i], right[i], made[i])
    return made
