"""Linear drag, -μu."""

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


def _terms(mu: Any, problem: ProblemView) -> Iterator[Term]:
    def derive(trace: Trace, model: Model) -> None:
        trace.drag = trace.drag.plus(trace.number(mu))

    if mu:
        loss = dissipation("drag", "drag", lambda model: squared_norm(model.ops, mu))
        yield Term(
            "drag", lambda context: [ViscosityAndDrag(drag=mu)], derive=derive, series=(loss,)
        )


ARGUMENT = Argument(Option("the coefficient of linear drag", "MU", non_negative), _terms)
