"""What is to be solved."""

import os
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..kernels.inputs.arguments import brief, real
from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.multiplier import checked_g
from ..kernels.jit.compiling import Array
from .domains import Box, Domain, Periodic
from .fields import (
    SavedVelocity,
    StreamFunction,
    checked_scalar,
    checked_vector,
    mesh,
    scalar_values,
    vector_values,
)
from .noises import AnyNoise, ModalNoise, modal_values, motion_numbers
from .velocities import read_velocity


@dataclass(frozen=True)
class Problem:
    """du = (νΔu - (u·∇)u - ∇p - μu + f) dt + g(u) dW with div u = 0, in the sense of Itô.

    domain: a `Box` or a `Periodic`.
    viscosity: ν ≥ 0.
    initial: u at t = 0, at rest by default. A function of (x, y) that returns two components, two
        expressions in x and y, two arrays on the grid, a `StreamFunction`, an earlier result, or
        the path of a .npy, .npz or .nc file.
    noise: W, as a `SineNoise`, `RingNoise` or `ModalNoise`, or None.
    g: a number, an expression in u that applies to each component, a pair of expressions in
        u, v, x, y, t, or a function g(u) or g(u, v, x, y, t) that numba can compile.
    force: f, as two expressions in x, y, t or a function of (x, y, t) that numba can compile.
    drag: μ ≥ 0.
    advecting: a divergence-free field v, given like `force`. Convection is then (v·∇)u, which
        makes the equation Oseen's.
    initial_pressure: p⁰, as an expression, a function or an array. By default it is 0 for the
        first-order schemes, and follows from the momentum equation for bdf2.
    inner_product_scale: multiplies the inner products in the equations of ξ and η and in the
        error norms of `convergence`. The paper's published numbers have 4.
    """

    domain: Domain
    viscosity: float
    _: KW_ONLY
    initial: Any = None
    noise: AnyNoise | None = None
    g: Any = 1.0
    force: Any = None
    drag: float = 0.0
    advecting: Any = None
    initial_pressure: Any = None
    inner_product_scale: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Box | Periodic):
            raise InputError(f"domain must be a Box or a Periodic, not {brief(self.domain)}")
        if not isinstance(self.noise, AnyNoise | None):
            raise InputError(
                f"noise must be a SineNoise, RingNoise, ModalNoise or None, not {brief(self.noise)}"
            )
        checked: dict[str, Any] = {
            "viscosity": real("viscosity", self.viscosity, 0),
            "drag": real("drag", self.drag, 0),
            "inner_product_scale": real(
                "inner_product_scale", self.inner_product_scale, positive=True
            ),
            "g": checked_g(self.g),
        }
        for name, check in _FIELD_CHECKS.items():
            if (value := getattr(self, name)) is not None:
                with about(name):
                    checked[name] = check(value)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        motion_numbers(self.noise, self.domain)
        grid_inputs(self)


def _checked_initial(initial: Any) -> Any:
    if isinstance(initial, str | os.PathLike) or hasattr(initial, "data_vars"):
        initial = read_velocity(initial)
    if isinstance(initial, StreamFunction | SavedVelocity):
        return initial
    return checked_vector(initial)


_FIELD_CHECKS: dict[str, Any] = {
    "initial": _checked_initial,
    "force": lambda field: checked_vector(field, "xyt"),
    "advecting": lambda field: checked_vector(field, "xyt"),
    "initial_pressure": checked_scalar,
}


def grid_inputs(problem: Problem) -> dict[str, Array]:
    """Those inputs of a problem that are fixed fields, as values on its grid."""
    domain, initial, inputs = problem.domain, problem.initial, {}
    with about("initial"):
        if isinstance(initial, StreamFunction):
            inputs["stream_function"] = scalar_values(initial.psi, **mesh(domain))
        elif isinstance(initial, SavedVelocity):
            inputs["saved_velocity"] = initial.on(domain)
        elif initial is not None:
            inputs["initial"] = vector_values(initial, domain)
    if problem.initial_pressure is not None:
        with about("initial_pressure"):
            inputs["initial_pressure"] = scalar_values(problem.initial_pressure, **mesh(domain))
    if isinstance(domain, Box) and domain.lid != 0:
        with about("lid"):
            inputs["lid"] = scalar_values(domain.lid, x=domain.x)
    if isinstance(problem.noise, ModalNoise):
        inputs["noise_modes"] = modal_values(problem.noise, domain)
    return inputs


def checked_problem(problem: Any) -> Problem:
    """The argument, if it is a Problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {brief(problem)}; see Problem and preset")
    return problem
