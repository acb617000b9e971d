"""The viscous term νΔu."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..kernels.monitors.series import squared_norm
from ..options.option import Option
from .roles import ViscosityAndDrag
from .series import dissipation
from .term import Argument, Model, ProblemView, Term, non_negative

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _terms(nu: Any, problem: ProblemView) -> Iterator[Term]:
    def derive(trace: Trace, model: Model) -> None:
        trace.viscosity = trace.viscosity.plus(trace.number(nu))

    loss = dissipation("viscous", "viscosity", lambda model: squared_norm(model.ops, nu, True))
    yield Term(
        "viscosity",
        lambda context: [ViscosityAndDrag(viscosity=nu)],
        derive=derive,
        series=(loss,),
        is_on_grid=True,
    )


ARGUMENT = Argument(Option("the kinematic viscosity", "NU", non_negative), _terms)
