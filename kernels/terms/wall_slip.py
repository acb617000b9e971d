"""The slip that is left along no-slip walls if the condition is imposed in the weak sense.

A slip s acts as a shear s/w at the points on the wall, where w is their quadrature weight. It is as
small as the error in space if the grid resolves the boundary layer. If not, the wall slips freely.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..fields.arithmetic import combine, dot, multiply
from ..fields.named import field_views
from ..fields.workspace import Work, aligned, aligned_zeros
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, to_coefficients, to_nodes
from ..spaces.rectangle import SIDES
from .equation import MovingLid


class WallSlip(NamedTuple):
    space: Space
    lift: Array  # At the nodes: the shear that each component makes by slipping along a wall,
    lid: Array  # and that of the walls' own velocity.
    lid_place: int = -1  # As `Lid.place`.


def on_walls(ops: FieldOps, walls: Iterable[str]) -> NDArray[np.bool_]:
    """Whether each node is on one of these walls."""
    points, found = (ops.domain.x, ops.domain.y), np.zeros(ops.space.layout.nodal, bool)
    for axis, end in (SIDES[wall] for wall in walls):
        found |= ops.tables.coordinates[axis] == points[axis][end]
    return found


def wall_slip(ops: FieldOps, lid: Array | None) -> WallSlip:
    """The tables of a domain's no-slip walls. `lid` is the velocity of any lid on the grid."""
    domain = ops.domain
    lift, of_lid = aligned_zeros((2, 2, *ops.space.layout.nodal))
    for wall in domain.no_slip_walls:
        axis, end = SIDES[wall]
        lift[1 - axis] += on_walls(ops, [wall]) * (-1 if end else 1) / domain.wall_weight(axis)
    if lid is not None:
        of_lid = aligned(lift * ops.at_nodes(ops.coefficients(lid)))
    return WallSlip(ops.space, lift, of_lid[0])


@inner
def find_shear(term: WallSlip, work: Work, u: Array, factor: float) -> None:
    """Leave the shear of u's slip in the first of `work.advecting`."""
    shear = work.advecting
    along = u[0]
    if term.lid_place >= 0:
        lid = field_views(MovingLid, work.scratch[term.lid_place :])
        along = lid.spare
        combine(work.team, 1.0, u[0], -1.0, lid.velocity[0], along)
    to_nodes(term.space, work, along, shear[0])
    to_nodes(term.space, work, u[1], shear[1])
    multiply(work.team, term.lift, shear, shear)
    combine(work.team, 1.0, shear[0], 1.0, shear[1], shear[0])
    combine(work.team, 1.0, shear[0], -1.0, term.lid, shear[0])


@inner
def _slip_dissipation(term: WallSlip, work: Work, u: Array) -> float:
    find_shear(term, work, u, 1.0)
    to_coefficients(term.space, work, work.advecting[0], work.term[0])
    return dot(work, work.term[0], work.term[0])


def slip_dissipation(ops: FieldOps, slip: WallSlip) -> Hook:
    """`Equation.slip_dissipation`."""
    return ops.hook(_slip_dissipation, slip, ops.no_fields)
