"""A problem made ready for the time loop."""

import numpy as np

from ..kernels.fields.workspace import ADVECTING, aligned
from ..kernels.inputs import callbacks
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import Discretisation
from ..kernels.spaces.operators import change_basis, convection, curl, gradient, potential
from ..kernels.spaces.rectangle import interpolation
from ..kernels.terms import equation as model
from ..problem.definition import Problem, grid_inputs
from ..results.health import warn
from .blas import serial_blas
from .initial import initial_velocity
from .terms import build_noise, compile_field, field_at_start, is_steady, lid_terms

SCHEMES = {
    "tav": model.TAV,
    "bdf2": model.BDF2,
    "tav-no-reversion": model.TAV_NO_REVERSION,
    "semi-implicit": model.SEMI_IMPLICIT,
}


def slot_count(scheme: str) -> int:
    """The number of scalar fields in a sample's state."""
    return model.BDF2_SLOTS if scheme == "bdf2" else model.FIRST_ORDER_SLOTS


class Solver:
    """The tables and the initial state of one problem under one scheme, for any τ."""

    def __init__(self, problem: Problem, scheme: str) -> None:
        self.problem, self.scheme = problem, scheme
        with serial_blas():
            self.grid = grid = Discretisation(problem.domain)
            inputs = grid_inputs(problem)
            self.noise = build_noise(grid, problem, inputs)
            self._advecting = compile_field("advecting", problem.advecting)
            self._force = compile_field("force", problem.force)
            self._source = self._wall = grid.zeros(0)
            force = field_at_start(grid, "force", self._force) if self._force else grid.zeros(2)
            if self._force and is_steady(problem.force):
                self._source, self._force = force, 0
            if "lid" in inputs:
                self._wall, pull = lid_terms(grid, inputs["lid"])
                steady = self._source if len(self._source) else 0
                self._source = aligned(steady + problem.viscosity * pull)
            if self._advecting:
                self._check_advecting()
            self._velocity = initial_velocity(grid, inputs)
            self._pressure = grid.zeros()
            if "initial_pressure" in inputs:
                given = grid.coefficients(inputs["initial_pressure"])
                grid.apply(change_basis, given, self._pressure, True)
                self._pressure *= grid.space.inverse_laplacian > 0
            elif scheme == "bdf2":
                grid.apply(potential, force + self._acceleration(), self._pressure)

    def _check_advecting(self) -> None:
        v = field_at_start(self.grid, "advecting", self._advecting)
        # Strong divergence: the weak one would count flow through the walls too.
        divergence = self.grid.apply(curl, np.array([-v[1], v[0]]), self.grid.zeros())
        scale = np.linalg.norm(v) / min(self.problem.domain.size)
        if np.linalg.norm(divergence) > 1e-2 * scale:
            warn(
                "the advecting field is not divergence-free on this grid, so the term solved is "
                "not (v·∇)u; correct the field or raise modes"
            )

    def _acceleration(self) -> Array:
        """νΔu⁰ - c⁰."""
        grid, u = self.grid, self._velocity
        if self._advecting:
            v = grid.work.nodal[ADVECTING : ADVECTING + 2]
            callbacks.apply(grid.work.team, self._advecting, v, grid.tables.coordinates, 0.0, v)
        c = grid.apply(convection, u, grid.zeros(2), self._advecting != 0, False)
        return (
            -self.problem.viscosity * grid.rotated_gradient(grid.apply(curl, u, grid.zeros())) - c
        )

    def model(self, tau: float) -> model.Model:
        """What the time loop reads at this τ."""
        problem, tables = self.problem, self.grid.tables
        damping = tau * (problem.drag + problem.viscosity * tables.laplacian)
        leading = (1.0, 1.5) if self.scheme == "bdf2" else (1.0,)
        inverse = tables.space.inverse_laplacian
        return model.Model(
            scheme=SCHEMES[self.scheme],
            tau=tau,
            viscosity=problem.viscosity,
            scale=problem.inner_product_scale,
            h=aligned([tables.interior / (a + damping) for a in leading]),
            laplacian=np.divide(1, inverse, out=self.grid.zeros(), where=inverse > 0),
            source=self._source,
            wall=self._wall,
            force=self._force,
            advecting=self._advecting,
            coordinates=tables.coordinates,
            noise=self.noise,
        )

    def initial_state(self, tau: float) -> Array:
        """A sample's fields at step 0."""
        state = self.grid.zeros(slot_count(self.scheme))
        state[model.U : model.U + 2], state[model.PRESSURE] = self._velocity, self._pressure
        if self.scheme != "bdf2":
            term = state[model.PRESSURE_TERM : model.PRESSURE_TERM + 2]
            self.grid.apply(gradient, tau * self._pressure, term)
        return state

    def probe_fields(self, points: Array) -> Array:
        """For each point, the field whose L² product with any other is that one's value there."""
        domain = self.problem.domain
        if not len(points):
            return self.grid.zeros(0)
        with serial_blas():
            x, y = (interpolation(domain, axis, points[:, axis]) for axis in (0, 1))
        return self.grid.coefficients(x[:, :, None] * y[:, None, :] / domain.weights)
