"""Noise that moves the flow about."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, about, chosen
from ..expressions.arguments import is_sequence, real
from ..expressions.parametric import amount
from ..options.types import Coefficient, SupportsArray, VectorInput
from .fields import checked_vector, field_list
from .noises import ModalNoise, SpectralNoise

KINDS_OF_TRANSPORT = ("velocity", "salt")


@dataclass(frozen=True)
class TransportNoise:
    """Transport by a random velocity, in the sense of Stratonovich.

    The kind "velocity" keeps the energy, and adds to du the term

        -Σ (σₖ·∇)u ∘ dβₖ

    The kind "salt" adds the same with the vorticity ω in place of u to dω, and keeps the enstrophy.
    The name is short for stochastic advection by Lie transport (Holm, 2015).

    Args:
        fields: The fields σ (length/√time), each in any form that a mode of `ModalNoise` takes.
            They must be free of divergence and tangent to any walls.
        kind: "velocity" or "salt".

    Example:
        >>> transport = sv.TransportNoise([("0.1 * sin(y)", 0), (0, "0.1 * sin(x)")], "salt")
    """

    fields: Sequence[VectorInput] | SupportsArray | SpectralNoise
    kind: str = "velocity"

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", chosen("kind of transport", self.kind, KINDS_OF_TRANSPORT))
        if isinstance(self.fields, SpectralNoise):
            return
        if not is_sequence(self.fields) or not (fields := field_list(self.fields)):
            raise InputError("transport noise needs a list of one or more vector fields")
        with about("transport field"):
            object.__setattr__(self, "fields", tuple(map(checked_vector, fields)))

    @classmethod
    def kraichnan(
        cls,
        diffusivity: Coefficient,
        exponent: float = 4 / 3,
        largest_wavenumber: float | None = None,
        kind: str = "velocity",
    ) -> "TransportNoise":
        """Transport by Fourier modes with a power-law spectrum, for a periodic domain.

        Args:
            diffusivity: The value of ¼Σσₖ² (length²/time). Under "salt" the mean vorticity spreads
                at that rate. Under "velocity" the pressure takes a part, and the mean of a wave
                that is much longer than the noise's spreads at a quarter of it.
            exponent: The variance of each mode is proportional to k^-(2 + exponent).
            largest_wavenumber: The last mode (1/length), which is the grid's last by default. More
                modes need no more transforms.
            kind: "velocity" or "salt".

        Example:
            >>> transport = sv.TransportNoise.kraichnan(0.01, largest_wavenumber=8)
        """
        spectrum = f"k^({-2 - real('exponent', exponent)!r})"
        if largest_wavenumber is not None:
            top = real("largest_wavenumber", largest_wavenumber, positive=True)
            spectrum += f" * (k <= {top * (1 + 1e-12)!r})"
        kappa = amount("diffusivity", diffusivity, 0)
        rate = f"2 * ({kappa})" if isinstance(kappa, str) else 2 * kappa
        return cls(SpectralNoise(spectrum, rate), kind)

    @property
    def modes(self) -> ModalNoise | SpectralNoise:
        """The fields, as the modes of a noise."""
        return self.fields if isinstance(self.fields, SpectralNoise) else ModalNoise(self.fields)
