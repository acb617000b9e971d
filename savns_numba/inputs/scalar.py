"""A scalar that the flow carries, such as temperature or dye."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import InputError, about, chosen
from ..expressions.arguments import brief, is_sequence, pair
from ..expressions.parametric import (
    VARIABLES,
    amount,
    checked_expression,
    checked_wall_expression,
    parametric_expression,
    varies_in_time,
)
from ..expressions.parser import FUNCTION_NAMES
from ..expressions.signatures import STATE, checked_function, named_variables
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import SIDES
from ..options.parsing import construct
from ..options.types import Coefficient, Profile, ScalarInput
from .domains import Domain
from .fields import (
    SEEDED,
    CheckedScalar,
    checked_scalar,
    is_array,
    is_seeded,
    mesh,
    point_values,
    scalar_values,
    single,
)
from .noises import AnyNoise, ModalNoise, ThermalNoise, is_noise


def _checked_source(source: object) -> CheckedScalar:
    with about("source"):
        return checked_scalar(source, STATE, "uvxyt", "xyt")


def _checked_gain(g: object) -> CheckedScalar:
    with about("g"):
        if is_sequence(g):
            raise InputError(f"give a number, an expression or a function, not {brief(g)}")
        if callable(g) and set(named_variables(g) or "u") & {"u", "v"}:
            if named_variables(g):
                raise InputError("it cannot read the flow; write it in x, y, t and scalar")
            return checked_function(g, "xyt")
        return checked_scalar(g, STATE[2:])


@dataclass(frozen=True)
class Flux:
    """A wall through which a scalar enters at a given rate, κ∂θ/∂n with the outward normal n.

    Args:
        flux: The flux into the fluid (θ·length/time), as a number or an expression in x and y. For
            a temperature it is the heat flux over the density and the heat capacity.

    Example:
        >>> heated = sv.Scalar(1, walls={"bottom": sv.Flux(3), "top": 0})
    """

    flux: Coefficient

    def __post_init__(self) -> None:
        with about("flux"):
            object.__setattr__(self, "flux", checked_expression(self.flux, "xy"))


def _checked_wall(value: object) -> CheckedScalar | Flux:
    if isinstance(value, dict):  # As in a case file.
        return construct(Flux, value, "a wall")
    if isinstance(value, Flux):
        return value
    return checked_wall_expression(value, "xy") if isinstance(value, str) else checked_scalar(value)


def wall_points(domain: Domain, wall: str) -> dict[str, Array]:
    """x and y along a wall."""
    (axis, end), points = SIDES[wall], [domain.x, domain.y]
    points[axis] = points[axis][[end]]
    return mesh(*points)


def reference_values(value: object) -> dict[str, float]:
    """The t and the data at which a wall's value is taken for the steady state of conduction."""
    return {"t": 0.0} | getattr(value, "firsts", {}) if varies_in_time(value) else {}


def reference_points(
    value: object, domain: Domain, wall: str, moment: Mapping[str, float] | None = None
) -> dict[str, Array]:
    """The variables along a wall, at its `reference_values` or at those of a `moment`."""
    points, own = wall_points(domain, wall), reference_values(value)
    return points | {name: np.full(points["x"].shape, (moment or own)[name]) for name in own}


