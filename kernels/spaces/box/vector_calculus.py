"""The gradient, the curl, the strain and the pressure projection in the box."""

from ...fields.arithmetic import combine, multiply
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inner, kernel
from ...jit.team import Team, barrier, my_blocks
from ...simd.lanes import LANES
from ...simd.tiles import pointer
from ...simd.vector import fma, load, store, zero_like
from .. import operators
from .bordered import Bordered
from .space import (
    ADJOINT_DERIVATIVE,
    DERIVATIVE,
    DERIVATIVE_OF_PARTS,
    FROM_PRESSURE,
    GRADIENT,
    TO_PRESSURE,
    WEAK_DIVERGENCE,
    BoxSpace,
    Spare,
)
from .transforms import along_x, along_y


@operators.potential.register(BoxSpace)
@kernel
def potential(space: BoxSpace, work: Work, u: Array, out: Array) -> None:
    """The φ of zero mean with (∇φ, ∇q) = (u, ∇q) for every pressure q."""
    team, half = work.team, field_views(Spare, work.spare).half
    along_y(space, team, TO_PRESSURE, u[0], half, False)
    along_x(space, team, WEAK_DIVERGENCE, half, out, False)
    along_y(space, team, WEAK_DIVERGENCE, u[1], half, False)
    along_x(space, team, TO_PRESSURE, half, out, True)
    multiply(team, space.inverse_laplacian, out, out)


@operators.gradient.register(BoxSpace)
@kernel
def gradient(space: BoxSpace, work: Work, phi: Array, out: Array) -> None:
    """∇φ of a field in the pressure basis."""
    team, half = work.team, field_views(Spare, work.spare).half
    along_y(space, team, FROM_PRESSURE, phi, half, False)
    along_x(space, team, GRADIENT, half, out[0], False)
    along_y(space, team, GRADIENT, phi, half, False)
    along_x(space, team, FROM_PRESSURE, half, out[1], False)


@operators.partial_derivative.register(BoxSpace)
@kernel
def partial_derivative(
    space: BoxSpace, work: Work, axis: int, adjoint: bool, field: Array, out: Array
) -> None:
    operator = ADJOINT_DERIVATIVE if adjoint else DERIVATIVE
    if axis:
        along_y(space, work.team, operator, field, out, False)
    else:
        along_x(space, work.team, operator, field, out, False)


@operators.curl.register(BoxSpace)
@kernel
def curl(space: BoxSpace, work: Work, u: Array, out: Array) -> None:
    """∂ₓu₂ - ∂ᵧu₁."""
    team, half = work.team, field_views(Spare, work.spare).half
    along_x(space, team, DERIVATIVE, u[1], out, False)
    along_y(space, team, DERIVATIVE, u[0], half, False)
    combine(team, 1.0, out, -1.0, half, out)


@operators.complex_derivative.register(BoxSpace)
@inner
def complex_derivative(
    space: BoxSpace, work: Work, f: Array, g: Array, sign: float, add: bool, out: Array
) -> None:
    """(∂ₓf - sign·∂ᵧg, ∂ₓg + sign·∂ᵧf)."""
    team, half = work.team, field_views(Spare, work.spare).half
    for k in range(2):
        along_x(space, team, DERIVATIVE, g if k else f, out[k], add)
        along_y(space, team, DERIVATIVE, f if k else g, half, False)
        combine(team, 1.0, out[k], sign if k else -sign, half, out[k])


operators.add_stress.register(BoxSpace)(operators.add_stress_at_nodes)


@inner
def _solve_columns(tables: Bordered, team: Team, columns: int, phi: Array, parts: Array) -> None:
    """Solve the Poisson problem in place: `phi` holds (u, ∇q) on entry, and φ on return.

    `parts` gets w in the walls' rows, and the part of φ that vanishes on the walls in the others. A
    team divides the columns, so the order of each sum does not depend on its size.
    """
    inverse, factors, linear = tables.inverse, tables.columns, pointer(tables.linear, 0)
    coupling, excluded = pointer(tables.coupling, 0), pointer(tables.excluded, 0)
    width, (first, last) = phi.shape[2], my_blocks(team, columns // LANES)
    for column in range(first * LANES, last * LANES, LANES):
        for parity in range(2):
            rows, wall_index = range(2 + parity, len(inverse), 2), parity * width + column
            on_wall, excluded_part = load(phi, wall_index), zero_like(phi)
            for row in rows:
                i = row * width + column
                t = load(inverse, i) * load(phi, i)
                on_wall = fma(coupling[row], t, on_wall)
                excluded_part = fma(excluded[row], t, excluded_part)
            cross = load(factors, 2 * width + wall_index)
            w = fma(load(factors, wall_index), on_wall, cross * excluded_part)
            m = fma(load(factors, 4 * width + wall_index), excluded_part, cross * on_wall)
            minus_mu_w = load(factors, 6 * width + wall_index) * w
            store(phi, wall_index, w)
            store(parts, wall_index, w)
            for row in rows:
                i, linear_part = row * width + column, linear[row]
                rest = load(inverse, i) * fma(
                    linear_part, minus_mu_w, fma(excluded[row], m, load(phi, i))
                )
                store(parts, i, rest)
                store(phi, i, fma(linear_part, w, rest))
    barrier(team)


@operators.split.register(BoxSpace)
@inner
def split(space: BoxSpace, work: Work, u: Array, out: Array, keep: bool) -> None:
    """Project u in six matrix products, where `potential` and `gradient` would take eight.

    Along x, the potential stays in the velocity basis. There, -∂ₓ² is diagonal except for the
    function on the walls, and a pressure is any function that lacks the two highest Legendre
    polynomials. For each parity along x and each pressure function along y, that leaves a division
    and two unknowns: the value on the walls, and the multiplier that keeps the polynomial out.
    `Bordered` has the tables.

    ∂ₓφ is taken from a straight line and a remainder that vanishes on the walls. The coefficients
    of φ itself decay so slowly that its derivative on the walls would lose three digits.
    """
    team, spare = work.team, field_views(Spare, work.spare)
    half, phi, parts = spare.half, spare.plain[0], spare.plain[1]
    along_y(space, team, WEAK_DIVERGENCE, u[1], phi, False)
    along_y(space, team, TO_PRESSURE, u[0], half, False)
    along_x(space, team, ADJOINT_DERIVATIVE, half, phi, True)
    _solve_columns(space.bordered, team, space.columns, phi, parts)
    if keep:
        along_x(space, team, TO_PRESSURE, phi, work.pressure, False)
        if team.rank == 0:
            work.pressure[0, 0, 0] = 0.0  # The mean.
    along_y(space, team, GRADIENT, phi, out[1], False)
    combine(team, 1.0, u[1], -1.0, out[1], u[1])
    along_y(space, team, FROM_PRESSURE, parts, half, False)
    along_x(space, team, DERIVATIVE_OF_PARTS, half, out[0], False)
    combine(team, 1.0, u[0], -1.0, out[0], u[0])
