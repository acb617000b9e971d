"""Convection: (u·∇)u, or (v(t)·∇)u with a given v for the Oseen equation."""

from typing import NamedTuple

from ..fields.sample import Step
from ..fields.workspace import Work
from ..inputs.callbacks import apply
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces import operators
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space
from .equation import as_convection


class Convection(NamedTuple):
    space: Space
    advecting: int  # The callback of v, or 0.
    coordinates: Array
    keep: int  # Whether another term needs u at the nodes.


@inner
def _convect(term: Convection, work: Work, u: Array, step: Step, out: Array) -> None:
    if term.advecting:
        v = work.advecting
        apply(work.team, term.advecting, v, term.coordinates, step.time, v)
    operators.convection(term.space, work, u, out, term.advecting != 0, term.keep != 0)


def convection_hook(ops: FieldOps, advecting: int, keep: bool) -> Hook:
    """Convection by the callback `advecting`, or by the flow itself if that is 0."""
    term = Convection(ops.space, advecting, ops.tables.coordinates, int(keep))
    return as_convection(ops, _convect, term)
