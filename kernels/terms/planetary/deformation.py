"""A radius of deformation R: the equation carries ω + ψ/R², and the energy gains ½∫ψ²/R².

The other terms still act on ω. So all that they add is weighed by the inverse of an inertia.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....expressions.parametric import amount
from ....features import Need
from ...fields.arithmetic import clear, dot
from ...fields.workspace import Work, aligned
from ...jit.compiling import Array, inner
from ...jit.hooks import Hook
from ...spaces.field_ops import FieldOps
from ...spaces.modal_operators import ModalOperator, apply_modal
from ...spaces.operators import Space, to_vorticity
from ..equation import as_gauge
from ..term import Parts, Series, Site, Term

if TYPE_CHECKING:
    from ...adjoint.graph import Field
    from ...adjoint.trace import Trace


class Form(NamedTuple):
    streams: Space
    modal: ModalOperator


@inner
def _half_square(form: Form, work: Work, u: Array, time: float, out: Array) -> None:
    clear(work.team, work.term[0])
    to_vorticity(form.streams, work, u, 1.0, work.term[0])
    apply_modal(form.modal, work, work.term[0], work.term[1])
    out[0] += dot(work, work.term[0], work.term[1]) / 2


def _stretching(radius: float, ops: FieldOps) -> ModalOperator:
    """The inertia less 1, which takes ω to ψ/R²."""
    inverse, gram, _ = ops.domain.stream_norms(ops.streams)
    return ModalOperator(
        inverse / radius / radius, gram * inverse[0, : len(gram), 0] / radius / radius
    )


def _lightness(stretching: ModalOperator) -> ModalOperator:
    """The inverse of the inertia."""
    stretch, mean = stretching
    return ModalOperator(
        aligned(1 / (1 + stretch)), aligned(np.linalg.inv(np.eye(len(mean)) + mean))
    )


def _parts(radius: float, site: Site) -> Parts:
    ops = site.ops
    stretch, mean = stretching = _stretching(radius, ops)
    inverse, lightness = ops.domain.stream_norms(ops.streams).inverse, _lightness(stretching)

    def gauge(diagonal: Array, matrix: Array) -> Hook:
        of_mean = inverse[0, : len(mean), :1]
        modal = ModalOperator(aligned(inverse * diagonal), aligned(of_mean * matrix))
        return as_gauge(ops, _half_square, Form(ops.streams, modal))

    site.stored = gauge(stretch, mean)
    return {
        "inertia": ModalOperator(aligned(1 + stretch), aligned(np.eye(len(mean)) + mean)),
        "lightness": lightness,
        "stored": site.stored,
        "withheld": gauge(stretch / (1 + stretch), mean @ lightness.mean),
    }


def checked_radius(name: str, value: Any) -> float | str | None:
    """An infinite radius is none."""
    if str(value).strip().lower() in ("inf", "none"):
        return None
    return amount(name, value, positive=True)


def deformation(radius: float, problem: Any) -> Iterator[Term]:
    """The term of `Problem.deformation_radius`."""
    meaning = "half the integral of |u|^2 + psi^2/R^2"
    energy = Series("energy", meaning, lambda site: site.stored)
    is_salt = problem.transport is not None and problem.transport.kind == "salt"

    def derive(trace: Trace) -> None:
        value, slopes = trace.number(radius)
        trace.stretch = {name: -2 * slope / value for name, slope in slopes.items()}
        lightness = _lightness(_stretching(value, trace.ops))

        def response(impulse: Sequence[Field]) -> Sequence[Field]:
            """The lightness W changes by W² - W times the relative change of the stretching."""
            omega = trace.weighed(lightness, trace.vorticity(impulse))
            change = (trace.weighed(lightness, omega) - omega).kept()
            slopes = {name: slope * change for name, slope in trace.stretch.items()}
            return trace.velocity(omega + trace.graph.varied(slopes))

        trace.response = response

    yield Term(
        "deformation_radius",
        lambda site: _parts(radius, site),
        needs=[Need.VORTICITY],
        bars={"transport noise": "is not carried by transport noise of the kind salt"}
        if is_salt
        else {},
        series=(energy,),
        derive=derive,
    )
