"""Fields that say where their values lie, and their values elsewhere."""

from .axes import components_of, from_labelled, point_pairs, with_labels
from .grids import GridField, grid_field, regridded, within_walls
from .values import complete, real_array

__all__ = [
    "GridField",
    "complete",
    "components_of",
    "from_labelled",
    "grid_field",
    "point_pairs",
    "real_array",
    "regridded",
    "with_labels",
    "within_walls",
]
