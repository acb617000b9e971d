"""The types of the public arguments that take several forms."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr

FilePath: TypeAlias = str | os.PathLike[str]

Number: TypeAlias = float | str
"""A number, or text such as "1/3200" or "2*pi"."""

Numbers: TypeAlias = Sequence[Number] | ArrayLike

Modes: TypeAlias = int | str | Sequence[int]
"""The points along both axes, or along each."""

Quantity: TypeAlias = str | Callable[..., float]
"""An expression or a name, or a function of one sample's fields."""

Diagnostics: TypeAlias = Mapping[str, Quantity]

Fields: TypeAlias = "ArrayLike | xr.Dataset"
"""Values on the grid, which may be labelled with their axes."""

ExactVelocity: TypeAlias = Sequence[Number] | Callable[..., Sequence[ArrayLike]]
