"""The grid, which is the first argument of every public kernel."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from ..formulas import callbacks
from ..jit.compiling import Array, Indices
from ..jit.public_structs import PublicStruct
from ..spaces.rectangle import Rectangle
from ..spaces.tables import Tables
from ..terms.noise import Gain, ModeTable, Noise, factor_size
from .scratch import Sizes

NoiseFactor = float | str | Sequence[float | str] | Callable[..., float | Sequence[float]]
"""A number, an expression, a pair of those, or a function that returns one number or two."""


class ProblemLike(Protocol):
    """A `Problem`, which the kernels' layer does not import."""

    @property
    def domain(self) -> Rectangle: ...


class GridForce(NamedTuple):
    """A force, which is the sum of a steady field and of a formula."""

    steady: Array  # Its coefficients.
    callback: int = 0  # The address of the formula, or 0 if there is none.
    reads_flow: int = 0


class GridNoise(NamedTuple):
    """A `Noise` less the domain's tables. Each array of a grid slows its user's compiler."""

    table: ModeTable
    at_nodes: int
    components: int
    g: int
    gain: Gain
    numbers: Indices  # For each mode, its column in the increments.


class Internals(NamedTuple):
    """The part of a grid that only the kernels read."""

    modes: tuple[int, int]
    tables: Tables
    noise: GridNoise
    force: GridForce
    sizes: Sizes
    stamp: int  # From `new_stamp`. It tells in which processes the callbacks are valid.


class _Grid(NamedTuple):
    x: Array
    y: Array
    weights: Array
    motions: int
    internals: Internals
    viscosity: float
    start: Array
    area_levels: int


class Grid(PublicStruct, _Grid):
    """See `make_grid`."""

    domain: Rectangle  # Compiled code does not see this.

    def on(self, domain: Rectangle) -> Grid:
        """This grid, with its `domain` set. A new one has none, also if it is from `_replace`."""
        self.domain = domain
        return self


@functools.cache
def _stamp_of(*addresses: int) -> int:
    """The stamp of some callbacks.

    The cache keeps their code alive for ever, since a user's compiled code may hold a grid as a
    constant.
    """
    return callbacks.new_stamp()


def new_internals(
    domain: Rectangle, tables: Tables, noise: Noise, numbers: Indices, force: GridForce
) -> Internals:
    """The internals of a grid. `numbers` are those of the noise's Brownian motions."""
    stamp, factors = _stamp_of(noise.g, force.callback), factor_size(noise) + len(numbers)
    term = GridNoise(
        noise.table, noise.at_nodes, noise.components, int(noise.g), noise.gain, numbers
    )
    force = force._replace(callback=int(force.callback))
    sizes = tuple(tables.space.layout), tuple(tables.display.layout), factors
    return Internals(domain.modes, tables, term, force, sizes, stamp)


def make_grid(
    domain: ProblemLike | Rectangle,
    noise: object = None,
    g: NoiseFactor | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
) -> Grid:
    """Make the first argument of the kernels. Call this from Python, and not from compiled code.

    A grid carries a viscosity, a start, a force and any white noise with its g. Its walls are
    no-slip and at rest. A problem with any other term is refused.

    Args:
        domain: A whole `Problem`, or only a `Box`, a `Channel` or a `Periodic`.
        noise: With a domain alone, the noise for `noise_term`.
        g: The factor of that noise, in any form that `Problem` takes. It is 1 by default.
        samples: The number of samples in `grid.start`. By default there is one for each start that
            the problem lists, or else one.
        seed: The seed of starts that are drawn, as for `simulate`.

    Returns:
        A grid. Its attributes `x`, `y` and `weights` are the domain's, and `viscosity` is the
        problem's, or NaN without one. `start` is the spectral field that `simulate` starts from,
        and is read-only. `motions` and `area_levels` are for `brownian_increments` and
        `levy_areas`, which then give the paths of `simulate`.

    Example:
        >>> grid = kernels.make_grid(sv.preset("vortex"), samples=8)
        >>> grid.motions, grid.viscosity, kernels.to_values(grid, grid.start).shape
        (16, 1.0, (8, 2, 40, 40))
    """
    module = importlib.import_module("savns_numba.solver.kernel_grid")
    grid: Grid = module.checked_grid(domain, noise, g, samples, seed)
    return grid
