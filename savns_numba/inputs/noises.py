"""The public kinds of noise, and the modes that each forces on a grid."""

import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, about
from ..expressions.arguments import is_sequence, real, unlabelled
from ..expressions.parametric import amount
from ..kernels.jit.compiling import Array, Indices
from ..kernels.terms.sine_modes import SineNoise, check_sines, checked_colour, sine_numbers
from ..options.option import instance
from ..options.types import Coefficient, Number, Profile, ScalarInput, SupportsArray, VectorInput
from .domains import Domain, Periodic
from .fields import (
    CheckedScalar,
    CheckedVector,
    checked_scalar,
    checked_vector,
    field_list,
    single,
    vector_values,
)
from .labelled.grids import GridField
from .random_field import checked_spectrum, spectrum_values

_RING_WIDTHS = 5  # Further out, the spectrum is below 4e-6 of its peak.


@dataclass(frozen=True, init=False)
class RingNoise:
    """A random force on a ring of wavenumbers, for a periodic domain.

    It has no divergence and no mean. The spectrum of its vorticity is proportional to

        exp(-(k - wavenumber)² / (2 width²))

    Wavenumbers are angular, so the wave that fits n times along a side L has k = 2πn/L.

    Args:
        wavenumber: The radius of the ring (1/length).
        width: The width of the ring (1/length).
        rate: The energy that it injects per unit area and time if g = 1 (length²/time³).
        correlation_time: A time T above 0 colours the noise. Each dβ then becomes z dt, where dz =
            (-z dt + dβ)/T. A wave that decays at the rate a gains only 1/(1 + aT) of its share of
            `rate`.

    Example:
        >>> noise = sv.RingNoise(wavenumber=10, width=1.5, rate=0.1)
    """

    wavenumber: float
    width: float
    rate: Coefficient
    _: KW_ONLY
    correlation_time: float = 0.0

    def __init__(
        self,
        wavenumber: Number,
        width: Number,
        rate: Coefficient,
        *,
        correlation_time: Number = 0.0,
    ) -> None:
        object.__setattr__(self, "wavenumber", real("wavenumber", wavenumber, positive=True))
        object.__setattr__(self, "width", real("width", width, positive=True))
        object.__setattr__(self, "rate", amount("rate", rate, 0))
        object.__setattr__(self, "correlation_time", checked_colour(correlation_time))


@dataclass(frozen=True, init=False)
class SpectralNoise:
    """A random force like `RingNoise`, with any isotropic spectrum.

    Args:
        spectrum: Each Fourier mode's share of the injected energy, up to a factor. Give an
            expression in the angular wavenumber k (1/length), or a function of it. The mean flow is
            not forced.
        rate: The energy that it injects per unit area and time if g = 1 (length²/time³).
        correlation_time: A time T above 0 colours the noise. Each dβ then becomes z dt, where dz =
            (-z dt + dβ)/T.

    Example:
        >>> noise = sv.SpectralNoise("k^-3 * (k < 20)", rate=0.1)
    """

    spectrum: Profile
    rate: Coefficient
    _: KW_ONLY
    correlation_time: float = 0.0

    def __init__(
        self, spectrum: Profile, rate: Coefficient, *, correlation_time: Number = 0.0
    ) -> None:
        object.__setattr__(self, "spectrum", checked_spectrum(spectrum))
        object.__setattr__(self, "rate", amount("rate", rate, 0))
        object.__setattr__(self, "correlation_time", checked_colour(correlation_time))


def _checked_mode(mode: ScalarInput | VectorInput) -> CheckedScalar | CheckedVector:
    """A mode of a `ModalNoise`: a vector field or, for a scalar's noise, a scalar field."""
    is_array = isinstance(mode, GridField) or getattr(mode, "ndim", 0) == 2
    is_single = is_array or not (is_sequence(mode) or callable(mode))
    return checked_scalar(mode) if is_single else checked_vector(mode)


@dataclass(frozen=True, init=False)
class ModalNoise:
    """A noise made of your own fields φ, each with its own Brownian motion β.

        W = Σ aₘ φₘ(x, y) βₘ

    Args:
        modes: The fields φ. Each is two expressions in x and y, two arrays on the grid, or a
            function of (x, y). For a `Scalar` each is a single field. They are neither normalised
            nor made free of divergence.
        amplitudes: The number a of each mode, which is 1 by default. In a flow, gaφ has the
            dimension length/time^1.5.
        correlation_time: A time T above 0 colours the noise. Each dβ then becomes z dt, where dz =
            (-z dt + dβ)/T.

    Example:
        >>> noise = sv.ModalNoise([("sin(y)", 0), (0, "cos(x)")], amplitudes=[0.1, 0.2])
    """

    modes: Sequence[CheckedScalar | CheckedVector]
    amplitudes: Sequence[Coefficient] = ()
    _: KW_ONLY
    correlation_time: float = 0.0

    def __init__(
        self,
        modes: Sequence[ScalarInput | VectorInput] | SupportsArray,
        amplitudes: Sequence[Coefficient] | SupportsArray | None = None,
        *,
        correlation_time: Number = 0.0,
    ) -> None:
        if not is_sequence(modes) or not (fields := field_list(modes)):
            raise InputError("the noise's modes must be a list of one or more vector fields")
        with about("noise mode"):
            object.__setattr__(self, "modes", tuple(map(_checked_mode, fields)))
        given = [1.0] * len(fields) if amplitudes is None else unlabelled(amplitudes)
        if not is_sequence(given) or len(given) != len(fields):
            raise InputError(f"give a list of {len(fields)} amplitudes, one for each mode")
        object.__setattr__(self, "amplitudes", tuple(amount("an amplitude", a) for a in given))
        object.__setattr__(self, "correlation_time", checked_colour(correlation_time))


