"""The mean of any array of a result, with a standard error that heeds its correlations."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import ConvergenceWarning, FailedSamplesWarning, InputError, warn
from ..expressions.arguments import brief, is_sequence, real, unlabelled
from ..kernels.jit.compiling import Array, Indices
from ..options.types import Numbers

if TYPE_CHECKING:
    import xarray as xr

_MANY_PATHS = 16
"""So many independent paths give the error by their scatter alone, whatever the correlations."""

_FEWEST_VALUES, _FEWEST_DEGREES = 20, 7
"""A short window has fewer independent values, and its error has fewer degrees of freedom."""

_TWO_SIGMAS = 0.97725  # The normal distribution function at 2.

_TREND_LEVEL = 1e-3  # The chance that a steady series seems to have a trend.
_MOST_VALUES = 2**21  # That are worked on at once.


class Variance(NamedTuple):
    """The estimated variance of a sum, for each element, and its degrees of freedom."""

    variance: Array
    degrees: Array


def _variance_of_sum(terms: Array, paths: Array) -> Variance:
    """The variance of the sum of terms [path, time, element] about their estimated mean.

    It is the sum of their autocovariances over all lags, which is the scatter of the paths. With
    few paths that is too noisy, so it stops before the first pair of lags whose sum is not positive
    (Geyer, Statistical Science 7, 1992). `paths` counts those that each element has.
    """
    times = terms.shape[1]
    variance, lags = (terms.sum(axis=1) ** 2).sum(axis=0), np.full(terms.shape[2], float(times))
    if len(terms) < _MANY_PATHS and times > 1:
        power = (np.abs(np.fft.rfft(terms, 2 * times, axis=1)) ** 2).sum(axis=0)
        even = times + times % 2
        products = np.fft.irfft(power, axis=0)[:even]
        pairs = products[::2] + products[1::2]
        kept = np.minimum.accumulate(pairs > 0) | (np.arange(len(pairs)) == 0)[:, None]
        # Terms that alternate would leave next to nothing, so they count as independent.
        variance = np.maximum(2 * (pairs * kept).sum(axis=0) - products[0], products[0])
        last = np.minimum(2 * kept.sum(axis=0), times) - 1
        lags = 2 * last + 1 - last * (last + 1) / times
    # The estimated mean takes one of so many independent pieces.
    degrees = paths * times / lags - 1
    return Variance(np.where(degrees > 1e-9, variance * (1 + 1 / degrees), np.nan), degrees)


class Estimate(NamedTuple):
    """A mean, its standard error, and what may be wrong with them, for each element."""

    mean: Array
    error: Array
    degrees: Array  # Of freedom of the error.
    effective_size: Array  # How many independent values would give this error.
    has_trend: Array
    samples: Array  # How many went into it.


def _by_path(terms: Array, paths: Indices) -> Array:
    sums = np.zeros((paths.max() + 1, *terms.shape[1:]), terms.dtype)
    np.add.at(sums, paths, terms)
    return sums


def floored_error(error: Array, largest: Array, second: Array, count: Array | int) -> Array:
    """The standard error of a mean over Sobol' replicates, raised where their scatter misleads.

    Sobol' points are stratified, so each replicate has just one value far out in a long tail.
    That value skews the replicates' means, and their scatter is smallest just when all of them
    are too low. So the error is at least what this one value in each replicate causes by itself.
    Its standard deviation is about its mean gap to the next value: from 0.7 to 1.4 times that in
    exponential tails. Two equal tails cause no skew, so only the difference of their gaps counts.

    The replicates of a yes-or-no quantity often count the very same number of events. The error
    is then taken as if one sample had come out the other way.

    Args:
        error: The standard error from the scatter of the replicates.
        largest: Each replicate's largest value, as [replicate, ..., tail]. The last axis has that
            of the values, and then that of their negatives.
        second: The second largest, in the same way.
        count: The number of values in all replicates together.
    """
    with np.errstate(all="ignore"):
        upper, lower = np.moveaxis(np.mean(largest - second, axis=0), -1, 0)
        floor = np.abs(upper - lower) * np.sqrt(len(largest)) / count
        one_sample = largest.max(axis=0).sum(axis=-1) / count  # The sum is the values' range.
        floor = np.where(error < 1e-9 * one_sample, np.fmax(floor, one_sample), floor)
    return np.maximum(error, np.where(np.isfinite(floor), floor, 0))


def _two_largest(values: Array, good: Array, replicates: Indices) -> Array:
    """`largest` and `second` for `floored_error`, from the good values [sample, element]."""
    sides = np.where(good[..., None], np.stack([values, -values], axis=-1), -np.inf)
    missing = np.full_like(sides[:1], -np.inf)
    each = (np.vstack([sides[replicates == one], missing]) for one in np.unique(replicates))
    return np.stack([np.sort(one, axis=0)[[-1, -2]] for one in each], axis=1)


def _has_trend(
    values: Array, shares: Array, weights: Array, paths: Indices, independent: Array
) -> Array:
    """Whether the slope of a line through values less their mean is beyond its sampling error.

    Each sample may have its own level. `shares` are the values' weights in the mean.
    """
    from scipy.special import stdtrit

    clock = (np.cumsum(weights) - weights / 2 - 0.5)[:, None]  # Its weighted mean is 0.
    slope = (shares * values * clock).sum(axis=(0, 1))
    levels = (values * weights[:, None]).sum(axis=1, keepdims=True)
    detrended = values - levels - clock * slope / (weights @ clock**2)
    variance, degrees = _variance_of_sum(_by_path(shares * detrended * clock, paths), independent)
    return np.abs(slope) > np.sqrt(variance) * stdtrit(np.maximum(degrees, 3), 1 - _TREND_LEVEL / 2)


def _estimate(
    values: Array, good: Array, weights: Array, paths: Indices, are_replicates: bool
) -> Estimate:
    """Of values [sample, time, element], where `good` [sample, element], with weights of sum 1."""
    from scipy.special import stdtrit

    count, independent = good.sum(axis=0), _by_path(good, paths).sum(axis=0)
    shares, values = good[:, None] * weights[:, None] / count, np.where(good[:, None], values, 0)
    mean = (shares * values).sum(axis=(0, 1))
    terms = shares * (residuals := values - mean)
    variance, degrees = _variance_of_sum(_by_path(terms, paths), independent)
    if are_replicates:
        largest, second = _two_largest(weights @ residuals, good, paths)
        variance = floored_error(np.sqrt(variance), largest, second, count) ** 2
    varies = np.abs(terms).sum(axis=(0, 1)) > 1e-13 * np.abs(mean)
    error = np.where(varies | (independent * len(weights) < 2), np.sqrt(variance), 0 * np.abs(mean))
    has_trend = np.zeros(len(mean), bool)
    if len(weights) > 1:
        error *= stdtrit(np.maximum(degrees, 2), _TWO_SIGMAS) / 2  # For its own uncertainty.
        has_trend = varies & _has_trend(residuals, shares, weights, paths, independent)
    effective_size = (terms * residuals).sum(axis=(0, 1)) / variance
    return Estimate(
        mean, error, np.where(varies, degrees, np.inf), effective_size, has_trend, count
    )


def _window(array: xr.DataArray, window: Numbers) -> xr.DataArray:
    """The records of an array within a window."""
    ends = [real("window", end) for end in unlabelled(window)] if is_sequence(window) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError("window takes two times, the earlier first, such as (50, 300)")
    if "time" not in array.dims or "time" not in array.coords:
        raise InputError("the array has no time axis; leave out window")
    times = (array := array.sortby("time"))["time"].values
    slack = 1e-9 * max(np.abs(times).max(initial=0), *map(abs, ends))
    inside = np.flatnonzero((ends[0] - slack <= times) & (times <= ends[1] + slack))
    if len(times) and (ends[0] < times[0] - slack or ends[1] > times[-1] + slack):
        raise InputError(
            f"the array runs from t = {times[0]:g} to {times[-1]:g}; keep window within that"
        )
    if len(inside) < 2:
        raise InputError("the window holds fewer than two records; widen it, or raise records")
    return array.isel(time=inside)


def _time_weights(
    array: xr.DataArray, window: Numbers | None
) -> tuple[xr.DataArray, list[str], Array]:
    """The array within any window, its axis of time to average over if any, and the weights."""
    if window is not None:
        gaps = np.diff((array := _window(array, window))["time"].values)
        return array, ["time"], (np.append(gaps, 0) + np.append(0, gaps)) / (2 * gaps.sum())
    if "block" in array.dims and "block_length" in array.coords:
        return array, ["block"], array["block_length"].values / array["block_length"].values.sum()
    return array, [], np.ones(1)


def mark_failed_samples(result: xr.Dataset) -> None:
    """List any failed samples in an attribute of the coordinate `sample`.

    That stays with a computed array, such as energy > 2, in which no NaN is left. A coordinate of
    its own would keep xarray from joining results with failures to those without.
    """
    samples, failed = result.variables["sample"], ~np.isnan(result.variables["failed_at"].values)
    if failed.any():
        samples.attrs["failed"] = " ".join(map(str, samples.values[failed]))


def _has_failed(array: xr.DataArray) -> NDArray[np.bool_]:
    """Which samples `mark_failed_samples` has listed, or have series that end as NaN."""
    samples = array["sample"]
    failed = np.isin(samples.values.astype(str), samples.attrs.get("failed", "").split())
    failed &= len(set(samples.values)) == len(samples)  # Joined runs may repeat the numbers.
    if "time" in array.dims:
        ends = array.isel(time=-1).transpose("sample", ...).values.reshape(len(samples), -1)
        failed |= ~np.isfinite(ends).any(axis=1) & np.isfinite(ends).any()
    return failed


def _grouped_by(array: xr.DataArray) -> str | None:
    """The coordinate, if any, in which samples agree that depend on each other."""
    numbered = (
        name
        for name in ("path", "replicate")
        if name in array.coords
        and array[name].dims == ("sample",)
        and array[name].dtype.kind in "iu"
    )
    return next(numbered, None)


def independent_groups(array: xr.DataArray) -> Indices:
    """A number for each sample, which those share that have one Brownian path or one replicate."""
    if name := _grouped_by(array):
        return np.unique(array[name].values, return_inverse=True)[1]
    return np.arange(array.sizes["sample"])


def _paths_of(array: xr.DataArray, is_over_time: bool) -> Indices:
    """The `independent_groups` of an array whose first axis is that of the samples."""
    if is_over_time and np.array_equal(array.values[1:], array.values[:-1], equal_nan=True):
        return np.zeros(len(array), np.int64)  # They are copies of one flow.
    return independent_groups(array)


def estimated_mean(
    array: xr.DataArray, window: Numbers | None = None
) -> tuple[Estimate, xr.DataArray]:
    """The `Estimate` of `mean`, and an array with the axes and coordinates that it has."""
    if "sample" not in array.dims:
        array = array.drop_vars("sample", errors="ignore").expand_dims("sample")
    has_failed = _has_failed(array)[:, None]
    array, over, weights = _time_weights(array, window)
    array = array.transpose("sample", *over, ...)
    like = array.isel(dict.fromkeys(["sample", *over], 0), drop=True)
    paths = _paths_of(array, bool(over))
    values = array.values.reshape(len(array), len(weights), -1)
    counted = np.isfinite(values).all(axis=1) & ~has_failed
    stride = max(_MOST_VALUES // (len(array) * len(weights)), 1)
    with np.errstate(all="ignore"):
        parts = [
            _estimate(
                values[..., i : i + stride].astype(float),
                counted[:, i : i + stride],
                weights,
                paths,
                _grouped_by(array) == "replicate",
            )
            for i in range(0, max(like.size, 1), stride)
        ]
    joined = (np.concatenate(one).reshape(like.shape) for one in zip(*parts, strict=True))
    return Estimate(*joined), like


def _warn_of(found: Estimate, name: str, samples: int, is_over_time: bool) -> None:
    counts = found.samples[found.samples > 0] if found.samples.any() else [0]
    if left_out := samples - int(np.min(counts)):
        warn(
            FailedSamplesWarning,
            f"the mean of {name} leaves out {left_out} of {samples} samples that have failed or "
            "are not finite, and so is biased; lower tau, or fill in any values that you masked",
        )
    known = np.isfinite(found.mean)
    if not is_over_time or not known.any():
        return
    is_short = known & (found.degrees < _FEWEST_DEGREES) & ~(found.effective_size >= _FEWEST_VALUES)
    # Among many elements a few always seem doubtful, so over a quarter of them must be.
    if found.has_trend[known].mean() > 0.25:
        warn(
            ConvergenceWarning,
            f"{name} still drifts within the window, so its mean depends on the window; start that "
            "later",
        )
    elif is_short[known].mean() > 0.25:
        count = max(round(np.median(np.nan_to_num(found.effective_size[is_short]))), 1)
        warn(
            ConvergenceWarning,
            f"the window is too short: it holds about {count} independent values of {name}, so the "
            "standard error may be too small; run longer, add samples, or take the members of a "
            "sweep one by one",
        )


def mean(array: xr.DataArray, window: Numbers | None = None) -> xr.Dataset:
    """The mean of an array over its samples, and over a window of time, with its standard error.

    The error allows for correlation in time, and for samples that share a Brownian path or a
    `replicate` of Sobol' sampling. Samples that have failed are left out, with a warning. It also
    warns if the window is too short for the error to be trusted, or if the values still drift
    within it.

    Args:
        array: Any array of a result or of a trajectory, or one that you have computed from those.
            One with the dimension `block` is averaged over that time too.
        window: Two times. The mean is then also taken over the records between them, by the
            trapezoidal rule.

    Returns:
        A dataset with the `estimate` and its `standard_error`, which keep all other dimensions. The
        error is NaN if there is only one independent value. Over time it includes Student's factor,
        so that twice the error gives an interval of about 95%.

    Example:
        >>> result = sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.01, samples=8)
        >>> sv.mean(result.energy).standard_error.dims
        ('time',)
    """
    import xarray as xr

    if not isinstance(array, xr.DataArray) or array.dtype.kind not in "biuf":
        found = "a whole dataset" if isinstance(array, xr.Dataset) else brief(array)
        raise InputError(
            f"mean takes one real array of a result, such as result.energy, not {found}"
        )
    name, is_over_time = str(array.name or "the array"), window is not None or "block" in array.dims
    if not (is_over_time or "sample" in array.dims):
        raise InputError(
            f"{name} has no dimension sample to average over; give a window, or another array"
        )
    if array.sizes.get("sample") == 0:
        raise InputError(f"{name} has no samples; select at least one")
    estimate, like = estimated_mean(array, window)
    _warn_of(estimate, name, array.sizes.get("sample", 1), is_over_time)
    variables = {
        "estimate": (like.dims, estimate.mean, {"long_name": f"mean of {name}"}),
        "standard_error": (like.dims, estimate.error, {"long_name": "standard error of the mean"}),
    }
    return xr.Dataset(variables, like.coords)
