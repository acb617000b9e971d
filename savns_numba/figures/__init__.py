"""The figure of each kind of result. No display is needed."""

from __future__ import annotations

import contextlib
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..files.atomic import atomic_write, check_writable
from ..inputs.sources import as_path, checked_result, load, open_trajectory, with_sample_dimension
from ..options.types import FilePath
from ..results.tables import diagnostic_names, title_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "jpg", "gif", "mp4")


def check_figure_path(path: object, force: bool) -> Path:
    """The path, if a figure can be written there."""
    path = check_writable(path, force)
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"cannot draw to {path}; end the name in .{', .'.join(_FORMATS)}")
    return path


@contextlib.contextmanager
def _refusing_reshaped_results() -> Iterator[None]:
    """Turn the errors of drawing a result that the user has reshaped into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, StopIteration, TypeError, ValueError) as error:
        raise InputError(
            "the result lacks some of its variables or axes; plot it whole, or select members only"
        ) from error


_ENSEMBLE_STATISTICS = {
    "simulation": r".*_(mean|std|se|sample|deterministic)",
    "convergence": r"(e|order|fitted|weak|paper)_.*|seconds",
}
"""For each kind of result, a pattern for the names of its statistics over all samples."""


_PER_SAMPLE_VARIABLES = "energy", "xi", "exponents"


def _normalized_selection(result: xr.Dataset) -> xr.Dataset:
    """A result that the user has selected from, in the layout that the figures expect.

    Its samples run along `sample`, masked ones are dropped, and each statistic appears once,
    although `where` and `groupby` repeat it for each sample.
    """
    if "sample" not in (result := with_sample_dimension(result)).dims:
        return result
    if "failed_at" in result and (
        name := next((n for n in _PER_SAMPLE_VARIABLES if n in result), None)
    ):
        present = result[name].notnull() | result["failed_at"].notnull()
        result = result.isel(sample=present.any(set(present.dims) - {"sample"}).values)
    if not result.sizes["sample"]:
        raise InputError("the selection has no members; select at least one")
    pattern = _ENSEMBLE_STATISTICS.get(result.attrs["kind"], "")
    repeated = {
        name: variable.variable.isel(sample=0)
        for name, variable in result.data_vars.items()
        if re.fullmatch(pattern, str(name))
        and "sample" in variable.dims
        and name not in diagnostic_names(result)
    }
    return result.assign(repeated)


def plot(
    result: FilePath | xr.Dataset, path: FilePath | None = None, *, force: bool = False
) -> Figure:
    """Draw the standard figure of a result, and return it as a matplotlib figure.

    Args:
        result: A dataset that a study returned, or the path of a result or a trajectory.
        path: A .png, .pdf, .svg or .jpg file to save it to. A trajectory is animated if the name
            ends in .gif or .mp4.
        force: Whether to replace a file that exists.

    Example:
        >>> result = sv.simulate(sv.preset("vortex"), tau="1/3200", t_end=0.01)
        >>> figure = sv.plot(result, "vortex.png")
    """
    from . import convergence, flows, movies, studies
    from .images import NotebookFigure

    if not hasattr(result, "data_vars"):
        with open_trajectory(as_path(result)) or load(result) as opened:
            return plot(opened, path, force=force)
    result = checked_result(result)
    path = None if path is None else check_figure_path(path, force)
    draw = {
        "simulation": flows.draw,
        "convergence": convergence.draw,
        "trajectory": movies.draw_frames,
        "mlmc": studies.draw_mlmc,
        "probability": studies.draw_probability,
        "verification": studies.draw_verification,
        "lyapunov": studies.draw_lyapunov,
        "langevin": studies.draw_langevin,
    }
    figure = NotebookFigure(layout="constrained", dpi=100)
    if path is not None and (kind := path.suffix[1:].lower()) in movies.MOVIES:
        if result.attrs["kind"] != "trajectory":
            raise InputError("only a trajectory can be animated; end the name in .png")
        with atomic_write(path, force) as file, _refusing_reshaped_results():
            file.write(movies.animate(figure, _normalized_selection(result), kind))
        return figure
    with _refusing_reshaped_results():
        draw[result.attrs["kind"]](figure, _normalized_selection(result))
        room = max(120, int(11 * figure.get_figwidth()))  # In characters.
        figure.suptitle(textwrap.shorten(title_of(result), room), parse_math=False)
    if path is not None:
        with atomic_write(path, force) as file:
            figure.savefig(file, format=path.suffix[1:].lower())
    return figure
