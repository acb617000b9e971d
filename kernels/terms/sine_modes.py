"""Tables for the noise kernels, and the sine modes in each layout."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numba.extending import register_jitable

from ..fields.workspace import aligned
from ..inputs.arguments import flag, real, whole
from ..inputs.errors import InputError
from ..jit.compiling import Array, Indices
from ..simd.lanes import LANES
from ..spaces.box.basis import basis
from ..spaces.periodic import space as periodic
from ..spaces.rectangle import PeriodicRectangle, Rectangle, product_grid, reaches
from ..spaces.tables import Tables
from .noise import Noise, Separable, Sparse

SILENT = Noise(
    modes=0,
    g=0,
    gain=(1.0, 1.0),
    separable=Separable(
        np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)), np.zeros((0, 0)), np.zeros((0, 0, 0), np.int64)
    ),
    dense=np.zeros((0, 0)),
    sparse=Sparse(np.zeros((0, 3), np.int64), np.zeros(0)),
)


@dataclass(frozen=True)
class SineNoise:
    """W = Σ (j₁ + j₂)^(-decay) sin(j₁πx̂) sin(j₂πŷ) β(j₁, j₂), for j₁, j₂ = 1, …, `modes`.

    x̂ and ŷ run from 0 to 1 across the domain. Both components of W share each Brownian motion
    β, unless `independent`. The defaults are the paper's. W is not free of divergence.
    """

    modes: int = 4
    decay: float = 1.00005
    _: KW_ONLY
    independent: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", whole("the noise's modes", self.modes, 1, 2048))
        object.__setattr__(self, "decay", real("decay", self.decay, -50))
        object.__setattr__(self, "independent", flag("independent", self.independent))


def check_sines(domain: Rectangle, noise: SineNoise) -> None:
    """Refuse modes that the grid would alias or drop."""
    most = 2 * min(reaches(domain)) if isinstance(domain, PeriodicRectangle) else None
    most = most or min(domain.modes) * 2 // 3
    if noise.modes > most:
        raise InputError(
            f"the grid resolves {most} sine modes, not {noise.modes}; "
            "lower the noise's modes or raise the domain's"
        )


def sine_numbers(noise: SineNoise) -> Indices:
    """The Brownian motion of each (component, j₁, j₂). A mode keeps it when more are added."""
    a, b = np.indices((noise.modes, noise.modes))
    shell = np.where(a > b, a * a + b, b * b + b + a)
    return np.stack([2 * shell, 2 * shell + 1]) if noise.independent else shell[None]


def _sines(fractions: Array, count: int) -> Array:
    return np.sin(np.pi * fractions[..., None] * np.arange(1, count + 1))


def _nodal_factors(domain: Rectangle, tables: Tables, count: int) -> tuple[Array, Array]:
    x, y = (domain._fractions(axis, tables.coordinates[axis]) for axis in (0, 1))
    if isinstance(domain, PeriodicRectangle):
        rows, columns = y[:1, :, 0], x[:, :1]
    else:
        rows, columns = x[:, :, 0], y[:1, :1]
    return _sines(rows, count), _sines(columns, count).swapaxes(2, 3)


def _box_factors(domain: Rectangle, tables: Tables, count: int) -> tuple[Array, Array]:
    blocks, lines, width = tables.space.layout.coefficients
    factors = np.zeros((blocks * lines, count)), np.zeros((width, count))
    for axis, factor in enumerate(factors):
        line = basis(domain.modes[axis], domain.size[axis])
        values = _sines(domain._rule(axis)[0], count)
        factor[: line.velocity.shape[1]] = line.velocity.T * line.weights @ values
    return factors[0].reshape(blocks, lines, count), factors[1].T[None, None]


def _periodic_factors(domain: PeriodicRectangle, tables: Tables, count: int) -> tuple[Array, Array]:
    assert isinstance(tables.space, periodic.PeriodicSpace)
    x, y = (np.fft.fft(_sines(np.arange(n) / n, count), axis=0) for n in product_grid(domain))
    scale = 2 * tables.space.columns[periodic.FROM_SPECTRUM]
    x = x[np.arange(-reaches(domain)[0], reaches(domain)[0] + 1)]
    y = (
        (y[np.arange(len(scale)) % len(y)] * scale[:, None])
        .reshape(-1, LANES, count)
        .swapaxes(1, 2)
    )
    parts = [np.concatenate([z.real, z.imag], axis=-1) for z in (y, 1j * y)]
    return np.concatenate([x.real, x.imag], axis=-1)[None], np.stack(parts, axis=1)


def sine_tables(domain: Rectangle, tables: Tables, noise: SineNoise, at_nodes: bool) -> Separable:
    """The factors of the sine modes, as point values or as coefficients."""
    numbers, j = sine_numbers(noise), np.arange(1.0, noise.modes + 1)
    if at_nodes:
        rows, columns = _nodal_factors(domain, tables, noise.modes)
        if isinstance(domain, PeriodicRectangle):
            numbers = numbers.swapaxes(1, 2)
    elif isinstance(domain, PeriodicRectangle):
        rows, columns = _periodic_factors(domain, tables, noise.modes)
    else:
        rows, columns = _box_factors(domain, tables, noise.modes)
    amplitudes = (j[:, None] + j) ** -noise.decay
    return Separable(aligned(rows), aligned(columns), amplitudes, np.ascontiguousarray(numbers))


@register_jitable
def factor_size(noise: Noise) -> int:
    """The length of `Draw.factors`."""
    return noise.separable.rows.shape[2] * noise.separable.columns.shape[3] + LANES
