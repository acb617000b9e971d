"""A given velocity a that advects the flow, which makes convection Oseen's (a·∇)u."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..errors import InputError, about
from ..expressions.parametric import reads_scalar
from ..inputs.domains import Domain
from ..inputs.fields import CheckedVector, checked_vector, is_array
from ..kernels.formulas.functions import compile_field
from ..options.option import Option
from ..options.parsing import components
from .roles import Advection, Role
from .term import Argument, BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _checked(given: object, domain: Domain) -> CheckedVector:
    if is_array(vector := checked_vector(given, "xyt")):
        raise InputError("give expressions or a function, not arrays")
    if reads_scalar(vector):
        raise InputError("it cannot read the scalar; let the function take (x, y, t)")
    return vector


def _derive(trace: Trace, model: Model) -> None:
    trace.check_formula("advecting", velocity := model.context.functions["advecting"])
    trace.advecting = functools.partial(trace.evaluated, velocity)


def _terms(given: CheckedVector, problem: ProblemView) -> Iterator[Term]:
    def build(context: BuildContext) -> list[Role]:
        with about("advecting"):
            return [Advection(context.compiled("advecting", given, compile_field))]

    yield Term(
        "advecting",
        build,
        derive=_derive,
        functions={"advecting": given},
        suspect="the advecting field",
    )


ARGUMENT = Argument(
    Option('"U, V" in x, y, t, for Oseen', "FIELD", read=components), _terms, _checked
)
