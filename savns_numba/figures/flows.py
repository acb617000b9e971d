"""The figure of a simulation: vorticity above, and series below."""

from typing import Any

import numpy as np
import xarray as xr

from ..problem.domains import Periodic
from ..problem.sources import domain_of
from ..results.interpolation import interpolate
from ..results.statistics import confidence_factor
from ..results.tables import good_samples, series_statistics

_MOST_SNAPSHOTS = 5
_MOST_PROBES = 4
_PIXELS = 240


def _uniform(result: xr.Dataset, names: list[str]) -> xr.Dataset:
    domain = domain_of(result)
    shots = np.unique(np.linspace(0, result.sizes["snapshot"] - 1, _MOST_SNAPSHOTS).round())
    x, y = (
        np.linspace(low, low + length, max(_PIXELS, n) + isinstance(domain, Periodic))
        for low, length, n in zip(domain.origin, domain.size, domain.modes, strict=True)
    )
    return interpolate(result[names].isel(snapshot=shots.astype(int)), x, y)


def _draw_row(figure: Any, axes: Any, field: xr.DataArray, label: str, limit: float) -> None:
    signed = not str(field.name).endswith("_std")
    extent = [float(field[name][end]) for name in "xy" for end in (0, -1)]
    for ax, shot in zip(axes, field, strict=True):
        image = ax.imshow(
            shot.values.T,
            origin="lower",
            extent=extent,
            cmap="RdBu_r" if signed else "viridis",
            vmin=-limit if signed else 0,
            vmax=limit,
        )
        place = ax.get_subplotspec()
        ax.set_title(f"t = {float(shot['snapshot']):g}" if place.is_first_row() else "")
        ax.set_xlabel("x" if place.is_last_row() else "")
        ax.tick_params(labelleft=ax is axes[0], labelbottom=place.is_last_row())
    axes[0].set_ylabel("y")
    figure.colorbar(image, ax=list(axes), label=label, extend="both" if signed else "max", pad=0.02)


def _limit(field: xr.DataArray) -> float:
    """Nearly the largest magnitude, so that a singular corner does not wash out the rest."""
    return float(np.quantile(np.nan_to_num(np.abs(field.values)), 0.99)) or 1.0


def _draw_vorticity(figure: Any, fields: xr.Dataset, labels: dict[str, str]) -> None:
    count = fields.sizes["snapshot"]
    axes = figure.subplots(
        *((len(labels), count) if count > 1 else (1, len(labels))), squeeze=False
    )
    shared = max(_limit(fields[name]) for name in labels if name != "vorticity_std")
    for row, (name, label) in zip(axes if count > 1 else axes.T, labels.items(), strict=True):
        limit = _limit(fields[name]) if name == "vorticity_std" else shared
        _draw_row(figure, row, fields[name], label, limit)


def _band(ax: Any, x: Any, mean: Any, margin: Any, label: str | None = None) -> None:
    (line,) = ax.plot(x, mean, label=label)
    low, high = mean - margin, mean + margin
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.3, linewidth=0)


def _draw_series(figure: Any, result: xr.Dataset) -> None:
    axes = list(figure.subplots(1, 3 + ("u_probe" in result) + ("spectrum_mean" in result)))
    time, student = result["time"].values, confidence_factor(good_samples(result))
    for name in ("energy", "enstrophy"):
        mean, error = series_statistics(result, name)
        _band(ax := axes.pop(0), time, mean, student * error)
        ax.set(xlabel="t", ylabel=name)
        if 0 < 50 * mean.min() < mean.max():
            ax.set_yscale("log")
    ax = axes.pop(0)
    for name, label in (("xi", "ξ − 1"), ("eta", "η − 1")):
        mean, error = series_statistics(result, name)
        _band(ax, time, mean - 1, student * error, label)
    ax.set(xlabel="t", ylabel="auxiliary variables")
    ax.ticklabel_format(axis="y", scilimits=(-2, 2))
    ax.legend()
    if "u_probe" in result:
        ax = axes.pop(0)
        for name in "uv":
            mean, error = series_statistics(result, f"{name}_probe")
            for i in range(min(mean.shape[1], _MOST_PROBES)):
                point = f"({float(result['probe_x'][i]):g}, {float(result['probe_y'][i]):g})"
                _band(ax, time, mean[:, i], student * error[:, i], name + point)
        ax.set(xlabel="t", ylabel="velocity at the probes")
        ax.legend(fontsize="x-small")
    if "spectrum_mean" in result:
        ax, spectrum = axes.pop(0), result["spectrum_mean"][-1, 1:]
        if (spectrum > 0).any():
            ax.loglog(spectrum["wavenumber"], spectrum.where(spectrum > 1e-16 * spectrum.max()))
        ax.set(xlabel="k", ylabel=f"E(k) at t = {float(spectrum['snapshot']):g}")
    if result.sizes["sample"] > 1:
        figure.suptitle("Means, with 95% confidence bands", fontsize="medium")


def _runs_along(variable: xr.DataArray, dimension: str) -> bool:
    is_statistic = str(variable.name).endswith(("_mean", "_std", "_deterministic"))
    return (
        is_statistic
        if dimension == "snapshot"
        else "time" in variable.dims or variable.name == "failed_at"
    )


def draw(figure: Any, result: xr.Dataset) -> None:
    """The mean vorticity, with the deterministic flow if the result has it, else its spread."""
    for name in ("sample", "snapshot"):  # A selection may have dropped these, or turned any.
        if name not in result.dims:
            along = [n for n in result.data_vars if _runs_along(result[n], name)]
            result = result.assign({n: result[n].expand_dims(name) for n in along})
    result, count = result.transpose("sample", "snapshot", "time", ...), result.attrs["samples"]
    labels = {"vorticity_mean": f"vorticity, mean of {count}" if count > 1 else "vorticity"}
    if "vorticity_deterministic" in result:
        labels = {"vorticity_deterministic": "vorticity, no noise"} | labels
    elif (result["vorticity_std"] > 0).any():
        labels["vorticity_std"] = "vorticity, standard deviation"
    fields = _uniform(result, list(labels))
    shots, (width, height) = fields.sizes["snapshot"], domain_of(result).size
    row = np.clip(9.6 / shots * height / width, 1, 3.4) + 0.6
    top = row * (len(labels) if shots > 1 else 1)
    figure.set_size_inches(12, top + 3.2)
    above, below = figure.subfigures(2, 1, height_ratios=[top, 2.8])
    used = min(11.9, (shots if shots > 1 else len(labels)) * (row * width / height + 1))
    _, middle, _ = above.subfigures(1, 3, width_ratios=[6 - used / 2, used, 6 - used / 2])
    _draw_vorticity(middle, fields, labels)
    _draw_series(below, result)
