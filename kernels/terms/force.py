"""A body force f(u, v, x, y, t), which is explicit in the flow."""

from typing import NamedTuple

from ..fields.named import carve
from ..fields.pointwise import combine
from ..fields.sample import Flow, Step
from ..fields.workspace import Work
from ..inputs.callbacks import apply
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, potential, to_coefficients, to_nodes
from .equation import as_force, no_step


class SteadyForce(NamedTuple):
    coefficients: Array


class VaryingForce(NamedTuple):
    space: Space
    callback: int
    coordinates: Array
    reads_flow: int


@inner
def _add_steady(
    term: SteadyForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    combine(work.team, 1.0, out, factor, term.coefficients, out)


@inner
def _add_varying(
    term: VaryingForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    for k in range(2 * term.reads_flow):
        to_nodes(term.space, work, u[k], work.product[k])
    apply(work.team, term.callback, work.product, term.coordinates, time, work.product)
    for k in range(2):
        to_coefficients(term.space, work, work.product[k], work.term[k])
    combine(work.team, 1.0, out, factor, work.term, out)


class Weight(NamedTuple):
    potential: Array
    adds: int  # Whether another term has set the side pressure.


@inner
def _bear(term: Weight, work: Work, fields: Array, step: Step) -> None:
    side = carve(Flow, fields).side_pressure
    combine(work.team, 1.0, term.potential, 1.0 * term.adds, side, side)


def borne_force(ops: FieldOps, coefficients: Array, others: Hook) -> Hook:
    """`Equation.side_pressure`, with that which bears the gradient part of a steady force."""
    term = Weight(ops.apply(potential, coefficients, ops.zeros()), int(bool(others)))
    return others + ops.hook(_bear, term, ops.no_fields, no_step())


def steady_force(ops: FieldOps, coefficients: Array) -> Hook:
    """A force that is transformed once."""
    return as_force(ops, _add_steady, SteadyForce(coefficients))


def varying_force(ops: FieldOps, callback: int, reads_flow: bool) -> Hook:
    """A force that is evaluated and transformed at every step."""
    return as_force(
        ops,
        _add_varying,
        VaryingForce(ops.space, callback, ops.tables.coordinates, int(reads_flow)),
    )
