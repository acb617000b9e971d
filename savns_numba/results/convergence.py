"""The errors that a study of convergence holds, and what can be said of their orders."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

STRONG_ERRORS = {
    "u": "velocity",
    "p": "time-integrated pressure",
    "grad_p": "gradient of the time-integrated pressure",
    "u_max": "velocity at its worst time",
    "scalar": "scalar",
    "h1": "gradient of the velocity",
}
_SUBSCRIPTS = {"grad_p": r"\nabla p", "u_max": r"u,\max", "scalar": r"\theta", "h1": "H^1"}

_STRAY, _LEAST_STRAY = 0.25, 0.15
"""In a power law, no order between two rows strays from the fitted one by more than this share of
it, or than this number, beyond its sampling error. The error of a reference bends the last rows."""


def error_names(result: xr.Dataset) -> list[str]:
    """The variables of the errors to show. Those of earlier releases keep their columns."""
    quantities = json.loads(result.attrs.get("quantities", "{}"))
    names = [*(f"e_{name}" for name in STRONG_ERRORS if name != "h1"), "weak_energy", "e_h1"]
    names += [f"weak_{name}" for name in quantities]
    return [n for n in names if n == "e_u" or (n in result and result[n].notnull().any())]


def symbol_of(name: str) -> str:
    """A strong error as a formula of LaTeX."""
    return f"$e_{{{_SUBSCRIPTS.get(name[2:], name[2:])}}}$"


def each_scheme(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """The part of a result that belongs to each scheme, by its name."""
    if "scheme" not in result.dims:
        return {
            str(
                result["scheme"].item() if "scheme" in result.coords else result.attrs["scheme"]
            ): result
        }
    return {str(name): result.sel(scheme=name) for name in result["scheme"].values}


def why_no_order(result: xr.Dataset, name: str) -> str | None:
    """Why an error of one scheme has no single order, or None if it follows a power law."""
    short, along = name.removeprefix("e_"), "tau" if "tau" in result.dims else "modes"
    if f"order_{short}" not in result or result.sizes[along] < 2:
        return "no order"
    error, spread = np.abs(result[name].values), np.nan_to_num(result[f"{name}_se"].values)
    if name.startswith("weak_") and (error < 2 * spread).any():
        return "hidden by sampling error"
    orders, fitted = result[f"order_{short}"].values[1:], float(result[f"fitted_order_{short}"])
    if not np.isfinite([fitted, *orders]).all():
        return "no order"
    shares, strides = spread / error, np.abs(np.diff(np.log(result[along].values)))
    allowed = (
        max(_STRAY * abs(fitted), _LEAST_STRAY) + 2 * np.hypot(shares[1:], shares[:-1]) / strides
    )
    if (np.abs(orders - fitted) <= allowed).all():
        return None
    return f"orders {orders.min():.1f} to {orders.max():.1f}"
