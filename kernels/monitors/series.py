"""The kernels that measure the series of a run, which are called diagnostics.

A diagnostic (struct, work, u, time, out) adds its numbers to `out`. It finds the vorticity in
`work.vorticity`, the tracers in `work.tracers` and the `Reported` numbers in `work.reported`. It
may use the scratch that a force may.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...expressions.trees import Tree, variables_in
from ..fields.arithmetic import clear, combine, dot, multiply, nodal_mean
from ..fields.named import field_views, read, write
from ..fields.sample import Auxiliary, Flow, Sample
from ..fields.workspace import Work, aligned
from ..formulas.callbacks import apply, from_trees
from ..jit.compiling import Array, Indices, inner
from ..jit.hooks import Hook, call, value_of
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, curl, to_nodes
from ..terms.equation import Equation, as_diagnostic, tracer_state
from ..terms.tracer import tracer_at_nodes
from .energy_budget import EnergyBudget


class Square(NamedTuple):
    factor: float
    of_vorticity: int


@inner
def _square(what: Square, work: Work, u: Array, time: float, out: Array) -> None:
    square = dot(work, work.vorticity, work.vorticity) if what.of_vorticity else dot(work, u, u)
    out[0] += what.factor * square


def squared_norm(ops: FieldOps, factor: float, of_vorticity: bool = False) -> Hook:
    """The diagnostic of a multiple of ‖u‖², or of ‖ω‖²."""
    return as_diagnostic(ops, _square, Square(factor, int(of_vorticity)))


class Reported(NamedTuple):
    """The numbers of a sample that a diagnostic may read."""

    xi: float
    eta: float
    energy_residual: float
    noise_injection: float
    transport_injection: float


class Place(NamedTuple):
    place: int


@inner
def _number(what: Place, work: Work, u: Array, time: float, out: Array) -> None:
    out[0] += work.reported[what.place]


def reported_number(ops: FieldOps, name: str) -> Hook:
    """The diagnostic of one of the `Reported` numbers."""
    place = Place(Reported._fields.index(name))
    return ops.once(("reported", name), lambda: as_diagnostic(ops, _number, place))


VORTICITY, FIRST_TRACER = 2, 3
"""With 0 for u and 1 for v, the numbers of the fields that `field_products` can read."""


class Products(NamedTuple):
    fields: Array
    which: int
    with_offset: int


@inner
def _products(what: Products, work: Work, u: Array, time: float, out: Array) -> None:
    which, tracer = what.which, what.which - FIRST_TRACER
    field = work.tracers[tracer] if tracer >= 0 else u[which] if which < 2 else work.vorticity
    offset = work.offsets[tracer] if what.with_offset else 0.0
    for j in range(len(what.fields)):
        out[j] += dot(work, what.fields[j], field) + offset


def field_products(ops: FieldOps, values: Array, which: int, with_offset: bool = False) -> Hook:
    """The diagnostic of the L² products of one field with each of some others, given on the grid.

    `with_offset` adds a tracer's offset to each, which is right if each of them integrates to 1.
    """
    products = Products(aligned(ops.coefficients(values)), which, int(with_offset))
    return as_diagnostic(ops, _products, products)


class LidPower(NamedTuple):
    place: int  # Of the lid's velocity in the scratch.
    factor: float


@inner
def _lid_power(what: LidPower, work: Work, u: Array, time: float, out: Array) -> None:
    out[0] += what.factor * dot(work, work.scratch[what.place], work.vorticity)


def moving_lid_power(ops: FieldOps, place: int, factor: float) -> Hook:
    """The diagnostic of a multiple of the product of ω and a lid that varies in time."""
    return as_diagnostic(ops, _lid_power, LidPower(place, factor))


class Variance(NamedTuple):
    tracer: int
    uniform: Array  # The constant field of norm 1.
    area: float


@inner
def _variance(what: Variance, work: Work, u: Array, time: float, out: Array) -> None:
    field, departure = work.tracers[what.tracer], work.term[0]
    combine(work.team, 1.0, field, -dot(work, field, what.uniform), what.uniform, departure)
    out[0] += dot(work, departure, departure) / what.area


def tracer_variance(ops: FieldOps, number: int) -> Hook:
    """The diagnostic of a tracer's variance over the domain."""
    return as_diagnostic(ops, _variance, Variance(number, ops.uniform, math.prod(ops.domain.size)))


