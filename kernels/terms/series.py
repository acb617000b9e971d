"""The series that are recorded of a flow, and the gauges that most of them use.

A gauge finds the flow's vorticity in `work.vorticity`, any scalar in `work.scalar`, and the `Shown`
numbers in `work.shown`. It may use the scratch that a force may.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..fields.arithmetic import clear, dot
from ..fields.named import field_views, read, write
from ..fields.sample import Auxiliary, Flow, Sample
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..spaces.operators import Space, curl
from .budget import Audit
from .equation import as_gauge
from .term import Series, Site


class Shown(NamedTuple):
    """The numbers of a sample that a gauge may read."""

    offset: float  # Of the scalar, which `work.scalar` lacks.
    xi: float
    eta: float
    energy_residual: float
    noise_injection: float
    transport_injection: float


class Square(NamedTuple):
    factor: float
    of_vorticity: int


@inner
def _square(gauge: Square, work: Work, u: Array, time: float, out: Array) -> None:
    square = dot(work, work.vorticity, work.vorticity) if gauge.of_vorticity else dot(work, u, u)
    out[0] += gauge.factor * square


def squared(factor: float, of_vorticity: bool, site: Site) -> Hook:
    """The gauge of a multiple of ‖u‖², or of ‖ω‖²."""
    return as_gauge(site.ops, _square, Square(factor, int(of_vorticity)))


class Place(NamedTuple):
    place: int


@inner
def _number(gauge: Place, work: Work, u: Array, time: float, out: Array) -> None:
    out[0] += work.shown[gauge.place]


def shown(name: str, meaning: str, summed: bool = False) -> Series:
    """The series of one of the `Shown` numbers."""
    place = Place(Shown._fields.index(name))
    return Series(name, meaning, lambda site: as_gauge(site.ops, _number, place), summed=summed)


class Products(NamedTuple):
    fields: Array
    which: int  # Of u, v, the vorticity and the scalar.
    offset: float  # The factor of the scalar's offset.


@inner
def _products(gauge: Products, work: Work, u: Array, time: float, out: Array) -> None:
    field = (
        u[gauge.which] if gauge.which < 2 else work.vorticity if gauge.which == 2 else work.scalar
    )
    for j in range(len(gauge.fields)):
        out[j] += dot(work, gauge.fields[j], field) + gauge.offset * work.shown[0]


def products(site: Site, values: Array, name: str, with_offset: bool = False) -> Hook:
    """The gauge of the L² products of a field with each of some others, given on the grid."""
    which = ("u", "v", "vorticity", "scalar").index(name)
    gauge = Products(aligned(site.ops.coefficients(values)), which, float(with_offset))
    return as_gauge(site.ops, _products, gauge)


def probes(name: str, meaning: str, points: Array) -> Series:
    """The series of a field's values at some points."""

    def gauge(site: Site) -> Hook:
        domain = site.ops.domain
        x, y = (domain.interpolation(axis, points[:, axis]) for axis in (0, 1))
        return products(site, x[:, :, None] * y[:, None] / domain.weights, name, name == "scalar")

    return Series(f"{name}_probe", meaning, gauge, along="probe", labels=tuple(range(len(points))))


class Forces(NamedTuple):
    forces: Hook


@inner
def _power(gauge: Forces, work: Work, u: Array, time: float, out: Array) -> None:
    clear(work.team, work.forcing)
    call(gauge.forces, work, u, time, 1.0, work.forcing)
    out[0] += dot(work, work.forcing, u)


def power(site: Site, forces: Hook) -> Hook:
    """The gauge of (f, u)."""
    return as_gauge(site.ops, _power, Forces(forces))


FORCE_INJECTION = Series(
    "force_injection",
    "energy that the forces give per unit time",
    lambda site: power(site, site.forces["force_injection"]),
    sign=1,
)

FLOW_SERIES = (
    Series("energy", "half the integral of |u|^2", functools.partial(squared, 0.5, False)),
    Series(
        "enstrophy",
        "half the integral of the squared vorticity",
        functools.partial(squared, 0.5, True),
    ),
    shown("xi", "auxiliary variable of convection"),
    shown("eta", "auxiliary variable of the noise"),
    shown("energy_residual", "change of energy that the budget does not explain"),
)
"""Those of every run. A sample fails unless the first two are finite."""


class Column(NamedTuple):
    gauge: Hook
    first: int


@inner
def _fill(column: Column, work: Work, u: Array, time: float, row: Array) -> None:
    call(column.gauge, work, u, time, row[column.first :])


class Gauges(NamedTuple):
    """What `record` reads."""

    space: Space
    show_scalar: Hook
    columns: Hook


@inner
def record(
    gauges: Gauges, work: Work, sample: Sample, time: float, totals: Audit, row: Array
) -> None:
    """Fill a row of the series."""
    u, (xi, eta) = field_views(Flow, sample.fields).u, read(Auxiliary, sample.numbers)
    injected = totals.noise_injection, totals.transport_injection
    write(work.shown, Shown(0.0, xi, eta, totals.residual, *injected))
    call(gauges.show_scalar, work, sample.fields[-1])
    curl(gauges.space, work, u, work.vorticity)
    for j in range(len(row)):
        row[j] = 0.0
    call(gauges.columns, work, u, time, row)


def column_names(series: Iterable[Series]) -> tuple[str, ...]:
    """The names in a row of these series."""
    return tuple(dict.fromkeys(name for one in series for name in one.columns))


def columns_of(site: Site, series: Iterable[Series], names: Sequence[str]) -> Hook:
    """For `Gauges.columns`: those of these series, each at its place in a row of these names."""
    columns = (Column(one.gauge(site), names.index(one.columns[0])) for one in series)
    return sum((as_gauge(site.ops, _fill, column) for column in columns), Hook())
