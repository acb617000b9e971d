"""Telling users when numbers should not be trusted."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import warn
from ..problem.definition import Problem, grid_inputs
from ..problem.domains import Box

XI_LIMIT = 0.05
"""ξ multiplies convection, so this is the error in the Reynolds number that draws a warning."""

ETA_LIMIT = 0.2
"""η multiplies the noise. It scatters about 1 even in an accurate run, so its limit is wider."""

TAIL_LIMIT = 1e-2
"""The largest `spectral_tail` that passes in silence."""

GRID_LIMIT = 5e-3
"""The largest `grid_share`. The energy is off by up to twice that share."""

RESIDUAL_LIMIT = 0.05
"""The largest `residual_share`. A first-order scheme in ordinary use has a few percent."""

HEALTH_VARIABLES = {
    "failed_at": "time at which the sample turned non-finite, else NaN",
    "xi_drift": "largest |xi - 1| over all steps",
    "eta_drift": "largest |eta - 1| over all steps",
    "spectral_tail": "share of the velocity's norm in the top fifth of the modes",
    "scalar_tail": "the same for the scalar less its mean",
    "stable_tau": "limit of stability of the time step, at the fastest speed seen within it",
    "steps_taken": "number of time steps",
    "residual_share": "largest |energy_residual| over the energy that is left or was dissipated",
    "grid_share": "the part of residual_share that comes from the grid",
}


def describe_failures(failed_at: np.ndarray, first_sample: int) -> str:
    """Which samples turned non-finite, and when."""
    failed = np.flatnonzero(~np.isnan(failed_at))
    listed = ", ".join(f"sample {first_sample + i} at t = {failed_at[i]:.6g}" for i in failed[:5])
    more = ", ..." if len(failed) > 5 else ""
    return f"{len(failed)} of {len(failed_at)} samples turned non-finite ({listed}{more})"


def remedy(rows: Mapping[str, np.ndarray]) -> str:
    """What to do about failed samples."""
    failed = ~np.isnan(rows["failed_at"])
    limit = np.min(rows["stable_tau"][failed]) if "stable_tau" in rows else math.inf
    if not 0 < limit < math.inf:
        return "lower tau, or check g and the force"
    tau = float(f"{0.7 * limit:.2g}")  # A flow often speeds up further.
    return (
        f"if tau is above {tau:g}, lower it to that or set cfl=0.8, and else check g and the force"
    )


def health_variables(rows: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The rows that tell of health, as variables of a result."""
    return {
        name: ("sample", rows[name], text)
        for name, text in HEALTH_VARIABLES.items()
        if name in rows
    }


def _has_corner_jumps(problem: Problem) -> bool:
    """Where a lid meets a wall at speed, the dissipation is infinite on any grid."""
    speed = np.abs(grid_inputs(problem).get("lid", [0.0]))
    return isinstance(problem.domain, Box) and bool(max(speed[0], speed[-1]) > 1e-3 * speed.max())


def health_warnings(
    problem: Problem, rows: Mapping[str, np.ndarray], first_sample: int, judge_tau: bool = True
) -> Iterator[str]:
    """Tell of failed samples, and of a τ or a grid that is too coarse.

    A study that measures the error of τ itself does not have the energy budget judge that.
    """
    good = np.isnan(rows["failed_at"])
    if not good.all():
        yield (
            f"{describe_failures(rows['failed_at'], first_sample)}; statistics leave them out and "
            f"so are biased, and failed_at lists them; {remedy(rows)}"
        )

    def over_samples(name: str, reduce: Any) -> float:
        values = rows[name][good & ~np.isnan(rows[name])] if name in rows else []
        return float(reduce(values)) if len(values) else 0.0

    strays = [
        f"|{name} - 1| reached {worst:.2g}"
        for name, limit in (("xi", XI_LIMIT), ("eta", ETA_LIMIT))
        if (worst := over_samples(f"{name}_drift", np.max)) > limit
    ]
    residual, grid = (over_samples(f"{name}_share", np.mean) for name in ("residual", "grid"))
    if judge_tau and residual - grid > RESIDUAL_LIMIT:
        strays.append(f"the energy budget misses by {residual:.1%}")
    signs = []
    if (tail := over_samples("spectral_tail", np.max)) > TAIL_LIMIT:
        signs.append(f"the tail of the spectrum holds {tail:.1%} of the velocity's norm")
    if (tail := over_samples("scalar_tail", np.max)) > TAIL_LIMIT:
        signs.append(f"the tail of the scalar's spectrum holds {tail:.1%} of its norm")
    if grid > GRID_LIMIT and (grid > RESIDUAL_LIMIT or not _has_corner_jumps(problem)):
        signs.append(f"it leaves {grid:.1%} of the energy budget unexplained")
    if strays:
        aliased = getattr(problem.domain, "dealias", "") == "none"
        fix = "lower tau, and dealias or raise modes" if aliased else "lower tau"
        if signs:  # Waves at the scale of the grid disturb ξ too.
            fix = "lower tau, but first raise modes"
        elif over_samples("xi_drift", np.max) > XI_LIMIT:
            fix += " (if xi sinks slowly over a long run, raise reversion)"
        yield (f"{' and '.join(strays)}: the run is stable but inaccurate; {fix}")

    if signs:
        yield (f"the grid is too coarse: {', and '.join(signs)}; raise modes")


def check_health(
    problem: Problem, rows: Mapping[str, np.ndarray], first_sample: int, judge_tau: bool = True
) -> None:
    """Give the `health_warnings`."""
    for message in health_warnings(problem, rows, first_sample, judge_tau):
        warn(message)
