"""A scalar that the flow carries, such as temperature: its terms, its buoyancy and its series.

Its walls are held at a value or insulated, and its basis follows them. The steady state of
conduction Θ is split off. What remains is then zero on the held walls, so that its convection does
no work and ξ can bound it. The flow's stirring of Θ, u·∇Θ, is linear.

The kernels never see the scalar's offset. They work relative to a level, and without the mean if
no wall is held, since the skew-symmetric convection would stir a constant. The weight of that
constant is borne by the pressure.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...fields.arithmetic import clear, combine, dot
from ...fields.named import field_views
from ...fields.sample import Flow, Step
from ...fields.workspace import Work, aligned, aligned_zeros
from ...jit.compiling import Array, inner
from ...jit.hooks import Hook
from ...jit.team import barrier, my_span
from ...simd.lanes import LANES
from ...simd.vector import fma, load, store
from ...spaces.box.basis import basis
from ...spaces.field_ops import FieldOps
from ...spaces.operators import Space, carry, change_basis, potential, to_coefficients, to_nodes
from ...spaces.rectangle import SIDES, Rectangle
from ..equation import ScalarEquation, as_force, as_gauge, blank_scalar, less_mean, no_step
from ..series import products
from ..term import Parts, Series, Site

_ROUNDING = 1e-10
"""Departures below this share of the level may be left by rounding."""


class Conduction(NamedTuple):
    """Θ, with the scalar's space."""

    space: Space
    same_basis: int  # Whether that is the velocity's.
    level: float
    constant: Array  # As in `ScalarEquation`,
    height: float  # and its value.
    steady: Array  # Less the level, in the velocity basis.
    slope: tuple[float, float]  # ∇Θ, if that is uniform and the bases are the same.
    slopes: Array  # Else its values at the nodes. Empty if it is 0.
    skew: int = 1  # See `carry`.


@inner
def _convect(term: Conduction, work: Work, theta: Array, c: Array) -> None:
    if len(term.constant):
        less_mean(work, term.constant, theta, work.term[0])
        carry(term.space, work, work.term[0], c, term.skew != 0)
        less_mean(work, term.constant, c, c)
    else:
        carry(term.space, work, theta, c, term.skew != 0)


@inner
def _stir(
    term: Conduction, work: Work, u: Array, theta: Array, time: float, stirring: Array
) -> None:
    if not len(term.slopes):
        if term.slope[0] or term.slope[1]:
            combine(work.team, term.slope[0], u[0], term.slope[1], u[1], stirring)
        else:
            clear(work.team, stirring)
        return
    (start, stop), size = my_span(work.team, work.temporary), work.temporary.size
    barrier(work.team)
    for i in range(start, stop, LANES):
        along_y = load(work.velocity, size + i) * load(term.slopes, size + i)
        store(work.temporary, i, fma(load(work.velocity, i), load(term.slopes, i), along_y))
    to_coefficients(term.space, work, work.temporary, stirring)


@inner
def _expose(term: Conduction, work: Work, theta: Array) -> None:
    """Put the scalar in `work.scalar`, less its `_offset`, which is the first `Shown` number."""
    work.shown[0] = term.level
    if len(term.constant):
        mean = dot(work, theta, term.constant)
        combine(work.team, 1.0, theta, -mean, term.constant, work.pressure)
        theta, work.shown[0] = work.pressure, term.level + term.height * mean
    if not term.same_basis:
        change_basis(term.space, work, theta, work.scalar, True)
    combine(
        work.team, 1.0, theta if term.same_basis else work.scalar, 1.0, term.steady, work.scalar
    )


@inner
def scalar_at_nodes(space: Space, work: Work, out: Array) -> None:
    """The point values of `work.scalar`, with its offset. The space is the velocity's."""
    to_nodes(space, work, work.scalar, out)
    start, stop = my_span(work.team, out)
    for i in range(start, stop, LANES):
        store(out, i, load(out, i) + work.shown[0])


