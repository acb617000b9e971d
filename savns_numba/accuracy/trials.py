"""The values of one member's inputs, on the grid and off it, as they can be tried before a run.

A formula gets a uniform field in the place of anything that is not known by then, such as the flow.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..expressions.parametric import tree_of, varies_in_time
from ..expressions.trees import FIELD_OPERATORS, INVERSE_LAPLACIAN, NameTable, Tree, evaluate
from ..inputs.domains import Domain
from ..inputs.fields import is_seeded, mesh, point_values, portable, scalar_values
from ..inputs.labelled.grids import GridField
from ..inputs.scalar import UNNAMED, by_name
from ..kernels.formulas.callbacks import values_of
from ..kernels.formulas.functions import CompiledFunction
from ..kernels.jit.compiling import Array
from ..problem.definition import member_of
from ..problem.parameters.frames import frames_of
from ..problem.parameters.values import count_of, is_drawn, numbered, parameter_rng
from ..solver.runs import Run, Sampling
from ..solver.solver import Solver

_U, _V = 0.3, 0.2
STAND_INS = 0.0, 0.4
"""The uniform values that are tried for any other unknown field, and for what an operator gives."""


def _as_function(
    given: object, on_grid: Array, domain: Domain, rng: Callable[[], np.random.Generator]
) -> Callable[[Array, Array], Array]:
    """A field as a function of arrays x and y. If it is singular there, its grid values serve."""

    def values(x: Array, y: Array) -> Array:
        (xs, i), (ys, j) = (np.unique(z, return_inverse=True) for z in (x, y))
        try:
            field = scalar_values(given, domain, rng(), (xs, ys))
        except InputError:
            field = scalar_values(on_grid, domain, at=(xs, ys))
        return field[i.reshape(x.shape), j.reshape(y.shape)]

    return values


def solver_to_check(solver: Solver, sampling: Sampling, position: int) -> Solver:
    """One member's solver, whose problem has the fields among its parameters as they were given.

    They are functions of x and y there, so the checks see what is lost on the way to the grid.
    """
    domain, positions = solver.problem.domain, range(position, position + 1)
    member = sampling.member(solver.given, position)
    own = solver.of_member(member)
    (number,), (row,) = sampling.numbers(positions), sampling.rows(solver.given, positions)
    functions = {}
    for name, value in (solver.given.parameters or {}).items():
        given = numbered(value, 0)
        if isinstance(member[name], float):
            continue
        if isinstance(given, np.ndarray) or (is_drawn(given) and not is_seeded(given)):
            given = member[name]
        elif isinstance(given, GridField) and count_of(given):
            given = dataclasses.replace(given, values=given.values[row])

        def rng(name: str = name) -> np.random.Generator:
            plain = parameter_rng(sampling.seed, number, name)
            normals = sampling.normals(positions).get(name)
            return normals.generator(0, plain) if normals else plain

        functions[name] = _as_function(portable(given, domain), member[name], domain, rng)
    if functions:
        own.problem = member_of(solver.given, member | functions)
        own.given_scalar = by_name(own.problem.scalar).get(UNNAMED)
    return own


def trial_times(solver: Solver, run: Run) -> list[float]:
    """A run's start, a time within it, its end, and the times at which any data are largest."""
    times = [run.start + share * (run.end - run.start) for share in (0.0, 0.382, 1.0)]
    for name, frames in frames_of(solver.given.parameters).items():
        rows = frames.stored[int(solver.values[name][0])].reshape(len(frames.times), -1)
        sizes = np.einsum("ti,ti->t", rows, rows)
        sizes[(frames.times < run.start) | (frames.times > run.end)] = 0
        times += [frames.times[sizes.argmax()]] if sizes.any() else []
    return times


def _parameters(solver: Solver, time: float, x: Array, y: Array) -> dict[str, Any]:
    """The parameters of a `solver_to_check`, at a time and at all pairs of an x and a y."""
    domain, frames = solver.problem.domain, frames_of(solver.given.parameters)
    values = {}
    member: Mapping[str, Any] = solver.problem.parameters or {}
    for name, value in member.items():
        given = frames[name].as_given(time, int(value)) if name in frames else value
        values[name] = given if np.isscalar(given) else scalar_values(given, domain, at=(x, y))
    return values


def formula_values(
    solver: Solver, trees: Sequence[Tree], stand_in: float, time: float, x: Array, y: Array
) -> Array:
    """The values of some formulas at all pairs of an x and a y, as [formula, x, y]."""
    known: dict[str, Any] = {n: one.level + stand_in for n, one in solver.model.tracers.items()}
    known |= {"u": _U, "v": _V, "t": time} | mesh(x, y) | _parameters(solver, time, x, y)
    values = NameTable(known, lambda name: stand_in)
    operators = dict.fromkeys((*FIELD_OPERATORS, INVERSE_LAPLACIAN), lambda *_: stand_in)
    parts = (evaluate(tree, values, operators) for tree in trees)
    return np.array([np.broadcast_to(part, (len(x), len(y))) for part in parts])


def function_values(
    solver: Solver, function: CompiledFunction, stand_in: float, time: float, x: Array, y: Array
) -> Array:
    """The two components of one of a solver's functions, at all pairs of an x and a y."""
    if not function.address:
        return formula_values(solver, function.trees, stand_in, time, x, y)
    points = _U, _V, x[:, None], y, solver.scalar.level if solver.scalar else 0.0
    return values_of(function.address, points, time, [*_parameters(solver, time, x, y).values()])


def along_wall(solver: Solver, given: object, run: Run, points: dict[str, Array]) -> Array:
    """A lid's speed or a scalar's value at points of a wall, with a column for each trial time."""
    if not varies_in_time(given):
        return point_values(given, points)[:, None]
    domain, tree, columns = solver.problem.domain, tree_of(given, "xyt"), []
    for time in trial_times(solver, run):
        known = _parameters(solver, time, domain.x, domain.y) | points | {"t": time}
        columns.append(np.broadcast_to(evaluate(tree, known), points["x"].shape))
    return np.transpose(columns)
