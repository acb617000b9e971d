"""The figure of a simulation: fields above, and the panels of its series and spectra below."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..inputs.sources import domain_of
from ..results.tables import scalar_names
from .images import colour_limit, image_style, on_pixels
from .panels import caption_of, panels_of

_MOST_SNAPSHOTS = 5
_VORTICITIES = "vorticity_sample", "vorticity_mean", "vorticity_deterministic"  # On one scale.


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


def _draw_particles(axes: Sequence[Axes], result: xr.Dataset, times: xr.DataArray) -> None:
    """Draw the first sample's particles at each snapshot, wrapped into the domain."""
    domain = domain_of(result)
    for ax, time in zip(axes, times.values, strict=True):
        now = result.isel(sample=0).sel(time=time, method="nearest")
        x, y = (
            origin + (now[f"particle_{name}"].values - origin) % (size * (1 + 1e-12))
            for name, origin, size in zip("xy", domain.origin, domain.size, strict=True)
        )
        ax.set_autoscale_on(False)
        ax.scatter(x, y, s=np.clip(600 / x.size, 0.3, 12), c="black", linewidths=0)


def _draw_fields(
    figure: FigureBase, fields: xr.Dataset, labels: dict[str, str], result: xr.Dataset
) -> None:
    """Draw a row for each field, or all fields in one row if there is one snapshot."""
    count = fields.sizes["snapshot"]
    axes = figure.subplots(
        *((len(labels), count) if count > 1 else (1, len(labels))), squeeze=False
    )
    vorticities = [name for name in labels if name in _VORTICITIES]
    shared = max(colour_limit(fields[name]) for name in vorticities)
    for row, (name, label) in zip(axes if count > 1 else axes.T, labels.items(), strict=True):
        limit = shared if name in vorticities else colour_limit(fields[name])
        _draw_row(figure, row, fields[name], label, limit)
        has_particles = "particle_x" in result and "particle_y" in result
        if has_particles and name == next(n for n in labels if n != "vorticity_deterministic"):
            _draw_particles(row, result, fields["snapshot"])


def _draw_panels(figure: FigureBase, result: xr.Dataset, rows: int) -> None:
    panels = panels_of(result)
    for i, panel in enumerate(panels):
        panel(figure.add_subplot(rows, -(-len(panels) // rows), i + 1), result)
    if caption := caption_of(result):
        figure.suptitle(caption, fontsize="medium", parse_math=False)


def _runs_along(variable: xr.DataArray, dimension: str) -> bool:
    """Whether a variable had the dimension "sample" or "snapshot" before a selection dropped it."""
    if dimension == "sample":
        return "time" in variable.dims or variable.name == "failed_at"
    endings = "_mean", "_std", "_se", "_sample", "_deterministic"
    return str(variable.name).endswith(endings) and "time" not in variable.dims


def _shown_fields(result: xr.Dataset) -> dict[str, str]:
    """The fields to draw, with their labels. A mean that is mostly sampling error is no flow."""
    count, is_compared = result.attrs["samples"], "vorticity_deterministic" in result
    shows_sample = "vorticity_sample" in result and not is_compared
    every = "" if count == result.sizes["sample"] else "all "
    mean = f", mean of {every}{count}" if count > 1 else ""
    first = f"first of all {count}" if every else "first sample"
    signal, scatter = ((result[f"vorticity_{kind}"][-1] ** 2).sum() for kind in ("mean", "std"))
    shows_mean = not shows_sample or count * signal > 3 * scatter
    labels = {"vorticity_deterministic": "vorticity, no noise"}
    if shows_sample:
        labels["vorticity_sample"] = f"vorticity, {first}"
    if shows_mean:
        labels["vorticity_mean"] = f"vorticity{mean}"
    if shows_mean and scatter > 0 and not is_compared:
        labels["vorticity_std"] = "vorticity, std. dev."
    for name in scalar_names(result):
        labels |= (
            {f"{name}_mean": name + mean} if shows_mean else {f"{name}_sample": f"{name}, {first}"}
        )
    return {name: label for name, label in labels.items() if name in result}


def draw(figure: Figure, result: xr.Dataset) -> None:
    """Draw a simulation."""
    for name in ("sample", "snapshot"):  # A selection may have dropped these dimensions.
        if name not in result.dims:
            along = [n for n in result.data_vars if _runs_along(result[n], name)]
            result = result.assign({n: result[n].expand_dims(name) for n in along})
    result = result.transpose("sample", "snapshot", "time", ...)
    labels = _shown_fields(result)
    picks = np.unique(np.linspace(0, result.sizes["snapshot"] - 1, _MOST_SNAPSHOTS).round())
    fields = on_pixels(result[list(labels)].isel(snapshot=picks.astype(int)))
    snapshots, (width, height) = fields.sizes["snapshot"], domain_of(result).size
    row = (
        np.clip(9.6 / (snapshots if snapshots > 1 else len(labels)) * height / width, 1, 3.4) + 0.6
    )
    top = row * (len(labels) if snapshots > 1 else 1)
    rows = -(-len(panels_of(result)) // 4)
    figure.set_size_inches(12, top + 0.4 + 3 * rows)
    above, below = figure.subfigures(2, 1, height_ratios=[top, 3 * rows], squeeze=False).flat
    used = min(11.9, (snapshots if snapshots > 1 else len(labels)) * (row * width / height + 1))
    _, middle, _ = above.subfigures(1, 3, width_ratios=[6 - used / 2, used, 6 - used / 2])
    _draw_fields(middle, fields, labels, result)
    _draw_panels(below, result, rows)
