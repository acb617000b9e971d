"""How the steps are taken, whatever their size."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from ..kernels.schemes.table import SCHEMES
from ..problem.definition import Problem

_FORGETTING_STEPS = 10
"""With reversion="auto", ξ forgets its errors within so many steps, in any units of time."""


@dataclass(frozen=True)
class Method:
    """The arguments of that name that every study of a flow takes."""

    scheme: str = "tav"
    reversion: float | str = "auto"
    dtype: str = "float64"
    cfl: float | None = None
    # The version of the checkpoint that the run began in, if its steps were taken by other rules.
    rules: int | None = None

    @classmethod
    def of(cls, given: SimpleNamespace) -> "Method":
        """From the checked options of a study."""
        return cls(
            **{name: value for name, value in vars(given).items() if name in cls.__annotations__}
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
