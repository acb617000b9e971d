"""The domains."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import warn
from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.features import Feature, refuse
from ..kernels.inputs.multiplier import checked_expression
from ..kernels.inputs.signatures import checked_function
from ..kernels.spaces.box.geometry import WalledRectangle
from ..kernels.spaces.channel.geometry import ChannelRectangle
from ..kernels.spaces.periodic.geometry import PeriodicRectangle
from .fields import point_values


def _check_lid(domain: Any) -> None:
    with about("lid"):
        if callable(domain.lid):
            speed, x = point_values(checked_function(domain.lid, "x"), {"x": domain.x}), domain.x
            if not np.array_equal(speed, point_values(domain.lid, {"x": x})):
                warn("lid: the function gives another value on each call, so one draw is kept")
                object.__setattr__(domain, "lid", functools.partial(np.interp, xp=x, fp=speed))
        else:
            speed = checked_expression(0 if domain.lid is None else domain.lid, "x")
            object.__setattr__(domain, "lid", speed)
    if domain.lid != 0 and "top" in domain.free_walls:
        raise InputError(
            "a free-slip top wall cannot drag the fluid; make it no-slip, or drop the lid"
        )


@dataclass(frozen=True)
class Box(WalledRectangle):
    """A rectangle with four walls, discretised by Legendre-Galerkin.

    modes: Gauss-Lobatto points per direction, walls included: n or (nx, ny), from 8 to 512.
    size, origin: the side lengths, and the lower left corner.
    walls: "no-slip" or "free-slip", or some by name, as in {"top": "free-slip"}. A wall that is not
        named is no-slip. Free slip needs scheme="stream".
    lid: the speed of a no-slip top wall along x: a number, an expression in x, or a function of x.
        The two top corners stay at rest.

    `x`, `y` and `weights` give the grid. Arrays on it are indexed [x, y].
    """

    _: KW_ONLY
    lid: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_lid(self)


@dataclass(frozen=True)
class Periodic(PeriodicRectangle):
    """A doubly periodic rectangle, discretised by Fourier-Galerkin.

    modes: grid points per direction: n or (nx, ny), from 8 to 2048. Multiples of 8 with no prime
        factor above 5 are the fastest.
    size, origin: the side lengths, and the lower left corner.
    dealias: "2/3" keeps the wavenumbers below n/3. "3/2" keeps those below n/2 and forms products
        on a finer grid. "none" keeps those below n/2 and lets products alias.

    `x`, `y` and `weights` give the grid. Arrays on it are indexed [x, y].
    """


@dataclass(frozen=True)
class Channel(ChannelRectangle):
    """A rectangle that is periodic along x, with walls at the bottom and the top.

    modes: (nx, ny), or one number for both: up to 2048 equally spaced points along x, and up to 512
        Gauss-Lobatto points along y.
    size, origin: the side lengths, and the lower left corner.
    walls: "no-slip" or "free-slip", one of those for each of (bottom, top), or some by name.
    lid: the speed of a no-slip top wall along x, as for a `Box`.
    dealias: along x, as for a `Periodic`.

    A constant force along x drives a mean flow. `x`, `y` and `weights` give the grid.
    """

    _: KW_ONLY
    lid: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_lid(self)


Domain = Box | Channel | Periodic
DOMAINS: dict[str, type[Domain]] = {"box": Box, "channel": Channel, "periodic": Periodic}


def refuse_in(domain: Domain, features: Sequence[Feature]) -> None:
    """Raise InputError unless these features work together in a domain."""
    chosen = next(cls.__name__ for cls in DOMAINS.values() if isinstance(domain, cls))
    refuse(features, chosen, {cls.__name__: cls.OFFERS for cls in DOMAINS.values()})
