"""The errors that a study of convergence holds, and what can be said of their orders."""

from __future__ import annotations

import json
import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..kernels.jit.compiling import Array
from .statistics import good_samples, orders_in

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


def axis_of(result: xr.Dataset) -> str:
    """What the rows of a study vary, which is "tau" or "modes"."""
    return "tau" if "tau" in result.coords else "modes"


def with_rows(result: xr.Dataset) -> xr.Dataset:
    """The result, with its axis of rows put back if the user has selected a single row."""
    if (along := axis_of(result)) in result.dims:
        return result
    by_row = [
        n
        for n in result
        if re.fullmatch(r"(e|order|weak|paper|sample_e)_.*|xi|eta|seconds", str(n))
    ]
    return result.drop_vars([*by_row, along]).merge(result[by_row].expand_dims(along, axis=-1))


def each_scheme(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """The part of a result that belongs to each scheme, by its name."""
    if "scheme" not in result.dims:
        name = result["scheme"].item() if "scheme" in result.coords else result.attrs["scheme"]
        return {str(name): result}
    return {str(name): result.sel(scheme=name) for name in result["scheme"].values}


def counted_samples(result: xr.Dataset) -> int:
    """How many samples went into the errors of one scheme."""
    if "sample_e_u" not in result:
        return good_samples(result)
    return int(result["sample_e_u"].notnull().all(axis_of(result)).sum())


class Orders(NamedTuple):
    """The orders of one error of one scheme, in the rows that a result has now."""

    between_rows: Array  # From the previous row. The first is NaN.
    fitted: float
    interval: Array  # The stored one of 95%, or NaN if the user has dropped rows since.
    objection: str  # Why no single order describes the error, or nothing for a power law.


def orders_of(result: xr.Dataset, name: str) -> Orders:
    """The orders of an error such as e_u, in the part of a result that belongs to one scheme."""
    along, short = axis_of(result), name.removeprefix("e_")
    values, spread = result[name].values, np.nan_to_num(result[f"{name}_se"].values)
    sizes = result[along].values.astype(float) ** (1 if along == "tau" else -1)
    between, fitted = orders_in(sizes, values)
    is_stored = np.isclose(fitted, result.get(f"fitted_order_{short}", np.nan))
    interval = result[f"fitted_order_{short}_ci"].values if is_stored else np.full(2, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares, strides = spread / np.abs(values), np.abs(np.diff(np.log(sizes)))
    allowed = (
        max(_STRAY * abs(fitted), _LEAST_STRAY) + 2 * np.hypot(shares[1:], shares[:-1]) / strides
    )
    objection = ""
    if name.startswith("weak_") and (shares > 0.5).any():
        objection = "hidden by sampling error"
    elif not np.isfinite([fitted, *between[1:]]).all():
        objection = "no order"
    elif (np.abs(between[1:] - fitted) > allowed).any():
        objection = f"orders {between[1:].min():.1f} to {between[1:].max():.1f}"
    return Orders(between, fitted, interval, objection)
