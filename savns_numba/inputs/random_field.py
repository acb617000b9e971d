"""Gaussian random initial conditions with a given energy spectrum."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError, about
from ..expressions.parametric import amount, checked_expression
from ..expressions.signatures import checked_function
from ..kernels.jit.compiling import Array, Indices
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.terms.sine_modes import shell_numbers
from ..options.types import Coefficient, Profile
from .fields import point_values

_LEADING_FUNCTIONS = 1025  # So many basis functions along each axis usually hold the energy.
_NEGLIGIBLE = 0.02  # A share of the energy that changes the velocity by only 1%.

_SINGLE_WAVES = 1025  # Wavenumbers that are summed one by one: those of the finest grid.
_BANDS_PER_OCTAVE = 70
_BAND_EDGES = (_SINGLE_WAVES - 0.5) * 2 ** (
    np.arange(6 * _BANDS_PER_OCTAVE + 1) / _BANDS_PER_OCTAVE
)
"""Shorter waves are summed in bands, which go on to waves that are 64 times shorter."""


def checked_spectrum(spectrum: Profile) -> Profile:
    """A spectrum as a float, an expression in k or a function of k."""
    with about("spectrum"):
        if callable(spectrum):
            return checked_function(spectrum, "k")
        return checked_expression(spectrum, "k")


def spectrum_values(spectrum: object, k: Array) -> Array:
    """The values of a spectrum at wavenumbers above 0."""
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

    spectrum: Profile
    energy: Coefficient = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "spectrum", checked_spectrum(self.spectrum))
        object.__setattr__(self, "energy", amount("energy", self.energy, 0))


class _AxisBasis(NamedTuple):
    """The basis functions of ψ along one axis."""

    values: Array  # [point, function], for the functions that the grid holds.
    squares: Array  # The mean square of each of those functions.
    derivative_squares: Array  # The mean square of the derivative of each.
    waves: Indices  # For each function that any grid holds, its index in `wavenumbers`.
    wavenumbers: Array  # Of the single waves, and then of the bands.
    counts: Array  # The number of functions that each of the `wavenumbers` stands for.


def _axis_basis(domain: Rectangle, axis: int) -> _AxisBasis:
    length, kmax = domain.size[axis], domain.reaches()[axis]
    s = ((domain.x, domain.y)[axis][:, None] - domain.origin[axis]) / length
    n = np.append(np.arange(_SINGLE_WAVES), (_BAND_EDGES[1:] + _BAND_EDGES[:-1]) / 2)
    widths = np.append(np.ones(_SINGLE_WAVES), np.diff(_BAND_EDGES))
    if kmax is not None:
        k, waves = 2 * np.pi * n / length, np.arange(1, 2 * _SINGLE_WAVES) // 2
        j = np.arange(2 * kmax + 1)
        values = np.cos(k[waves[j]] * length * s - np.pi / 2 * (j % 2)) * np.where(j, np.sqrt(2), 1)
        return _AxisBasis(
            values, np.ones(len(j)), k[waves[j]] ** 2, waves, k, widths * (1 + (n > 0))
        )
    # sin(πs)·sin(aπs) is half the difference of two cosines, of which the first is 1 for a = 1.
    a = np.arange(max(1, domain.modes[axis] // 2 - 3)) + 1
    derivative_squares = (np.pi / length) ** 2 * ((a - 1) ** 2 + (a + 1) ** 2) / 8
    values, squares = np.sin(np.pi * s) * np.sin(np.pi * a * s), np.where(a == 1, 3 / 8, 1 / 4)
    k = np.pi * (n + 1) / length
    return _AxisBasis(values, squares, derivative_squares, np.arange(_SINGLE_WAVES), k, widths)


def _mode_energies(spectrum: object, x: _AxisBasis, y: _AxisBasis) -> Array:
    """For each pair of wavenumbers, the energy of one of its modes, up to a common factor."""
    k = np.hypot(x.wavenumbers[:, None], y.wavenumbers)
    energies, moving = np.zeros_like(k), k > 0
    try:
        energies[moving] = spectrum_values(spectrum, k[moving]) / k[moving]
    except InputError:  # A table or a fit need not cover wavenumbers far beyond the grid's.
        nx, ny = (
            s.waves[max(_LEADING_FUNCTIONS, len(s.derivative_squares)) - 1] + 1 for s in (x, y)
        )
        moving[nx:] = moving[:, ny:] = False
        energies[moving] = spectrum_values(spectrum, k[moving]) / k[moving]
    return energies


def _energy_sums(table: Array, x: _AxisBasis, y: _AxisBasis) -> tuple[float, float]:
    """The energy of all modes, and the energy that is normalised to the field's `energy`.

    Neither depends on the grid, so that a finer one keeps the large scales. The second is that of
    the leading modes alone if the others add little, or if their sum has no limit.
    """
    leading = table[np.ix_(x.waves[:_LEADING_FUNCTIONS], y.waves[:_LEADING_FUNCTIONS])].sum()
    counted = x.counts[:, None] * table * y.counts
    total = counted.sum()
    diverges = (
        leading > 0
        and counted[:-_BANDS_PER_OCTAVE, :-_BANDS_PER_OCTAVE].sum() < (1 - _NEGLIGIBLE) * total
    )
    return total, leading if diverges or leading > (1 - _NEGLIGIBLE) * total else total


class RandomStream:
    """Draws the stream function of a `RandomField` on one grid."""

    def __init__(self, field: RandomField, domain: Rectangle) -> None:
        x, y = _axis_basis(domain, 0), _axis_basis(domain, 1)
        table = _mode_energies(field.spectrum, x, y)
        total, scaled = _energy_sums(table, x, y)
        energies = table[
            np.ix_(x.waves[: len(x.derivative_squares)], y.waves[: len(y.derivative_squares)])
        ]
        self.lost = math.sqrt(max(1 - energies.sum() / total, 0))
        """The share of the field's norm that the grid does not resolve."""
        if not (energies[_LEADING_FUNCTIONS:].any() or energies[:, _LEADING_FUNCTIONS:].any()):
            energies = energies[:_LEADING_FUNCTIONS, :_LEADING_FUNCTIONS]
        self._shares = shares = energies / scaled
        nx, ny = shares.shape
        norms = (
            np.outer(x.derivative_squares, y.squares) + np.outer(x.squares, y.derivative_squares)
        )[:nx, :ny]
        norms = np.where(norms > 0, norms * math.prod(domain.size), 1)
        self._amplitudes = np.sqrt(2 * float(field.energy) * shares / norms)
        self._order = shell_numbers(*np.indices(shares.shape))
        self._x, self._y = x.values[:, :nx], y.values[:, :ny]

    def variances(self) -> Array:
        """The energy that comes with each of the standard normals that a draw takes."""
        return np.bincount(self._order.ravel(), self._shares.ravel()).astype(float)

    def draw(self, rng: np.random.Generator) -> Array:
        """One draw of the stream function ψ on the grid."""
        normals = rng.standard_normal(self._order.max() + 1)[self._order]
        return self._x @ (self._amplitudes * normals) @ self._y.T
