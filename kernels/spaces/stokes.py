"""The Stokes problem between walls, in O(n²).

With Λ = -Δ, viscosity takes ν(Λ + RᵀRΛ⁻¹)ω from the vorticity. So 1 + δ + α(Λ + RᵀRΛ⁻¹) is diagonal
but for the walls, and Woodbury's formula inverts it with a small dense matrix, the capacitance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from .operators import Space, less_walls, mix_walls, to_walls


class Stokes(NamedTuple):
    """The inverses for some pairs (α, δ), which are along the first axis of each table."""

    streams: Space
    h: Array  # Of the diagonal part,
    weight: Array  # and that over Λ.
    capacitance: Array


def stokes_tables(streams: Space, pairs: Sequence[tuple[float, float]]) -> Stokes:
    """For these (α, δ). A step of Euler's has (τν, τμ)."""
    h = aligned(
        [streams.interior / (1 + delta + alpha * streams.laplacian) for alpha, delta in pairs]
    )
    weights = aligned(h * streams.inverse)
    matrices = [streams.capacitance(w, alpha) for w, (alpha, _) in zip(weights, pairs, strict=True)]
    return Stokes(streams, h, weights, aligned(np.array(matrices)))


@inner
def solve_stokes(
    stokes: Stokes, work: Work, pair: int, right: Array, walls: Array, out: Array
) -> None:
    """`walls` is a vector field of scratch that is 0 but for the walls' coefficients."""
    to_walls(stokes.streams, work, stokes.weight[pair], right, walls[0])
    mix_walls(stokes.streams, work, stokes.capacitance[pair], walls[0], walls[1])
    less_walls(stokes.streams, work, 1.0, walls[1], stokes.h[pair], right, out)
