"""The Stokes problem between walls, in O(n²).

With Λ = -Δ, viscosity takes ν(Λ + RᵀRΛ⁻¹)ω from the vorticity. So 1 + δ + α(Λ + RᵀRΛ⁻¹) is diagonal
but for the walls, and Woodbury's formula inverts it with a small dense matrix, the capacitance.
A mass operator may take the place of the 1. R gives the vorticity on the no-slip walls from ψ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from .field_ops import FieldOps
from .modal_operators import ModalOperator, apply_to_mean_flow
from .operators import Space, less_walls, mix_walls, to_walls


class Stokes(NamedTuple):
    """Factorised Stokes operators. The first axis of each table runs over the pairs (α, δ)."""

    streams: Space
    h: Array  # The inverse of the diagonal part.
    weight: Array  # h/Λ.
    capacitance: Array
    mean: Array  # The dense inverse for a mean flow whose mass operator is not diagonal, or empty.


def stokes_tables(
    ops: FieldOps, pairs: Sequence[tuple[float, float]], mass: ModalOperator
) -> Stokes:
    """Factorise the Stokes operator for each pair (α, δ).

    An implicit Euler step has (τν, τμ). An empty mass operator stands for the identity.
    """
    streams, diagonal = ops.streams, mass.diagonal if len(mass.diagonal) else 1.0
    h = aligned(
        [
            streams.interior / (diagonal + delta + alpha * streams.laplacian)
            for alpha, delta in pairs
        ]
    )
    weights, means = aligned(h * streams.inverse), np.zeros((len(pairs), *mass.mean.shape))
    matrices = [streams.capacitance(w, alpha) for w, (alpha, _) in zip(weights, pairs, strict=True)]
    if len(mass.mean):
        viscous, kept = ops.domain.stream_norms(streams).viscous, streams.interior[0, :, 0]
        for mean, (alpha, delta) in zip(means, pairs, strict=True):
            mean[:] = np.linalg.inv(mass.mean + delta * np.diag(kept) + alpha * viscous) * kept
    return Stokes(streams, h, weights, aligned(np.array(matrices)), aligned(means))


@inner
def solve_stokes(
    stokes: Stokes, work: Work, pair: int, right: Array, walls: Array, out: Array
) -> None:
    """Solve for the vorticity, with the pair (α, δ) of index `pair` and the right side `right`.

    `walls` is a scratch vector field, which must be 0 except in the walls' coefficients.
    """
    to_walls(stokes.streams, work, stokes.weight[pair], right, walls[0])
    mix_walls(stokes.streams, work, stokes.capacitance[pair], walls[0], walls[1])
    less_walls(stokes.streams, work, 1.0, walls[1], stokes.h[pair], right, out)
    apply_to_mean_flow(stokes.mean[pair], work, right, out)
