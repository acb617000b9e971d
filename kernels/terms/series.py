"""What is measured of a flow at every record."""

from typing import NamedTuple

from ..fields.inner_products import dot
from ..fields.named import carve, read, write
from ..fields.sample import Auxiliary, Flow, Sample
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from .budget import Audit, Powers, powers
from .equation import Equation, expose_scalar


class Record(NamedTuple):
    """The first columns of the series. `Powers` and `Injected` follow, then the probes."""

    energy: float
    enstrophy: float
    xi: float
    eta: float
    energy_residual: float


class Injected(NamedTuple):
    """The energy that the noises have given since the start."""

    noise_injection: float
    transport_injection: float


SERIES = (*Record._fields, *Powers._fields, *Injected._fields)
_POWERS, _PROBES = len(Record._fields), len(SERIES)
_INJECTED = _POWERS + len(Powers._fields)


class Gauges(NamedTuple):
    """What `record` reads."""

    equation: Equation
    probes: Array  # Scalar fields whose product with u is its value at a point.


@inner
def record(
    gauges: Gauges, work: Work, sample: Sample, time: float, totals: Audit, row: Array
) -> None:
    """Fill a row of the series."""
    u, probes = carve(Flow, sample.fields).u, gauges.probes
    xi, eta = read(Auxiliary, sample.numbers)
    expose_scalar(gauges.equation, work, sample.fields, 0)
    enstrophy, rates = powers(gauges.equation, work, u, time)
    write(row, Record(dot(work, u, u) / 2, enstrophy, xi, eta, totals.residual))
    write(row[_INJECTED:], Injected(totals.noise_injection, totals.transport_injection))
    write(row[_POWERS:], rates)
    for j in range(2 * len(probes)):
        row[_PROBES + j] = dot(work, probes[j // 2], u[j % 2])
