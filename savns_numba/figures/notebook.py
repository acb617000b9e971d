"""A figure that a notebook shows."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter draws a plain figure only once pyplot has been loaded, which we never do."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
