"""The kinds of noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.inputs.arguments import is_sequence, real
from ..kernels.inputs.errors import InputError, about
from ..kernels.jit.compiling import Array, Indices
from ..kernels.terms.sine_modes import SineNoise, check_sines, sine_numbers
from .domains import Domain, Periodic
from .fields import checked_vector, vector_values

_RING_WIDTHS = 5  # Further out, the spectrum is below 4e-6 of its peak.


@dataclass(frozen=True)
class RingNoise:
    """Forcing that is white in time and free of divergence, for a periodic domain.

    The spectrum of its vorticity is proportional to exp(-(|k| - wavenumber)²/(2·width²)), with
    no mean mode. With g = 1 it injects energy at `rate` per unit area. `wavenumber` and `width`
    are angular: on a side of length L, the wave that fits n times has k = 2πn/L.
    """

    wavenumber: float
    width: float
    rate: float

    def __post_init__(self) -> None:
        for name in ("wavenumber", "width"):
            object.__setattr__(self, name, real(name, getattr(self, name), positive=True))
        object.__setattr__(self, "rate", real("rate", self.rate, 0))


@dataclass(frozen=True)
class ModalNoise:
    """W = Σₘ amplitudes[m]·modes[m](x, y)·βₘ, with independent Brownian motions βₘ.

    modes: vector fields, each two expressions in x and y, two arrays on the grid, or a function
        of (x, y). They are neither normalised nor projected.
    amplitudes: one number for each mode; all 1 by default.
    """

    modes: Any
    amplitudes: Any = None

    def __post_init__(self) -> None:
        if not is_sequence(self.modes) or len(self.modes) == 0:
            raise InputError("the noise's modes must be a list of one or more vector fields")
        with about("noise mode"):
            object.__setattr__(self, "modes", tuple(map(checked_vector, self.modes)))
        amplitudes = [1.0] * len(self.modes) if self.amplitudes is None else self.amplitudes
        if not is_sequence(amplitudes) or len(amplitudes) != len(self.modes):
            raise InputError(f"give a list of {len(self.modes)} amplitudes, one for each mode")
        object.__setattr__(self, "amplitudes", tuple(real("an amplitude", a) for a in amplitudes))


AnyNoise = SineNoise | RingNoise | ModalNoise
NOISES: dict[str, type[AnyNoise]] = {"sine": SineNoise, "ring": RingNoise, "modal": ModalNoise}


def ring_modes(noise: RingNoise, domain: Domain) -> tuple[Indices, Array]:
    """The forced wavenumbers (mx, my) of a half plane, by rising |k|, and their velocities.

    Each forces two modes, √(2/area)·velocity·cos(k·x) and -√(2/area)·velocity·sin(k·x).
    """
    if not isinstance(domain, Periodic):
        raise InputError("ring noise needs a periodic domain; in a box, use sine or modal noise")
    unit, kept = 2 * np.pi / np.array(domain.size), np.array(domain.reaches())
    if (resolved := min(unit * kept)) < noise.wavenumber + 3 * noise.width:
        raise InputError(
            f"the ring reaches k = {noise.wavenumber + 3 * noise.width:.4g} (three widths out) but "
            f"the grid only {resolved:.4g}; raise modes or lower the wavenumber"
        )
    top = np.minimum(kept, (noise.wavenumber + _RING_WIDTHS * noise.width) // unit + 1).astype(int)
    m = np.mgrid[-top[0] : top[0] + 1, : top[1] + 1].reshape(2, -1).T
    length = np.hypot(*(m * unit).T)
    forced = (np.abs(length - noise.wavenumber) <= _RING_WIDTHS * noise.width) & (
        (m[:, 1] > 0) | (m[:, 0] > 0)
    )
    if not forced.any():
        raise InputError(
            f"no wavenumber lies on the ring, as they are {min(unit):.4g} apart; "
            "raise its width or its wavenumber (k = 2πn/size)"
        )
    m, length = m[forced], length[forced]
    order = np.lexsort((m[:, 0], m[:, 1], length.astype(np.float32)))
    m, length = m[order], length[order]
    variance = np.exp(-(((length - noise.wavenumber) / noise.width) ** 2) / 2) / length**2
    variance *= noise.rate * math.prod(domain.size) / variance.sum()
    return m, (m * unit)[:, ::-1] * [-1, 1] * (np.sqrt(variance) / length)[:, None]


def modal_values(noise: ModalNoise, domain: Domain) -> Array:
    """The modes without their amplitudes, as [mode, component, x, y]."""
    with about("noise mode"):
        return np.array([vector_values(mode, domain) for mode in noise.modes])


def motion_numbers(noise: AnyNoise | None, domain: Domain) -> Indices:
    """The number of each Brownian motion, in the shape that `increments` has for one step.

    Raises InputError if the noise does not fit the domain.
    """
    if isinstance(noise, SineNoise):
        check_sines(domain, noise)
        return sine_numbers(noise) if noise.independent else sine_numbers(noise)[0]
    if isinstance(noise, RingNoise):
        return np.arange(2 * len(ring_modes(noise, domain)[0]))
    return np.arange(0 if noise is None else len(noise.modes))
