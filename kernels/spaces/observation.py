"""Stacks of fields between the user's grid and the solver's coefficients."""

from ..fields.workspace import Work
from ..jit.compiling import Array, kernel
from .operators import Space, project
from .tables import Tables, from_grid, to_grid


@kernel
def stack_from_grid(tables: Tables, display: Work, values: Array, out: Array) -> None:
    """The coefficients of values [field, x, y]."""
    for i in range(len(out)):
        from_grid(tables, display, values[i], out[i])


@kernel
def stack_to_grid(tables: Tables, display: Work, fields: Array, out: Array) -> None:
    """The values [field, x, y] of a stack of fields."""
    for i in range(len(out)):
        to_grid(tables, display, fields[i], out[i])


@kernel
def project_stack(space: Space, work: Work, velocities: Array) -> None:
    """Remove the gradient part of each of several vector fields."""
    for i in range(len(velocities)):
        project(space, work, velocities[i])
