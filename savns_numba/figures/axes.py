"""What the axes of several figures share."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike


def legend_above(ax: Axes, columns: int = 1) -> None:
    """Put a legend of the labelled curves above the axes, where it can cover none."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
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
