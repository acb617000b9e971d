"""The derivatives of a member's initial fields by its parameters."""

from typing import NamedTuple

import numpy as np

from ..expressions.differentiation import derivative_of
from ..expressions.parametric import ParametricExpression
from ..expressions.trees import evaluate
from ..inputs.fields import mesh
from ..inputs.random_field import RandomField
from ..inputs.scalar import UNNAMED, by_name
from ..inputs.starts import SavedVelocity, potential_of
from ..kernels.adjoint.trace import Trace
from ..kernels.jit.compiling import Array
from ..solver.solver import Solver


class StartDerivatives(NamedTuple):
    """Derivatives of the initial fields, by the name of the parameter."""

    flow: dict[str, Array]  # Of the velocity's coefficients, by a parameter that is a number.
    growth: dict[str, float]  # Of the logarithm of a random start's amplitude.
    velocity: dict[str, Array]  # On the grid, by the local value of a parameter that is a field.
    scalar: dict[str, Array]  # On the grid, by either kind of parameter.
    conduction: dict[str, Array]  # Of the scalar's state of pure conduction, on the grid.


def _at_points(text: object, solver: Solver) -> dict[str, Array]:
    if not isinstance(text, ParametricExpression):
        return {}
    domain = solver.problem.domain
    values = {**(solver.problem.parameters or {}), **mesh(domain.x, domain.y)}
    found = {name: evaluate(derivative_of(text.tree, name), values) for name in text.names}
    return {name: np.array(np.broadcast_to(value, domain.modes)) for name, value in found.items()}


def _projected(solver: Solver, form: str, value: Array) -> Array:
    """The coefficients of a derivative of the start, projected as the start itself was."""
    starts = solver.starts
    return starts.projected(
        {form: value}, starts.are_equal and starts.of(0, 0, 0).slipped
    ).coefficients


def start_derivatives(solver: Solver, trace: Trace) -> StartDerivatives:
    """The derivatives of a solver's start. Parameters without one join `trace.underived`."""
    initial = solver.given.initial
    scalar = by_name(solver.given.scalar).get(UNNAMED)
    domain = solver.problem.domain
    found = StartDerivatives(
        {}, {}, {}, {}, dict(trace.tracers[0].wall_derivatives) if trace.tracers else {}
    )
    if isinstance(initial, RandomField):
        energy = trace.number(initial.energy)
        found.growth.update(
            {n: value / (2 * energy.value or np.nan) for n, value in energy.derivatives.items()}
        )
        for name in getattr(initial.spectrum, "names", ()):
            trace.underived[name] = "it is in the spectrum of a random start; give that as an array"
    elif potential := potential_of(initial):
        for name, value in trace.derivatives(potential[1], mesh(domain.x, domain.y)).items():
            found.flow[name] = _projected(solver, potential[0], value)
    elif isinstance(initial, tuple):
        parts = [_at_points(part, solver) for part in initial]
        for name in parts[0] | parts[1]:
            value = np.array([part.get(name, np.zeros(domain.modes)) for part in parts])
            if solver.values[name].ndim > 1:
                found.velocity[name] = value
            else:
                found.flow[name] = _projected(solver, "initial", value)
    if scalar is not None and not (
        isinstance(initial, SavedVelocity) and "scalar" in initial.scalars
    ):
        found.scalar.update(
            found.conduction if scalar.initial is None else _at_points(scalar.initial, solver)
        )
    return found
