"""The figure of each study."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..kernels.jit.compiling import Array
from ..options.times import show_tau
from ..results.statistics import confidence_factor, good_samples
from ..results.tables import auxiliary_symbols, error_names

_MOST_LYAPUNOV_SAMPLES = 12


def _tau_axis(ax: Axes, taus: Array) -> None:
    ax.set_xscale("log")
    ax.set_xticks(taus, [show_tau(tau) for tau in taus], fontsize="small")
    ax.set_xticks([], minor=True)
    ax.tick_params(axis="x", rotation=45 if len(taus) > 3 else 0)
    ax.set_xlabel("τ")


def _log_if_positive(ax: Axes, values: ArrayLike) -> None:
    if (np.asarray(values) > 0).any():
        ax.set_yscale("log")


def draw_convergence(figure: Figure, result: xr.Dataset) -> None:
    """Draw the errors against τ, and for each τ histograms of ξ(T) and η(T) unless they stay 1."""
    in_time = "tau" in result.dims
    if "sample" not in result.dims:
        result = result.assign({name: result[name].expand_dims("sample") for name in ("xi", "eta")})
    taus, result = result["tau" if in_time else "modes"].values, result.transpose("sample", ...)
    names = error_names(result)
    symbols = auxiliary_symbols(result)
    figure.set_size_inches(3.4 * (len(names) + 1), 4 + 2 * len(symbols))
    above, below = figure, None
    if symbols:
        above, below = figure.subfigures(2, 1, height_ratios=[2, len(symbols)], squeeze=False).flat
    panels = above.subplots(1, len(names) + ("weak_energy" in result))
    for ax in panels:
        if in_time:
            _tau_axis(ax, taus)
        else:
            ax.set(xlabel="modes", xticks=taus)
    if "weak_energy" in result:
        bars = confidence_factor(good_samples(result)) * result["weak_energy_se"].values
        panels[-1].errorbar(
            taus, abs(result["weak_energy"]), np.nan_to_num(bars), marker="o", capsize=3
        )
        panels[-1].set_ylabel("|error of the mean energy|")
        _log_if_positive(panels[-1], abs(result["weak_energy"]))
    for ax, name in zip(panels, names, strict=False):
        error, order = result[f"e_{name}"].values, float(result[f"fitted_order_{name}"])
        bars = np.nan_to_num(
            confidence_factor(good_samples(result)) * result[f"e_{name}_se"].values
        )
        label = f"ours ± 95%, order {order:.2f}"
        ax.errorbar(taus, error, bars, marker="o", capsize=3, label=label)
        if f"paper_e_{name}" in result:
            label = f"the paper's e_{name[-1]}"
            ax.plot(taus, result[f"paper_e_{name}"], "s", fillstyle="none", label=label)
        if in_time:
            for slope, style in ((0.5, ":"), (1, "--")):
                guide = 0.7 * error[0] * (taus / taus[0]) ** slope
                ax.plot(taus, guide, style, color="grey", label=f"order {slope:g}")
        _log_if_positive(ax, error)
        ax.set_ylabel("$e_{" + name.replace("grad_", "∇").replace("_", ", ") + "}$")
        ax.legend(fontsize="x-small", loc="lower right")
    rows = below.subplots(len(symbols), len(taus), squeeze=False) if below else []
    for axes, (name, symbol) in zip(rows, symbols.items(), strict=True):
        for ax, tau, values in zip(axes, taus, result[name].values.T - 1, strict=True):
            values = values[np.isfinite(values)]
            ax.hist(values, 25 if len(values) and np.ptp(values) > 1e-13 else 1)
            ax.set_xlabel(f"{symbol}(T) − 1")
            ax.ticklabel_format(axis="x", scilimits=(-2, 2))
            ax.locator_params(axis="x", nbins=3)
            if ax.get_subplotspec().is_first_row():
                ax.set_title(
                    f"τ = {show_tau(tau)}" if in_time else f"{tau} modes", fontsize="medium"
                )
        axes[0].set_ylabel("samples")


def draw_mlmc(figure: Figure, result: xr.Dataset) -> None:
    """Draw the variance, mean, number of samples and cost of each level."""
    levels, ticks = result["level"].values, [show_tau(tau) for tau in result["tau"].values]
    if "modes" in result and np.ptp(result["modes"].values):
        ticks = [f"{tick}, {n}" for tick, n in zip(ticks, result["modes"].values, strict=True)]
    figure.set_size_inches(12, 3.8)
    panels = {
        "variance": result["variance"],
        "|mean|": abs(result["level_mean"]),
        "samples": result["samples"],
        "time steps in all": result["samples"] * result["cost"],
    }
    axes = figure.subplots(1, len(panels))
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        ax.plot(levels, values, "o-", label="the level's term")
        ax.set_xticks(levels, ticks, fontsize="small")
        ax.set_xlabel("τ, modes" if "," in ticks[0] else "τ")
        _log_if_positive(ax, values)
        ax.tick_params(axis="x", rotation=70)
        ax.set_ylabel(label)
    axes[0].plot(levels, result["plain_variance"], "s--", label="the quantity")
    axes[0].legend(fontsize="small")
    figure.supxlabel(
        f"mean {result.attrs['quantity']} = {float(result['estimate']):.5g}, standard error "
        f"{float(result['standard_error']):.2g}, bias {float(result['bias']):.2g}",
        parse_math=False,
        fontsize="medium",
    )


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
        )
        ax.legend(fontsize="small", loc="lower center")
        last.plot(result["steps"], every["kl"], "o-", color=colour, label=method)
        if "paper_kl" in result:
            last.plot(
                result["steps"], every["paper_kl"], "s:", color=colour, label=f"{method}, paper"
            )
    last.set(xscale="log", xlabel="T/τ", ylabel="KL divergence")
    ticks = np.unique(2 ** np.round(np.log2(result["steps"].values / 100)) * 100)
    last.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    last.set_xticks([], minor=True)
    _log_if_positive(last, result["kl"])
    last.legend(fontsize="small")


def draw_verification(figure: Figure, result: xr.Dataset) -> None:
    """Draw the errors from the grid and from τ beside their share of the tolerance."""
    figure.set_size_inches(9, 3)
    ax, errors = figure.subplots(), [float(result[f"error_{name}"]) for name in ("modes", "tau")]
    ax.bar_label(ax.barh(["the grid", "τ"], np.maximum(errors, 1e-16), log=True), fmt=" %.1e")
    ax.axvline(result.attrs["rel_tol"] / 2, color="grey", linestyle="--", label="half of rel_tol")
    ax.margins(x=0.2)
    ax.set_xlabel("relative L² error of the final velocity")
    ax.set_title(textwrap.fill(result.attrs["advice"], 90))
    ax.legend()
