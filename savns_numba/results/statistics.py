"""Means over samples and over time, with their errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..kernels.jit.compiling import Array
from .means import estimated_mean, independent_groups

if TYPE_CHECKING:
    import xarray as xr


def mean_and_error(rows: Array) -> tuple[Array, Array]:
    """The mean over the first axis, and its standard error. NaN where there are too few rows."""
    missing = np.full(rows.shape[1:], np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        return (
            rows.mean(axis=0) if len(rows) else missing,
            rows.std(axis=0, ddof=1) / np.sqrt(len(rows)) if len(rows) > 1 else missing,
        )


def block_error(sums: Array, times: Array, blocks: int = 10) -> Array:
    """The standard error of the mean growth rate of cumulative `sums`, by batch means in time."""
    ends = np.unique(np.linspace(0, len(times) - 1, blocks + 1).round().astype(int))
    return mean_and_error((np.diff(sums[ends], axis=0).T / np.diff(times[ends])).T)[1]


def order_weights(sizes: Array) -> Array:
    """The weights of the logarithms of errors in their least-squares order."""
    centred = np.log(sizes) - np.log(sizes).mean()
    return centred / (centred @ centred or np.nan)


def orders_in(sizes: Array, errors: Array) -> tuple[Array, float]:
    """The order of each error from the one before, and the fitted one. NaN if the sign changes."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs, keeps_sign = np.log(np.abs(errors)), np.diff(np.sign(errors)) == 0
        between = np.where(keeps_sign, np.diff(logs) / np.diff(np.log(sizes)), np.nan)
        fitted = (order_weights(sizes) * logs).sum() if keeps_sign.all() else np.nan
    return np.append(np.nan, between), float(fitted)


def confidence_factor(samples: int) -> float:
    """The half-width of a 95% confidence interval in standard errors, by Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(samples - 1, 0.975))


def series_statistics(result: xr.Dataset, name: str) -> tuple[Array, Array]:
    """The mean of a variable over the samples that did not fail, and its standard error."""
    result = (
        result if "sample" in result.dims else result[[name, "failed_at"]].expand_dims("sample")
    )
    good = result[name].transpose("sample", "time", ...)[np.isnan(result["failed_at"].values)]
    if len(good) and independent_groups(good).max() + 1 < len(good):
        return estimated_mean(good)[0][:2]
    return mean_and_error(good.values)


def independent_samples(result: xr.Dataset) -> int:
    """The number of `independent_groups` among the samples that did not fail."""
    if "sample" not in (failed_at := result["failed_at"]).dims:
        return good_samples(result)
    return len(set(independent_groups(failed_at)[np.isnan(failed_at.values)]))


def good_samples(result: xr.Dataset) -> int:
    """The number of samples that did not fail."""
    return int(np.isnan(result["failed_at"].values).sum())
