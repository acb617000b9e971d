"""The types of the public arguments that take several forms, and of a result's variables."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr


class SupportsArray(Protocol):
    """A NumPy, pandas or xarray object.

    Beside a `Sequence`, `ArrayLike` would keep mypy from accepting a mixed list such as ["x", 0].
    """

    def __array__(self) -> ArrayLike: ...


FilePath: TypeAlias = str | os.PathLike[str]

Number: TypeAlias = float | str
"""A number, or text such as "1/3200" or "2*pi"."""

Numbers: TypeAlias = Sequence[Number] | ArrayLike
Coefficient: TypeAlias = float | str
"""A number, or an expression that may name parameters, such as "1/Re"."""
Pair: TypeAlias = Number | Sequence[Number] | SupportsArray
"""One number for both axes, or one for x and one for y."""
Walls: TypeAlias = str | Sequence[str] | Mapping[str, str]
"""The kind of all walls, of each in order, or of some by name."""
Profile: TypeAlias = Coefficient | Callable[..., ArrayLike]
"""A function of one variable, such as a lid's speed or a spectrum: an expression or a callable."""
ScalarInput: TypeAlias = Coefficient | ArrayLike | Callable[..., ArrayLike]
"""A scalar field: a number, an expression, an array (which may be labelled) or a function."""
VectorInput: TypeAlias = (
    Sequence[ScalarInput] | SupportsArray | Callable[..., Sequence[ArrayLike] | ArrayLike]
)
"""A vector field: two scalar fields, an array of both, or a function that returns both."""

Modes: TypeAlias = int | str | Sequence[int]
"""The points along both axes, or along each."""

Quantity: TypeAlias = str | Callable[..., ArrayLike]
"""An expression or a name, or a function of one sample's fields."""

Diagnostics: TypeAlias = Mapping[str, str | Callable[..., ArrayLike]]

Fields: TypeAlias = "ArrayLike | xr.Dataset"
"""Values on the grid, which may be labelled with their axes."""

ExactVelocity: TypeAlias = Sequence[Number] | Callable[..., Sequence[ArrayLike]]


Variables: TypeAlias = dict[str, tuple[Sequence[str], object, str]]
"""The variables of a result by name, each with its dimensions, its values and its long name."""


ParameterInput: TypeAlias = ScalarInput | Sequence[ScalarInput]
"""A parameter: one value or field for all samples, one for each, or a function that draws them."""

Increments: TypeAlias = ArrayLike | tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, int]
"""Brownian increments, alone or with their Lévy areas and the levels of those."""

SchemeInput: TypeAlias = str | Callable[..., object]
"""The name of a scheme, or a user's function (grid, u, increments, tau)."""
