"""Noise that moves the flow about."""

from dataclasses import dataclass
from typing import Any

from ..kernels.inputs.arguments import is_sequence, real
from ..kernels.inputs.errors import InputError, about, chosen
from ..kernels.inputs.naming import amount
from .fields import checked_vector
from .noises import ModalNoise, SpectralNoise

KINDS_OF_TRANSPORT = ("velocity", "salt")


@dataclass(frozen=True)
class TransportNoise:
    """Transport by the random velocity Σσₖ∘dβₖ, in the sense of Stratonovich.

    fields: the σₖ, each in any form of a mode of `ModalNoise`. They must be free of divergence and
        tangent to any walls. Or see `kraichnan`.
    kind: "velocity" adds -Σ(σₖ·∇)u∘dβₖ to du, and keeps the energy. "salt" adds -Σ(σₖ·∇)ω∘dβₖ to
        dω, and keeps the enstrophy (Holm, 2015).
    """

    fields: Any
    kind: str = "velocity"

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", chosen("kind of transport", self.kind, KINDS_OF_TRANSPORT))
        if isinstance(self.fields, SpectralNoise):
            return
        if not is_sequence(self.fields) or len(self.fields) == 0:
            raise InputError("transport noise needs a list of one or more vector fields")
        with about("transport field"):
            object.__setattr__(self, "fields", tuple(map(checked_vector, self.fields)))

    @classmethod
    def kraichnan(
        cls,
        diffusivity: float,
        exponent: float = 4 / 3,
        largest_wavenumber: float | None = None,
        kind: str = "velocity",
    ) -> "TransportNoise":
        """Fourier modes with a power-law spectrum, for a periodic domain.

        Each mode up to `largest_wavenumber`, by default all of the grid's, has a variance in
        proportion to k^-(2 + exponent). `diffusivity` is ¼Σ|σₖ|². With kind="salt" the mean
        vorticity spreads at that rate. With "velocity" the pressure takes a part, and the mean of a
        long wave spreads at a quarter of it. A step's transforms
        do not depend on the number of modes.
        """
        spectrum = f"k^({-2 - real('exponent', exponent)!r})"
        if largest_wavenumber is not None:
            top = real("largest_wavenumber", largest_wavenumber, positive=True)
            spectrum += f" * (k <= {top * (1 + 1e-12)!r})"
        kappa = amount("diffusivity", diffusivity, 0)
        rate: Any = f"2 * ({kappa})" if isinstance(kappa, str) else 2 * kappa
        return cls(SpectralNoise(spectrum, rate), kind)

    @property
    def modes(self) -> ModalNoise | SpectralNoise:
        """The fields, as the modes of a noise."""
        return self.fields if isinstance(self.fields, SpectralNoise) else ModalNoise(self.fields)
