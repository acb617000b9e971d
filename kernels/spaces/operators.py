"""The operators that every domain provides. Each is chosen at compile time by its `space`.

Fields are coefficients in the velocity basis, unless they are said to be nodal or pressures.
"""

from typing import Any

from ..fields.arithmetic import clear, combine, multiply, reciprocal
from ..fields.workspace import Work
from ..jit.compiling import Array, by_first_argument, inline, inner, kernel
from ..jit.hooks import Hook, call
from ..jit.team import my_span
from ..simd.vector import Vector, larger, magnitude

Space = Any
"""The struct of tables that a domain's operators read.

Each has `layout` and `inverse_laplacian`.
"""


@by_first_argument
def to_nodes(space: Space, work: Work, field: Array, out: Array) -> None:
    """Transform a scalar field from coefficients to point values."""


@by_first_argument
def to_coefficients(space: Space, work: Work, values: Array, out: Array) -> None:
    """Transform a scalar field from point values to coefficients. `values` is overwritten."""


@by_first_argument
def product_to_coefficients(space: Space, work: Work, a: Array, b: Array, out: Array) -> None:
    """The coefficients of the product of two nodal scalar fields. `a` is overwritten."""


@inner
def multiply_then_transform(space: Space, work: Work, a: Array, b: Array, out: Array) -> None:
    """A generic `product_to_coefficients`, which any domain may register."""
    multiply(work.team, a, b, a)
    to_coefficients(space, work, a, out)


@by_first_argument
def change_basis(space: Space, work: Work, field: Array, out: Array, to_pressure: bool) -> None:
    """Project a scalar field on the pressure basis, or express a pressure in the velocity basis."""


@by_first_argument
def convection(space: Space, work: Work, u: Array, out: Array, by_other: bool, keep: bool) -> None:
    """The convection (a·∇)u, in a form that conserves the energy of u.

    a is `work.advecting` if `by_other`, and otherwise u. With `keep`, the point values of u are
    left in `work.velocity`.
    """


@by_first_argument
def advect_scalar(space: Space, work: Work, field: Array, out: Array, skew: bool) -> None:
    """The advection (u·∇)θ of a scalar by `work.velocity`. The `skew` form conserves ‖θ‖².

    Between walls, u has a divergence in its last two modes, and the skew form multiplies θ by it.
    Buoyancy would then feed those modes from any stratification.
    """


@by_first_argument
def potential(space: Space, work: Work, u: Array, out: Array) -> None:
    """The pressure φ of zero mean with (∇φ, ∇q) = (u, ∇q) for every pressure q."""


@by_first_argument
def gradient(space: Space, work: Work, phi: Array, out: Array) -> None:
    """The gradient ∇φ of a field in the pressure basis."""


@by_first_argument
def split(space: Space, work: Work, u: Array, out: Array, keep: bool) -> None:
    """Subtract from u the gradient ∇φ of its `potential`, and write ∇φ to `out`.

    With `keep`, φ is left in `work.pressure`.
    """


@by_first_argument
def partial_derivative(
    space: Space, work: Work, axis: int, adjoint: bool, field: Array, out: Array
) -> None:
    """The partial derivative of a scalar field along an axis, or with `adjoint` its adjoint."""


@by_first_argument
def curl(space: Space, work: Work, u: Array, out: Array) -> None:
    """The curl ∂ₓu₂ - ∂ᵧu₁ of a vector field."""


@by_first_argument
def complex_derivative(
    space: Space, work: Work, f: Array, g: Array, sign: float, add: bool, out: Array
) -> None:
    """The real and imaginary parts of (∂ₓ + sign·i∂ᵧ)(f + ig). `add` accumulates into `out`.

    With the sign 1 it gives a velocity's strain, and with -1 the divergence of a stress.
    """


@by_first_argument
def add_stress(space: Space, work: Work, u: Array, law: Hook, factor: float, out: Array) -> None:
    """Add factor·div σ, where the `law` gives σ from u's strain. See `stress_at_nodes`."""


@inner
def stress_at_nodes(space: Space, work: Work, u: Array, law: Hook, factor: float) -> None:
    """Leave the strain in `work.term`, and factor·σ in `work.product`.

    law(work, (start, stop), shift, factor) turns the strain into the stress, at these flat indices
    of `work.product`. Index i there belongs to the node i + shift.
    """
    complex_derivative(space, work, u[0], u[1], 1.0, False, work.term)
    for k in range(2):
        to_nodes(space, work, work.term[k], work.product[k])
    call(law, work, my_span(work.team, work.product), 0, factor)


