"""How the steps are taken, whatever their size."""

from dataclasses import dataclass
from typing import Any

from ..kernels.inputs.arguments import is_auto, real
from ..kernels.inputs.errors import chosen
from ..kernels.schemes.table import SCHEMES
from ..problem.definition import Problem

_FORGETTING_STEPS = 10
"""With reversion="auto", ξ forgets its errors within so many steps, in any units of time."""


@dataclass(frozen=True)
class Method:
    """The arguments of that name that every study of a flow takes."""

    scheme: str = "tav"
    reversion: Any = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "scheme", chosen("scheme", self.scheme, SCHEMES))
        reversion = "auto" if is_auto(self.reversion) else real("reversion", self.reversion, 0)
        object.__setattr__(self, "reversion", reversion)

    def gamma(self, problem: Problem, tau: float) -> float:
        """The rate at which ξ is pulled back to 1."""
        if self.reversion != "auto":
            return float(self.reversion)
        return 1 / (_FORGETTING_STEPS * tau) if problem.is_forced else 0.0

    def settings(self) -> dict[str, Any]:
        """As attributes of a result."""
        return {name: value for name, value in vars(self).items() if value is not None}
