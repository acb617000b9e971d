"""Gaussian random starts with a given spectrum."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, about
from ..expressions.forms import checked_expression
from ..expressions.parametric import amount
from ..expressions.signatures import checked_function
from ..kernels.jit.compiling import Array, Indices
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.terms.sine_modes import shell_numbers
from .fields import point_values

_NEAR_SHAPES = 1025  # Along each axis.
_NEGLIGIBLE = 0.02  # Of the energy. It changes the velocity by 1%.

_SINGLE_WAVES = 1025  # As many as the finest grid holds.
_OCTAVE = 70  # Bands.
_BAND_EDGES = (_SINGLE_WAVES - 0.5) * 2 ** (np.arange(6 * _OCTAVE + 1) / _OCTAVE)
"""Shorter waves are summed in bands, which go on to waves that are 64 times shorter."""


def checked_spectrum(spectrum: Any) -> Any:
    """An expression in k, or a function of it."""
    with about("spectrum"):
        if callable(spectrum):
            return checked_function(spectrum, "k")
        return checked_expression(spectrum, "k")


def spectrum_values(spectrum: Any, k: Array) -> Array:
    """The spectrum at wavenumbers above 0."""
    with about("spectrum"):
        values = point_values(spectrum, {"k": k})
        if (values < 0).any() or not values.any():
            raise InputError("it must be nowhere negative, and positive at some k = 2πn/size")
    return values


@dataclass(frozen=True)
class RandomField:
    """A Gaussian start without divergence, which is drawn anew for each sample.

    A finer grid keeps each sample's large scales and adds small ones. Between walls the stream
    function is a sine series times the first sine, which brings the flow to rest there. Its
    spectrum is then E(k) only roughly.

    Args:
        spectrum: The shape of the energy spectrum E(k), as an expression in the angular wavenumber
            k (1/length) or a function of it.
        energy: The mean of ½∫(u² + v²) over the domain (length⁴/time²). It is met within 2%, if the
            grid holds all wavenumbers.

    Example:
        >>> start = sv.RandomField("k^4 * exp(-k^2/8)", energy=1)
    """

    spectrum: Any
    energy: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "spectrum", checked_spectrum(self.spectrum))
        object.__setattr__(self, "energy", amount("energy", self.energy, 0))


class _Shapes(NamedTuple):
    """The factors of ψ along one axis, with the mean squares of them and of their slopes."""

    values: Array  # [point, shape], of those that the grid holds.
    squares: Array
    slopes: Array
    waves: Indices  # For each shape that any grid holds, its place among the wavenumbers.
    wavenumbers: Array  # Of the single waves, and then of the bands.
    counts: Array  # The shapes that each of those stands for.


def _shapes(domain: Rectangle, axis: int) -> _Shapes:
    length, reach = domain.size[axis], domain.reaches()[axis]
    s = ((domain.x, domain.y)[axis][:, None] - domain.origin[axis]) / length
    n = np.append(np.arange(_SINGLE_WAVES), (_BAND_EDGES[1:] + _BAND_EDGES[:-1]) / 2)
    widths = np.append(np.ones(_SINGLE_WAVES), np.diff(_BAND_EDGES))
    if reach is not None:
        k, waves = 2 * np.pi * n / length, np.arange(1, 2 * _SINGLE_WAVES) // 2
        j = np.arange(2 * reach + 1)
        values = np.cos(k[waves[j]] * length * s - np.pi / 2 * (j % 2)) * np.where(j, np.sqrt(2), 1)
        return _Shapes(values, np.ones(len(j)), k[waves[j]] ** 2, waves, k, widths * (1 + (n > 0)))
    # sin(πs)·sin(aπs) is half the difference of two cosines, of which the first is 1 for a = 1.
    a = np.arange(max(1, domain.modes[axis] // 2 - 3)) + 1
    slopes = (np.pi / length) ** 2 * ((a - 1) ** 2 + (a + 1) ** 2) / 8
    values, squares = np.sin(np.pi * s) * np.sin(np.pi * a * s), np.where(a == 1, 3 / 8, 1 / 4)
    k = np.pi * (n + 1) / length
    return _Shapes(values, squares, slopes, np.arange(_SINGLE_WAVES), k, widths)


def _energies(spectrum: Any, x: _Shapes, y: _Shapes) -> Array:
    """For each pair of wavenumbers, the energy of one of its shapes, up to a common factor."""
    k = np.hypot(x.wavenumbers[:, None], y.wavenumbers)
    energies, moving = np.zeros_like(k), k > 0
    try:
        energies[moving] = spectrum_values(spectrum, k[moving]) / k[moving]
    except InputError:  # A table or a fit need not reach the waves that are far from the grid's.
        nx, ny = (s.waves[max(_NEAR_SHAPES, len(s.slopes)) - 1] + 1 for s in (x, y))
        moving[nx:] = moving[:, ny:] = False
        energies[moving] = spectrum_values(spectrum, k[moving]) / k[moving]
    return energies


def _sums(table: Array, x: _Shapes, y: _Shapes) -> tuple[float, float]:
    """The energy of all shapes, and that which is scaled to the field's `energy`.

    Neither depends on the grid, so that a finer one keeps the large scales. The second is that of
    the near shapes alone if the others add little, or if their sum has no limit.
    """
    near = table[np.ix_(x.waves[:_NEAR_SHAPES], y.waves[:_NEAR_SHAPES])].sum()
    counted = x.counts[:, None] * table * y.counts
    total = counted.sum()
    endless = near > 0 and counted[:-_OCTAVE, :-_OCTAVE].sum() < (1 - _NEGLIGIBLE) * total
    return total, near if endless or near > (1 - _NEGLIGIBLE) * total else total


class RandomStream:
    """Draws the stream function of a `RandomField` on one grid."""

    def __init__(self, field: RandomField, domain: Rectangle) -> None:
        x, y = _shapes(domain, 0), _shapes(domain, 1)
        table = _energies(field.spectrum, x, y)
        total, scaled = _sums(table, x, y)
        energies = table[np.ix_(x.waves[: len(x.slopes)], y.waves[: len(y.slopes)])]
        self.lost = math.sqrt(max(1 - energies.sum() / total, 0))
        """The share of the norm that lies beyond the grid."""
        if not (energies[_NEAR_SHAPES:].any() or energies[:, _NEAR_SHAPES:].any()):
            energies = energies[:_NEAR_SHAPES, :_NEAR_SHAPES]
        shares = energies / scaled
        nx, ny = shares.shape
        norms = (np.outer(x.slopes, y.squares) + np.outer(x.squares, y.slopes))[:nx, :ny]
        norms = np.where(norms > 0, norms * math.prod(domain.size), 1)
        self._amplitudes = np.sqrt(2 * field.energy * shares / norms)
        self._order = shell_numbers(*np.indices(shares.shape))
        self._x, self._y = x.values[:, :nx], y.values[:, :ny]

    def draw(self, rng: np.random.Generator) -> Array:
        """ψ on the grid."""
        normals = rng.standard_normal(self._order.max() + 1)[self._order]
        return self._x @ (self._amplitudes * normals) @ self._y.T
