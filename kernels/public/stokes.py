"""The Stokes solve of the scheme "stream", as a public kernel."""

from typing import NamedTuple

from ...errors import InputError
from ...expressions.arguments import brief, real
from ..fields.arithmetic import clear
from ..fields.named import field_views
from ..fields.workspace import Work
from ..jit.compiling import Array, allocating, public
from ..jit.references import by_reference
from ..spaces import stokes as solves
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import NO_OPERATOR
from ..spaces.operators import to_velocity, to_vorticity
from ..spaces.rectangle import Rectangle
from .batched import result_like
from .grid import Grid
from .serial import Buffers, Call, read_operand, result_buffer, write_result
from .spreading import Scratch, for_all_samples


class Stokes(NamedTuple):
    """See `make_stokes`."""

    tables: solves.Stokes
    key: tuple[float, ...]  # The grid's shape and end points, by which a call recognises it.


def make_stokes(domain: Rectangle, alpha: float) -> Stokes:
    """Make the tables of `solve_stokes`. Call this from Python, and keep them, as they take O(n³).

    Args:
        domain: A `Box` or a `Channel` whose walls are at rest. They may be free-slip, and the grid
            of the same domain with no-slip walls then serves.
        alpha: The number α (length²), which is at least 0. An implicit step has α = τν.

    Example:
        >>> stokes = kernels.make_stokes(sv.Box(16, walls={"top": "free-slip"}), 0.01)
    """
    if not isinstance(domain, Rectangle) or not domain.WALLS:
        raise InputError(
            f"expected a Box or a Channel, not {brief(domain)}; in a periodic domain use project "
            "and solve_helmholtz"
        )
    if domain.has_lid:
        raise InputError("the kernels take walls at rest; give a domain without a lid")
    tables = solves.stokes_tables(FieldOps(domain), [(real("alpha", alpha, 0), 0.0)], NO_OPERATOR)
    ends = (len(domain.x), len(domain.y), *domain.x[[0, -1]], *domain.y[[0, -1]])
    return Stokes(tables, tuple(map(float, ends)))


@allocating
def stokes(call: Call, work: Work, display: Work, i: int) -> None:
    """Solve the Stokes problem for sample i."""
    tables = call.second
    given, result = field_views(Buffers, work.scratch)
    omega = work.forcing
    walls = work.before
    f, out = (
        read_operand(call, display, call.first[i], 0, given),
        result_buffer(call.out[i], 0, result),
    )
    clear(work.team, omega)
    clear(work.team, walls)
    to_vorticity(tables.streams, work, f, 1.0, omega[0])
    solves.solve_stokes(tables, work, 0, omega[0], walls, omega[1])
    to_velocity(tables.streams, work, omega[1], out)
    write_result(call, display, out, 0, call.out[i])


_stokes = for_all_samples(stokes)


@public
def solve_stokes(
    grid: Grid, stokes: Stokes, f: Array, out: Array | None = None, scratch: Scratch | None = None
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

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> w = kernels.solve_stokes(grid, kernels.make_stokes(sv.Box(16), 0.01), u)
    """
    internals, x, y = by_reference(grid.internals), grid.x, grid.y
    result = result_like(internals, f, 2, out)
    fits = stokes.key == (1.0 * len(x), 1.0 * len(y), x[0], x[-1], y[0], y[-1])
    if not fits or stokes.tables.h.shape[1:] != internals.tables.space.layout.coefficients:
        raise ValueError("the tables are of another grid; call make_stokes with this one's domain")
    _stokes(Call(internals, f, stokes.tables, 0.0, result), scratch)
    return result
