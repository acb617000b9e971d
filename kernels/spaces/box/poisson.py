"""The gradient, the curl, the strain and the pressure projection in the box."""

from ...fields.named import field_views
from ...fields.pointwise import combine, multiply
from ...fields.workspace import Work
from ...jit.compiling import Array, inner, kernel
from .. import operators
from .products import along_x, along_y
from .space import (
    DERIVATIVE,
    FROM_PRESSURE,
    GRADIENT,
    TO_PRESSURE,
    WEAK_DIVERGENCE,
    BoxSpace,
    Spare,
)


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
