"""Setting up a run's time averages of spectra and second moments, and reading them."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from ..errors import ConvergenceWarning, warn
from ..inputs.domains import Channel, Domain, Periodic
from ..inputs.scalar import UNNAMED, by_name
from ..kernels.fields.sample import NO_STEP
from ..kernels.fields.workspace import Shape
from ..kernels.jit.compiling import Array, Indices
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.averages import SHELL_SUMS, Averages, add_to_averages
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.spectra import shells_of, squared_wavenumbers
from ..kernels.time_loop import Batch
from ..options.times import record_steps
from ..problem.definition import Problem
from .runs import TimeAverages
from .solver import Solver

_MOST_BLOCKS = 32


def covariances(problem: Problem) -> list[str]:
    """The names of the pairs of fields in `Batch.time_moments`, in their order."""
    names = "u", "v", *by_name(problem.scalar)
    return [f"{b}_{a}" for k, a in enumerate(names) for b in names[: k + 1]]


@functools.lru_cache(maxsize=1)
def _grid_points(domain: Domain) -> tuple[Shape, Indices]:
    """The shape of a field at the grid's points in the kernels' layout, and `Tables.sources`."""
    tables = FieldOps(domain, reuse=True).tables
    return tables.display.layout.nodal, tables.sources


def _shells(domain: Domain, spacing: float | None) -> Indices:
    """The shell of each mode, by the first two axes of `positions`. It is empty in a box."""
    if isinstance(domain, Periodic) and spacing:
        return shells_of(domain, spacing).reshape(domain.positions().shape[:2])
    if isinstance(domain, Channel):
        return np.indices(domain.positions().shape[:2])[0]
    return np.zeros((0, 0), np.int64)


def time_averages(
    problem: Problem, window: tuple[int, int], intervals: int, spacing: float | None
) -> TimeAverages:
    """Averages over a window of steps, in at most so many intervals."""
    (first, last), domain, fields = window, problem.domain, 2 + len(by_name(problem.scalar))
    steps = tuple(first + n for n in record_steps(intervals, last - first))
    shells = _shells(domain, spacing).max(initial=-1) + 1
    spacing = 2 * math.pi / domain.size[0] if isinstance(domain, Channel) else spacing
    sums = min(len(steps), _MOST_BLOCKS), int(len(SHELL_SUMS) * shells + max(fields - 2, 1))
    nodal, _ = _grid_points(domain.geometry)
    return TimeAverages(steps, spacing, sums, (fields + math.comb(fields + 1, 2), *nodal))


def _weights(averages: TimeAverages) -> tuple[Indices, Indices]:
    """Each step's weight in the trapezoidal rule, in half steps, and its block."""
    gaps, count = np.diff(averages.steps), len(averages.steps)
    blocks = np.arange(count) * averages.sums_shape[0] // count
    return np.append(gaps, 0) + np.append(0, gaps), blocks


def block_steps(averages: TimeAverages) -> Array:
    """The length of each block, in steps."""
    weights, blocks = _weights(averages)
    return np.bincount(blocks, weights) / 2


def averages_hook(solver: Solver, averages: TimeAverages | None, batch: Batch) -> Hook:
    """`Kernels.average` for the samples of one solver."""
    if averages is None:
        return Hook()
    ops, (weights, blocks) = solver.ops, _weights(averages)
    domain, size = solver.problem.domain, math.prod(ops.shape)
    shells, squares = np.zeros(0, np.int64), np.zeros(0)
    if averages.shell_spacing:
        shells = np.zeros(size, np.int64)  # The padding holds zeros, and so adds nothing.
        shells[ops.positions] = _shells(domain, averages.shell_spacing)[..., None]
    if isinstance(domain, Periodic):
        squares = np.zeros(size)
        squares[ops.positions] = squared_wavenumbers(domain)[..., None]
    steps, weights = np.array(averages.steps), np.array([weights, weights.cumsum()])
    plan = Averages(
        solver.equation_ref, ops.tables.display, steps, blocks, weights, shells, squares
    )
    examples = ops.no_fields, NO_STEP, 0, batch.block_sums[0], batch.time_moments[0]
    return ops.hook(add_to_averages, plan, *examples)


