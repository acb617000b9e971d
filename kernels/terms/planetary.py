"""The kernels of Rossby waves and of a radius of deformation."""

from typing import NamedTuple

from ..fields.arithmetic import add_product, clear, combine, dot, load_complex, store_complex
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import zero_like
from ..spaces.field_ops import FieldOps
from ..spaces.modal_operators import ModalOperator, apply_modal
from ..spaces.operators import Space, to_velocity, to_vorticity
from .equation import Waves


@inner
def _advance_phases(space: Space, work: Work, factor: Array, u: Array) -> None:
    omega = work.term[0]
    clear(work.team, omega)
    to_vorticity(space, work, u, 1.0, omega)
    start, stop = my_span(work.team, omega)
    for i in range(start, stop, 2 * LANES):
        zero = zero_like(omega), zero_like(omega)
        store_complex(omega, i, add_product(zero, factor, i, load_complex(omega, i), True))
    to_velocity(space, work, omega, work.forcing)
    combine(work.team, 1.0, u, 1.0, work.forcing, u)


def periodic_waves(ops: FieldOps, frequencies: Array) -> Waves:
    """The waves of a periodic domain whose modes of vorticity have these frequencies."""
    advance = ops.hook(_advance_phases, ops.space, ops.no_field, ops.no_fields)
    return Waves(aligned(frequencies), advance)


class QuadraticForm(NamedTuple):
    streams: Space
    operator: ModalOperator


@inner
def _half_square(form: QuadraticForm, work: Work, u: Array) -> float:
    clear(work.team, work.term[0])
    to_vorticity(form.streams, work, u, 1.0, work.term[0])
    apply_modal(form.operator, work, work.term[0], work.term[1])
    return dot(work, work.term[0], work.term[1]) / 2


def quadratic_form(ops: FieldOps, operator: ModalOperator) -> Hook:
    """A hook (work, u) that returns ½(ω, Aω), for an operator A and the vorticity ω of u."""
    return ops.hook(_half_square, QuadraticForm(ops.streams, operator), ops.no_fields)