AnyNoise = SineNoise | RingNoise | SpectralNoise | ModalNoise
is_noise = instance(AnyNoise | None, "None or one such as SineNoise()")
NOISES: dict[str, type[AnyNoise]] = {
    "sine": SineNoise,
    "ring": RingNoise,
    "spectral": SpectralNoise,
    "modal": ModalNoise,
}


def ring_waves(noise: RingNoise, domain: Periodic) -> Indices:
    """The wavenumbers (mx, my) of a ring up to sign, by growing length, on an unlimited grid."""
    unit = 2 * np.pi / np.array(domain.size)
    top = ((noise.wavenumber + _RING_WIDTHS * noise.width) // unit + 1).astype(int)
    m = np.mgrid[-top[0] : top[0] + 1, : top[1] + 1].reshape(2, -1).T
    length = np.hypot(*(m * unit).T)
    forced = (np.abs(length - noise.wavenumber) <= _RING_WIDTHS * noise.width) & (
        (m[:, 1] > 0) | (m[:, 0] > 0)
    )
    m, length = m[forced], length[forced]
    return m[np.lexsort((m[:, 0], m[:, 1], length.astype(np.float32)))]


def is_retained(m: Indices, domain: Periodic) -> NDArray[np.bool_]:
    """Whether the grid retains each of the wavenumbers (mx, my) after dealiasing."""
    return np.all(np.abs(m) <= domain.reaches(), axis=1)


@functools.lru_cache(maxsize=8)
def _ring_spectrum(noise: RingNoise, domain: Periodic) -> tuple[Indices, Array]:
    """The ring's wavenumbers that the grid retains, and the relative variance of each."""
    unit = 2 * np.pi / np.array(domain.size)
    if (resolved := min(unit * domain.reaches())) < noise.wavenumber + 3 * noise.width:
        raise InputError(
            f"the ring reaches k = {noise.wavenumber + 3 * noise.width:.4g} (three widths out) but "
            f"the grid only {resolved:.4g}; raise modes or lower the wavenumber"
        )
    m = ring_waves(noise, domain)
    if not len(m := m[is_retained(m, domain)]):
        raise InputError(
            f"no wavenumber lies on the ring, as they are {min(unit):.4g} apart; "
            "raise its width or its wavenumber (k = 2πn/size)"
        )
    length = np.hypot(*(m * unit).T)
    return m, np.exp(-(((length - noise.wavenumber) / noise.width) ** 2) / 2) / length**2


def half_plane(domain: Periodic, reaches: Indices | None = None) -> Indices:
    """The wavenumbers (mx, my) up to sign, in growing squares and without the mean.

    They go up to `reaches`, which by default are the largest that the grid retains.
    """
    kx, ky = domain.reaches() if reaches is None else reaches
    m = np.mgrid[-kx : kx + 1, : ky + 1].reshape(2, -1).T
    m = m[(m[:, 1] > 0) | (m[:, 0] > 0)]
    square = np.abs(m / domain.size).max(axis=1).astype(np.float32)
    return m[np.lexsort((m[:, 0], m[:, 1], square))]


def wave_modes(noise: RingNoise | SpectralNoise, domain: Domain) -> tuple[Indices, Array]:
    """The forced wavenumbers (mx, my) of a half plane, from the centre out, and their velocities.

    Each forces two modes, √(2/area)·velocity·cos(k·x) and -√(2/area)·velocity·sin(k·x).
    """
    assert isinstance(domain, Periodic)
    unit = 2 * np.pi / np.array(domain.size)
    if isinstance(noise, RingNoise):
        m, variance = _ring_spectrum(RingNoise(noise.wavenumber, noise.width, 1), domain)
    else:
        m = half_plane(domain)
        variance = spectrum_values(noise.spectrum, np.hypot(*(m * unit).T))
        m, variance = m[variance > 0], variance[variance > 0]
    variance = variance * (float(noise.rate) * math.prod(domain.size) / variance.sum())
    return m, (m * unit)[:, ::-1] * [-1, 1] * (np.sqrt(variance) / np.hypot(*(m * unit).T))[:, None]


def modal_values(noise: ModalNoise, domain: Domain) -> Array:
    """The modes of a `ModalNoise` without their amplitudes, as [mode, component, x, y]."""
    with about("noise mode"):
        return np.array([single(vector_values(checked_vector(m), domain), 3) for m in noise.modes])


def motion_numbers(noise: AnyNoise | None, domain: Domain) -> Indices:
    """The number of each Brownian motion, in the shape that `increments` has for one step.

    Raises InputError if the noise does not fit the domain.
    """
    if isinstance(noise, SineNoise):
        check_sines(domain, noise)
        return sine_numbers(noise) if noise.independent else sine_numbers(noise)[0]
    if isinstance(noise, RingNoise | SpectralNoise):
        return np.arange(2 * len(wave_modes(noise, domain)[0]))
    return np.arange(0 if noise is None else len(noise.modes))
