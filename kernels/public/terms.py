"""The public kernels of the terms of the equation."""

from ..formulas.callbacks import is_valid_stamp
from ..jit.compiling import Array
from ..jit.references import by_reference
from . import serial
from .arguments import array, check_field, field, number, public_kernel, result_like
from .grid import Grid
from .sample_loop import bind_body, for_all_samples
from .scratch import Scratch
from .serial import Call


@public_kernel(a=field, w=field)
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
    internals = grid.internals
    check_field(internals, w, len(w), w.shape[1])
    made = result_like(internals, w, w.shape[1], out)
    check_field(internals, a, len(w), 2)
    same = a.ctypes.data == w.ctypes.data and a.size == w.size and a.strides[:4] == w.strides[:4]
    call = by_reference(Call(internals.tables, w, made, (a, int(not same))))
    for_all_samples(bind_body(serial.convection, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(u=field, increments=array("samples", "motions"), time=number)
def noise_term(
    grid: Grid,
    u: Array,
    increments: Array,
    time: float = 0.0,
    out: Array | None = None,
    scratch: Scratch | None = None,
) -> Array:
    """The noise of one step, in the shape of u. It is 0 if the grid has no noise.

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
    internals = grid.internals
    check_field(internals, u, len(u), min(u.shape[1], 2))
    made = result_like(internals, u, min(u.shape[1], 2), out)
    if grid.motions == 0 and increments.shape[1]:
        raise ValueError("the grid has no noise; pass one to make_grid")
    if internals.noise.g and not is_valid_stamp(internals.stamp):
        raise ValueError("the grid's g was compiled in another process; call make_grid in this one")
    if increments.shape != (len(u), grid.motions):
        raise ValueError("increments must have the shape (samples, grid.motions)")
    more = internals.noise, increments, time
    call = by_reference(Call(internals.tables, u, made, more))
    for_all_samples(bind_body(serial.noise_term, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(u=field, t=number)
def force(
    grid: Grid, u: Array, t: float = 0.0, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The force f(u, x, y, t) of the grid's problem, in the shape of u. It is 0 if there is none.

    Args:
        grid: The grid from `make_grid`.
        u: The velocity, as (samples, 2, nx, ny).
        t: The time.
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid = kernels.make_grid(sv.Problem(sv.Box(16), 0.1, force=("sin(t) - u", 0)))
        >>> f = kernels.force(grid, grid.start, 0.5)
    """
    internals = grid.internals
    check_field(internals, u, len(u), 2)
    made = result_like(internals, u, 2, out)
    if internals.force.callback and not is_valid_stamp(internals.stamp):
        raise ValueError("the grid's force was compiled in another process; call make_grid here")
    call = by_reference(Call(internals.tables, u, made, (internals.force, t)))
    for_all_samples(bind_body(serial.force, call), internals.sizes, len(made), scratch)
    return made
