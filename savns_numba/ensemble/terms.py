"""What drives a flow, as the kernels' tables: the noise, the force and the lid."""

from typing import Any

import numpy as np

from ..kernels.fields.workspace import aligned, aligned_zeros
from ..kernels.inputs import callbacks
from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.expressions import variables_in
from ..kernels.inputs.multiplier import compile_g, tree_of
from ..kernels.jit.compiling import Array
from ..kernels.spaces.box.basis import basis
from ..kernels.spaces.field_ops import Discretisation
from ..kernels.spaces.operators import to_coefficients, to_nodes
from ..kernels.spaces.rectangle import reaches
from ..kernels.terms.noise import Noise, Sparse
from ..kernels.terms.sine_modes import SILENT, sine_tables
from ..problem.definition import Problem
from ..problem.domains import Periodic
from ..problem.noises import RingNoise, SineNoise, motion_numbers, ring_modes


def _ring_entries(grid: Discretisation, noise: RingNoise) -> Sparse:
    assert isinstance(grid.domain, Periodic)
    m, velocity = ring_modes(noise, grid.domain)
    wave, part, component = np.indices((len(m), 2, 2)).reshape(3, -1)
    (mx, my), centre = m[wave].T, reaches(grid.domain)[0]
    values = velocity[wave, component] * np.where(my == 0, np.sqrt(0.5), 1)
    entries = np.stack([2 * wave + part, component, grid.positions[centre + mx, my, part]], axis=1)
    # On the axis ky = 0 a wave is stored twice, the second time as its conjugate at -kx.
    twins = np.column_stack([entries[:, :2], grid.positions[centre - mx, 0, part]])[my == 0]
    twin_values = (values * (1 - 2 * part))[my == 0]
    return Sparse(np.vstack([entries, twins]), np.concatenate([values, twin_values]))


def build_noise(grid: Discretisation, problem: Problem, inputs: dict[str, Array]) -> Noise:
    """The tables of the problem's noise, with g compiled."""
    noise = problem.noise
    if noise is None:
        return SILENT
    g, gain = compile_g(problem.g)
    tables = SILENT._replace(modes=motion_numbers(noise, grid.domain).size, g=g, gain=gain)
    if isinstance(noise, SineNoise):
        return tables._replace(separable=sine_tables(grid.domain, grid.tables, noise, g != 0))
    if isinstance(noise, RingNoise):
        return tables._replace(sparse=_ring_entries(grid, noise))
    modes = grid.coefficients(inputs["noise_modes"] * np.reshape(noise.amplitudes, (-1, 1, 1, 1)))
    if g:
        nodal = aligned_zeros((len(modes), 2, *grid.space.layout.nodal))
        for index in np.ndindex(modes.shape[:2]):
            grid.apply(to_nodes, modes[index], nodal[index])
        modes = nodal
    return tables._replace(dense=modes.reshape(len(modes), -1))


def compile_field(name: str, field: Any) -> int:
    """The callback of a vector field of x, y and t, or 0 if there is none."""
    if field is None:
        return 0
    with about(name):
        if callable(field):
            return callbacks.from_function(field)
        return callbacks.from_trees(*(tree_of(part, "xyt") for part in field))


def is_steady(field: Any) -> bool:
    """Whether a vector field is known not to depend on time."""
    return not callable(field) and all("t" not in variables_in(tree_of(f, "xyt")) for f in field)


def field_at_start(grid: Discretisation, name: str, address: int) -> Array:
    """The coefficients of a compiled vector field at t = 0."""
    values, out = aligned_zeros((2, *grid.space.layout.nodal)), grid.zeros(2)
    callbacks.apply(grid.work.team, address, values, grid.tables.coordinates, 0.0, values)
    for k in range(2):
        grid.apply(to_coefficients, values[k], out[k])
    if not np.isfinite(out).all():
        raise InputError(f"{name}: some values at t = 0 are not finite; remove the singularity")
    return out


def lid_terms(grid: Discretisation, speed: Array) -> tuple[Array, Array]:
    """The velocity on the walls alone, and its Laplacian inside."""
    domain = grid.domain
    values = np.zeros((2, *domain.modes))
    values[0, 1:-1, -1] = speed[1:-1]
    line = basis(domain.modes[1], domain.size[1])
    pull = -(values @ line.derivative.T * line.weights) @ line.derivative / line.weights
    interior = grid.tables.interior
    return aligned(grid.coefficients(values) * (1 - interior)), grid.coefficients(pull) * interior
