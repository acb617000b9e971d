"""The panels of a simulation's figure: its series, spectra and profiles, each with its error."""

import functools
from collections.abc import Callable

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..inputs.sources import description_of
from ..kernels.jit.compiling import Array
from ..results.means import estimated_mean
from ..results.statistics import confidence_factor, independent_samples, series_statistics
from ..results.tables import auxiliary_symbols, diagnostic_names, scalar_names, series_names
from .axes import legend_above

Panel = Callable[[Axes, xr.Dataset], None]

_MOST_PROBES, _MOST_PARAMETERS, _MOST_CURVES = 4, 4, 6
_FEW_SAMPLES, _MOST_MEMBERS = 8, 48  # So many are drawn one by one, without and with a parameter.
_BANDS = "Bands are 95% confidence intervals of the mean."
_DECADES = 8  # A spectrum is shown down to so many below its peak.


def _draw_band(
    ax: Axes,
    x: Array,
    mean: Array,
    margin: Array,
    label: str | None = None,
    colour: str | None = None,
) -> None:
    (line,) = ax.plot(x, mean, label=label, color=colour, zorder=3)
    ax.fill_between(x, mean - margin, mean + margin, color=line.get_color(), alpha=0.3, linewidth=0)


def _series_and_margin(result: xr.Dataset, name: str) -> tuple[Array, Array]:
    """The mean of a series over the samples, and half the width of its 95% interval."""
    mean, error = series_statistics(result, name)
    return mean, confidence_factor(independent_samples(result)) * error


def _draw_mean_series(
    ax: Axes, result: xr.Dataset, labels: dict[str, str], shift: float = 0.0
) -> None:
    """Draw the means of series, less `shift`, with their 95% confidence bands."""
    for name, label in labels.items():
        mean, margin = _series_and_margin(result, name)
        _draw_band(ax, result["time"].values, mean - shift, margin, label)
    ax.set_xlabel("t")


def swept_parameters(result: xr.Dataset) -> list[str]:
    """The parameters that are numbers, and differ between the samples."""
    names = [
        name for name in description_of(result).get("parameters") or () if name in result.variables
    ]
    numbers = [name for name in names if result[name].dims == ("sample",)]
    return [name for name in numbers if result[name].max() > result[name].min()]


def _is_wide(values: Array) -> bool:
    """Whether values are positive and span enough for a logarithmic axis."""
    return bool(0 < 50 * values.min() < values.max())


def _member_colours(result: xr.Dataset) -> Array:
    """A colour for each sample, by its value of the first swept parameter."""
    values = result[swept_parameters(result)[0]].values
    values = np.log(values) if _is_wide(values) else values
    return np.asarray(
        mpl.colormaps["viridis"](
            0.9 * (values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values))
        )
    )


def _draw_members(ax: Axes, x: Array, values: Array, colours: Array) -> None:
    for i in np.unique(np.linspace(0, len(values) - 1, _MOST_MEMBERS).round().astype(int)):
        ax.plot(x, values[i], color=colours[i], linewidth=0.7, alpha=0.8)


def _draw_spread(ax: Axes, result: xr.Dataset, name: str) -> None:
    """Show how the samples differ: by their own curves if there are few, and else by quantiles."""
    good, time = result["failed_at"].isnull().values, result["time"].values
    values, is_swept = result[name].values[good], bool(swept_parameters(result))
    if len(values) > _FEW_SAMPLES and not is_swept:
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        ax.fill_between(time, low, high, color="grey", alpha=0.25, linewidth=0)
    elif len(values) > 1:
        colours = _member_colours(result)[good] if is_swept else np.full(len(values), "grey")
        _draw_members(ax, time, values, colours)


def _series_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    mean, margin = _series_and_margin(result, name)
    if swept_parameters(result):  # Members that differ on purpose have no confidence band.
        ax.plot(result["time"], mean, "k--", zorder=3)
    else:
        _draw_band(ax, result["time"].values, mean, margin)
    _draw_spread(ax, result, name)
    ax.set(xlabel="t", ylabel=name.replace("_", " "))
    is_rounding = name in diagnostic_names(result) and mean.min() < 1e-12 * mean.max()
    if _is_wide(mean) and not is_rounding:
        ax.set_yscale("log")


def _window_of(result: xr.Dataset) -> tuple[float, float] | None:
    """The part of any window of `average` that the records cover, if they are two or more."""
    time = result["time"].values
    first, last = (result.attrs.get(f"average_{end}", np.nan) for end in ("start", "end"))
    inside = time[(first <= time) & (time <= last)]
    return (inside.min(), inside.max()) if len(inside) > 1 else None


