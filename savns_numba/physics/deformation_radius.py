"""A radius of deformation R: the flow carries ω + ψ/R², and its energy gains ½∫ψ²/R².

The other terms still act on ω. So the radius is a mass operator M = 1 + S, whose stretching S takes
ω to ψ/R².
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..expressions.parametric import amount
from ..features import Need
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import function_of_flow
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.modal_operators import ModalOperator
from ..kernels.terms.equation import Mass
from ..kernels.terms.planetary import quadratic_form
from ..options.option import Option
from .term import Argument, Model, ProblemView, Series, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.graph import Field
    from ..kernels.adjoint.trace import Trace


def _checked(name: str, value: object) -> float | str | None:
    """An infinite radius is the same as none."""
    if str(value).strip().lower() in ("inf", "none"):
        return None
    return amount(name, value, positive=True)


def _stretching(radius: float, ops: FieldOps) -> ModalOperator:
    inverse, gram, _ = ops.domain.stream_norms(ops.streams)
    of_mean = gram * inverse[0, : len(gram), 0] / radius / radius
    return ModalOperator(inverse / radius / radius, of_mean)


def _inverse_mass(stretching: ModalOperator) -> ModalOperator:
    diagonal, mean = stretching
    of_mean = np.linalg.inv(np.eye(len(mean)) + mean)
    return ModalOperator(aligned(1 / (1 + diagonal)), aligned(of_mean))


def _mass(radius: float, ops: FieldOps) -> Mass:
    diagonal, mean = stretching = _stretching(radius, ops)
    to_psi, inverse = ops.domain.stream_norms(ops.streams).inverse, _inverse_mass(stretching)

    def energy(diagonal: Array, matrix: Array) -> Hook:
        """½(ψ, Aω), for the operator A of this diagonal and this matrix of the mean flow."""
        of_mean = to_psi[0, : len(mean), :1] * matrix
        return quadratic_form(ops, ModalOperator(aligned(to_psi * diagonal), aligned(of_mean)))

    return Mass(
        ModalOperator(aligned(1 + diagonal), aligned(np.eye(len(mean)) + mean)),
        inverse,
        potential_energy=energy(diagonal, mean),
        withheld_energy=energy(diagonal / (1 + diagonal), mean @ inverse.mean),
    )


def _derive(radius: float | str, trace: Trace, model: Model) -> None:
    value, derivatives = trace.number(radius)
    trace.stretching = {name: -2 * one / value for name, one in derivatives.items()}
    inverse = model.equation.mass.inverse

    def response(impulse: Sequence[Field]) -> Sequence[Field]:
        """The inverse mass W changes by W² - W times the relative change of the stretching."""
        omega = trace.modal(inverse, trace.vorticity(impulse))
        change = (trace.modal(inverse, omega) - omega).kept()
        changes = {name: one * change for name, one in trace.stretching.items()}
        return trace.velocity(omega + trace.graph.varied(changes))

    trace.response = response


_ENERGY = Series(
    "energy",
    "half the integral of |u|^2 + psi^2/R^2",
    lambda model: function_of_flow(model.ops, model.equation.mass.potential_energy),
)


def _terms(radius: Any, problem: ProblemView) -> Iterator[Term]:
    is_salt = problem.transport is not None and problem.transport.kind == "salt"
    bars = {"transport noise": "is not carried by transport noise of the kind salt"}
    yield Term(
        "deformation_radius",
        lambda context: [_mass(radius, context.ops)],
        derive=functools.partial(_derive, radius),
        series=(_ENERGY,),
        needs=[Need.VORTICITY],
        bars=bars if is_salt else {},
    )


ARGUMENT = Argument(
    Option("R, by which the flow carries vorticity + psi/R^2", "R", _checked), _terms
)
