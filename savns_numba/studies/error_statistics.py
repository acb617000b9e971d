"""From each sample's errors to the variables of a study of convergence."""

import numpy as np

from ..accuracy.outcomes import Rows
from ..errors import RestartWarning, warn
from ..kernels.fields.sample import Auxiliary
from ..kernels.jit.compiling import Array
from ..options.types import Variables
from ..results.convergence import STRONG_ERRORS
from ..results.statistics import confidence_factor, mean_and_error, order_weights, orders_in

_BY_RUN = "seconds", "failed_steps"
"""The rows with a column for each run. The others have one for each of the `Errors.pairs`."""


def _orders(sizes: Array, values: Array, power: int) -> dict[str, Array]:
    """The orders of an error whose `power` is the mean of values [sample, size], up to its sign.

    The 95% interval of the fitted order follows by the delta method. It covers the sampling error
    alone, and allows for the paths that all sizes share. An error that changes sign has no order.
    """
    mean = mean_and_error(values)[0]
    between_rows, fitted = orders_in(sizes, np.sign(mean) * np.abs(mean) ** (1 / power))
    spread = mean_and_error((values / mean * order_weights(sizes)).sum(axis=1) / power)[1]
    interval = fitted + spread * confidence_factor(len(values)) * np.array([-1, 1])
    return {"orders": between_rows, "fitted": np.asarray(fitted), "interval": interval}


def error_statistics(sizes: Array, squares: Array) -> dict[str, Array]:
    """The root mean square of errors given as [sample, size], its standard error and its orders."""
    mean, error = mean_and_error(squares)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {"error": np.sqrt(mean), "standard_error": error / (2 * np.sqrt(mean))}
        return found | _orders(sizes, squares, 2)


def weak_statistics(sizes: Array, differences: Array) -> dict[str, Array]:
    """The mean of differences given as [sample, size], its standard error and its orders."""
    mean, error = mean_and_error(differences)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"error": mean, "standard_error": error} | _orders(sizes, differences, 1)


def _variables_of(name: str, meaning: str, found: dict[str, Array], along: str) -> Variables:
    """The variables of one error, such as e_u or weak_energy."""
    short = name.removeprefix("e_")
    return {
        name: (along, found["error"], meaning),
        f"{name}_se": (along, found["standard_error"], f"standard error of {name}"),
        f"order_{short}": (along, found["orders"], f"order of {name} from the previous row"),
        f"fitted_order_{short}": ((), found["fitted"], f"least-squares order of {name}"),
        f"fitted_order_{short}_ci": ("bound", found["interval"], "95% confidence interval"),
    }


def completed(rows: Rows, runs: int, has_pressure: bool) -> Rows:
    """The rows of so many runs, with NaN for what the release of a checkpoint did not measure."""
    later = ["h1", "u_max", "energy", "enstrophy", *["grad_p"] * has_pressure]
    blanks = {name: np.full_like(rows["u"], np.nan) for name in later}
    rows = blanks | {name: np.full((len(rows["u"]), runs), np.nan) for name in _BY_RUN} | rows
    if (old := np.isnan(rows["failed_at"]) & np.isnan(rows["h1"]).any(axis=1)).any():
        names = "e_h1 and the seconds"
        if np.isnan(rows["energy"][old]).any():
            names = "e_h1, e_grad_p, e_u_max, the seconds and the weak errors"
        warn(
            RestartWarning,
            f"{names} leave out the {old.sum()} samples that an earlier release ran; run without "
            "its checkpoint to have them all",
        )
    return rows


def rows_of_scheme(rows: Rows, pairs: list[tuple[int, int]], columns: range) -> Rows:
    """The rows of the `Errors.pairs` in these columns."""
    runs = [pairs[i][0] for i in columns]
    return {
        n: row if row.ndim == 1 else row[:, runs if n in _BY_RUN else columns]
        for n, row in rows.items()
    }


def scheme_variables(rows: Rows, sizes: Array, along: str, scale: float) -> Variables:
    """The variables of one scheme, from its rows [sample, size].

    They leave out each sample that has failed in one of this scheme's runs or in its reference.
    """
    good = np.isnan(rows["failed_at"]) | np.isfinite(rows["u"]).all(axis=1)
    is_old = np.isnan(rows["h1"]).any(axis=1)

    def measured(name: str) -> Array:
        return rows[name][good & ~(is_old & np.isnan(rows[name]).any(axis=1))]

    variables: Variables = {}
    for name in (name for name in STRONG_ERRORS if name in rows):
        # The scale is a ratio of areas, and in two dimensions a gradient's norm has none.
        weight = 1 if name in ("grad_p", "h1") else scale
        meaning = f"error of the {STRONG_ERRORS[name]}"
        found = error_statistics(sizes, measured(name) * weight)
        variables |= _variables_of(f"e_{name}", f"strong {meaning}", found, along)
        variables[f"sample_e_{name}"] = ("sample", along), np.sqrt(rows[name] * weight), meaning
    for key in ("energy", "enstrophy", *(key for key in rows if key.startswith("quantities/"))):
        name, found = key.removeprefix("quantities/"), weak_statistics(sizes, measured(key))
        variables |= _variables_of(
            f"weak_{name}", f"error of the mean {name} at t_end", found, along
        )
    timed = rows["seconds"][good & np.isfinite(rows["seconds"]).all(axis=1)]
    variables["seconds"] = along, mean_and_error(timed)[0], "processor's seconds for one sample"
    return variables | {
        name: (("sample", along), rows[name], f"{name} at t_end") for name in Auxiliary._fields
    }


def stacked(each: list[Variables]) -> Variables:
    """The variables of several schemes along the dimension "scheme", which follows "sample".

    One that a scheme lacks is NaN there.
    """
    variables: Variables = {}
    for name, (dims, like, meaning) in {n: v for own in each for n, v in own.items()}.items():
        dims = [dims] if isinstance(dims, str) else list(dims)
        dims.insert(axis := int("sample" in dims), "scheme")
        missing = np.nan * np.asarray(like)
        values = [np.asarray(own[name][1]) if name in own else missing for own in each]
        variables[name] = tuple(dims), np.stack(values, axis), meaning
    return variables
