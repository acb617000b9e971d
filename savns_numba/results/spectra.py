"""How the energy of a velocity is spread over scales."""

import numpy as np

from ..kernels.jit.compiling import Array
from ..problem.domains import Domain, Periodic

_TAIL_START = 0.8


def _shells(domain: Periodic) -> tuple[np.ndarray, float]:
    mx, my = np.ix_(*domain.wavenumbers())
    spacing = 2 * np.pi / min(domain.size)
    length = 2 * np.pi * np.hypot(mx / domain.size[0], my / domain.size[1])
    return np.floor(length / spacing + 0.5 + 1e-9).astype(int).ravel(), spacing


def shell_wavenumbers(domain: Periodic) -> Array:
    """The centres of the shells of `energy_spectrum`."""
    shells, spacing = _shells(domain)
    return spacing * np.arange(shells.max() + 1.0)


def energy_spectrum(domain: Periodic, coefficients: Array) -> Array:
    """E(k) of each sample, with Σ E(k)·Δk = ½∫|u|².

    `coefficients` is indexed [sample, component, kx, ky, real or imaginary].
    """
    shells, spacing = _shells(domain)
    energy = (coefficients**2).sum(axis=-1).sum(axis=1) / (2 * spacing)
    return np.array([np.bincount(shells, modes.ravel()) for modes in energy])


def spectral_tail(domain: Domain, coefficients: Array, values: Array) -> Array:
    """‖tail‖/‖u‖ of each sample, where the tail is the top fifth of the modes along either axis.

    The modes are the retained Fourier modes, or in the box the Legendre polynomials.
    """
    energy, mx, my = domain.mode_energies(coefficients, values)
    in_tail = (np.abs(mx[:, None]) > _TAIL_START * mx.max()) | (my > _TAIL_START * my.max())
    tail, total = ((energy * mask).reshape(len(energy), -1).sum(axis=1) for mask in (in_tail, 1))
    return np.sqrt(tail / np.where(total > 0, total, 1))
