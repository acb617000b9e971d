"""The values of inputs that change as a run goes on, tried before it starts.

A formula gets a uniform field in the place of anything that is not known by then, such as the flow.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..expressions.parametric import tree_of, varies_in_time
from ..expressions.trees import FIELD_OPERATORS, INVERSE_LAPLACIAN, NameTable, Tree, evaluate
from ..inputs.fields import mesh, point_values, scalar_values
from ..kernels.formulas.callbacks import values_of
from ..kernels.formulas.functions import CompiledFunction
from ..kernels.jit.compiling import Array
from ..problem.parameters.frames import frames_of
from ..solver.runs import Run
from ..solver.solver import Solver

_U, _V, _OTHER = 0.3, 0.2, 0.4  # The uniform values of u, of v, and of any other unknown field.
_OPERATORS = dict.fromkeys((*FIELD_OPERATORS, INVERSE_LAPLACIAN), lambda *_: _OTHER)


def trial_times(run: Run, varies: bool) -> list[float]:
    """The start of a run. For an input that varies, also its end and a time between the two."""
    start = run.origin * run.tau
    shares = (0.0, 0.382, 1.0) if varies else (0.0,)
    return [start + share * (run.end - start) for share in shares]


def known_values(solver: Solver, time: float, x: Array, y: Array) -> dict[str, Any]:
    """What the formulas of a solver's sample read, at a time and at all pairs of an x and a y."""
    domain = solver.problem.domain
    values = dict(zip(solver.values, solver.parameters_at(0, x, y), strict=True))
    for name, frames in frames_of(solver.given.parameters).items():
        frame = frames.at(time, int(values[name]), domain)
        values[name] = frame if frames.is_uniform else scalar_values(frame, domain, at=(x, y))
    values |= {name: basis.level for name, basis in solver.model.tracers.items()}
    return values | {"u": _U, "v": _V, "t": time} | mesh(x, y)


def tree_values(trees: Sequence[Tree], known: Mapping[str, Any]) -> Array:
    """The values of some formulas at the points of `known_values`, as [formula, ...]."""
    values = NameTable(known, lambda name: _OTHER)
    parts = (evaluate(tree, values, _OPERATORS) for tree in trees)
    return np.array([np.broadcast_to(part, known["x"].shape) for part in parts])


def function_values(
    solver: Solver, function: CompiledFunction, time: float, x: Array, y: Array
) -> Array:
    """The two components of one of a solver's functions, at all pairs of an x and a y."""
    if not function.address:
        return tree_values(function.trees, known_values(solver, time, x, y))
    points = _U, _V, x[:, None], y, solver.scalar.level if solver.scalar else 0.0
    return values_of(function.address, points, time, solver.parameters_at(0, x, y))


def wall_values(solver: Solver, given: object, points: dict[str, Array], run: Run) -> Array:
    """A lid's speed or a scalar's value at points of a wall, with a column for each trial time."""
    if not varies_in_time(given):
        return point_values(given, points)[:, None]
    domain, tree = solver.problem.domain, tree_of(given, "xyt")
    moments = (known_values(solver, t, domain.x, domain.y) for t in trial_times(run, True))
    return np.vstack([tree_values([tree], known | points) for known in moments]).T
