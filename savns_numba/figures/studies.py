"""The figure of each study."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..options.times import show_tau
from ..results.tables import mlmc_summary, probability_summary
from .axes import legend_above, log_if_positive

_MOST_LYAPUNOV_SAMPLES = 12


def draw_mlmc(figure: Figure, result: xr.Dataset) -> None:
    """Draw the variance, mean, number of samples and cost of each level, and any array's mean."""
    levels, ticks = result["level"].values, [show_tau(tau) for tau in result["tau"].values]
    if "modes" in result and np.ptp(result["modes"].values):
        ticks = [f"{tick}, {n}" for tick, n in zip(ticks, result["modes"].values, strict=True)]
    is_drawn = result["estimate"].ndim in (1, 2)
    figure.set_size_inches(12, 3.8 + 3.2 * is_drawn)
    rows = figure.subfigures(1 + is_drawn, 1, squeeze=False)[:, 0]
    panels = {
        "variance": result["variance"],
        "|mean|": abs(result["level_mean"]),
        "samples": result["samples"],
        "time steps in all": result["samples"] * result["cost"],
    }
    axes = rows[-1].subplots(1, len(panels))
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        ax.plot(
            levels,
            values.where(values > 0) if values.any() else values,
            "o-",
            label="the level's term",
        )
        ax.set_xticks(levels, ticks, fontsize="small")
        ax.set_xlabel("τ, modes" if "," in ticks[0] else "τ")
        log_if_positive(ax, values)
        ax.tick_params(axis="x", rotation=70)
        ax.set_ylabel(label)
    axes[0].plot(levels, result["plain_variance"], "s--", label="the quantity")
    legend_above(axes[0])
    arrays = {
        "mean": result["estimate"],
        "its standard error": result["standard_error"],
        "standard deviation": result.get("quantity_variance", 0) ** 0.5,
    }
    for i, (title, array) in enumerate(arrays.items() if is_drawn else ()):
        _draw_array(rows[0].add_subplot(1, 3, i + 1, title=title), array)
    figure.supxlabel(mlmc_summary(result), parse_math=False, fontsize="medium")


def _draw_array(ax: Axes, array: xr.DataArray) -> None:
    """Draw an array with one axis as a line, and one with two in colours."""
    axes = [array[name].values for name in array.dims]
    ax.set_xlabel(str(array.dims[0]))
    if array.ndim == 1:
        ax.plot(*axes, array.values)
        return
    largest, has_signs = float(abs(array).max()), bool(array.min() < 0 < array.max())
    mesh = ax.pcolormesh(*axes, array.values.T, shading="nearest", rasterized=True)
    if has_signs:
        mesh.set(cmap="RdBu_r", clim=(-largest, largest))
    ax.figure.colorbar(mesh)
    ax.set_ylabel(str(array.dims[1]))


def draw_probability(figure: Figure, result: xr.Dataset) -> None:
    """Draw the tail with its 95% band, and the quantity along the paths that reach the event."""
    figure.set_size_inches(10, 4)
    has_paths, name = "history" in result, result.attrs["quantity"]
    left, *right = figure.subplots(1, 1 + has_paths, squeeze=False)[0]
    side = "above" if "above" in result.attrs else "below"
    tail, error = (
        result[key].where(result["exceedance"] > 0) for key in ("exceedance", "exceedance_se")
    )
    left.plot(result["level"], tail, "o-", markersize=3)
    left.fill_between(
        result["level"],
        np.maximum(tail - 2 * error, tail / 10),
        tail + 2 * error,
        alpha=0.3,
        linewidth=0,
    )
    log_if_positive(left, tail.dropna("level"))
    left.set(xlabel=f"level of {name}", ylabel=f"probability of being {side} it")
    left.set_title("the tail, ± 2 standard errors")
    for ax in right:
        ax.plot(result["time"], result["history"].transpose("time", "sample"), linewidth=1)
        ax.axhline(result.attrs[side], color="grey", linestyle="--")
        ax.set(xlabel="t", ylabel=name, title="paths that get there")
    figure.supxlabel(probability_summary(result), parse_math=False, fontsize="medium")


