"""Gaussian random starts with a given spectrum."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels.inputs.arguments import real
from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.multiplier import tree_of
from ..kernels.inputs.signatures import checked_function
from ..kernels.jit.compiling import Array
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.terms.sine_modes import shell_numbers
from .fields import point_values

_MOST_SHAPES = 1025  # Along each axis. The energy is shared among all, whatever the grid.


def checked_spectrum(spectrum: Any) -> Any:
    """An expression in k, or a function of it."""
    with about("spectrum"):
        if callable(spectrum):
            return checked_function(spectrum, "k")
        tree = tree_of(spectrum, "k")
    return tree if isinstance(tree, float) else spectrum


def spectrum_values(spectrum: Any, k: Array) -> Array:
    """The spectrum at wavenumbers above 0."""
    with about("spectrum"):
        values = point_values(spectrum, {"k": k})
        if (values < 0).any() or not values.any():
            raise InputError("it must be nowhere negative, and positive at some k = 2πn/size")
    return values


@dataclass(frozen=True)
class RandomField:
    """A Gaussian initial velocity, free of divergence and drawn anew for each sample.

    spectrum: the shape of E(k), as an expression in the angular wavenumber k or a function of it.
    energy: the mean of ½∫|u|², over all wavenumbers. A finer grid keeps each sample's large scales
        and adds small ones.

    Between walls the stream function is a sine series times the first sine, which brings the flow
    to rest there. Its spectrum is then E(k) only roughly.
    """

    spectrum: Any
    energy: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "spectrum", checked_spectrum(self.spectrum))
        object.__setattr__(self, "energy", real("energy", self.energy, 0))


class _Shapes(NamedTuple):
    """The factors of ψ along one axis, with the mean squares of them and of their slopes."""

    values: Array  # [point, shape], of those that the grid holds.
    wavenumbers: Array
    squares: Array
    slopes: Array


def _shapes(domain: Rectangle, axis: int) -> _Shapes:
    j, length, reach = np.arange(_MOST_SHAPES), domain.size[axis], domain.reaches()[axis]
    s = ((domain.x, domain.y)[axis][:, None] - domain.origin[axis]) / length
    if reach is not None:
        k, held = 2 * np.pi * ((j + 1) // 2) / length, j[: 2 * reach + 1]
        waves = np.cos(k[held] * length * s - np.pi / 2 * (held % 2))
        return _Shapes(waves * np.where(held, np.sqrt(2), 1), k, np.ones(len(j)), k**2)
    # sin(πs)·sin(aπs) is half the difference of two cosines, of which the first is 1 for a = 1.
    a, held = j + 1, j[: max(1, domain.modes[axis] // 2 - 3)] + 1
    slopes = (np.pi / length) ** 2 * ((a - 1) ** 2 + (a + 1) ** 2) / 8
    values = np.sin(np.pi * s) * np.sin(np.pi * held * s)
    return _Shapes(values, np.pi * a / length, np.where(a == 1, 3 / 8, 1 / 4), slopes)


class RandomStream:
    """Draws the stream function of a `RandomField` on one grid."""

    def __init__(self, field: RandomField, domain: Rectangle) -> None:
        x, y = self._shapes = _shapes(domain, 0), _shapes(domain, 1)
        k = np.hypot(x.wavenumbers[:, None], y.wavenumbers)
        energies, moving = np.zeros_like(k), k > 0
        energies[moving] = spectrum_values(field.spectrum, k[moving]) / k[moving]
        energies /= energies.sum()
        held = np.s_[: x.values.shape[1], : y.values.shape[1]]
        norms = (np.outer(x.slopes, y.squares) + np.outer(x.squares, y.slopes)) * math.prod(
            domain.size
        )
        self._amplitudes = np.sqrt(2 * field.energy * energies / np.where(moving, norms, 1))[held]
        self._order = shell_numbers(*np.indices(self._amplitudes.shape))
        self.lost = math.sqrt(max(1 - energies[held].sum(), 0))
        """The share of the norm that lies beyond the grid."""

    def draw(self, rng: np.random.Generator) -> Array:
        """ψ on the grid."""
        normals = rng.standard_normal(self._order.max() + 1)[self._order]
        return self._shapes[0].values @ (self._amplitudes * normals) @ self._shapes[1].values.T
