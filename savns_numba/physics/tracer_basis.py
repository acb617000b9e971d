"""A tracer's basis and its steady state of conduction, which relate its state to its values.

`kernels/terms/tracer.py` says why the state leaves those out.
"""

import math

import numpy as np

from ..kernels.fields.named import field_views
from ..kernels.fields.sample import TracerSlots, TracerState
from ..kernels.fields.workspace import aligned, aligned_zeros
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.spaces.box.basis import basis
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import change_basis
from ..kernels.spaces.rectangle import SIDES, Rectangle
from ..kernels.terms.equation import Tracer
from ..kernels.terms.tracer import Conduction, conduction_advection, nodal_copy, shown_tracer

_ROUNDING = 1e-10
"""Departures below this share of the level may be left by rounding."""


def _on_wall(domain: Rectangle, wall: str) -> tuple[int | slice, ...]:
    axis, end = SIDES[wall]
    return (slice(None), end) if axis else (end, slice(None))


def _negative_laplacian(ops: FieldOps, values: Array) -> Array:
    """-Δ of values on the grid, in the weak sense, and only across the walls."""
    domain, result = ops.domain, np.zeros_like(values)
    for axis in {SIDES[wall][0] for wall in domain.WALLS}:
        line, along = basis(domain.modes[axis], domain.size[axis]), np.moveaxis(values, axis, -1)
        result += np.moveaxis(
            (along @ line.derivative.T * line.weights) @ line.derivative / line.weights, -1, axis
        )
    return result


def conduction_of(own: FieldOps, walls: dict[str, Array]) -> Array:
    """The steady state of conduction, on the grid. A corner takes the mean of its two walls."""
    values, counts = np.zeros((2, *own.domain.modes))
    for wall, along in walls.items():
        values[_on_wall(own.domain, wall)] += along
        counts[_on_wall(own.domain, wall)] += 1
    values /= np.maximum(counts, 1)
    laplacian = np.where(own.tables.laplacian > 0, own.tables.laplacian, np.inf)
    inside = -own.coefficients(_negative_laplacian(own, values)) * own.tables.interior / laplacian
    return own.values(own.coefficients(values) + inside)


class TracerBasis:
    """The basis of one tracer, its `level`, and its `steady` state less that level."""

    def __init__(
        self, flow_ops: FieldOps, slots: TracerSlots, walls: dict[str, Array], start: float | None
    ) -> None:
        """`walls` has the values along each Dirichlet wall.

        Without such walls, the level is `start`. If that is None, the offset stays in the state.
        """
        domain, self.flow_ops, self.slots = flow_ops.domain, flow_ops, slots
        self.ops = flow_ops.with_dirichlet_walls(frozenset(walls))
        self.level = 0.0 if start is None else next((v[0] for v in walls.values()), start)
        self.steady = conduction_of(self.ops, {wall: v - self.level for wall, v in walls.items()})
        if start is not None:
            self.steady -= (mean := np.average(self.steady, weights=domain.weights))
            self.level = float(self.level + mean)
        self.constant = aligned(np.rint(self.ops.uniform))  # See `Tracer`.
        if walls or start is None:
            self.constant = aligned_zeros((0, 0, 0))
        self.conduction = self._conduction(same_basis=len(walls) == len(domain.WALLS))

    def _conduction(self, same_basis: bool) -> Conduction:
        ops, domain = self.flow_ops, self.flow_ops.domain
        steady = ops.coefficients(self.steady)
        rotated = ops.rotated_gradient(steady)
        gradient = aligned([-rotated[1], rotated[0]])
        mean = np.average(values := ops.values(gradient), axis=(1, 2), weights=domain.weights)
        rounding = 1e-9 * np.abs(self.steady).max() / min(domain.size)
        is_uniform = np.abs(values - mean[:, None, None]).max() <= rounding
        is_zero = is_uniform and np.abs(mean).max() <= rounding
        return Conduction(
            self.ops.space,
            self.slots,
            int(same_basis),
            self.level,
            self.constant,
            height=math.prod(domain.size) ** -0.5,
            steady=steady,
            uniform_gradient=(0.0, 0.0) if is_zero else (float(mean[0]), float(mean[1])),
            gradient=ops.at_nodes(gradient[: 0 if is_zero or (is_uniform and same_basis) else 2]),
        )

    def tracer(self, diffusivity: float) -> Tracer:
        """The tracer's equation, without its advection, its source and its noise."""
        ops, conduction = self.ops, self.conduction
        rounding = (_ROUNDING * self.level / conduction.height) ** 2
        return Tracer(
            self.slots,
            ops.tables.interior,
            diffusivity,
            diffusivity * ops.tables.laplacian,
            coupling=conduction_advection(ops, conduction),
            is_coupled=int(conduction.gradient.size > 0 or any(conduction.uniform_gradient)),
            show=shown_tracer(ops, conduction),
            constant=self.constant,
            least_square=float(np.sum(conduction.steady**2)) + rounding,
        )

    def shown_at_nodes(self, place: int) -> Hook:
        """A hook (work, θ) that puts the tracer's point values at this place in `work.others`."""
        copy_values = nodal_copy(self.flow_ops, self.slots.number, place)
        return shown_tracer(self.ops, self.conduction) + copy_values

    def state(self, fields: Array) -> TracerState:
        """The `TracerState` within the fields of a sample or of a batch, as views."""
        return field_views(TracerState, fields[..., self.slots.fields :, :, :, :])

    def is_like(self, other: "TracerBasis") -> bool:
        """Whether a state stands for the same values in both."""
        return self.level == other.level and np.array_equal(self.steady, other.steady)

    def departure(self, values: Array) -> Array:
        """The θ of a tracer that is given on the grid."""
        return self.ops.coefficients(values - self.level - self.steady) * self.ops.tables.interior

    def inflow(self, source: Array) -> Array:
        """The coefficients of a source on the grid, such as that of the fluxes through walls."""
        return self.ops.coefficients(source) * self.ops.tables.interior

    def total(self, fields: Array) -> Array:
        """Each sample's whole tracer in the velocity basis, from the fields of a batch."""
        level = self.level / self.conduction.height * self.flow_ops.uniform
        theta = self.ops.each(change_basis, self.state(fields).theta, True)
        return theta + self.conduction.steady + level
