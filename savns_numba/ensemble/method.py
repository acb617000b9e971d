"""How the steps are taken, whatever their size."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.inputs.arguments import is_auto, real
from ..kernels.inputs.errors import InputError, chosen
from ..kernels.schemes.table import SCHEMES
from ..problem.definition import Problem
from ..problem.domains import Periodic

_FORGETTING_STEPS = 10
"""With reversion="auto", ξ forgets its errors within so many steps, in any units of time."""


def checked_dtype(dtype: Any) -> str:
    """The name of one of the two precisions."""
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        dtype = np.dtype(dtype.strip().lower() if isinstance(dtype, str) else dtype).name
    return chosen("dtype", dtype, ("float64", "float32"))


@dataclass(frozen=True)
class Method:
    """The arguments of that name that every study of a flow takes."""

    scheme: str = "tav"
    reversion: Any = "auto"
    dtype: Any = "float64"
    cfl: Any = None
    # The version of the checkpoint that the run began in, if its steps were taken by other rules.
    rules: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "scheme", chosen("scheme", self.scheme, SCHEMES))
        reversion = "auto" if is_auto(self.reversion) else real("reversion", self.reversion, 0)
        object.__setattr__(self, "reversion", reversion)
        object.__setattr__(self, "dtype", checked_dtype(self.dtype))
        if self.cfl is not None:
            object.__setattr__(self, "cfl", real("cfl", self.cfl, positive=True))
            if not SCHEMES[self.scheme].explicit:
                raise InputError(
                    f"cfl needs the scheme rk4, as {self.scheme} has steps of one size; use rk4 "
                    "or drop cfl"
                )
            if self.cfl > 2:
                raise InputError(f"cfl is {self.cfl:g}, and 1 is the limit of stability; try 0.8")

    def check(self, problem: Problem) -> None:
        """Refuse a problem that this method cannot solve."""
        if not SCHEMES[self.scheme].explicit:
            return
        if not isinstance(problem.domain, Periodic):
            raise InputError(f"{self.scheme} needs a periodic domain; with walls, use bdf2")
        if problem.scalar is not None:
            raise InputError(f"{self.scheme} does not carry a scalar; use bdf2")
        if problem.transport is not None and problem.advecting is not None:
            raise InputError(f"{self.scheme} does not take both transport and advecting; use bdf2")
        for name in ("transport", "advecting") if self.cfl else ():
            if getattr(problem, name) is not None:
                raise InputError(
                    f"cfl follows the flow's own speed, and not that of {name}; drop cfl"
                )

    def gamma(self, problem: Problem, tau: float) -> float:
        """The rate at which ξ is pulled back to 1."""
        if SCHEMES[self.scheme].explicit:
            return 0.0
        forced = problem.is_forced or (self.rules and problem.scalar)
        return self.scalar_gamma(tau) if forced or self.reversion != "auto" else 0.0

    def scalar_gamma(self, tau: float) -> float:
        """The rate at which ζ is pulled back to 1."""
        return 1 / (_FORGETTING_STEPS * tau) if self.reversion == "auto" else float(self.reversion)

    def settings(self) -> dict[str, Any]:
        """As attributes of a result."""
        return {name: value for name, value in vars(self).items() if value is not None}
