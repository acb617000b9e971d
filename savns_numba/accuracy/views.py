"""Copies of a solver in which one named scalar stands as the only one, for the checks."""

import copy
from collections.abc import Mapping
from typing import Any

from ..inputs.scalar import UNNAMED, by_name, split_key
from ..solver.solver import Solver


def _as_unnamed(items: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The items of the flow and of one scalar, with the keys that an unnamed scalar has."""
    parts = ((*split_key(key), value) for key, value in items.items())
    return {key: value for key, owner, value in parts if owner in (UNNAMED, name)}


def _view(solver: Solver, name: str) -> Solver:
    view = copy.copy(solver)
    view.scalar = solver.tracers[name]
    view.given_scalar = by_name(solver.problem.scalar)[name]
    view.tracers = {UNNAMED: view.scalar}
    view.inputs = _as_unnamed(solver.inputs, name)
    view.functions = _as_unnamed(solver.functions, name)
    view.each = [_view(one, name) for one in solver.each]
    return view


def scalar_views(solver: Solver) -> list[Solver]:
    """For each named scalar, a copy in which that is the one unnamed scalar, or else the solver.

    A copy serves only to judge a run, since its problem and its equation keep all scalars.
    """
    return [_view(solver, name) for name in solver.tracers if name != UNNAMED] or [solver]
