"""Slip along no-slip walls: an error of τ under `tav` and `bdf2`, of the grid under `stream`."""

import math

import numpy as np

from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import SIDES, Rectangle
from ..solver.monitors import LAYER
from ..solver.solver import Solver

_LAYER_SHAPE = 0.3
"""The integral of the square of a Stokes layer's profile, over its depth √(νt), is about this."""


def _imposes_weakly(solver: Solver) -> bool:
    """Whether the scheme is `stream`, and there are no-slip walls."""
    return bool(solver.context.steps_psi and solver.problem.domain.no_slip_walls)


def _no_slip_length(domain: Rectangle) -> float:
    return sum(domain.size[1 - SIDES[wall][0]] for wall in domain.no_slip_walls)


def _wall_weight(domain: Rectangle) -> float:
    """The largest quadrature weight across a no-slip wall, which is about its thinnest layer."""
    return max(domain.wall_weight(SIDES[wall][0]) for wall in domain.no_slip_walls)


def squared_slip(solver: Solver, u: Array, with_lid: bool = True) -> Array:
    """The integral of the square of each sample's slip along the no-slip walls.

    Leave out the lid's speed if u is a disturbance of the flow.
    """
    domain, total = solver.problem.domain, np.zeros(len(u))
    if not (walls := domain.no_slip_walls):
        return total
    values, weights = solver.ops.values(u), domain.weights
    for wall in walls:
        if wall == "top" and with_lid and solver.equation.lid.move:
            continue  # The time is not known here. `time_averaged_slip` covers this wall.
        axis, end = SIDES[wall]
        slip = np.take(values[:, 1 - axis], end, 1 + axis)
        slip = slip - solver.inputs.get("lid", 0.0) if wall == "top" and with_lid else slip
        lengths = weights.sum(axis=axis) / domain.size[axis]
        inner = slice(1, -1) if len(domain.WALLS) > 2 else slice(None)  # Corners are at rest.
        total += (slip**2 * lengths)[:, inner].sum(axis=1)
    return total


def splitting_error_squared(solver: Solver, u: Array, time: float) -> Array:
    """The squared norm of the flow that the slip of a projection scheme drives within a time.

    The projection causes that slip, which is large unless ντ is small against the domain's area.
    """
    if solver.scheme.vorticity_form:
        return np.zeros(len(u))
    depth = np.minimum(np.sqrt(solver.viscosities * time), min(solver.problem.domain.size) / 8)
    return squared_slip(solver, u) * depth


def boundary_layer_error_squared(solver: Solver, u: Array, time: float) -> Array:
    """The squared norm of the boundary layer that `stream` lacks where it slips.

    The layer is √(νt) deep, but at most about a cell, since the grid would resolve a deeper one.
    """
    domain = solver.problem.domain
    if not _imposes_weakly(solver):
        return np.zeros(len(u))
    depth = np.minimum(np.sqrt(solver.viscosities * time), _wall_weight(domain))
    return _LAYER_SHAPE * depth * squared_slip(solver, u)


def relative_slip(solver: Solver, u: Array, square: Array, with_lid: bool = True) -> Array:
    """The root mean square of `stream`'s slip, over that of a velocity of this squared norm."""
    domain = solver.problem.domain
    if not _imposes_weakly(solver):
        return np.zeros(len(u))
    return np.sqrt(
        squared_slip(solver, u, with_lid)
        / _no_slip_length(domain)
        * math.prod(domain.size)
        / square
    )


def time_averaged_slip(solver: Solver, loss: Array, duration: float, square: Array) -> Array:
    """The `relative_slip` averaged over a run, from the energy that the slip has dissipated."""
    domain, viscosities = solver.problem.domain, solver.viscosities
    if not (_imposes_weakly(solver) and duration):
        return np.zeros(len(loss))
    slip = loss * _wall_weight(domain) / (np.where(viscosities > 0, viscosities, 1) * duration)
    return np.sqrt(np.maximum(slip, 0) / _no_slip_length(domain) * math.prod(domain.size) / square)


def modes_for_layers(domain: Rectangle, viscosity: float, time: float) -> tuple[int, int]:
    """A grid with enough points across the no-slip walls for a boundary layer of this age."""
    modes, depth = list(domain.modes), math.sqrt(viscosity * time)
    for axis in {SIDES[wall][0] for wall in domain.no_slip_walls}:
        needed = math.sqrt(LAYER * domain.size[axis] / depth) / domain.modes[axis]
        modes[axis] = domain.scaled_modes(max(needed, 1.5))[axis]
    return modes[0], modes[1]
