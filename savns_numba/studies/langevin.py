"""The paper's Langevin experiment: one auxiliary variable against two."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..expressions.arguments import is_sequence, whole
from ..kernels.jit.compiling import Array
from ..kernels.random.source import first_motions, one_path
from ..kernels.schemes.langevin import PATHS, advance_bundle, start_bundle
from ..options.runs import checked_option
from ..options.times import MOST_STEPS, checked_tau
from ..results.dataset import new_result
from ..solver.memory import check_free
from ..solver.settings import Execution
from ..system.display import compile_notice, progress_bar
from ..system.limits import available_cores

if TYPE_CHECKING:
    import xarray as xr

EDGES = np.linspace(-5, 5, 101)
_PAPER_KL = {
    200: (0.3521, 0.0290),
    400: (0.2914, 0.0591),
    700: (0.0190, 0.0027),
    800: (0.0151, 0.0020),
    1600: (0.0009, 0.0011),
    3200: (0.0005, 0.0006),
}
"""The paper's (OAV, TAV) by the number of steps, for T = 20 and X₀ ~ 10·N(0, 1)."""
_SLICE_STEPS = 20_000
_BUNDLES_AT_ONCE = 16


def invariant_probabilities() -> Array:
    """The mass of exp(-V) in each bin, by Gauss quadrature."""
    points, weights = np.polynomial.legendre.leggauss(12)
    x = EDGES[:-1, None] + np.diff(EDGES)[:, None] * (points + 1) / 2
    mass = np.exp(-((x**2 - 1) ** 2) / 4) @ weights
    return mass / mass.sum()


def final_positions(
    pool: ThreadPoolExecutor, seed: int, bundles: range, spread: float, tau: float, steps: int
) -> Array:
    """The position X(T) of each path, as [OAV or TAV, path]."""
    states = np.empty((len(bundles), 5, PATHS))

    def advance(i: int, start: int) -> None:
        source, buffers = one_path(seed, bundles[i], first_motions(PATHS), tau)
        if start == 0:
            start_bundle(source, spread, states[i])
        advance_bundle(source, buffers, tau, start, min(steps, start + _SLICE_STEPS), states[i])

    for start in range(0, max(steps, 1), _SLICE_STEPS):
        list(pool.map(advance, range(len(bundles)), [start] * len(bundles)))
    return states[:, [0, 2]].swapaxes(0, 1).reshape(2, -1)


def langevin(
    *,
    steps: Sequence[int] = (200, 400, 700, 800, 1600, 3200),
    t_end: float | str = 20.0,
    samples: int = 50_000,
    spread: float = 10.0,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run the paper's Langevin experiment, with one auxiliary variable (OAV) and with two (TAV).

        dX = -X(X² - 1) dt + √2 dB

    All its quantities are pure numbers. Its other arguments have the same meaning as those of
    `simulate`.

    Args:
        steps: The numbers of time steps to compare.
        spread: The standard deviation of the Gaussian start.

    Returns:
        A dataset of the kind "langevin". For each number of steps it has the `density` of X(t_end)
        in 100 bins from -5 to 5, and its Kullback-Leibler divergence `kl` from the invariant
        density. Paths that end outside those bins are in neither, and their share is `diverged`.

    Example:
        >>> result = sv.langevin(steps=[200, 800], samples=2000, spread=1)
    """
    samples, spread = checked_option("samples", samples), checked_option("spread", spread)
    seed, steps = checked_option("seed", seed), checked_option("steps", steps)
    execution = Execution.checked(threads=threads, progress=progress)
    counts = [whole("steps", n, 1, MOST_STEPS) for n in (steps if is_sequence(steps) else [steps])]
    if not counts:
        raise InputError("steps is empty; list a number of steps, such as 700")
    counts, t_end = sorted(set(counts)), float(checked_option("t_end", t_end))
    check_free("the histograms need", 96 * len(counts) * len(EDGES), "list fewer steps")
    taus = [checked_tau(t_end / n, "t_end/steps") for n in counts]

    histograms = np.zeros((2, len(counts), len(EDGES) - 1))
    bundles = range(-(-samples // PATHS))
    with ThreadPoolExecutor(execution.threads or available_cores()) as pool:
        with compile_notice(execution.progress):
            final_positions(pool, seed, range(1), spread, taus[0], 0)
        with progress_bar(execution.progress, "Sampling", 0, len(bundles)) as show:
            for first in bundles[::_BUNDLES_AT_ONCE]:
                group = bundles[first : first + _BUNDLES_AT_ONCE]
                for j, (tau, n) in enumerate(zip(taus, counts, strict=True)):
                    ends = final_positions(pool, seed, group, spread, tau, n)
                    for k, x in enumerate(ends[:, : samples - first * PATHS]):
                        histograms[k, j] += np.histogram(x[np.isfinite(x)], EDGES)[0]
                show(group.stop)

    inside, exact = histograms.sum(axis=-1), invariant_probabilities()
    with np.errstate(divide="ignore", invalid="ignore"):
        found = histograms / inside[..., None]
        kl = np.where(found == 0, 0, found * np.log(found / exact)).sum(axis=-1)
    table, width = ("method", "steps"), np.diff(EDGES)
    variables = {
        "kl": (table, kl, "KL divergence of the histogram from the invariant density"),
        "diverged": (table, 1 - inside / samples, "share of the paths that end outside [-5, 5]"),
        "density": ((*table, "x"), found / width, "histogram of the other paths"),
        "invariant_density": ("x", exact / width, "exp(-V), normalised"),
    }
    if (t_end, spread) == (20, 10):
        paper = np.array([_PAPER_KL.get(n, (np.nan, np.nan)) for n in counts]).T
        variables["paper_kl"] = table, paper, "KL divergence in arXiv:2511.15230"
    coordinates = {"method": ["OAV", "TAV"], "steps": counts, "x": EDGES[:-1] + width / 2}
    settings = {"t_end": t_end, "samples": samples, "spread": spread, "seed": seed}
    return new_result("langevin", None, variables, coordinates, settings)