class Rates(NamedTuple):
    rates: Array


@inner
def _decay_power(what: Rates, work: Work, u: Array, time: float, out: Array) -> None:
    for k in range(2):
        multiply(work.team, what.rates, u[k], work.term[k])
    out[0] += dot(work, work.term, u)


def decay_power(ops: FieldOps, rates: Array) -> Hook:
    """The diagnostic of the power that the flow loses if its modes decay at these rates."""
    return as_diagnostic(ops, _decay_power, Rates(aligned(rates)))


class Inner(NamedTuple):
    hook: Hook


@inner
def _value(what: Inner, work: Work, u: Array, time: float, out: Array) -> None:
    out[0] += value_of(what.hook, 0.0, work, u)


def function_of_flow(ops: FieldOps, function: Hook) -> Hook:
    """The diagnostic of the number that a hook (work, u) returns."""
    return as_diagnostic(ops, _value, Inner(function))


@inner
def _power(what: Inner, work: Work, u: Array, time: float, out: Array) -> None:
    clear(work.team, work.forcing)
    call(what.hook, work, u, time, 1.0, work.forcing)
    out[0] += dot(work, work.forcing, u)


def force_power(ops: FieldOps, forces: Hook) -> Hook:
    """The diagnostic of the power (f, u) of some forces."""
    return as_diagnostic(ops, _power, Inner(forces))


class Mean(NamedTuple):
    space: Space
    callback: int
    coordinates: Array
    reads: tuple[int, ...]  # Whether it reads u, v, the scalar and the vorticity.
    weights: Array  # Nodal. They add up to 1.
    padding: Indices  # The flat places that are no nodes, where the expression may be NaN.


@inner
def _mean(what: Mean, work: Work, u: Array, time: float, out: Array) -> None:
    space, team, values = what.space, work.team, work.product
    for k in range(2):
        if what.reads[k]:
            to_nodes(space, work, u[k], values[k])
    if what.reads[2]:
        tracer_at_nodes(space, work, 0, work.others[0])
    if what.reads[3]:
        to_nodes(space, work, work.vorticity, work.others[1])
    apply(work, what.callback, values, work.others, what.coordinates, time, values)
    out[0] += nodal_mean(team, what.weights, what.padding, values)


def formula_mean(ops: FieldOps, parameters: Sequence[str], tree: Tree) -> Hook:
    """The diagnostic of the mean of an expression in u, v, scalar, vorticity, x, y and t."""
    weights = ops.nodal_weights
    reads = tuple(int(name in variables_in(tree)) for name in ("u", "v", "scalar", "vorticity"))
    callback, padding = from_trees(tree, 0.0, False, parameters), np.flatnonzero(weights == 0)
    mean = Mean(ops.space, callback, ops.tables.coordinates, reads, weights, padding)
    return as_diagnostic(ops, _mean, mean)


class Column(NamedTuple):
    diagnostic: Hook
    first: int


@inner
def _fill(column: Column, work: Work, u: Array, time: float, row: Array) -> None:
    call(column.diagnostic, work, u, time, row[column.first :])


def in_column(ops: FieldOps, diagnostic: Hook, first: int) -> Hook:
    """A diagnostic that puts its numbers in the row from the column `first` on."""
    return as_diagnostic(ops, _fill, Column(diagnostic, first))


class SeriesRow(NamedTuple):
    equation: Equation
    columns: Hook  # The diagnostics, each `in_column`.


@inner
def fill_row(
    series: SeriesRow, work: Work, sample: Sample, time: float, totals: EnergyBudget, row: Array
) -> None:
    """Fill a row of the series. `totals` are the integrals of the energy budget over time."""
    u, (xi, eta) = field_views(Flow, sample.fields).u, read(Auxiliary, sample.numbers)
    injected = totals.noise_injection, totals.transport_injection
    write(work.reported, Reported(xi, eta, totals.residual, *injected))
    for tracer in series.equation.tracers:
        call(tracer.show, work, tracer_state(tracer, sample.fields).theta)
    call(series.equation.lid.move, work, time)
    curl(series.equation.space, work, u, work.vorticity)
    for j in range(len(row)):
        row[j] = 0.0
    call(series.columns, work, u, time, row)
