"""The paper's noise, as a table of separable modes."""

import functools
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...errors import InputError
from ...expressions.arguments import flag, real, whole
from ..fields.workspace import aligned
from ..jit.compiling import Indices
from ..spaces.rectangle import Rectangle
from ..spaces.tables import Tables
from .noise import Separable


def checked_colour(time: object) -> float:
    """A noise's correlation time, which is 0 for white noise."""
    return real("correlation_time", 0 if time is None else time, 0)


@dataclass(frozen=True)
class SineNoise:
    """The paper's noise, which is a sum of products of sines.

        W = Σ (j + k)^(-decay) sin(jπX) sin(kπY) βⱼₖ

    X and Y run from 0 to 1 across the domain, and each β is a Brownian motion. So W has the
    dimension √time, and a problem's g has length/time^1.5. W is not free of divergence. In a
    channel the factors along x are 1/√2, cos 2πX, sin 2πX, cos 4πX and so on, so the noise is not
    equally strong all along x.

    Args:
        modes: The largest j and k.
        decay: The exponent by which the short waves are weaker.
        independent: Whether the two components of W have their own Brownian motions.
        correlation_time: A time T above 0 colours the noise. Each dβ then becomes z dt, where dz =
            (-z dt + dβ)/T.

    Example:
        >>> noise = sv.SineNoise(modes=6, decay=1.5, independent=True)
    """

    modes: int = 4
    decay: float = 1.00005
    _: KW_ONLY
    independent: bool = False
    correlation_time: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", whole("the noise's modes", self.modes, 1, 2048))
        object.__setattr__(self, "decay", real("decay", self.decay, -50))
        object.__setattr__(self, "independent", flag("independent", self.independent))
        object.__setattr__(self, "correlation_time", checked_colour(self.correlation_time))


def check_sines(domain: Rectangle, noise: SineNoise) -> None:
    """Refuse modes that the grid would alias or drop."""
    if noise.modes > (most := domain.most_sines()):
        raise InputError(
            f"the grid resolves {most} sine modes, not {noise.modes}; "
            "lower the noise's modes or raise the domain's"
        )


def shell_numbers(a: Indices, b: Indices) -> Indices:
    """Numbers for pairs, by growing squares, so that they stay when more are added."""
    return np.where(a > b, a * a + b, b * b + b + a)


@functools.lru_cache(maxsize=4)
def sine_numbers(noise: SineNoise) -> Indices:
    """The Brownian motion of each (component, j₁, j₂). A mode keeps it when more are added."""
    shell = shell_numbers(*np.indices((noise.modes, noise.modes)))
    return np.stack([2 * shell, 2 * shell + 1]) if noise.independent else shell[None]


def sine_table(domain: Rectangle, tables: Tables, noise: SineNoise, at_nodes: bool) -> Separable:
    """The sine modes, as point values or as coefficients."""
    rows, columns, transposed = domain.sine_factors(tables, noise.modes, at_nodes)
    numbers, j = sine_numbers(noise), np.arange(1.0, noise.modes + 1)
    numbers = np.ascontiguousarray(numbers.swapaxes(1, 2) if transposed else numbers)
    return Separable(aligned(rows), aligned(columns), (j[:, None] + j) ** -noise.decay, numbers)