@inner
def add_stress_at_nodes(
    space: Space, work: Work, u: Array, law: Hook, factor: float, out: Array
) -> None:
    """A generic `add_stress`, which any domain may register."""
    stress_at_nodes(space, work, u, law, factor)
    for k in range(2):
        to_coefficients(space, work, work.product[k], work.term[k])
    complex_derivative(space, work, work.term[0], work.term[1], -1.0, True, out)


@kernel
def rotated_gradient(space: Space, work: Work, psi: Array, out: Array) -> None:
    """(∂ψ/∂y, -∂ψ/∂x), which is minus the curls of (ψ, 0) and (0, ψ). It uses `work.term`."""
    for k in range(2):
        clear(work.team, work.term[1 - k])
        combine(work.team, -1.0, psi, 0.0, psi, work.term[k])
        curl(space, work, work.term, out[k])


@inner
def project(space: Space, work: Work, u: Array) -> None:
    """Remove the gradient part of u. It uses `work.term` and `work.pressure`."""
    split(space, work, u, work.term, False)


def pressure_laplacian(space: Space) -> Array:
    """The eigenvalues of -Δ in the pressure basis, as a field."""
    return reciprocal(space.inverse_laplacian)


# The operators of the vorticity form. Their `space` comes from `Rectangle.streams`. Between walls,
# ω has only the basis functions that vanish there. A uniform flow is kept in an unused coefficient.


@by_first_argument
def to_vorticity(space: Space, work: Work, u: Array, factor: float, out: Array) -> None:
    """Add `factor` times the vorticity and the mean flow of u to `out`."""


@by_first_argument
def to_velocity(space: Space, work: Work, omega: Array, out: Array) -> None:
    """The velocity that has the vorticity and the mean flow stored in `omega`."""


@by_first_argument
def vorticity_drift(
    space: Space,
    work: Work,
    omega: Array,
    transported: bool,
    stressed: bool,
    keep: bool,
    want_frequency: bool,
    out: Array,
) -> float:
    """The tendency -curl (a·∇)u in a periodic domain.

    a is u, plus `work.advecting` if `transported`. `stressed` adds the curl of div σ, with σ in
    `work.product`, and excludes `transported`. Without `stressed`, `keep` leaves u in
    `work.velocity`. With `want_frequency`, the result is the largest advective frequency |u|·kx +
    |v|·ky of the retained modes.
    """
    raise NotImplementedError


@by_first_argument
def transported_vorticity_drift(
    space: Space, work: Work, omega: Array, transport_omega: Array, out: Array
) -> None:
    """The tendency -(a·∇)ω in a periodic domain.

    a is u plus the velocity whose vorticity is `transport_omega`.
    """


@inline
def advective_frequency(u: Vector, kmax: Vector, kmin: float, cutoff: float) -> Vector:
    """The advective frequency |u|·k along one axis, with k = min(kmax, max(kmin, cutoff·|u|)).

    `kmax` is the local largest wavenumber. Viscosity keeps a wave stable if its wavenumber exceeds
    both `kmin` and cutoff·|u|.
    """
    speed = magnitude(u)
    return larger(-1.0 * kmax, -1.0 * larger(cutoff * speed, kmin)) * speed * -1.0


# The vorticity form between walls. The operator R gives the vorticity on no-slip walls from ψ.


@by_first_argument
def drift_between_walls(space: Space, work: Work, omega: Array, cutoff: float, out: Array) -> float:
    """The tendency -curl (u·∇)u between walls.

    Unless `cutoff` is 0, the result is the largest sum of the two axes' `advective_frequency`.
    """
    raise NotImplementedError


@by_first_argument
def to_walls(space: Space, work: Work, weight: Array, field: Array, out: Array) -> None:
    """Set the walls' coefficients of `out` to R(weight·field). Its other coefficients stay."""


@by_first_argument
def mix_walls(space: Space, work: Work, capacitance: Array, walls: Array, out: Array) -> None:
    """Set the walls' coefficients of `out` to the `capacitance` matrix times those of `walls`."""


@by_first_argument
def less_walls(
    space: Space, work: Work, factor: float, walls: Array, h: Array, field: Array, out: Array
) -> None:
    """out = h·(field - factor·Rᵀwalls). `out` may be `field`."""


# The operators that only tangents and adjoints need. A domain registers them in its `adjoint.py`.


@by_first_argument
def drift_adjoint(space: Space, work: Work, omega: Array, cotangent: Array, out: Array) -> None:
    """The gradient of (cotangent, -curl (u·∇)u) with respect to ψ.

    It needs four fields of `Work.fine`.
    """