@inner
def _offset(term: Conduction, work: Work, theta: Array) -> float:
    if not len(term.constant):
        return term.level
    return term.level + term.height * dot(work, theta, term.constant)


class Hydrostatic(NamedTuple):
    conduction: Conduction
    potential: Array  # Of b.


@inner
def _bear_offset(term: Hydrostatic, work: Work, fields: Array, step: Step) -> None:
    offset = _offset(term.conduction, work, fields[-1])
    side = field_views(Flow, fields).side_pressure
    combine(work.team, offset, term.potential, 0.0, term.potential, side)


class Buoyancy(NamedTuple):
    b: tuple[float, float]


@inner
def _add_buoyancy(
    term: Buoyancy, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    for k in range(2):
        if term.b[k]:
            combine(work.team, 1.0, out[k], factor * term.b[k], work.scalar, out[k])


class Spread(NamedTuple):
    uniform: Array  # The constant field of norm 1.
    area: float


@inner
def _variance(gauge: Spread, work: Work, u: Array, time: float, out: Array) -> None:
    mean, departure = dot(work, work.scalar, gauge.uniform), work.term[0]
    combine(work.team, 1.0, work.scalar, -mean, gauge.uniform, departure)
    out[0] += dot(work, departure, departure) / gauge.area


def scalar_series(domain: Rectangle, diffusivity: float) -> tuple[Series, ...]:
    """The variance, and the mean of κ∂θ/∂n over each wall."""

    def variance(site: Site) -> Hook:
        return as_gauge(site.ops, _variance, Spread(site.ops.uniform, math.prod(domain.size)))

    def fluxes(site: Site) -> Hook:
        fields = np.zeros((len(domain.WALLS), *domain.modes))
        for flux, wall in zip(fields, domain.WALLS, strict=True):
            axis, end = SIDES[wall]
            line = basis(domain.modes[axis], domain.size[axis])
            outward = (1 if end else -1) * line.derivative[end] / line.weights
            flux += np.expand_dims(outward, 1 - axis) * diffusivity / domain.size[1 - axis]
        return products(site, fields, "scalar")

    spread = Series("scalar_variance", "variance of the scalar over the domain", variance)
    flux = Series("scalar_flux", "mean flux of the scalar into the fluid", fluxes, 0, "wall")
    return (spread, flux._replace(labels=domain.WALLS)) if domain.WALLS else (spread,)


def _on_wall(domain: Rectangle, wall: str) -> tuple[Any, ...]:
    axis, end = SIDES[wall]
    return (slice(None), end) if axis else (end, slice(None))


def _negative_laplacian(ops: FieldOps, values: Array) -> Array:
    """In the weak sense, across the walls alone."""
    domain, result = ops.domain, np.zeros_like(values)
    for axis in {SIDES[wall][0] for wall in domain.WALLS}:
        line, along = basis(domain.modes[axis], domain.size[axis]), np.moveaxis(values, axis, -1)
        result += np.moveaxis(
            (along @ line.derivative.T * line.weights) @ line.derivative / line.weights, -1, axis
        )
    return result


def conduction_of(own: FieldOps, walls: dict[str, Array]) -> Array:
    """The steady state on the grid. A corner takes the mean of its two walls."""
    values, counts = np.zeros((2, *own.domain.modes))
    for wall, along in walls.items():
        values[_on_wall(own.domain, wall)] += along
        counts[_on_wall(own.domain, wall)] += 1
    values /= np.maximum(counts, 1)
    laplacian = np.where(own.tables.laplacian > 0, own.tables.laplacian, np.inf)
    inside = -own.coefficients(_negative_laplacian(own, values)) * own.tables.interior / laplacian
    return own.values(own.coefficients(values) + inside)


class ScalarTerms:
    """The scalar of one problem: its basis, its `level`, and the `steady` state less that."""

    def __init__(
        self, ops: FieldOps, diffusivity: float, walls: dict[str, Array], start: float | None
    ) -> None:
        """`walls` has the values along each wall that is held.

        Without any, the level is `start`. If that is None, the offset stays in the state.
        """
        domain, self.flow_ops, self.diffusivity = ops.domain, ops, diffusivity
        self.ops = own = ops.holding(frozenset(walls))
        self.level = 0.0 if start is None else next((v[0] for v in walls.values()), start)
        self.steady = conduction_of(own, {wall: v - self.level for wall, v in walls.items()})
        if start is not None:
            self.steady -= (rest := np.average(self.steady, weights=domain.weights))
            self.level = float(self.level + rest)
        height = math.prod(domain.size) ** -0.5
        self._uniform = ops.uniform
        self.constant = aligned(np.rint(own.uniform))
        if walls or start is None:
            self.constant = aligned_zeros((0, 0, 0))

        steady, same = ops.coefficients(self.steady), len(walls) == len(domain.WALLS)
        rotated = ops.rotated_gradient(steady)
        gradient = aligned([-rotated[1], rotated[0]])
        mean = np.average(sampled := ops.values(gradient), axis=(1, 2), weights=domain.weights)
        rounding = 1e-9 * np.abs(self.steady).max() / min(domain.size)
        uniform = np.abs(sampled - mean[:, None, None]).max() <= rounding
        is_level = uniform and np.abs(mean).max() <= rounding
        slopes = ops.at_nodes(gradient[: 0 if is_level or (uniform and same) else 2])
        slope = (0.0, 0.0) if is_level else (float(mean[0]), float(mean[1]))
        self.conduction = Conduction(
            own.space, int(same), self.level, self.constant, height, steady, slope, slopes
        )

    def equation(self, exposed: bool, skew: bool) -> ScalarEquation:
        """Without a source or a noise. The forces see the scalar if it is `exposed`."""
        ops, state, field = self.ops, self.conduction, self.ops.no_fields.reshape(0, 0, 0)
        least = float(np.sum(state.steady**2)) + (_ROUNDING * self.level / state.height) ** 2
        return blank_scalar()._replace(
            interior=ops.tables.interior,
            diffusivity=self.diffusivity,
            damping=self.diffusivity * ops.tables.laplacian,
            convection=ops.hook(_convect, state._replace(skew=int(skew)), field, field),
            stirring=ops.hook(_stir, state, ops.no_fields, field, 0.0, field),
            stirs=int(state.slopes.size > 0 or any(state.slope)),
            expose=self.show if exposed else Hook(),
            show=self.show,
            constant=self.constant,
            least_square=least,
        )

    @property
    def show(self) -> Hook:
        """(work, θ) leaves the scalar in `work.scalar`."""
        return self.ops.hook(_expose, self.conduction, self.ops.no_fields.reshape(0, 0, 0))

    def buoyancy(self, b: tuple[float, float], old_rules: bool) -> Parts:
        """The force bθ, and the pressure that bears the weight of the offset."""
        ops, borne = self.flow_ops, Hook()
        if ops.domain.WALLS and not old_rules:
            force = np.multiply.outer(b, self._uniform / self.conduction.height)
            term = Hydrostatic(self.conduction, ops.apply(potential, force, ops.zeros()))
            borne = ops.hook(_bear_offset, term, ops.no_fields, no_step())
        forces = as_force(ops, _add_buoyancy, Buoyancy(b))
        return {"forces": forces, "side_pressure": borne, "starts_balanced": not old_rules}

    def counts_like(self, other: "ScalarTerms") -> bool:
        """Whether a state means the same scalar to both."""
        return self.level == other.level and np.array_equal(self.steady, other.steady)

    def departure(self, values: Array) -> Array:
        """The state of a scalar that is given on the grid."""
        return self.ops.coefficients(values - self.level - self.steady) * self.ops.tables.interior

    def total(self, states: Array) -> Array:
        """Each sample's scalar in the velocity basis, from its state."""
        level = self.level / self.conduction.height * self._uniform
        return self.ops.each(change_basis, states, True) + self.conduction.steady + level
