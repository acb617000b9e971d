"""The two domains."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import warn
from ..kernels.inputs.errors import about
from ..kernels.inputs.multiplier import tree_of
from ..kernels.inputs.signatures import checked_function
from ..kernels.spaces.box.geometry import WalledRectangle
from ..kernels.spaces.periodic.geometry import PeriodicRectangle
from .fields import point_values


@dataclass(frozen=True)
class Box(WalledRectangle):
    """A rectangle with no-slip walls, discretised by Legendre-Galerkin.

    modes: Gauss-Lobatto points per direction, walls included: n or (nx, ny), from 8 to 512.
    size, origin: the side lengths, and the lower left corner.
    lid: the speed of the top wall along x: a number, an expression in x, or a function of x.
        The two top corners stay at rest.

    `x`, `y` and `weights` give the grid. Arrays on it are indexed [x, y].
    """

    _: KW_ONLY
    lid: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        with about("lid"):
            if callable(self.lid):
                speed, x = point_values(checked_function(self.lid, "x"), {"x": self.x}), self.x
                if not np.array_equal(speed, point_values(self.lid, {"x": x})):
                    warn("lid: the function gives another value on each call, so one draw is kept")
                    object.__setattr__(self, "lid", functools.partial(np.interp, xp=x, fp=speed))
            elif isinstance(tree := tree_of(0 if self.lid is None else self.lid, "x"), float):
                object.__setattr__(self, "lid", tree)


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


Domain = Box | Periodic
DOMAINS: dict[str, type[Domain]] = {"box": Box, "periodic": Periodic}
