"""How the start of a member, and the state of conduction in its scalar, depend on parameters."""

from typing import Any, NamedTuple

import numpy as np

from ..expressions.differentiation import derivative_of
from ..expressions.parametric import ParametricExpression
from ..expressions.trees import evaluate
from ..inputs.fields import mesh
from ..inputs.random_field import RandomField
from ..inputs.starts import SavedVelocity, potential_of
from ..kernels.adjoint.trace import Trace
from ..kernels.jit.compiling import Array
from ..solver.solver import Solver


class StartSlopes(NamedTuple):
    """Derivatives, by the name of the parameter. All but the first are on the grid."""

    flow: dict[str, Array]  # The coefficients of the velocity, by a number.
    growth: dict[str, float]  # The same as a share of the velocity itself.
    velocity: dict[str, Array]  # At each point, by a field's value there.
    scalar: dict[str, Array]  # Likewise, or by a number.
    conduction: dict[str, Array]


def _at_points(text: Any, solver: Solver) -> dict[str, Array]:
    if not isinstance(text, ParametricExpression):
        return {}
    domain = solver.problem.domain
    values = {**(solver.problem.parameters or {}), **mesh(domain.x, domain.y)}
    slopes = {name: evaluate(derivative_of(text.tree, name), values) for name in text.names}
    return {name: np.array(np.broadcast_to(slope, domain.modes)) for name, slope in slopes.items()}


def _admitted(solver: Solver, form: str, slope: Array) -> Array:
    """In the way that the start itself was."""
    starts = solver.starts
    return starts.admitted(
        {form: slope}, starts.are_equal and starts.of(0, 0, 0).slipped
    ).coefficients


def start_slopes(solver: Solver, trace: Trace) -> StartSlopes:
    """Parameters that the start has no derivative by join `trace.underived`."""
    initial, scalar, domain = solver.given.initial, solver.given.scalar, solver.problem.domain
    slopes = StartSlopes({}, {}, {}, {}, dict(trace.scalar.wall_slopes) if trace.scalar else {})
    if isinstance(initial, RandomField):
        energy = trace.number(initial.energy)
        slopes.growth.update(
            {n: slope / (2 * energy.value or np.nan) for n, slope in energy.slopes.items()}
        )
        for name in getattr(initial.spectrum, "names", ()):
            trace.underived[name] = "it is in the spectrum of a random start; give that as an array"
    elif potential := potential_of(initial):
        for name, slope in trace.slopes(potential[1], mesh(domain.x, domain.y)).items():
            slopes.flow[name] = _admitted(solver, potential[0], slope)
    elif isinstance(initial, tuple):
        parts = [_at_points(part, solver) for part in initial]
        for name in parts[0] | parts[1]:
            slope = np.array([part.get(name, np.zeros(domain.modes)) for part in parts])
            if solver.values[name].ndim > 1:
                slopes.velocity[name] = slope
            else:
                slopes.flow[name] = _admitted(solver, "initial", slope)
    if scalar is not None and not (
        isinstance(initial, SavedVelocity) and initial.scalar is not None
    ):
        slopes.scalar.update(
            slopes.conduction if scalar.initial is None else _at_points(scalar.initial, solver)
        )
    return slopes
