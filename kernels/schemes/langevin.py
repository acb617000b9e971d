"""The overdamped Langevin equation dX = -V′(X) dt + √2 dB with V = (x² - 1)²/4."""

import math

from ..jit.compiling import Array, kernel
from ..random.brownian import normals
from ..random.philox import NORMALS
from ..random.source import NoiseBuffers, NoiseSource, draw_step
from .auxiliary import solve_pair

PATHS = 16 * NORMALS
"""Paths in a bundle. They are the motions of one sample, and so are drawn as vectors."""

_START_LEVEL = 255  # No Brownian bridge goes this deep.


@kernel
def start_bundle(source: NoiseSource, spread: float, state: Array) -> None:
    """Draw X₀ ~ spread·N(0, 1). `state` has the rows X and ξ of OAV, and X, ξ and η of TAV."""
    normals(source.seed, source.paths[0], _START_LEVEL, 0, source.motions.blocks, state[0])
    for i in range(PATHS):
        state[0, i] = state[2, i] = spread * state[0, i]
        state[1, i] = state[3, i] = state[4, i] = 1.0


@kernel
def advance_bundle(
    source: NoiseSource, buffers: NoiseBuffers, tau: float, start: int, stop: int, state: Array
) -> None:
    """Advance both schemes on the same paths. With f = τV′(X) and w = √2 δB:

    OAV: δX = -ξⁿ⁺¹f + w,       δξ = f(δX + f).
    TAV: δX = -ξⁿ⁺¹f + ηⁿ⁺¹w,   δξ = f(δX + f),   δη = -w(δX - w).
    """
    one_x, one_xi, two_x, two_xi, two_eta = state[0], state[1], state[2], state[3], state[4]
    for n in range(start, stop):
        increments, _ = draw_step(source, buffers, 0, n, tau)
        for i in range(PATHS):
            x, w = one_x[i], math.sqrt(2.0) * increments[i]
            f = tau * x * (x * x - 1)
            one_xi[i] = (one_xi[i] + f * (w + f)) / (1 + f * f)
            one_x[i] = x - one_xi[i] * f + w
        for i in range(PATHS):
            x, w = two_x[i], math.sqrt(2.0) * increments[i]
            f = tau * x * (x * x - 1)
            xi, eta = solve_pair(
                1 + f * f, -f * w, 1 + w * w, two_xi[i] + f * f, two_eta[i] + w * w
            )
            two_x[i], two_xi[i], two_eta[i] = x - xi * f + eta * w, xi, eta
