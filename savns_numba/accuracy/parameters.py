"""Warnings about parameters that have more detail than the grid or the time steps can take in."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..errors import Finding, InputError, TimeStepWarning
from ..expressions.parametric import tree_of
from ..expressions.trees import Tree
from ..inputs.fields import is_seeded, portable, scalar_values
from ..inputs.labelled.grids import GridField
from ..inputs.starts import generator
from ..problem.parameters.binding import ParameterUse
from ..problem.parameters.frames import Frames, frames_of, skipped_share
from ..problem.parameters.values import count_of, is_drawn, numbered
from ..solver.runs import Run, Sampling
from ..solver.solver import Solver
from .losses import off_grid_points, truncation
from .trials import known_values, tree_values, trial_times

_SKIPPED_LIMIT = 0.1


def check_frames(solver: Solver, run: Run, sampling: Sampling, samples: int) -> Iterator[Finding]:
    """Find data over time whose frames the steps pass over, and name the worst member."""
    start = run.origin * run.tau
    for name, frames in frames_of(solver.given.parameters).items():
        rows = sampling.parameters(solver.given, range(samples), [name])[name].astype(int)
        shares = {row: skipped_share(frames, row, start, run.end, run.tau) for row in set(rows)}
        worst = int(np.argmax([shares[row] for row in rows]))
        if (share := shares[rows[worst]]) > _SKIPPED_LIMIT:
            finding = Finding(
                TimeStepWarning,
                name,
                f"the steps pass over frames of {name}, and miss {min(share, 1):.0%} of it",
                f"give a tau of at most {np.diff(frames.times).min():.3g}",
            )
            label = f"member {sampling.first_sample + worst}: "
            yield finding.prefixed(label) if frames.rows > 1 else finding


def _as_given(value: object, row: int, time: float) -> object:
    """One member's parameter at about this time, if it is a field that is not yet on the grid."""
    if isinstance(value, Frames) and isinstance(fields := value.values, GridField):
        frame = np.abs(value.times - time).argmin()
        return dataclasses.replace(fields, values=fields.values[row % value.rows, frame])
    if isinstance(value, GridField):
        return dataclasses.replace(value, values=value.values[row]) if count_of(value) else value
    is_formula = isinstance(value, str) or callable(value)
    return value if is_seeded(value) or (is_formula and not is_drawn(value)) else None


def _trees_of(use: ParameterUse) -> list[Tree]:
    """The components of an input. The parameters of a Python function stand for that."""
    if callable(use.part):
        return list(use.names)
    return [tree_of(part, use.variables) for part in use.siblings]


def _losses(
    solver: Solver, name: str, field: object, time: float
) -> Iterator[tuple[ParameterUse, float]]:
    """The share by which each input changes if its parameter `name` is put on the grid."""
    domain = solver.problem.domain
    off_grid, field = off_grid_points(domain), portable(field, domain)
    try:
        given = scalar_values(field, domain, generator(0, 0), off_grid.points)
    except InputError:  # It is singular between the points.
        return
    on_grid = scalar_values(field, domain, generator(0, 0))
    kept = scalar_values(on_grid, domain, at=off_grid.points)
    known = known_values(solver, time, *off_grid.points)
    for use in solver.parameter_uses:
        if name in (*use.names, *getattr(use.part, "fields", ())):
            both = [tree_values(_trees_of(use), known | {name: one}) for one in (given, kept)]
            if np.isfinite(both).all():
                yield use, off_grid.relative_error(*both)


def check_fields(solver: Solver, run: Run, row: int) -> Iterator[Finding]:
    """Find the inputs of one member that change when its parameters are put on the grid.

    The other checks see only the values on the grid. `row` is the member's place in any lists.
    """
    for name, listed in (solver.given.parameters or {}).items():
        value = numbered(listed, 0)
        for time in trial_times(run, isinstance(value, Frames)):
            if (field := _as_given(value, row, time)) is None:
                continue
            for use, lost in _losses(solver, name, field, time):
                subject = f"{' '.join(use.keys)}, which reads {name}"
                yield from truncation(solver.problem.domain, subject, lost)
