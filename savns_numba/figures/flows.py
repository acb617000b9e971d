"""The figure of a simulation: vorticity above, and series below."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..inputs.sources import domain_of
from ..kernels.jit.compiling import Array
from ..results.statistics import confidence_factor, good_samples, series_statistics
from ..results.tables import auxiliary_symbols, diagnostic_names
from .images import colour_limit, image_style, on_pixels

_MOST_SNAPSHOTS = 5
_MOST_PROBES = 4
_Panel = Callable[[Axes, xr.Dataset], None]


def _draw_row(
    figure: FigureBase, axes: Sequence[Axes], field: xr.DataArray, label: str, limit: float
) -> None:
    """Draw one field at each snapshot, with a shared colour bar."""
    signed = not str(field.name).endswith("_std")
    for ax, snapshot in zip(axes, field, strict=True):
        image = ax.imshow(snapshot.values.T, **image_style(field, limit))
        cell = ax.get_subplotspec()
        assert cell is not None
        ax.set_title(f"t = {float(snapshot['snapshot']):g}" if cell.is_first_row() else "")
        ax.set_xlabel("x" if cell.is_last_row() else "")
        ax.tick_params(labelleft=ax is axes[0], labelbottom=cell.is_last_row())
    axes[0].set_ylabel("y")
    figure.colorbar(image, ax=list(axes), label=label, extend="both" if signed else "max", pad=0.02)


def _draw_fields(figure: FigureBase, fields: xr.Dataset, labels: dict[str, str]) -> None:
    """Draw a row for each field, or all fields in one row if there is one snapshot."""
    count = fields.sizes["snapshot"]
    axes = figure.subplots(
        *((len(labels), count) if count > 1 else (1, len(labels))), squeeze=False
    )
    vorticities = [name for name in labels if name in ("vorticity_mean", "vorticity_deterministic")]
    shared = max(colour_limit(fields[name]) for name in vorticities)
    for row, (name, label) in zip(axes if count > 1 else axes.T, labels.items(), strict=True):
        limit = shared if name in vorticities else colour_limit(fields[name])
        _draw_row(figure, row, fields[name], label, limit)


def _draw_band(ax: Axes, x: Array, mean: Array, margin: Array, label: str | None = None) -> None:
    (line,) = ax.plot(x, mean, label=label)
    low, high = mean - margin, mean + margin
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.3, linewidth=0)


def _draw_mean_series(
    ax: Axes, result: xr.Dataset, labels: dict[str, str], shift: float = 0.0
) -> None:
    """Draw the means of series, less `shift`, with their 95% confidence bands."""
    student = confidence_factor(good_samples(result))
    for name, label in labels.items():
        mean, error = series_statistics(result, name)
        _draw_band(ax, result["time"].values, mean - shift, student * error, label)
    ax.set_xlabel("t")


def _series_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    _draw_mean_series(ax, result, {name: name})
    ax.set_ylabel(name.replace("_", " "))
    mean, _ = series_statistics(result, name)
    is_rounding = name in diagnostic_names(result) and mean.min() < 1e-12 * mean.max()
    if 0 < 50 * mean.min() < mean.max() and not is_rounding:
        ax.set_yscale("log")


def _auxiliary_panel(ax: Axes, result: xr.Dataset) -> None:
    _draw_mean_series(
        ax, result, {name: f"{s} − 1" for name, s in auxiliary_symbols(result).items()}, 1.0
    )
    ax.set_ylabel("auxiliary variables")
    ax.ticklabel_format(axis="y", scilimits=(-2, 2))
    ax.legend()


def _budget_panel(ax: Axes, result: xr.Dataset) -> None:
    names = [str(name) for name in result if str(name).endswith(("_injection", "_dissipation"))]
    names = [name for name in names if name not in diagnostic_names(result)]
    _draw_mean_series(
        ax, result, {name: name.replace("_", " ") for name in names if result[name].any()}
    )
    time, (residual, _) = result["time"].values, series_statistics(result, "energy_residual")
    ax.plot(time, np.gradient(residual, time), "k:", label="unexplained")
    ax.set_ylabel("energy per unit time")
    ax.legend(fontsize="x-small")


def _probe_panel(ax: Axes, result: xr.Dataset) -> None:
    student = confidence_factor(good_samples(result))
    for name in "uv":
        mean, error = series_statistics(result, f"{name}_probe")
        for i in range(min(mean.shape[1], _MOST_PROBES)):
            point = f"({float(result['probe_x'][i]):g}, {float(result['probe_y'][i]):g})"
            _draw_band(ax, result["time"].values, mean[:, i], student * error[:, i], name + point)
    ax.set(xlabel="t", ylabel="velocity at the probes")
    ax.legend(fontsize="x-small")


def _spectrum_panel(ax: Axes, result: xr.Dataset) -> None:
    spectrum = result["spectrum_mean"][-1, 1:]
    if (spectrum > 0).any():
        ax.loglog(spectrum["wavenumber"], spectrum.where(spectrum > 1e-16 * spectrum.max()))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel="k", ylabel=f"E(k) at t = {float(spectrum['snapshot']):g}")


def _flux_panel(name: str, ax: Axes, result: xr.Dataset) -> None:
    flux = result[f"{name}_flux_mean"][:, 1:]
    ax.semilogx(flux["wavenumber"], flux.mean("snapshot"))
    ax.axhline(0, color="grey", linewidth=0.5)
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel="k", ylabel=f"{name} flux to higher k")


def _wall_flux_panel(ax: Axes, result: xr.Dataset) -> None:
    (mean, error) = series_statistics(result, "scalar_flux")
    student = confidence_factor(good_samples(result))
    for i, wall in enumerate(result["wall"].values):
        _draw_band(ax, result["time"].values, mean[:, i], student * error[:, i], str(wall))
    ax.set(xlabel="t", ylabel="scalar flux into the fluid")
    ax.legend(fontsize="x-small")


def _profile_panel(ax: Axes, result: xr.Dataset) -> None:
    name = "scalar" if "scalar_profile_mean" in result else "u"
    profile = result[f"{name}_profile_mean"][-1]
    ax.plot(profile, profile["y"])
    ax.locator_params("x", nbins=4)  # A temperature in kelvin has long labels.
    ax.set(xlabel=f"mean {name} at t = {float(profile['snapshot']):g}", ylabel="y")


def _panels(result: xr.Dataset) -> list[_Panel]:
    """The functions that draw the panels for which the result has the variables."""
    panels: dict[str, _Panel] = {
        name: functools.partial(_series_panel, name) for name in ("energy", "enstrophy")
    }
    if auxiliary_symbols(result):
        panels["xi"] = _auxiliary_panel
    panels |= {"energy_residual": _budget_panel, "u_probe": _probe_panel}
    panels["spectrum_mean"] = _spectrum_panel
    for name in ("energy", "enstrophy"):
        panels[f"{name}_flux_mean"] = functools.partial(_flux_panel, name)
    panels |= {"scalar_variance": functools.partial(_series_panel, "scalar_variance")}
    panels |= {"scalar_flux": _wall_flux_panel, "u_profile_mean": _profile_panel}
    panels |= {name: functools.partial(_series_panel, name) for name in diagnostic_names(result)}
    return [panel for name, panel in panels.items() if name in result]


def _draw_series(figure: FigureBase, result: xr.Dataset, rows: int) -> None:
    panels = _panels(result)
    for i, panel in enumerate(panels):
        panel(figure.add_subplot(rows, -(-len(panels) // rows), i + 1), result)
    if result.sizes["sample"] > 1:
        figure.suptitle("Means, with 95% confidence bands", fontsize="medium")


def _runs_along(variable: xr.DataArray, dimension: str) -> bool:
    """Whether a variable had the dimension "sample" or "snapshot" before a selection dropped it."""
    is_statistic = str(variable.name).endswith(("_mean", "_std", "_deterministic"))
    is_series = "time" in variable.dims or variable.name == "failed_at"
    return is_statistic if dimension == "snapshot" else is_series


def draw(figure: Figure, result: xr.Dataset) -> None:
    """Draw a simulation: the mean vorticity beside the noiseless flow or the spread, then the
    series.
    """
    for name in ("sample", "snapshot"):  # A selection may have dropped these dimensions.
        if name not in result.dims:
            along = [n for n in result.data_vars if _runs_along(result[n], name)]
            result = result.assign({n: result[n].expand_dims(name) for n in along})
    result, count = result.transpose("sample", "snapshot", "time", ...), result.attrs["samples"]
    every = "" if count == result.sizes["sample"] else "all "
    mean = f", mean of {every}{count}" if count > 1 else ""
    labels = {"vorticity_mean": f"vorticity{mean}"}
    if "vorticity_deterministic" in result:
        labels = {"vorticity_deterministic": "vorticity, no noise"} | labels
    elif (result["vorticity_std"] > 0).any():
        labels["vorticity_std"] = "vorticity, std. dev."
    if "scalar_mean" in result:
        labels["scalar_mean"] = f"scalar{mean}"
    picks = np.unique(np.linspace(0, result.sizes["snapshot"] - 1, _MOST_SNAPSHOTS).round())
    fields = on_pixels(result[list(labels)].isel(snapshot=picks.astype(int)))
    snapshots, (width, height) = fields.sizes["snapshot"], domain_of(result).size
    row = (
        np.clip(9.6 / (snapshots if snapshots > 1 else len(labels)) * height / width, 1, 3.4) + 0.6
    )
    top = row * (len(labels) if snapshots > 1 else 1)
    rows = -(-len(_panels(result)) // 4)
    figure.set_size_inches(12, top + 0.4 + 2.8 * rows)
    above, below = figure.subfigures(2, 1, height_ratios=[top, 2.8 * rows], squeeze=False).flat
    used = min(11.9, (snapshots if snapshots > 1 else len(labels)) * (row * width / height + 1))
    _, middle, _ = above.subfigures(1, 3, width_ratios=[6 - used / 2, used, 6 - used / 2])
    _draw_fields(middle, fields, labels)
    _draw_series(below, result, rows)