@dataclass(frozen=True)
class Scalar:
    """A quantity θ that the flow carries, such as a temperature or a dye.

        dθ = (κΔθ - u·∇θ + source) dt + g dW

    It pushes the flow with the force bθ. It may be in any unit and have any offset, so kelvin will
    do.

    Args:
        diffusivity: κ (length²/time), which is at least 0.
        initial: θ at the start, in any form that `StreamFunction` takes. By default it is the
            steady state of conduction from the walls. If the problem starts from a result that has
            a scalar, that one is taken.
        walls: The value at which each of "left", "right", "bottom" and "top" is held, as a number,
            an expression in x, y and t, or a function of x and y. A wall may instead have a
            `Flux`. One that is not named is insulated.
        buoyancy: The vector b, as (bx, by), in length/time² for each unit of θ. For a temperature,
            by is gravity times the coefficient of thermal expansion. Only differences of θ move the
            fluid.
        source: A rate of change (θ/time). Give an expression in u, v, x, y, t and scalar, an array,
            or a function of (x, y, t), of (u, v, x, y, t), or of `scalar` and any of those by name.
        noise: Its own noise W, of any kind that a `Problem` takes.
        g: The factor of that noise, such that gW has the unit of θ. Give a number, an expression in
            x, y, t and scalar, or a function of (x, y, t), or of `scalar` and any of those by name.
            It is read in the problem's `calculus`.

    Example:
        >>> water = sv.Scalar(1.4e-7, walls={"bottom": 294, "top": 293}, buoyancy=(0, 2.1e-3))
    """

    diffusivity: Coefficient
    _: KW_ONLY
    initial: ScalarInput | None = None
    walls: Mapping[str, Profile | Flux] | None = None
    buoyancy: Sequence[Coefficient] = (0.0, 0.0)
    source: ScalarInput | None = None
    noise: AnyNoise | None = None
    g: Profile = 1.0

    def __post_init__(self) -> None:
        with about("scalar"):
            if not is_sequence(self.buoyancy):
                raise InputError(
                    f"buoyancy takes two components, such as (0, {brief(self.buoyancy)})"
                )
            if isinstance(self.noise, ThermalNoise | list | tuple):
                raise InputError("its noise cannot be a list or a ThermalNoise; give one other")
            if getattr(is_noise("noise", self.noise), "independent", False):
                raise InputError("its noise has one component; drop independent")
            walls = {} if self.walls is None else self.walls
            if not isinstance(walls, Mapping):
                raise InputError(
                    f'walls must be like {{"bottom": 1, "top": 0}}, not {brief(walls)}'
                )
            held = {
                chosen("wall", name, SIDES): value
                for name, value in walls.items()
                if str(value).lower() not in ("insulated", "none")
            }
            if any(map(is_sequence, held.values())):
                raise InputError("give a wall a number, an expression or a function, not an array")
            checked = {
                "diffusivity": amount("diffusivity", self.diffusivity, 0),
                "initial": None
                if self.initial is None
                else checked_scalar(self.initial, "xy", SEEDED),
                "walls": {name: _checked_wall(held[name]) for name in SIDES if name in held},
                "buoyancy": pair("buoyancy", self.buoyancy, amount),
                "source": None if self.source is None else _checked_source(self.source),
                "g": _checked_gain(self.g),
            }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __hash__(self) -> int:
        return hash((self.diffusivity, self.buoyancy, self.g))

    @property
    def held(self) -> dict[str, Any]:
        """The values of those walls that have no `Flux`."""
        return {wall: one for wall, one in (self.walls or {}).items() if not isinstance(one, Flux)}

    @property
    def fluxes(self) -> dict[str, Any]:
        """The flux of each wall that has one."""
        walls = (self.walls or {}).items()
        return {wall: one.flux for wall, one in walls if isinstance(one, Flux)}

    def flux_source(self, domain: Domain) -> Array:
        """The source on the grid that has the weak form of its `fluxes`."""
        source = np.zeros(domain.modes)
        for wall, flux in self.fluxes.items():
            axis, end = SIDES[wall]
            with about(f"the flux of the {wall} wall"):
                along = point_values(flux, wall_points(domain, wall)).ravel()
            np.moveaxis(source, axis, 0)[end] += along / domain.wall_weight(axis)
        return source

    def wall_values(
        self, domain: Domain, moment: Mapping[str, float] | None = None
    ) -> dict[str, Array]:
        """The values along each wall that is held. A `moment` has t and the data at that time."""
        values = {}
        for wall in self.walls or ():
            if wall not in domain.WALLS:
                raise InputError(
                    f"the domain has no {wall} wall; it has {', '.join(domain.WALLS) or 'none'}"
                )
        for wall, field in self.held.items():
            with about(f"the {wall} wall"):
                values[wall] = point_values(
                    field, reference_points(field, domain, wall, moment)
                ).ravel()
        return values

    def inputs(self, domain: Domain) -> dict[str, Array]:
        """Those of its fields that are fixed, as values on a grid."""
        inputs = {f"scalar_{wall}": values for wall, values in self.wall_values(domain).items()}
        if self.fluxes:
            inputs["scalar_inflow"] = self.flux_source(domain)
        if self.initial is not None and not is_seeded(self.initial):
            inputs["scalar_initial"] = scalar_values(self.initial, domain)
        if is_array(self.source):
            inputs["scalar_source"] = single(scalar_values(self.source, domain), 2)
        if isinstance(self.noise, ModalNoise):
            with about("noise mode"):
                inputs["scalar_modes"] = np.array(
                    [single(scalar_values(checked_scalar(m), domain), 2) for m in self.noise.modes]
                )
        return inputs


UNNAMED = "scalar"
"""The name of a problem's scalar if it is given without one."""

Scalars = Scalar | Mapping[str, Scalar]


def checked_scalars(argument: str, given: object) -> Scalars | None:
    """A `Scalar`, or a dictionary of them by name."""
    if isinstance(given, Scalar):
        return given
    if not isinstance(given, Mapping) or not all(isinstance(s, Scalar) for s in given.values()):
        raise InputError(
            f'{argument} must be a Scalar, a dictionary like {{"T": Scalar(1)}} or None, not '
            f"{brief(given)}"
        )
    if list(given) == [UNNAMED]:
        return checked_scalars(argument, given[UNNAMED])
    for name in given:
        if not (
            isinstance(name, str) and name.isidentifier() and name.isascii() and name[0] != "_"
        ):
            raise InputError(f"{argument}: {brief(name)} is no name; use letters and digits")
        is_free = getattr(parametric_expression(name), "names", ()) == (name,)
        if not is_free or name.lower() in FUNCTION_NAMES or name in (*VARIABLES, "psi"):
            raise InputError(
                f"{argument}: the name {name!r} is taken in expressions; choose another"
            )
    return dict(given) or None


def by_name(scalars: Scalars | None) -> Mapping[str, Scalar]:
    """The scalars of a problem."""
    return {UNNAMED: scalars} if isinstance(scalars, Scalar) else scalars or {}


def own_key(key: str, name: str) -> str:
    """The key of one scalar's input or function, from the key that an unnamed one has."""
    return key if name == UNNAMED else f"{key}_of_{name}"


def split_key(key: str) -> tuple[str, str]:
    """The inverse of `own_key`."""
    plain, _, name = key.partition("_of_")
    return plain, name or UNNAMED


def called(name: str) -> str:
    """A scalar in a sentence."""
    return "the scalar" if name == UNNAMED else name


def are_named(table: Any) -> bool:
    """Whether the data of a problem's `scalar` holds scalars by name, and not the parts of one."""
    return isinstance(table, Mapping) and all(
        isinstance(one, Mapping | Scalar) for one in table.values()
    )


def described_scalars(problem: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The data of each scalar in the data of a problem."""
    table = problem.get("scalar") or {}
    return table if are_named(table) else {UNNAMED: table}
