"""Energy spectra, spectral fluxes, and the share of the energy in the highest modes."""

import functools

import numpy as np

from ..jit.compiling import Array
from .periodic.geometry import PeriodicRectangle
from .rectangle import Rectangle

_TAIL_START = 0.8
_MAX_SHELLS = 2**16


def squared_norms(fields: Array) -> Array:
    """The squared L² norm of each sample, from its coefficients in an orthonormal basis."""
    return (fields**2).reshape(len(fields), -1).sum(axis=1)


def shell_spacing(domain: PeriodicRectangle) -> float:
    """The width Δk of a shell: the smallest wavenumber, or more if that gives too many shells."""
    highest = max(k / length for k, length in zip(domain.reaches(), domain.size, strict=True))
    return 2 * np.pi * max(1 / max(domain.size), highest / _MAX_SHELLS)


@functools.lru_cache(maxsize=2)
def shells_of(domain: PeriodicRectangle, spacing: float) -> np.ndarray:
    """The index of the shell that each mode falls in."""
    mx, my = np.ix_(*domain.wavenumbers())
    length = 2 * np.pi * np.hypot(mx / domain.size[0], my / domain.size[1])
    return np.floor(length / spacing + 0.5 + 1e-9).astype(int).ravel()


def shell_wavenumbers(domain: PeriodicRectangle, spacing: float) -> Array:
    """The centres of the shells of `energy_spectrum`."""
    return spacing * np.arange(shells_of(domain, spacing).max() + 1.0)


def energy_spectrum(domain: PeriodicRectangle, spacing: float, coefficients: Array) -> Array:
    """E(k) of each sample, with Σ E(k)·Δk = ½∫|u|².

    `coefficients` is indexed [sample, component, kx, ky, real or imaginary].
    """
    shells = shells_of(domain, spacing)
    energy = domain.mode_energies(coefficients) / (2 * spacing)
    return np.array([np.bincount(shells, modes.ravel()) for modes in energy])


def in_tail(domain: Rectangle) -> Array:
    """Whether each of the modes of `mode_energies` is in the top fifth along either axis.

    The modes are the retained Fourier modes, or between walls the Legendre polynomials.
    """
    mx, my = domain.wavenumbers()
    return (np.abs(mx[:, None]) > _TAIL_START * mx.max()) | (my > _TAIL_START * my.max())


def spectral_tail(domain: Rectangle, coefficients: Array) -> Array:
    """‖tail‖/‖u‖ of each sample, where the tail consists of the modes that are `in_tail`."""
    energy, masks = domain.mode_energies(coefficients), (in_tail(domain), 1)
    tail, total = ((energy * mask).reshape(len(energy), -1).sum(axis=1) for mask in masks)
    return np.sqrt(tail / np.where(total > 0, total, 1))


def squared_wavenumbers(domain: PeriodicRectangle) -> Array:
    """|k|² of each mode, as [kx, ky]."""
    mx, my = np.ix_(*domain.wavenumbers())
    return (2 * np.pi) ** 2 * ((mx / domain.size[0]) ** 2 + (my / domain.size[1]) ** 2)


def spectral_fluxes(
    domain: PeriodicRectangle, spacing: float, u: Array, convection: Array
) -> Array:
    """The fluxes of energy and enstrophy that convection drives through each shell's outer edge.

    The result is indexed [sample, energy or enstrophy, shell]. Flux to smaller scales is positive.
    """
    squares = squared_wavenumbers(domain)
    shells, taken = shells_of(domain, spacing), (u * convection).sum(axis=-1).sum(axis=1)
    sums = [[np.bincount(shells, (modes * w).ravel()) for w in (1, squares)] for modes in taken]
    return np.cumsum(sums, axis=-1)


def spectrum_along_x(domain: Rectangle, coefficients: Array) -> Array:
    """E(kx) of each sample, summed over y, with Σ E(kx)·Δk = ½∫|u|²."""
    return (coefficients**2).sum(axis=(3, 4)).sum(axis=1) * domain.size[0] / (4 * np.pi)
