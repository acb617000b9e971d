"""The figure of a study of convergence."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ..kernels.jit.compiling import Array
from ..options.times import show_tau
from ..results.convergence import (
    axis_of,
    counted_samples,
    each_scheme,
    error_names,
    orders_of,
    symbol_of,
    with_rows,
)
from ..results.statistics import confidence_factor
from ..results.tables import auxiliary_symbols
from .axes import legend_above, log_if_positive

Schemes = dict[str, xr.Dataset]

_COLUMNS, _MARKERS = 4, "osD^v<>P"
_MAIN_ERRORS = "e_u", "e_p", "e_scalar"  # These are drawn first, and also against the seconds.


def _tau_axis(ax: Axes, taus: Array) -> None:
    ax.set_xscale("log")
    ax.set_xticks(taus, [show_tau(tau) for tau in taus], fontsize="small")
    ax.set_xticks([], minor=True)
    ax.tick_params(axis="x", rotation=45 if len(taus) > 3 else 0)
    ax.set_xlabel("τ")


def _plain(text: str) -> str:
    """A user's name as a label. matplotlib would read $ as mathematics, and hide one with _."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def _is_weak(name: str) -> bool:
    return name.startswith("weak_")


def _label(scheme: str, own: xr.Dataset, name: str) -> str:
    orders = orders_of(own, name)
    return f"{_plain(scheme)}, {orders.objection or f'order {orders.fitted:.2f}'}"


def _draw_error(ax: Axes, schemes: Schemes, name: str, along: str) -> None:
    """Draw one error of each scheme, with its 95% interval, against tau, modes or seconds."""
    for k, (scheme, own) in enumerate(schemes.items()):
        if own[name].isnull().all():
            continue
        bars = np.nan_to_num(confidence_factor(counted_samples(own)) * own[f"{name}_se"].values)
        label = _plain(scheme) if along == "seconds" else _label(scheme, own, name)
        colour, marker = f"C{k % 10}", _MARKERS[k % len(_MARKERS)]
        ax.errorbar(
            own[along],
            abs(own[name]),
            bars,
            fmt=f"-{marker}",
            color=colour,
            markersize=4,
            capsize=2,
            label=label,
        )
        if along == "tau" and f"paper_{name}" in own and own[f"paper_{name}"].notnull().any():
            label = f"the paper's e_{name[-1]}"
            ax.plot(own[along], own[f"paper_{name}"], "ks", fillstyle="none", label=label)
    errors = np.array([abs(own[name].values) for own in schemes.values()])
    log_if_positive(ax, errors)
    sizes = next(iter(schemes.values()))[along].values
    if along == "seconds":
        ax.set(xscale="log", xlabel="seconds for one sample")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    elif along == "modes":
        ax.set(xlabel="modes", xticks=sizes)
    else:
        _tau_axis(ax, sizes)
        for slope, line in ((0.5, ":"), (1, "--")):
            guide = 0.7 * np.fmin.reduce(errors[:, sizes.argmax()]) * (sizes / sizes.max()) ** slope
            ax.plot(sizes, guide, line, color="grey", linewidth=1)
            ax.annotate(
                f"slope {slope:g}",
                (sizes.min(), guide.min()),
                (8, -4),
                textcoords="offset points",
                color="grey",
                fontsize="x-small",
            )
    ax.set_ylabel(f"|error of the mean {name[5:]}|" if _is_weak(name) else symbol_of(name))
    legend_above(ax)


def _draw_auxiliaries(
    figure: SubFigure, schemes: Schemes, symbols: dict[str, str], along: str
) -> None:
    """For each row of the study, draw histograms of ξ(T) and η(T) in the schemes that have them."""
    sizes = next(iter(schemes.values()))[along].values
    rows = figure.subplots(len(symbols), len(sizes), squeeze=False)
    for axes, (name, symbol) in zip(rows, symbols.items(), strict=True):
        for k, (scheme, own) in enumerate(schemes.items()):
            if name not in auxiliary_symbols(own):
                continue
            for ax, values in zip(axes, own[name].values.T - 1, strict=True):
                values = values[np.isfinite(values)]
                bins = 25 if len(values) and np.ptp(values) > 1e-13 else 1
                ax.hist(values, bins, color=f"C{k % 10}", alpha=0.7, label=_plain(scheme))
        for ax in axes:
            ax.set_xlabel(f"{symbol}(T) − 1")
            ax.ticklabel_format(axis="x", scilimits=(-2, 2))
            ax.locator_params(axis="x", nbins=3)
        axes[0].set_ylabel("samples")
    if len(schemes) > 1:
        legend_above(rows[-1, 0], len(schemes))
    for ax, size in zip(rows[0], sizes, strict=True):
        title = f"τ = {show_tau(size)}" if along == "tau" else f"{size} modes"
        ax.set_title(title, fontsize="medium")


def draw(figure: Figure, result: xr.Dataset) -> None:
    """Draw the errors against τ or the grid, and against the seconds, and then any ξ and η."""
    along, result = axis_of(result), with_rows(result)
    if "sample" not in result.dims:
        result = result.assign({name: result[name].expand_dims("sample") for name in ("xi", "eta")})
    schemes = each_scheme(result.transpose("sample", ...))
    names, symbols = error_names(result), auxiliary_symbols(result)
    main = [name for name in names if name in _MAIN_ERRORS]
    is_timed = "seconds" in result.data_vars and bool((result["seconds"] > 0).any())
    panels = [(name, along) for name in main] + [(name, "seconds") for name in main if is_timed]
    panels += [(name, along) for name in sorted(names, key=_is_weak) if name not in main]
    columns = min(len(panels), _COLUMNS)
    rows = -(-len(panels) // columns)
    heights = [(3.2 + 0.16 * len(schemes)) * rows, 1.9 * len(symbols)]
    figure.set_size_inches(3.6 * max(columns, 3), 0.4 + sum(heights))
    above: Figure | SubFigure = figure
    if symbols:
        above, below = figure.subfigures(2, 1, height_ratios=heights, squeeze=False).flat
    for place, (name, axis) in enumerate(panels, 1):
        _draw_error(above.add_subplot(rows, columns, place), schemes, name, axis)
    if symbols:
        _draw_auxiliaries(below, schemes, symbols, along)
