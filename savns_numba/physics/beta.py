"""The β-plane: dω/dt = -βv. In a periodic domain the mode k has the frequency βkₓ/|k|²."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..expressions.parametric import amount
from ..features import Need
from ..kernels.terms.equation import Waves
from ..kernels.terms.planetary import periodic_waves
from ..options.option import Option
from .roles import Role
from .term import Argument, BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _terms(beta: Any, problem: ProblemView) -> Iterator[Term]:
    def build(context: BuildContext) -> Iterator[Role]:
        space = context.ops.space
        yield periodic_waves(context.ops, beta * space.kx[:, None] * space.inverse_laplacian)

    def derive(trace: Trace, model: Model) -> None:
        trace.beta = trace.number(beta)

    if beta and problem.domain.WALLS:
        name = "beta between walls"
        yield Term(name, lambda context: [Waves(beta=beta)], derive=derive, needs=[Need.VORTICITY])
    elif beta:
        yield Term("beta", build, derive=derive)


ARGUMENT = Argument(Option("the gradient of the planetary vorticity", "BETA", amount), _terms)
