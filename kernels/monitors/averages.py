"""Time averages of the spectra, the fluxes and the second moments of one sample."""

from typing import NamedTuple

from ..fields.arithmetic import dot, last_not_above
from ..fields.named import field_views
from ..fields.sample import Flow, Step, theta_slot
from ..fields.workspace import Work
from ..jit.compiling import Array, Indices, inner
from ..jit.hooks import call
from ..jit.references import by_reference
from ..jit.team import Team, barrier, my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, load, splat, store
from ..spaces.operators import Space, partial_derivative, to_nodes
from ..terms.equation import Equation, convection_term

SHELL_SUMS = "spectrum", "energy_flux", "enstrophy_flux", "scalar_spectrum"
"""A block's row has these for each shell, one shell after another, and then the scalar's ‖∇θ‖².

In the place of a flux it has the transfer out of the shell.
"""

_SUMS = len(SHELL_SUMS)


class Averages(NamedTuple):
    """When and how a sample is added to its averages."""

    equation: Equation
    display: Space  # For transforms to the grid's points.
    steps: Indices  # The steps at which it is added,
    blocks: Indices  # the block of time that each belongs to,
    weights: Indices  # and the weight of each, in half steps, beside the sum of all up to it.
    shells: Indices  # The shell of each coefficient of a field, or empty for no spectra.
    squared_wavenumbers: Array  # Of each coefficient, or empty for no fluxes.


class _GridWork(NamedTuple):
    """All that a transform reads of `Work`, for the layout of the display."""

    spare: Array
    team: Team


@inner
def _add_by_shell(plan: Averages, work: Work, u: Array, weight: float, row: Array) -> None:
    """Add the shells' sums. The convection is in `work.forcing`, and a scalar in `work.tracers`."""
    shells, squares, size = plan.shells, plan.squared_wavenumbers, len(plan.shells)
    velocity, c = u.flat, work.forcing.flat
    for j in range(size):
        first, a, b = _SUMS * shells[j], 1.0 * velocity[j], 1.0 * velocity[size + j]
        row[first] += weight * (a * a + b * b)
        if len(squares):
            transfer = weight * (a * c[j] + b * c[size + j])
            row[first + 1] += transfer
            row[first + 2] += transfer * squares[j]
    for j in range(size * min(len(work.tracers), 1)):
        theta = 1.0 * work.tracers.flat[j]
        row[_SUMS * shells[j] + 3] += weight * theta * theta


@inner
def _add_moments(
    team: Team, values: Array, offsets: Array, weights: tuple[float, float], moments: Array
) -> None:
    """Welford's update of the means of some fields, and of the sums of their pairs' covariances.

    The means come first in `moments`, and the pairs (a, b) with b ≤ a follow. The fields after u
    and v are tracers, and lack their `offsets`.
    """
    (start, stop), count, (weight, share) = my_span(team, values), len(values), weights
    for a in range(count - 1, -1, -1):  # Each mean changes after the last pair that reads it.
        for b in range(a + 1):
            x, y, mean_x, mean_y = values[a], values[b], moments[a], moments[b]
            pair = moments[count + a * (a + 1) // 2 + b]
            of_x, of_y = offsets[a - 2] if a > 1 else 0.0, offsets[b - 2] if b > 1 else 0.0
            for i in range(start, stop, LANES):
                dx = load(x, i) - (load(mean_x, i) - splat(of_x))
                dy = load(y, i) - (load(mean_y, i) - splat(of_y))
                store(pair, i, fma(dx * (weight * (1 - share)), dy, load(pair, i)))
                if b == a:
                    store(mean_x, i, fma(share, dx, load(mean_x, i)))


@inner
def add_to_averages(
    plan: Averages, work: Work, fields: Array, now: Step, n: int, sums: Array, moments: Array
) -> None:
    """Add a sample's state at the step n to its averages, if that is one of the plan's steps."""
    k = last_not_above(plan.steps, len(plan.steps), n)
    if plan.steps[k] != n:
        return
    equation, team, u = plan.equation, work.team, field_views(Flow, fields).u
    weight, row = 1.0 * plan.weights[0, k], sums[plan.blocks[k]]
    if len(plan.squared_wavenumbers):
        convection_term(equation, work, u, now, work.forcing)
    for tracer in equation.tracers:
        call(tracer.show, work, fields[theta_slot(tracer.slots, 0)])
        number = tracer.slots.number
        for axis in range(2):
            shown = work.tracers[number]
            partial_derivative(equation.space, work, axis, False, shown, work.term[axis])
        squared_slopes = dot(work, work.term, work.term)
        if team.rank == 0:
            row[len(row) - 1 - number] += weight * squared_slopes
    barrier(team)
    if team.rank == 0:  # One thread adds these up, so that their order does not depend on the team.
        _add_by_shell(plan, work, u, weight, row)
    barrier(team)

    values, grid_work = work.on_grid, by_reference(_GridWork(work.grid_spare, team))
    for a in range(len(values)):
        to_nodes(plan.display, grid_work, u[a] if a < 2 else work.tracers[a - 2], values[a])
    _add_moments(team, values, work.offsets, (weight, weight / plan.weights[1, k]), moments)
    barrier(team)