def moments_on_grid(domain: Domain, moments: Array) -> Array:
    """The fields of `Batch.time_moments` as [sample, field, x, y]."""
    _, (x, y) = _grid_points(domain.geometry)
    values = np.empty((*moments.shape[:2], *domain.modes))
    values[..., x[x >= 0], y[x >= 0]] = moments.reshape(*moments.shape[:2], -1)[..., x >= 0]
    return values


def set_moments(domain: Domain, values: Array, moments: Array) -> None:
    """The inverse of `moments_on_grid`, which fills `moments`."""
    _, (x, y) = _grid_points(domain.geometry)
    moments.reshape(*moments.shape[:2], -1)[..., x >= 0] = values[..., x[x >= 0], y[x >= 0]]


def _missed_by_records(at_records: Array, every_step: Array, variances: Array) -> Array:
    """How far the mean velocity [sample, 2, x, y] over the records is from that over all steps.

    It is in standard deviations over the records, which count as at least 0.1% of the velocity.
    """
    gap, scale = (
        one.sum(axis=(1, 2, 3))
        for one in ((at_records - every_step) ** 2, variances + 1e-6 * every_step**2)
    )
    return np.sqrt(gap / np.where(scale > 0, scale, np.inf))


def check_records(rows: Mapping[str, Array]) -> None:
    """Warn if the `average_rows` miss the flow's changes, as when records keep time with it."""
    if (rows.get("missed_by_records", np.zeros(0)) > 2).any():
        warn(
            ConvergenceWarning,
            "the records miss how the flow changes within the window of average, so its "
            "covariances, spectra and fluxes are wrong; raise records, to several per period",
        )


def average_rows(
    solver: Solver, averages: TimeAverages, batch: Batch, means: Array
) -> dict[str, Array]:
    """Each sample's covariances, and its means over each block of time, by name.

    `means` are its fields averaged over every step, of which u and v come first.
    """
    problem, lengths = solver.problem, 2 * block_steps(averages)
    sums, fields = batch.block_sums / lengths[:, None], 2 + len(by_name(problem.scalar))
    moments = moments_on_grid(problem.domain, batch.time_moments)
    pairs = moments[:, fields:] / lengths.sum()
    rows = {f"covariance_{name}": pairs[:, k] for k, name in enumerate(covariances(problem))}
    variances = np.stack([rows["covariance_u_u"], rows["covariance_v_v"]], axis=1)
    rows["missed_by_records"] = _missed_by_records(moments[:, :2], means[:, :2], variances)
    end = -max(fields - 2, 1)  # The squared slopes of each scalar follow, the first one's last.
    by_shell = {name: sums[..., k : end : len(SHELL_SUMS)] for k, name in enumerate(SHELL_SUMS)}
    if spacing := averages.shell_spacing:
        rows["spectrum_blocks"] = by_shell["spectrum"] / (2 * spacing)
    if isinstance(problem.domain, Periodic):
        for name in ("energy_flux", "enstrophy_flux"):
            rows[f"{name}_blocks"] = by_shell[name].cumsum(axis=-1)
    if UNNAMED in solver.tracers and spacing:
        rows["scalar_spectrum_blocks"] = by_shell["scalar_spectrum"] / (2 * spacing)
        rows["scalar_spectrum_blocks"][..., 0] = 0  # It depends on the scalar's offset.
    for k, name in enumerate(solver.tracers):
        rates = [[solver.at(i).equation.tracers[k].diffusivity] for i in range(len(sums))]
        slopes = sums[..., -1 - k]
        rows[f"{name}_dissipation_blocks"] = rates * slopes / math.prod(problem.domain.size)
    return rows
