"""Running a user's own scheme, which is a function that takes all the steps of some samples."""

import math
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ..errors import InputError, about
from ..expressions.arguments import brief
from ..kernels.fields.named import field_views, read
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array, Indices
from ..kernels.jit.threads import at_most_threads
from ..kernels.random.source import areas_of, increments_of
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import change_basis
from ..kernels.spaces.spectra import squared_norms
from ..kernels.time_loop import Batch, Health
from ..options.times import show_tau
from .kernel_grid import grid_of, read_only
from .memory import BATCH_BYTES, check_free
from .runs import Paths, Run, Sampling, UserScheme
from .solver import Solver

TRIAL_STEPS = 4
_CALL_SECONDS = 5.0  # A call is sized to last about so long at most, since Ctrl-C waits for it.


def _cause(error: Exception) -> str:
    """An exception in one line. numba puts a heading before its own."""
    lines = [line.strip() for line in str(error).splitlines()]
    line = next((line for line in lines if line and not line.startswith("Failed in")), "")
    return f"{type(error).__name__}: {line.rstrip('.:')}" if line else type(error).__name__


def _place(error: Exception) -> str:
    """The line of the user's function at which it failed, if that ran in Python."""
    _, *frames = traceback.extract_tb(error.__traceback__)
    if not frames or "numba" in Path(frames[0].filename).parts:
        return "it"
    return f"line {frames[0].lineno} of {Path(frames[0].filename).name}"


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


def _can_share_threads(scheme: UserScheme) -> bool:
    """Whether it is compiled with `nogil`, and starts no threads of its own."""
    options = getattr(scheme.function, "targetoptions", {})
    return bool(options.get("nogil")) and not options.get("parallel")


class UserStepper:
    """A user's scheme on the grid of a solver."""

    def __init__(self, scheme: UserScheme, solver: Solver) -> None:
        self._scheme, self._ops, self._starts = scheme, solver.ops, solver.starts
        self._grid = grid_of(solver.problem, solver.ops, solver.ops.zeros(0, 2))

    def _path_bytes(self, run: Run) -> int:
        return 8 * run.stops[-1] * self._grid.motions * (1 + self._scheme.takes_areas)

    def _drawn(self, of: Callable[..., Array], run: Run, paths: Paths, *levels: int) -> Array:
        """What `increments_of` or `areas_of` gives for each path, over all steps of a run."""
        steps, motions = range(run.stops[-1]), np.arange(self._grid.motions)
        out = np.empty((len(paths.numbers), len(steps), len(motions)))
        for row, number in zip(out, paths.numbers, strict=True):
            row[:] = of(paths.seed, number, run.tau, steps, motions, *levels)
        return out

    def _call(self, run: Run, paths: Paths, u: Array, threads: int) -> object:
        """What the function returns for samples that start from u."""
        levels, more = run.area_levels or self._grid.area_levels, {}
        grid = self._grid._replace(start=read_only(u), area_levels=levels).on(self._grid.domain)
        increments = self._drawn(increments_of, run, paths)
        if self._scheme.takes_areas:
            more["areas"] = self._drawn(areas_of, run, paths, levels)
        try:
            with at_most_threads(threads), np.errstate(all="ignore"):
                return self._scheme.function(grid, aligned(u), increments, run.tau, **more)
        except MemoryError:
            raise
        except Exception as error:
            where = f"{self._scheme.title} at tau = {show_tau(run.tau)}"
            raise InputError(
                f"{where}: it fails with {_cause(error)}; correct {_place(error)}"
            ) from error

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

    def trial(self, sampling: Sampling, run: Run, steps: int) -> tuple[Array, Array]:
        """The `_flow` of the first sample, after no more than so many steps of a run."""
        start = self._starts.of(sampling.seed, sampling.first_sample, sampling.first_sample)
        short, paths = run._replace(stops=(min(steps, run.stops[-1]),)), sampling.paths_at(range(1))
        return self._flow(self._call(short, paths, start.coefficients[None], 1), 1)

    def rounds(self, run: Run, paths: Paths, batch: Batch, threads: int) -> Iterator[int]:
        """Take each sample of a batch from its start to the end, unless it is there already.

        After each round of calls, this yields how many samples are done.
        """
        check_free("the path of one sample needs", 2 * self._path_bytes(run), "raise tau")
        flow, health = field_views(Flow, batch.fields), read(Health, batch.health)
        workers, steps = threads if _can_share_threads(self._scheme) else 1, run.stops[-1]
        by_time = _CALL_SECONDS / (1e-6 * steps * self._ops.domain.step_cost)
        most = max(int(min(BATCH_BYTES / max(self._path_bytes(run), 1), by_time)), 1)

        def call(rows: Indices) -> object:
            some = paths._replace(numbers=paths.numbers[rows])
            return self._call(run, some, flow.u[rows], threads // workers)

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
