"""Telling users when numbers should not be trusted."""

from collections.abc import Mapping

import numpy as np

from ..errors import warn

XI_LIMIT = 0.05
"""ξ multiplies convection, so this is the error in the Reynolds number that draws a warning."""

ETA_LIMIT = 0.2
"""η multiplies the noise. It scatters about 1 even in an accurate run, so its limit is wider."""

TAIL_LIMIT = 1e-2
"""The largest `spectral_tail` that passes in silence."""

HEALTH_VARIABLES = {
    "failed_at": "time at which the sample turned non-finite, else NaN",
    "xi_drift": "largest |xi - 1| over all steps",
    "eta_drift": "largest |eta - 1| over all steps",
    "spectral_tail": "share of the velocity's norm in the top fifth of the modes",
}


def describe_failures(failed_at: np.ndarray, first_sample: int) -> str:
    """Which samples turned non-finite, and when."""
    failed = np.flatnonzero(~np.isnan(failed_at))
    listed = ", ".join(f"sample {first_sample + i} at t = {failed_at[i]:.6g}" for i in failed[:5])
    more = ", ..." if len(failed) > 5 else ""
    return f"{len(failed)} of {len(failed_at)} samples turned non-finite ({listed}{more})"


def check_health(rows: Mapping[str, np.ndarray], first_sample: int) -> None:
    """Warn of failed samples, of ξ or η far from 1, and of a grid that is too coarse."""
    good = np.isnan(rows["failed_at"])
    if not good.all():
        warn(
            f"{describe_failures(rows['failed_at'], first_sample)}; statistics leave them out and "
            "so are biased, and failed_at lists them; lower tau, or check g and the force"
        )
    strays = [
        f"|{name} - 1| reached {worst:.2g}"
        for name, limit in (("xi", XI_LIMIT), ("eta", ETA_LIMIT))
        if (worst := rows[f"{name}_drift"][good].max(initial=0)) > limit
    ]
    if strays:
        warn(
            f"{' and '.join(strays)}: the run is stable but inaccurate; "
            "lower tau, and if that does not help, raise modes"
        )
    if (
        "spectral_tail" in rows
        and (tail := rows["spectral_tail"][good].max(initial=0)) > TAIL_LIMIT
    ):
        warn(
            f"the grid is too coarse: the tail of the spectrum holds {tail:.1%} of the velocity's "
            "norm; raise modes"
        )
