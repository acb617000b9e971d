"""What is measured of a flow: its series at every record, and its fields on the user's grid."""

from typing import NamedTuple

from ..fields.inner_products import dot
from ..fields.named import carve, read, write
from ..fields.sample import Auxiliary, Flow, Sample
from ..fields.workspace import Work
from ..jit.compiling import Array, inner, kernel
from .operators import Space, change_basis, curl
from .tables import Tables, to_grid

FIELDS = ("u", "v", "p", "vorticity", "p_integral")


class Record(NamedTuple):
    """The first columns of a row of the series. Both velocity components at each probe follow."""

    energy: float
    enstrophy: float
    xi: float
    eta: float
    energy_residual: float


SERIES = Record._fields


class Gauges(NamedTuple):
    """What `record` reads."""

    space: Space
    probes: Array  # Scalar fields whose product with u is its value at a point.


@inner
def record(gauges: Gauges, work: Work, sample: Sample, residual: float, row: Array) -> None:
    """Fill a row of the series."""
    u, vorticity, probes = carve(Flow, sample.fields).u, work.term[0], gauges.probes
    xi, eta = read(Auxiliary, sample.numbers)
    curl(gauges.space, work, u, vorticity)
    write(row, Record(dot(work, u, u) / 2, dot(work, vorticity, vorticity) / 2, xi, eta, residual))
    for j in range(2 * len(probes)):
        row[len(SERIES) + j] = dot(work, probes[j // 2], u[j % 2])


@kernel
def observe(tables: Tables, work: Work, display: Work, flows: Array, out: Array) -> None:
    """Fill out[sample, field, x, y] with the FIELDS of stacks that start with a `Flow`."""
    scalar = work.term[0]
    for i in range(len(flows)):
        flow = carve(Flow, flows[i])
        for k in range(2):
            to_grid(tables, display, flow.u[k], out[i, k])
        change_basis(tables.space, work, flow.p, scalar, False)
        to_grid(tables, display, scalar, out[i, 2])
        curl(tables.space, work, flow.u, scalar)
        to_grid(tables, display, scalar, out[i, 3])
        change_basis(tables.space, work, flow.p_integral, scalar, False)
        to_grid(tables, display, scalar, out[i, 4])
