"""Errors of τ that the watch cannot see: a slip along the walls, and a pulse between two steps."""

import math

import numpy as np

from ...kernels.fields.workspace import aligned, aligned_zeros
from ...kernels.inputs.callbacks import Caller
from ...kernels.jit.compiling import Array
from ...kernels.jit.references import Pinned
from ...kernels.spaces.rectangle import SIDES
from ...kernels.watch.pace import sampling_gap
from ..solver import Solver

_POINTS, _MOST_STEPS, _EVALUATIONS = 32, 2**16, 2**14


def slip_square(solver: Solver, u: Array, time: float) -> Array:
    """The squared norm of the flow that each sample's slip along no-slip walls drives in a time.

    The projection leaves that slip, and much of it where ντ is not small against the domain.
    """
    domain, total = solver.problem.domain, np.zeros(len(u))
    walls = [w for w in domain.WALLS if w not in domain.free_walls and not solver.scheme.explicit]
    values = solver.ops.values(u) if walls else u
    for wall in walls:
        axis, end = SIDES[wall]
        slip = np.take(values[:, 1 - axis], end, 1 + axis)
        slip = slip - solver.inputs.get("lid", 0.0) if wall == "top" else slip
        lengths = domain.weights.sum(axis=axis) / domain.size[axis]
        inner = slice(1, -1) if len(domain.WALLS) > 2 else slice(None)  # Corners are at rest.
        total += (slip**2 * lengths)[:, inner].sum(axis=1)
    return total * np.minimum(np.sqrt(solver.viscosities * time), min(domain.size) / 8)


def _response(
    solver: Solver, name: str, times: tuple[float, float], span: float, place: int
) -> tuple[float, float]:
    """The share of a field's change between two times that the pressure leaves, and its damping."""
    ops, equation = solver.ops, solver.at(place).equation
    damping = equation.damping
    if name == "source" and solver.scalar is not None:
        ops, damping = solver.scalar.ops, equation.scalar.damping
    address = solver.callbacks[name].address
    parameters = solver.parameters_at_nodes(place)
    first, second = (ops.compiled_field(address, t, solver.level, parameters) for t in times)
    field = first - second if np.abs(first - second).max() > 1e-9 * np.abs(first).max() else first
    whole = np.linalg.norm(field)
    if name == "force":
        field = field - ops.gradient_part(field)
    if not (left := np.linalg.norm(field)) > 0:
        return float(whole == 0), 0.0
    lasting = np.linalg.norm(field / (damping + 1 / span))
    return float(left / whole), float(left / lasting - 1 / span)


def missed_square(
    solver: Solver, name: str, start: float, tau: float, steps: int, place: int = 0
) -> float:
    """The squared norm of the error from what the steps miss of the "force" or the "source".

    It is that of the sample at this place in the solver's `values`.
    """
    callback, domain = solver.callbacks.get(name), solver.problem.domain
    timed = callback is not None and callback.repeatable and "t" in callback.variables
    if callback is None or not timed or not 0 < steps <= _MOST_STEPS:
        return 0.0

    def gap(rate: float) -> tuple[float, float]:
        fields = aligned_zeros((6, 2, 1, 1, _POINTS))
        fields[5] = solver.level
        spread = (np.arange(_POINTS) + 0.5) * np.array([[1 / _POINTS], [0.618]]) % 1
        fields[1, :, 0, 0] = (
            np.array(domain.origin)[:, None] + np.array(domain.size)[:, None] * spread
        )
        counts = steps, min(max(_EVALUATIONS // steps, 3), 31)
        own = [
            v if np.ndim(v) == 0 else np.diag(v)
            for v in solver.parameters_at(place, *fields[1, :, 0, 0])
        ]
        parameters = aligned([np.broadcast_to(v, _POINTS) for v in own]).reshape(-1, 1, 1, _POINTS)
        caller, middle = (
            Pinned(Caller(solver.ops.work.team, parameters)),
            2 / 3 * solver.scheme.explicit,
        )
        return sampling_gap(caller, int(callback.address), fields, start, tau, counts, middle, rate)

    if not (found := gap(0.0))[0] > 0:
        return 0.0
    share, rate = _response(solver, name, (found[1], found[1] - tau / 2), steps * tau, place)
    share /= (1 + rate * tau / 2) ** 2  # What is left at the end of the step.
    return math.prod(domain.size) * (share * gap(rate)[0]) ** 2
