"""Fields as images, and a figure that notebooks display as an image."""

import io
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..inputs.sources import domain_of
from ..results.interpolation import interpolate

_PIXELS = 240


def on_pixels(fields: xr.Dataset) -> xr.Dataset:
    """The fields of a result, interpolated to a uniform grid."""
    domain = domain_of(fields)
    axes = zip(domain.origin, domain.size, domain.modes, domain.reaches(), strict=True)
    x, y = (np.linspace(a, a + size, max(_PIXELS, n) + (k is not None)) for a, size, n, k in axes)
    return interpolate(fields, x, y)


def colour_limit(field: xr.DataArray) -> float:
    """The 99th percentile of a field's magnitude, so that no singular corner sets the scale."""
    return float(np.quantile(np.nan_to_num(np.abs(field.values)), 0.99)) or 1.0


def image_style(field: xr.DataArray, limit: float | None = None) -> dict[str, Any]:
    """The arguments of `imshow` for a field."""
    name, limit = str(field.name), limit or colour_limit(field)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if name.endswith("_std"):
        style |= {"cmap": "viridis", "vmin": 0}
    elif name.startswith("scalar") or "carried scalar" in field.attrs.get("long_name", ""):
        style = {"cmap": "inferno", "vmin": float(field.min()), "vmax": float(field.max())}
    extent = [float(field[axis][end]) for axis in "xy" for end in (0, -1)]
    return style | {"origin": "lower", "extent": extent}


class NotebookFigure(Figure):
    """A figure that Jupyter displays.

    It shows a plain one only with pyplot, which we never load.
    """

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