def _when(result: xr.Dataset, window: tuple[float, float] | None) -> str:
    return (
        f"t from {window[0]:g} to {window[1]:g}" if window else f"t = {result['time'].values[-1]:g}"
    )


def _parameter_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    """Each member's energy against a parameter, in the colour of its curves."""
    energy, window = result["energy"], _window_of(result)
    energy = energy.sel(time=slice(*window)).mean("time", skipna=False) if window else energy[:, -1]
    ax.scatter(result[name], energy, 14, _member_colours(result))
    ax.set(xlabel=name, ylabel=f"energy, {_when(result, window)}")
    ax.set(xscale="log" if _is_wide(result[name].values) else "linear")
    ax.set(yscale="log" if _is_wide(energy.values) else "linear")


def _auxiliary_panel(ax: Axes, result: xr.Dataset) -> None:
    _draw_mean_series(
        ax, result, {name: f"{s} − 1" for name, s in auxiliary_symbols(result).items()}, 1.0
    )
    ax.set_ylabel("auxiliary variables")
    ax.ticklabel_format(axis="y", scilimits=(-4, 4))
    legend_above(ax, 2)


def _budget_panel(ax: Axes, result: xr.Dataset) -> None:
    names = [str(name) for name in result if str(name).endswith(("_injection", "_dissipation"))]
    names = [name for name in names if name not in diagnostic_names(result)]
    _draw_mean_series(
        ax, result, {name: name.replace("_", " ") for name in names if result[name].any()}
    )
    time, (residual, _) = result["time"].values, series_statistics(result, "energy_residual")
    ax.plot(time, np.gradient(residual, time), "k:", label="unexplained")
    ax.set_ylabel("energy per unit time")
    legend_above(ax, 2)


def _probe_panel(ax: Axes, result: xr.Dataset) -> None:
    for name in "uv":
        mean, margin = _series_and_margin(result, f"{name}_probe")
        for i in range(min(mean.shape[1], _MOST_PROBES)):
            point = f"({float(result['probe_x'][i]):g}, {float(result['probe_y'][i]):g})"
            _draw_band(ax, result["time"].values, mean[:, i], margin[:, i], name + point)
    ax.set(xlabel="t", ylabel="velocity at the probes")
    legend_above(ax, 2)


def _wall_flux_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    mean, margin = _series_and_margin(result, f"{name}_flux")
    for i, wall in enumerate(result["wall"].values):
        _draw_band(ax, result["time"].values, mean[:, i], margin[:, i], str(wall))
    ax.set(xlabel="t", ylabel=f"{name} flux into the fluid")
    legend_above(ax, 2)


def _last_snapshot(result: xr.Dataset, name: str) -> tuple[Array, Array, str]:
    """The mean of a statistic at the last snapshot, its 95% margin, and that time in words."""
    mean = result[f"{name}_mean"].values[-1]
    error = result[f"{name}_mean_se"].values[-1] if f"{name}_mean_se" in result else np.nan * mean
    count = result.attrs["samples"] - result["failed_at"].count().item()
    return (
        mean,
        confidence_factor(result.attrs.get("replicates", count)) * error,
        f"t = {result['snapshot'].values[-1]:g}",
    )


def _by_wavenumber(result: xr.Dataset, name: str) -> tuple[Array, Array, Array, str]:
    """The wavenumbers above 0, a spectrum or a flux there, its 95% margin, and its time."""
    if f"{name}_blocks" in result:
        found, _ = estimated_mean(result[f"{name}_blocks"])
        window = result.attrs["average_start"], result.attrs["average_end"]
        mean, margin, when = found.mean, 2 * found.error, _when(result, window)
    else:
        mean, margin, when = _last_snapshot(result, name)
    return result["wavenumber"].values[1:], mean[1:], margin[1:], when


def _draw_by_wavenumber(ax: Axes, result: xr.Dataset, name: str) -> tuple[Array, str]:
    """Draw a spectrum or a flux with its band, or each member's. Return the mean and its time."""
    k, mean, margin, when = _by_wavenumber(result, name)
    if swept_parameters(result) and f"{name}_average" in result:
        ax.plot(k, mean, "k--", zorder=3)
        _draw_members(ax, k, result[f"{name}_average"].values[:, 1:], _member_colours(result))
    else:
        _draw_band(ax, k, mean, margin)
    return mean, when


