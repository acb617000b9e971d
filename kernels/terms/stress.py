"""A stress that follows from the strain at each node, as parts of an equation."""

from typing import NamedTuple

from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, add_stress, stress_at_nodes
from .equation import as_force


class Stress(NamedTuple):
    space: Space
    prepare: Hook  # (work, u, factor) may leave nodal values for the law in `work.temporary`.
    law: Hook  # See `stress_at_nodes`.


@inner
def _at_nodes(term: Stress, work: Work, u: Array, factor: float) -> None:
    call(term.prepare, work, u, factor)
    stress_at_nodes(term.space, work, u, term.law, factor)


@inner
def _add(term: Stress, work: Work, u: Array, time: float, factor: float, out: Array) -> None:
    call(term.prepare, work, u, factor)
    add_stress(term.space, work, u, term.law, factor, out)


def stress_parts(ops: FieldOps, prepare: Hook, law: Hook) -> dict[str, Hook]:
    """An equation's `stress` and `stress_force`."""
    term = Stress(ops.space, prepare, law)
    stress = ops.hook(_at_nodes, term, ops.no_fields, 0.0)
    return {"stress": stress, "stress_force": as_force(ops, _add, term)}
