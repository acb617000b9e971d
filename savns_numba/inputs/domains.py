"""The public domains: `Box`, `Channel` and `Periodic`."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..errors import InputError, InputWarning, about, warn
from ..expressions.parametric import checked_wall_expression
from ..expressions.signatures import checked_function
from ..features import Feature, refuse
from ..kernels.spaces.box.geometry import WalledRectangle
from ..kernels.spaces.channel.geometry import ChannelRectangle
from ..kernels.spaces.periodic.geometry import PeriodicRectangle
from ..kernels.spaces.rectangle import Rectangle
from ..options.types import Modes, Pair, Profile, Walls
from .fields import point_values


def _checked_lid(lid: Profile | None, domain: Rectangle) -> Profile:
    """The speed of a domain's top wall as a float, an expression in x or a function of x."""
    with about("lid"):
        if callable(lid):
            checked, x = lid, domain.x
            speed = point_values(checked_function(lid, "x"), {"x": x})
            if not np.array_equal(speed, point_values(lid, {"x": x})):
                warn(
                    InputWarning,
                    "lid: the function gives another value on each call, so one draw is kept",
                )
                checked = functools.partial(np.interp, xp=x, fp=speed)
        else:
            checked = checked_wall_expression(0 if lid is None else lid, "x")
    if checked != 0 and "top" in domain.free_walls:
        raise InputError(
            "a free-slip top wall cannot drag the fluid; make it no-slip, or drop the lid"
        )
    return checked


@dataclass(frozen=True, init=False)
class Box(WalledRectangle):
    """A rectangle with four walls, on which fields are Legendre polynomials.

    The attributes `x` and `y` hold the points of the grid, and `weights` the weight of each point
    in an integral. Arrays on the grid are indexed [x, y].

    Args:
        modes: The number of Gauss-Lobatto points along each axis, walls included, as n or (nx, ny).
            It may be from 8 to 512.
        size: The lengths of the sides, as one number or (Lx, Ly). Text such as "2*pi" works too.
        origin: The lower left corner, as one number or (x, y), in the same unit of length.
        walls: "no-slip" or "free-slip" for all walls, or for some by name, as in {"top":
            "free-slip"}. A wall that is not named is no-slip. Free slip needs the scheme "stream".
        lid: The speed of a no-slip top wall along x (length/time), as a number, an expression in x
            and t, or a function of x. The two top corners stay at rest.

    Example:
        >>> tank = sv.Box((48, 32), size=(2, 1), lid="sin(pi*x/2)^2")
    """

    _: KW_ONLY
    lid: Profile = 0.0

    def __init__(
        self,
        modes: Modes,
        *,
        size: Pair = (1.0, 1.0),
        origin: Pair = (0.0, 0.0),
        walls: Walls = "no-slip",
        lid: Profile | None = 0.0,
    ) -> None:
        super().__init__(modes, size=size, origin=origin, walls=walls)
        object.__setattr__(self, "lid", _checked_lid(lid, self))


@dataclass(frozen=True, init=False)
class Periodic(PeriodicRectangle):
    """A rectangle that is periodic along both axes, on which fields are Fourier series.

    The attributes `x` and `y` hold the points of the grid, and `weights` the weight of each point
    in an integral. Arrays on the grid are indexed [x, y].

    Args:
        modes: The number of equally spaced points along each axis, as n or (nx, ny). It may be from
            8 to 2048. Multiples of 8 with no prime factor above 5 are the fastest.
        size: The lengths of the sides, as one number or (Lx, Ly). Text such as "2*pi" works too.
        origin: The lower left corner, as one number or (x, y), in the same unit of length.
        dealias: How products are kept from aliasing. "2/3" keeps the waves that fit fewer than n/3
            times along a side. "3/2" keeps those below n/2 and forms products on a finer grid.
            "none" keeps those below n/2 and lets products alias.

    Example:
        >>> torus = sv.Periodic(128, size="2*pi")
    """

    def __init__(
        self,
        modes: Modes,
        *,
        size: Pair = (1.0, 1.0),
        origin: Pair = (0.0, 0.0),
        dealias: str = "2/3",
    ) -> None:
        super().__init__(modes, size=size, origin=origin, dealias=dealias)


@dataclass(frozen=True, init=False)
class Channel(ChannelRectangle):
    """A rectangle that is periodic along x, with walls at the bottom and the top.

    A constant force along x drives a mean flow. The attributes `x` and `y` hold the points of the
    grid, and `weights` the weight of each point in an integral. Arrays on the grid are indexed [x,
    y].

    Args:
        modes: The number of points, as n or (nx, ny). There may be up to 2048 equally spaced points
            along x, and up to 512 Gauss-Lobatto points along y.
        size: The lengths of the sides, as one number or (Lx, Ly). Text such as "2*pi" works too.
        origin: The lower left corner, as one number or (x, y), in the same unit of length.
        walls: "no-slip" or "free-slip" for both walls, a pair for the bottom and the top, or some
            by name, as in {"top": "free-slip"}.
        dealias: The rule along x, as for a `Periodic`.
        lid: The speed of a no-slip top wall (length/time), as for a `Box`.

    Example:
        >>> layer = sv.Channel((96, 40), size=(4, 1), walls={"top": "free-slip"})
    """

    _: KW_ONLY
    lid: Profile = 0.0

    def __init__(
        self,
        modes: Modes,
        *,
        size: Pair = (1.0, 1.0),
        origin: Pair = (0.0, 0.0),
        walls: Walls = "no-slip",
        dealias: str = "2/3",
        lid: Profile | None = 0.0,
    ) -> None:
        super().__init__(modes, size=size, origin=origin, walls=walls, dealias=dealias)
        object.__setattr__(self, "lid", _checked_lid(lid, self))


Domain = Box | Channel | Periodic
DOMAINS: dict[str, type[Domain]] = {"box": Box, "channel": Channel, "periodic": Periodic}


def refuse_in(domain: Domain, features: Sequence[Feature]) -> None:
    """Raise InputError unless these features work together in a domain."""
    chosen = next(cls.__name__ for cls in DOMAINS.values() if isinstance(domain, cls))
    refuse(features, chosen, {cls.__name__: cls.OFFERS for cls in DOMAINS.values()})