def draw_lyapunov(figure: Figure, result: xr.Dataset) -> None:
    """Draw the running estimates and the final exponents of the first samples."""
    figure.set_size_inches(11, 4)
    left, right = figure.subplots(1, 2, width_ratios=(2, 1), sharey=True)
    result = result if "sample" in result.dims else result.expand_dims("sample")
    result = result.isel(sample=slice(_MOST_LYAPUNOV_SAMPLES)).transpose(
        "sample", "time", "index", ...
    )
    count, time = result.sizes["sample"], result["time"].values
    shifts, opacity = (np.arange(count) - (count - 1) / 2) * 0.5 / count, count**-0.4
    for index in result["index"].values:
        one, colour = result.sel(index=index), f"C{index % 10}"
        left.plot(time, one["running"].T, colour, linewidth=1, alpha=opacity)
        bars = 2 * np.nan_to_num(one["standard_error"].values)
        right.errorbar(index + shifts, one["exponents"], bars, fmt="o", color=colour, markersize=4)
    for ax in (left, right):
        ax.axhline(0, color="grey", linewidth=0.6)
    late = result["running"].values[:, len(time) // 8 :]  # The first estimates are wild.
    low, high = np.nanmin(late, initial=0), np.nanmax(late, initial=0)
    if high > low:
        left.set_ylim(low - (high - low) / 4, high + (high - low) / 4)
    left.set(xlabel="t", ylabel="exponent", title="estimates up to t")
    right.set(xlabel="index", title="at the end, ± 2 standard errors")
    right.locator_params(axis="x", integer=True, min_n_ticks=1)


def draw_langevin(figure: Figure, result: xr.Dataset) -> None:
    """Draw the histograms nearest to the paper's 700 steps, and the KL divergence against steps."""
    figure.set_size_inches(12, 3.8)
    *panels, last = figure.subplots(1, 3)
    shown, x = result.sel(steps=700, method="nearest"), result["x"].values
    for ax, method, colour in zip(panels, result["method"].values, ("C0", "C1"), strict=True):
        one, every = shown.sel({"method": method}), result.sel({"method": method})
        ax.bar(x, one["density"], x[1] - x[0], color=colour, alpha=0.6, label="paths in [−5, 5]")
        ax.plot(x, result["invariant_density"], "k", label="invariant density")
        ax.set(xlabel="X(T)", ylabel="density", xlim=(-3.5, 3.5))
        ax.set_title(
            f"{method}, T/τ = {int(one['steps'])}: KL {float(one['kl']):.4f}, "
            f"{float(one['diverged']):.0%} diverged",
            fontsize="medium",
            pad=20,
        )
        legend_above(ax, 2)
        last.plot(result["steps"], every["kl"], "o-", color=colour, label=method)
        if "paper_kl" in result:
            last.plot(
                result["steps"], every["paper_kl"], "s:", color=colour, label=f"{method}, paper"
            )
    last.set(xscale="log", xlabel="T/τ", ylabel="KL divergence")
    ticks = np.unique(2 ** np.round(np.log2(result["steps"].values / 100)) * 100)
    last.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    last.set_xticks([], minor=True)
    log_if_positive(last, result["kl"])
    legend_above(last, 2)


def draw_verification(figure: Figure, result: xr.Dataset) -> None:
    """Draw the errors from the grid and from τ beside their share of the tolerance."""
    figure.set_size_inches(9, 3)
    ax, errors = figure.subplots(), [float(result[f"error_{name}"]) for name in ("modes", "tau")]
    ax.bar_label(ax.barh(["the grid", "τ"], np.maximum(errors, 1e-16), log=True), fmt=" %.1e")
    ax.axvline(result.attrs["rel_tol"] / 2, color="grey", linestyle="--", label="half of rel_tol")
    ax.margins(x=0.2)
    ax.set_xlabel("relative L² error of the final velocity")
    ax.set_title(textwrap.fill(result.attrs["advice"], 90), pad=20)
    legend_above(ax)
