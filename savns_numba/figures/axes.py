"""What the axes of several figures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike


def legend_above(ax: Axes, columns: int = 1) -> None:
    """Put a legend of the labelled curves above the axes, where it can cover none."""
    if ax.get_legend_handles_labels()[0]:
        (ticks := ax.yaxis.get_major_formatter()).set_locs(list(ax.get_yticks()))
        lift = 0.17 if ticks.get_offset() else 0  # In inches, over a factor such as 1e-5.
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            bbox_transform=ax.transAxes + ScaledTranslation(0, lift, ax.figure.dpi_scale_trans),
            borderaxespad=0.1,
            ncols=columns,
            columnspacing=0.8,
            handlelength=1.2,
            handletextpad=0.4,
            fontsize="x-small",
            frameon=False,
        )


def log_if_positive(ax: Axes, values: ArrayLike) -> None:
    """Give the axes a logarithmic y, unless that would show none of the values."""
    if (np.asarray(values) > 0).any():
        ax.set_yscale("log")
