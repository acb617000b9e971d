"""Running a user's own scheme, which is a function that takes all the steps of some samples."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..errors import InputError, about
from ..expressions.arguments import brief
from ..kernels.fields.named import field_views, read
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array, Indices
from ..kernels.jit.threads import at_most_threads
from ..kernels.random.source import increments_of
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import change_basis
from ..kernels.spaces.spectra import squared_norms
from ..kernels.time_loop import Batch, Health
from ..options.times import show_tau
from .experiment import Experiment
from .kernel_grid import grid_of, read_only
from .memory import BATCH_BYTES, check_free
from .runs import OwnScheme, Paths, Run
from .solver import Solver

_CALL_SECONDS = 5.0  # A call is sized to last about so long at most, since Ctrl-C waits for it.


def _cause(error: Exception) -> str:
    """An exception in one line. numba puts a heading before its own."""
    lines = [line.strip() for line in str(error).splitlines()]
    line = next((line for line in lines if line and not line.startswith("Failed in")), "")
    return f"{type(error).__name__}: {line.rstrip('.:')}" if line else type(error).__name__


def _coefficients(ops: FieldOps, name: str, returned: object, shape: tuple[int, int]) -> Array:
    """A field that a scheme has returned, as values or spectral, with these first two axes."""
    spectral, values = (*shape, *ops.shape), (*shape, *ops.domain.modes)
    if not isinstance(returned, np.ndarray) or returned.dtype.kind != "f":
        found = f"an array of {returned.dtype}" if hasattr(returned, "dtype") else brief(returned)
        raise InputError(f"it returns {found} for {name}; let it return u, or (u, p_integral)")
    if returned.shape not in (spectral, values):
        raise InputError(
            f"it returns {name} in the shape {returned.shape}; let that be {spectral} as a "
            f"spectral field, or {values} on the grid"
        )
    return aligned(returned) if returned.shape == spectral else ops.coefficients(returned)


def _can_share_threads(scheme: OwnScheme) -> bool:
    """Whether it is compiled with `nogil`, and starts no threads of its own."""
    options = getattr(scheme.function, "targetoptions", {})
    return bool(options.get("nogil")) and not options.get("parallel")


class OwnStepper:
    """A user's scheme on the grid of a solver."""

    def __init__(self, scheme: OwnScheme, solver: Solver) -> None:
        self._scheme, self._ops, self._starts = scheme, solver.ops, solver.starts
        self._grid = grid_of(solver.problem, solver.ops, solver.ops.zeros(0, 2))

    def _path_bytes(self, run: Run) -> int:
        return 8 * run.stops[-1] * self._grid.motions * (1 + self._scheme.takes_areas)

    def _drawn(self, run: Run, paths: Paths, rows: Indices, area_levels: int) -> Array:
        """The increments of some samples, or with levels above 0 their Lévy areas."""
        steps, motions = range(run.stops[-1]), np.arange(self._grid.motions)
        out = np.empty((len(rows), len(steps), len(motions)))
        for own, number in zip(out, paths.numbers[rows], strict=True):
            own[:] = increments_of(paths.seed, number, run.tau, steps, motions, area_levels)
        return out

    def _call(self, run: Run, paths: Paths, rows: Indices, u: Array, threads: int) -> object:
        """What the function returns for the samples in `rows`, which start from u."""
        grid, more = self._grid._replace(start=read_only(u)), {}
        increments = self._drawn(run, paths, rows, -1)
        if self._scheme.takes_areas:
            more["areas"] = self._drawn(run, paths, rows, grid.area_levels)
        try:
            with at_most_threads(threads), np.errstate(all="ignore"):
                return self._scheme.function(grid, aligned(u), increments, run.tau, **more)
        except Exception as error:
            where = f"{self._scheme.title} at tau = {show_tau(run.tau)}"
            raise InputError(f"{where}: it fails with {_cause(error)}; correct it") from error

    def _flow(self, returned: object, count: int) -> tuple[Array, Array]:
        """The coefficients of the velocity, and of the pressure's time integral or else NaN."""
        ops = self._ops
        u, p = returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, None)
        with about(self._scheme.title):
            u = _coefficients(ops, "u", u, (count, 2))
            if p is None:
                return u, np.nan * u[:, 0]
            p = ops.each(change_basis, _coefficients(ops, "p_integral", p, (count, 1))[:, 0], True)
        return u, p * (ops.space.inverse_laplacian > 0)  # Without its mean.

    def trial(self, experiment: Experiment) -> tuple[Array, Array]:
        """The `_flow` of an experiment's first sample, after as many steps as its shortest run has.

        This compiles the function, and finds a mistake in it before any long run.
        """
        runs, sampling = (
            [run for run in experiment.runs if run.own is self._scheme],
            experiment.sampling,
        )
        check_free("the path of one sample needs", 2 * self._path_bytes(runs[-1]), "raise tau")
        start = self._starts.of(sampling.seed, sampling.first_sample, sampling.first_sample)
        run, paths = runs[0]._replace(stops=experiment.runs[0].stops), sampling.paths_at(range(1))
        return self._flow(self._call(run, paths, np.arange(1), start.coefficients[None], 1), 1)

    def rounds(self, run: Run, paths: Paths, batch: Batch, threads: int) -> Iterator[int]:
        """Take each sample of a batch from its start to the end, unless it is there already.

        After each round of calls, this yields how many samples are done.
        """
        flow, health = field_views(Flow, batch.fields), read(Health, batch.health)
        workers, steps = threads if _can_share_threads(self._scheme) else 1, run.stops[-1]
        by_time = _CALL_SECONDS / (1e-6 * steps * self._ops.domain.step_cost)
        most = max(int(min(BATCH_BYTES / max(self._path_bytes(run), 1), by_time)), 1)

        def call(rows: Indices) -> object:
            return self._call(run, paths, rows, flow.u[rows], threads // workers)

        with ThreadPoolExecutor(workers) as pool:
            while len(left := np.flatnonzero(health.steps_taken == 0)):
                parts = np.array_split(left[: workers * most], min(workers, len(left)))
                results = list((pool.map if workers > 1 else map)(call, parts))
                for rows, returned in zip(parts, results, strict=True):
                    with np.errstate(all="ignore"):
                        flow.u[rows], flow.p_integral[rows] = self._flow(returned, len(rows))
                        has_failed = ~np.isfinite(squared_norms(flow.u[rows]))
                    flow.p[rows] = math.nan  # A scheme does not return it.
                    health.failed_step[rows], health.steps_taken[rows] = steps * has_failed, steps
                yield int(np.count_nonzero(health.steps_taken))
