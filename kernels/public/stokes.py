"""The Stokes solve of the scheme "stream", as a public kernel."""

from typing import NamedTuple

from ...errors import InputError
from ...expressions.arguments import brief, real
from ..fields.arithmetic import clear, combine
from ..fields.workspace import Work
from ..jit.compiling import Array, allocating, by_first_argument, inner
from ..jit.public_structs import PublicStruct
from ..jit.references import by_reference
from ..spaces import stokes as walled
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import NO_OPERATOR
from ..spaces.operators import potential, project, to_velocity, to_vorticity
from ..spaces.rectangle import Rectangle
from ..spaces.tables import Tables
from .arguments import (
    check_field,
    check_pressure,
    field,
    made_by,
    public_kernel,
    result,
    result_like,
)
from .grid import Grid
from .sample_loop import bind_body, for_all_samples
from .scratch import Scratch
from .serial import Call, invert_helmholtz, laplacian_of, operands, write_pressure, write_result


class WithoutWalls(NamedTuple):
    """The Stokes problem of a periodic domain, which needs no tables."""

    alpha: float


class _Stokes(NamedTuple):
    tables: walled.Stokes | WithoutWalls
    alpha: float
    # By these a call recognises the grid.
    ends: tuple[float, ...]  # The first and the last x and y.
    shape: tuple[int, ...]  # That of the grid's values, and of its coefficients.


class Stokes(PublicStruct, _Stokes):
    """See `make_stokes`."""


def make_stokes(domain: Grid | Rectangle, alpha: float) -> Stokes:
    """Make the tables of `solve_stokes`. Call this from Python, and keep them, as they take O(n³).

    Args:
        domain: A grid, or a `Box`, a `Channel` or a `Periodic`. The walls must be at rest. They may
            be free-slip, and the grid of the same domain with no-slip walls then serves.
        alpha: The number α (length²), which is at least 0. An implicit step has α = τν.

    Example:
        >>> stokes = kernels.make_stokes(sv.Box(16, walls={"top": "free-slip"}), 0.01)
    """
    domain = domain.domain if isinstance(domain, Grid) else domain
    if not isinstance(domain, Rectangle):
        raise InputError(f"expected a grid or a domain, not {brief(domain)}")
    if domain.has_lid:
        raise InputError("the kernels take walls at rest; give a domain without a lid")
    alpha = real("alpha", alpha, 0)
    tables: walled.Stokes | WithoutWalls = WithoutWalls(alpha)
    if domain.WALLS:
        tables = walled.stokes_tables(FieldOps(domain), [(alpha, 0.0)], NO_OPERATOR)
    ends = tuple(map(float, (*domain.x[[0, -1]], *domain.y[[0, -1]])))
    return Stokes(tables, alpha, ends, (*domain.modes, *domain.layout.coefficients))


@by_first_argument
def _solve(stokes: object, tables: Tables, work: Work, f: Array, out: Array) -> None:
    """The velocity w of the Stokes problem. `out` may be f."""


@_solve.register(walled.Stokes)
@inner
def _between_walls(stokes: walled.Stokes, tables: Tables, work: Work, f: Array, out: Array) -> None:
    omega, walls = work.forcing, work.before
    clear(work.team, omega)
    clear(work.team, walls)
    to_vorticity(stokes.streams, work, f, 1.0, omega[0])
    walled.solve_stokes(stokes, work, 0, omega[0], walls, omega[1])
    to_velocity(stokes.streams, work, omega[1], out)


@_solve.register(WithoutWalls)
@inner
def _periodic(stokes: WithoutWalls, tables: Tables, work: Work, f: Array, out: Array) -> None:
    invert_helmholtz(tables, stokes.alpha, f, out)
    project(tables.space, work, out)


@allocating
def _of_one_sample(call: Call, work: Work, display: Work, i: int) -> None:
    """Solve for sample i. Since div w = 0, ∇p is the gradient part of f + αΔw."""
    tables, (stokes, pressure) = call.tables, call.extra
    (f, w), of_f, viscous = operands(call, work, display, i, 0), work.vorticity, work.forcing
    if pressure is not None:
        potential(tables.space, work, f, of_f)
    _solve(stokes.tables, tables, work, f, w)
    if pressure is not None:
        for k in range(2):
            laplacian_of(tables.space, work, w[k], viscous[k])
        potential(tables.space, work, viscous, work.pressure)
        combine(work.team, 1.0, of_f, stokes.alpha, work.pressure, work.pressure)
    write_result(tables, display, w, 0, call.out[i])
    write_pressure(tables, work, display, pressure, i)


@public_kernel(stokes=made_by("make_stokes", Stokes), f=field, pressure=result(4, 5))
def solve_stokes(
    grid: Grid,
    stokes: Stokes,
    f: Array,
    out: Array | None = None,
    scratch: Scratch | None = None,
    pressure: Array | None = None,
) -> Array:
    """The w that has no divergence, keeps to the walls of `make_stokes`, and obeys

        w - αΔw + ∇p = f

    w is the curl of a polynomial, so its divergence is 0 at every point. The no-slip condition
    holds as closely as the grid resolves w.
    With α = 0 this is the projection on such curls.

    Args:
        grid: The grid from `make_grid`.
        stokes: The tables from `make_stokes`.
        f: A vector field in any unit, as (samples, 2, nx, ny). The result has its shape and unit.
        out: An array for the result, which may be one of the arguments.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.
        pressure: An array of one component, as values or spectral, to fill with p. That has the
            mean 0, and the unit of f times length.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> w = kernels.solve_stokes(grid, kernels.make_stokes(sv.Box(16), 0.01), u)
    """
    internals, x, y = grid.internals, grid.x, grid.y
    check_field(internals, f, len(f), 2)
    check_pressure(internals, pressure, len(f))
    made = result_like(internals, f, 2, out)
    shape = (*internals.modes, *internals.tables.space.layout.coefficients)
    if stokes.ends != (x[0], x[-1], y[0], y[-1]) or stokes.shape != shape:
        raise ValueError("the tables are of another grid; call make_stokes with this one's domain")
    call = by_reference(Call(internals.tables, f, made, (stokes, pressure)))
    for_all_samples(bind_body(_of_one_sample, call), internals.sizes, len(made), scratch)
    return made
