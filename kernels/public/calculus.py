"""The public differential operators.

Between walls they differentiate the polynomial through the grid's values, and know no boundary
condition.
"""

from ..jit.compiling import Array
from ..jit.references import by_reference
from . import serial
from .arguments import check_field, field, public_kernel, result_like
from .grid import Grid
from .sample_loop import bind_body, for_all_samples
from .scratch import Scratch
from .serial import Call


@public_kernel(p=field)
def gradient(
    grid: Grid, p: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The gradient (∂p/∂x, ∂p/∂y) of each component of p, one pair after another.

    Args:
        grid: The grid from `make_grid`.
        p: Fields in any unit, as (samples, components, nx, ny). The result has twice as many
            components, and that unit over length.
        out: An array for the result.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid = kernels.make_grid(sv.Box(16))
        >>> x, y = np.meshgrid(grid.x, grid.y, indexing="ij")
        >>> kernels.gradient(grid, (x * y)[None, None]).shape
        (1, 2, 16, 16)
    """
    internals = grid.internals
    check_field(internals, p, len(p), p.shape[1])
    made = result_like(internals, p, 2 * p.shape[1], out)
    if made.size and made.ctypes.data == p.ctypes.data:
        raise ValueError("the gradient cannot be taken in place; give another out")
    call = by_reference(Call(internals.tables, p, made, ()))
    for_all_samples(bind_body(serial.gradient, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(u=field)
def divergence(
    grid: Grid, u: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The divergence ∂u/∂x + ∂v/∂y, as (samples, 1, nx, ny).

    Between walls `project` removes it in the weak sense, which leaves some at the points where the
    grid does not resolve u.

    Args:
        grid: The grid from `make_grid`.
        u: A vector field in any unit, as (samples, 2, nx, ny).
        out: An array for the result.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid = kernels.make_grid(sv.Box(16))
        >>> x, y = np.meshgrid(grid.x, grid.y, indexing="ij")
        >>> float(kernels.divergence(grid, np.array([[x, y]])).mean().round(9))
        2.0
    """
    internals = grid.internals
    check_field(internals, u, len(u), 2)
    made = result_like(internals, u, 1, out)
    call = by_reference(Call(internals.tables, u, made, ()))
    for_all_samples(bind_body(serial.divergence, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(u=field)
def curl(grid: Grid, u: Array, out: Array | None = None, scratch: Scratch | None = None) -> Array:
    """The curl ∂v/∂x - ∂u/∂y, as (samples, 1, nx, ny). That of a velocity is its vorticity.

    Args:
        grid: The grid from `make_grid`.
        u: A vector field in any unit, as (samples, 2, nx, ny).
        out: An array for the result.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid = kernels.make_grid(sv.Box(16))
        >>> x, y = np.meshgrid(grid.x, grid.y, indexing="ij")
        >>> float(kernels.curl(grid, np.array([[-y, x]])).mean().round(9))
        2.0
    """
    internals = grid.internals
    check_field(internals, u, len(u), 2)
    made = result_like(internals, u, 1, out)
    call = by_reference(Call(internals.tables, u, made, ()))
    for_all_samples(bind_body(serial.curl, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(f=field)
def laplacian(
    grid: Grid, f: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The Laplacian Δf of each component, in the shape of f.

    It is the Δ of `solve_helmholtz` at all points that are not on a wall.

    Args:
        grid: The grid from `make_grid`.
        f: Fields in any unit, as (samples, components, nx, ny).
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid = kernels.make_grid(sv.Box(16))
        >>> x, y = np.meshgrid(grid.x, grid.y, indexing="ij")
        >>> float(kernels.laplacian(grid, (x * x + y * y)[None, None]).mean().round(6))
        4.0
    """
    internals = grid.internals
    check_field(internals, f, len(f), f.shape[1])
    made = result_like(internals, f, f.shape[1], out)
    call = by_reference(Call(internals.tables, f, made, ()))
    for_all_samples(bind_body(serial.laplacian, call), internals.sizes, len(made), scratch)
    return made
