"""Convection: (u·∇)u, or (a(t)·∇)u with a given a for the Oseen equation."""

from typing import NamedTuple

from ..fields.sample import Step
from ..fields.workspace import Work
from ..formulas.callbacks import apply
from ..formulas.functions import CompiledFunction
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces import operators
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space
from .equation import as_step_term


class Convection(NamedTuple):
    space: Space
    advecting: int  # The callback of a, or 0.
    coordinates: Array
    keep: int  # Whether another term needs u at the nodes.


@inner
def _convect(term: Convection, work: Work, u: Array, step: Step, out: Array) -> None:
    if term.advecting:
        a = work.advecting
        apply(work, term.advecting, a, a[:0], term.coordinates, step.time, a)
    operators.convection(term.space, work, u, out, term.advecting != 0, term.keep != 0)


def convection_hook(ops: FieldOps, advecting: CompiledFunction | None, keep: bool) -> Hook:
    """Convection by `advecting`, or else by the flow itself."""
    space = ops.space if advecting or keep else ops.quadratic
    term = Convection(
        space, advecting.address if advecting else 0, ops.tables.coordinates, int(keep)
    )
    return as_step_term(ops, _convect, term)
