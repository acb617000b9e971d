"""A scalar that the flow carries, such as temperature or dye."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..errors import InputError, about, chosen
from ..expressions.arguments import brief, is_sequence, pair
from ..expressions.parametric import amount, checked_wall_expression, varies_in_time
from ..expressions.signatures import STATE, checked_function, named_variables
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import SIDES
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


def _checked_wall(value: object) -> CheckedScalar:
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
            an expression in x, y and t, or a function of x and y. A wall that is not named is
            insulated.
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
    walls: Mapping[str, Profile] | None = None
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

    def wall_values(
        self, domain: Domain, moment: Mapping[str, float] | None = None
    ) -> dict[str, Array]:
        """The values along each wall that is held. A `moment` has t and the data at that time."""
        values = {}
        for wall, field in (self.walls or {}).items():
            if wall not in domain.WALLS:
                raise InputError(
                    f"the domain has no {wall} wall; it has {', '.join(domain.WALLS) or 'none'}"
                )
            with about(f"the {wall} wall"):
                values[wall] = point_values(
                    field, reference_points(field, domain, wall, moment)
                ).ravel()
        return values

    def inputs(self, domain: Domain) -> dict[str, Array]:
        """Those of its fields that are fixed, as values on a grid."""
        inputs = {f"scalar_{wall}": values for wall, values in self.wall_values(domain).items()}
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
