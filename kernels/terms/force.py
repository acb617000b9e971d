"""Body forces f(u, v, x, y, t, scalar), which are explicit in the flow and in the scalar."""

from typing import NamedTuple

from ..fields.arithmetic import clear, combine, copy, dot
from ..fields.named import field_views
from ..fields.sample import Flow, Step
from ..fields.workspace import Work
from ..formulas.callbacks import apply
from ..formulas.functions import CompiledFunction
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, project, to_coefficients, to_nodes
from .equation import as_force, as_pressure
from .tracer import tracer_at_nodes

GRADIENT_LIMIT = 0.1
"""A force is mostly a gradient if the rest has less than this share of its norm."""


class FixedField(NamedTuple):
    coefficients: Array


class FormulaForce(NamedTuple):
    space: Space
    callback: int
    coordinates: Array
    reads_flow: int
    reads_scalar: int


@inner
def _add_fixed(
    term: FixedField, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    combine(work.team, 1.0, out, factor, term.coefficients, out)


def fixed_force(ops: FieldOps, coefficients: Array) -> Hook:
    """A force that is the same at all times and in all samples."""
    return as_force(ops, _add_fixed, FixedField(coefficients))


@inner
def add_formula(
    term: FormulaForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    """Add factor·f(u, x, y, t) to `out`."""
    for k in range(2 * term.reads_flow):
        to_nodes(term.space, work, u[k], work.product[k])
    scalar = work.others[: term.reads_scalar]
    if term.reads_scalar:
        tracer_at_nodes(term.space, work, 0, scalar[0])
    apply(work, term.callback, work.product, scalar, term.coordinates, time, work.product)
    for k in range(2):
        to_coefficients(term.space, work, work.product[k], work.term[k])
    combine(work.team, 1.0, out, factor, work.term, out)


def _formula(ops: FieldOps, force: CompiledFunction) -> FormulaForce:
    flow, scalar = (int(name in force.reads) for name in ("flow", "scalar"))
    return FormulaForce(ops.space, force.address, ops.tables.coordinates, flow, scalar)


def evaluated_force(ops: FieldOps, force: CompiledFunction) -> Hook:
    """A force that is evaluated at the nodes on each call."""
    return as_force(ops, add_formula, _formula(ops, force))


@inner
def _store(term: FormulaForce, work: Work) -> None:
    apply(work, term.callback, work.product, work.others[:0], term.coordinates, 0.0, work.product)
    for k in range(2):
        to_coefficients(term.space, work, work.product[k], work.steady[k])


@inner
def _add_stored(
    term: FormulaForce, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    combine(work.team, 1.0, out, factor, work.steady[:2], out)


def stored_force(ops: FieldOps, force: CompiledFunction) -> tuple[Hook, Hook]:
    """A steady force that reads parameters, as hooks that store it for a sample and that add it."""
    term = _formula(ops, force)
    return ops.hook(_store, term), as_force(ops, _add_stored, term)


@inner
def _is_mostly_gradient(space: Space, work: Work) -> bool:
    whole, rest = work.steady[:2], work.forcing
    copy(work.team, whole, rest)
    project(space, work, rest)
    return dot(work, rest, rest) < GRADIENT_LIMIT**2 * dot(work, whole, whole)


def gradient_test(ops: FieldOps) -> Hook:
    """`Forces.is_mostly_gradient` for a `stored_force`."""
    return ops.hook(_is_mostly_gradient, ops.space)


@inner
def _add_pressure(term: FixedField, work: Work, fields: Array, step: Step) -> None:
    pressure = field_views(Flow, fields).diagnostic_pressure
    combine(work.team, 1.0, term.coefficients, 1.0, pressure, pressure)


def fixed_pressure(ops: FieldOps, coefficients: Array) -> Hook:
    """A hook that adds a fixed field to the diagnostic pressure."""
    return as_pressure(ops, _add_pressure, FixedField(coefficients))


@inner
def _clear_pressure(space: Space, work: Work, fields: Array, step: Step) -> None:
    clear(work.team, field_views(Flow, fields).diagnostic_pressure)


def zero_pressure(ops: FieldOps) -> Hook:
    """A hook that sets the diagnostic pressure to 0, so that others can add to it."""
    return as_pressure(ops, _clear_pressure, ops.space)
