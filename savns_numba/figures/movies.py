"""A trajectory's first samples, as an animation or as a few frames."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..errors import InputError
from ..results.tables import scalar_names
from .images import image_style, on_pixels

MOVIES = {"gif": "pillow", "mp4": "ffmpeg"}

_MOST_SAMPLES, _MOST_FRAMES, _STILLS = 3, 200, 5
_PREFERRED_VARIABLES = (
    "vorticity",
    "stream_function",
    "u",
    "v",
    "p",
    "p_integral",
    "noise_u",
)


def _select_frames(trajectory: xr.Dataset, most: int) -> xr.DataArray:
    """At most `most` frames of the preferred variable, on a uniform grid. No others are read."""
    names = *scalar_names(trajectory), *_PREFERRED_VARIABLES
    if (name := next((n for n in names if n in trajectory), None)) is None:
        raise InputError("the trajectory has no field to draw; add one to its variables")
    fields = trajectory[[name]]
    fields = fields.expand_dims([dim for dim in ("sample", "time") if dim not in fields.dims])
    times = np.unique(np.linspace(0, fields.sizes["time"] - 1, most).round().astype(int))
    fields = fields.isel(sample=slice(_MOST_SAMPLES), time=times).transpose(
        "sample", "time", "x", "y"
    )
    return on_pixels(fields)[name].assign_coords(time=fields["time"])


def _draw_images(
    figure: Figure, axes: np.ndarray, frames: xr.DataArray, shown: Iterable[xr.DataArray]
) -> list[AxesImage]:
    """Draw the `shown` frames, one on each of the axes, on the colour scale of all `frames`."""
    style = image_style(frames)
    images = [
        ax.imshow(frame.values.T, **style) for ax, frame in zip(axes.flat, shown, strict=True)
    ]
    for ax in axes.flat:
        ax.label_outer()
    figure.colorbar(images[0], ax=list(axes.flat), label=str(frames.name), shrink=0.8)
    return images


def _aspect(frames: xr.DataArray) -> float:
    return float(np.clip(np.ptp(frames["y"].values) / np.ptp(frames["x"].values), 0.3, 2))


def draw_frames(figure: Figure, trajectory: xr.Dataset) -> None:
    """Draw a trajectory with a row for each sample and a column for each of a few times."""
    frames = _select_frames(trajectory, _STILLS)
    rows, columns = frames.shape[:2]
    figure.set_size_inches(max(2.2 * columns + 1.5, 8), 2.2 * rows * _aspect(frames) + 1)
    axes = figure.subplots(rows, columns, squeeze=False)
    _draw_images(figure, axes, frames, (frame for sample in frames for frame in sample))
    for ax, time in zip(axes[0], frames["time"].values, strict=True):
        ax.set_title(f"t = {time:g}")
    for ax, sample in zip(axes[:, 0], frames["sample"].values, strict=True):
        ax.set_ylabel(f"sample {sample}")


def animate(figure: Figure, trajectory: xr.Dataset, kind: str) -> bytes:
    """The bytes of a movie of a trajectory. `kind` is a key of `MOVIES`."""
    from matplotlib import animation

    if not animation.writers.is_available(MOVIES[kind]):
        raise InputError(
            f"a .{kind} file needs {MOVIES[kind]}; install that, or end the name in .gif"
        )
    frames = _select_frames(trajectory, _MOST_FRAMES)
    figure.set_size_inches(3 * len(frames) + 1.4, 3 * _aspect(frames) + 0.6)
    axes = figure.subplots(1, len(frames), squeeze=False)
    images = _draw_images(figure, axes, frames, frames[:, 0])
    writer = animation.writers[MOVIES[kind]](fps=15)
    with tempfile.TemporaryDirectory() as folder:
        with writer.saving(figure, path := Path(folder, f"movie.{kind}"), dpi=80):
            for j, time in enumerate(frames["time"].values):
                for image, sample in zip(images, frames, strict=True):
                    image.set_data(sample.values[j].T)
                    image.axes.set_title(
                        f"sample {int(sample['sample'])}, t = {time:g}", fontsize="medium"
                    )
                writer.grab_frame()
                figure.set_layout_engine("none")  # The panels stay where the first frame put them.
        return path.read_bytes()