def _spectrum_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    mean, when = _draw_by_wavenumber(ax, result, name)
    if (mean > 0).any():
        least = max(mean.max() / 10**_DECADES, mean[mean > 0].min() / 2)
        ax.set(xscale="log", yscale="log", ylim=(least, 3 * mean.max()))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel="k", ylabel=f"{'E(k)' if name == 'spectrum' else 'scalar spectrum'}, {when}")


def _flux_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    _, when = _draw_by_wavenumber(ax, result, f"{name}_flux")
    ax.axhline(0, color="grey", linewidth=0.5)
    ax.set(xscale="log", xlabel="k", ylabel=f"{name} flux to higher k,\n{when}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def _profile_panel(ax: Axes, result: xr.Dataset) -> None:
    name = next((n for n in scalar_names(result) if f"{n}_profile_mean" in result), "u")
    (mean, margin, when), y = _last_snapshot(result, f"{name}_profile"), result["y"].values
    ax.plot(mean, y)
    ax.fill_betweenx(y, mean - margin, mean + margin, alpha=0.3, linewidth=0)
    ax.locator_params("x", nbins=4)  # A temperature in kelvin has long labels.
    ax.set(xlabel=f"mean {name} at {when}", ylabel="y")


def _array_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    """A diagnostic's array along its last axis, with a curve for each place along any other."""
    array, window = result[name], _window_of(result)
    found, like = estimated_mean(array if window else array.isel(time=-1), window)
    factor = 2 if window else confidence_factor(independent_samples(result))
    *others, along = like.dims
    x, labels = like[along].values, [f"{a} = {v}" for a in others for v in like[a].values]
    means, errors = np.atleast_2d(found.mean, found.error)
    for mean, error, label in zip(means, errors, labels or [""], strict=True):
        _draw_band(ax, x, mean, factor * error, label)
    if (means >= 0).all() and (means > 0).any() and _is_wide(positive := means[means > 0]):
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(positive.min() / 2, positive.max() / 10**_DECADES), 2 * positive.max())
    if x.dtype.kind in "iuf" and 0 < 20 * x.min() < x.max() and ax.get_yscale() == "log":
        ax.set_xscale("log")
    ax.set(xlabel=str(along), ylabel=f"{name.replace('_', ' ')},\n{_when(result, window)}")
    legend_above(ax, 3)


def _fits_a_panel(array: xr.DataArray) -> bool:
    shape = [size for axis, size in array.sizes.items() if axis not in ("sample", "time")]
    return len(shape) == 1 or (len(shape) == 2 and shape[0] <= _MOST_CURVES)


def panels_of(result: xr.Dataset) -> list[Panel]:
    """The functions that draw the panels for which the result has the variables."""
    bind, numbers = functools.partial, series_names(result)
    panels: dict[str, Panel] = {name: bind(_series_panel, name) for name in ("energy", "enstrophy")}
    panels |= {
        name: bind(_parameter_panel, name) for name in swept_parameters(result)[:_MOST_PARAMETERS]
    }
    if auxiliary_symbols(result):
        panels["xi"] = _auxiliary_panel
    panels |= {"energy_residual": _budget_panel, "u_probe": _probe_panel}
    panels["spectrum_mean"] = bind(_spectrum_panel, "spectrum")
    for name in ("energy", "enstrophy"):
        kind = "blocks" if f"{name}_flux_blocks" in result else "mean"
        panels[f"{name}_flux_{kind}"] = bind(_flux_panel, name)
    for name in scalar_names(result):
        panels[f"{name}_variance"] = bind(_series_panel, f"{name}_variance")
        panels[f"{name}_spectrum_blocks"] = bind(_spectrum_panel, f"{name}_spectrum")
        panels[f"{name}_flux"] = bind(_wall_flux_panel, name)
    panels["u_profile_mean"] = _profile_panel
    for name in diagnostic_names(result):
        if name in numbers or _fits_a_panel(result[name]):
            panels[name] = bind(_series_panel if name in numbers else _array_panel, name)
    return [panel for name, panel in panels.items() if name in result.variables]


def caption_of(result: xr.Dataset) -> str:
    """What the curves and the bands of the panels are."""
    if names := swept_parameters(result):
        return f"Members are coloured by {names[0]}, and their mean is dashed. {_BANDS}"
    if (count := result.sizes["sample"]) == 1:
        return _BANDS if "block" in result.dims else ""
    grey = (
        "The grey band holds 90% of the samples."
        if count > _FEW_SAMPLES
        else "Grey curves are samples."
    )
    return f"Means, with 95% confidence bands. {grey}"
