"""The public kinds of noise, and the modes that each forces on a grid."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, about
from ..expressions.arguments import is_sequence, real, unlabelled
from ..expressions.parametric import amount
from ..kernels.jit.compiling import Array, Indices
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.stream_function import inverse_laplacian
from ..kernels.terms.sine_modes import SineNoise, check_sines, checked_colour, sine_numbers
from ..options.option import instance
from ..options.parsing import check_keys
from ..options.types import Coefficient, Number, Profile, ScalarInput, SupportsArray, VectorInput
from .domains import Domain, Periodic
from .fields import (
    CheckedScalar,
    CheckedVector,
    checked_scalar,
    checked_vector,
    field_list,
    is_seeded,
    scalar_values,
    single,
    vector_values,
)
from .labelled.grids import GridField
from .random_field import checked_spectrum, spectrum_values
from .starts import Vorticity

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


def _checked_mode(mode: object) -> CheckedScalar | CheckedVector | Vorticity:
    """A mode of a `ModalNoise`: a vector field or, for a scalar's noise, a scalar field."""
    if isinstance(mode, dict):  # As in a case file.
        mode = Vorticity(check_keys(mode, ["vorticity"], "a mode").get("vorticity", 0))
    if isinstance(mode, Vorticity):
        if hasattr(mode.omega, "names") or is_seeded(mode.omega):
            raise InputError(
                "its vorticity cannot be drawn or name a parameter; vary its amplitude"
            )
        return mode
    is_array = isinstance(mode, GridField) or getattr(mode, "ndim", 0) == 2
    is_single = is_array or not (is_sequence(mode) or callable(mode))
    return checked_scalar(mode) if is_single else checked_vector(mode)


@dataclass(frozen=True, init=False)
class ModalNoise:
    """A noise made of your own fields φ, each with its own Brownian motion β.

        W = Σ aₘ φₘ(x, y) βₘ

    Args:
        modes: The fields φ. Each is two expressions in x and y, two arrays on the grid, a
            function of (x, y), or a `Vorticity`. For a `Scalar` each is a single field. They are
            neither normalised nor made free of divergence.
        amplitudes: The number a of each mode, which is 1 by default. In a flow, gaφ has the
            dimension length/time^1.5.
        correlation_time: A time T above 0 colours the noise. Each dβ then becomes z dt, where dz =
            (-z dt + dβ)/T.

    Example:
        >>> noise = sv.ModalNoise([("sin(y)", 0), (0, "cos(x)")], amplitudes=[0.1, 0.2])
    """

    modes: Sequence[CheckedScalar | CheckedVector | Vorticity]
    amplitudes: Sequence[Coefficient] = ()
    _: KW_ONLY
    correlation_time: float = 0.0

    def __init__(
        self,
        modes: Sequence[ScalarInput | VectorInput | Vorticity] | SupportsArray,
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


@dataclass(frozen=True)
class ThermalNoise:
    """The thermal fluctuations of Landau and Lifshitz, in any domain.

    Each mode of the Stokes equation that decays at the rate a gets a white force of the intensity
    2a·kT, and so holds the energy kT/2. The rate is that of the viscosity and of any drag.

    Args:
        kT: Boltzmann's constant times the temperature, over the density and the depth of the
            layer (length⁴/time²).

    Example:
        >>> noise = sv.ThermalNoise(kT=1e-6)
    """

    kT: Coefficient
    correlation_time: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "kT", amount("kT", self.kT, 0))


OneNoise = SineNoise | RingNoise | SpectralNoise | ModalNoise | ThermalNoise


@dataclass(frozen=True)
class NoiseSum:
    """The sum of the noises in a list. Each has its own Brownian motions."""

    parts: dict[str, OneNoise]  # By their places in the list.

    def __hash__(self) -> int:
        return hash(tuple(map(type, self.parts.values())))

    @property
    def correlation_time(self) -> float:
        """The shortest of its parts'."""
        return min(part.correlation_time for part in self.parts.values())


AnyNoise = OneNoise | NoiseSum
is_noise = instance(OneNoise | None, "None or one such as SineNoise()")


def checked_noise(name: str, noise: object) -> AnyNoise | None:
    """A noise, the sum of a list of them, or None."""
    if isinstance(noise, NoiseSum):
        return noise
    given = noise if isinstance(noise, list | tuple) else [noise]
    parts = [
        part
        for one in given
        for part in parts_of(one if isinstance(one, NoiseSum) else is_noise(name, one))
    ]
    if len(parts) > 1:
        return NoiseSum({str(place): part for place, part in enumerate(parts)})
    return parts[0] if parts else None


def has_thermal_part(noise: AnyNoise | Sequence[AnyNoise] | None) -> bool:
    """Whether a noise is a `ThermalNoise`, or a sum with one."""
    return any(isinstance(part, ThermalNoise) for part in parts_of(noise))


def parts_of(noise: Any) -> list[OneNoise]:
    """The noises that make up one, in the order of their Brownian motions."""
    if isinstance(noise, NoiseSum):
        return list(noise.parts.values())
    if noise is None:
        return []
    return list(noise) if isinstance(noise, Sequence) else [noise]


def mode_rows(parts: Sequence[OneNoise]) -> list[slice]:
    """Where each of some noises has its modes, among those of all that are a `ModalNoise`."""
    ends = np.cumsum([0, *(len(one.modes) if isinstance(one, ModalNoise) else 0 for one in parts)])
    return [slice(*pair) for pair in itertools.pairwise(ends.tolist())]


def as_waves(
    noise: AnyNoise, domain: Domain, viscosity: float = 1.0, drag: float = 0.0
) -> AnyNoise:
    """A `ThermalNoise` of a periodic domain as a spectrum. Any other noise stays as it is."""
    if not (isinstance(noise, ThermalNoise) and isinstance(domain, Periodic)):
        return noise
    rates = viscosity * ((2 * np.pi * half_plane(domain) / domain.size) ** 2).sum(axis=1) + drag
    kt = noise.kT if isinstance(noise.kT, float) else 1.0
    spectrum = f"{viscosity!r} * k^2 + {drag!r}" if rates.any() else 1
    return SpectralNoise(spectrum, 2 * kt * rates.sum() / math.prod(domain.size))


NOISES: dict[str, type[OneNoise]] = {
    "sine": SineNoise,
    "ring": RingNoise,
    "spectral": SpectralNoise,
    "modal": ModalNoise,
    "thermal": ThermalNoise,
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


def vector_or_curl(field: object, domain: Domain) -> Array:
    """A vector field on the grid, which may be given by its `Vorticity`."""
    if not isinstance(field, Vorticity):
        return single(vector_values(checked_vector(field), domain), 3)
    omega, ops = single(scalar_values(field.omega, domain), 2), FieldOps(domain, reuse=True)
    if not domain.WALLS and abs(omega.mean()) > 1e-3 * np.abs(omega).max():
        raise InputError("in a periodic domain a curl has the mean 0; subtract its mean")
    return ops.values(ops.rotated_gradient(inverse_laplacian(ops, ops.coefficients(omega))))


def modal_values(noise: ModalNoise, domain: Domain) -> Array:
    """The modes of a `ModalNoise` without their amplitudes, as [mode, component, x, y]."""
    with about("noise mode"):
        return np.array([vector_or_curl(mode, domain) for mode in noise.modes])


def motion_numbers(noise: AnyNoise | Sequence[AnyNoise] | None, domain: Domain) -> Indices:
    """The number of each Brownian motion, in the shape that `increments` has for one step.

    Raises InputError if the noise does not fit the domain.
    """
    if isinstance(noise, NoiseSum | Sequence):
        return np.arange(sum(motion_numbers(part, domain).size for part in parts_of(noise)))
    if isinstance(noise, ThermalNoise):
        return np.arange(
            2 * len(half_plane(domain)) if isinstance(domain, Periodic) else domain.positions().size
        )
    if isinstance(noise, SineNoise):
        check_sines(domain, noise)
        return sine_numbers(noise) if noise.independent else sine_numbers(noise)[0]
    if isinstance(noise, RingNoise | SpectralNoise):
        return np.arange(2 * len(wave_modes(noise, domain)[0]))
    return np.arange(0 if noise is None else len(noise.modes))
