"""Keeping an explicit stress stable between walls, where the points crowd.

Where the step would be too long for the stress's viscosity, the change δ = ũ - uⁿ of the shortest
waves is held back. An implicit term τνₛΔδ (Douglas and Dupont, 1971) would take Fδ from it, with
F = (a + τ·damping - τνₛΔ)⁻¹(-τνₛΔ). We take F²δ, which spares the long waves. No steady flow is
changed. νₛ is 0 if the step is stable without it, and else the least of a ladder that makes it so.

Under `bdf2`, holding back ũ - 2uⁿ + uⁿ⁻¹ would be more exact, but it lets convection amplify waves.
"""

import math
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import combine, largest_rate, multiply
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..jit.team import my_blocks
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from ..spaces.field_ops import FieldOps
from ..terms.equation import Equation
from .helmholtz import inverse_tables
from .slip import along

_RUNGS = 16


class Ladder(NamedTuple):
    """Rung j has τνₛ·top = 2ʲ. An operator is a diagonal, and Σ left·rightᵀ for free slip."""

    top: float  # The largest eigenvalue of -Δ.
    swing: float  # By how much of τνₑ·top the step overshoots on that wave,
    diffusion: float  # and τν·top/2, which works against it.
    laplacian: Array  # Over `top`.
    left: Array
    right: Array
    h: Array  # Of (a + τ·damping - τνₛΔ)⁻¹, by rung.
    z: Array


@inner
def _apply(work: Work, diagonal: Array, left: Array, right: Array, u: Array, out: Array) -> None:
    for k in range(2):
        multiply(work.team, diagonal, u[k], out[k])
    (first, last), (_, lines, width) = my_blocks(work.team, len(diagonal)), diagonal.shape
    for j in range(len(left)):
        for block in range(first, last):
            for start in range(block * lines * width, (block * lines + 1) * width, LANES):
                weight = along(right[j], u, start)
                for i in range(start, start + lines * width, width):
                    store(out, i, fma(weight, load(left[j], i), load(out, i)))


@inner
def _steady(ladder: Ladder, work: Work, before: Array, u: Array) -> None:
    team, largest = work.team, largest_rate(work)
    excess = ladder.swing * largest * ladder.top - 1 - ladder.diffusion
    if not (excess > 0 and math.isfinite(excess)):
        return
    rung = min(math.ceil(math.log2(2 * excess + 2 + ladder.diffusion)), _RUNGS - 1)
    h, z = ladder.h[rung], ladder.z[rung]
    combine(team, 1.0, u, -1.0, before, work.term)
    for _ in range(2):
        _apply(work, ladder.laplacian, ladder.left, ladder.right, work.term, work.forcing)
        _apply(work, h, z, z, work.forcing, work.term)
    combine(team, 1.0, u, -(4.0**rung), work.term, u)


def steadying(ops: FieldOps, equation: Equation, leading: float, tau: float) -> Hook:
    """(work, uⁿ, ũ) corrects ũ. It is empty without a stress or without walls."""
    if not (equation.stress and ops.domain.WALLS):
        return Hook()
    laplacian = aligned(equation.interior * ops.tables.laplacian)
    walls, pulls = ops.domain.slip_terms(ops.tables)
    top = float(max(laplacian.max(), (walls * pulls).sum(axis=2).max(initial=0)))
    rungs = []
    for viscosity in 2.0 ** np.arange(_RUNGS) / (tau * top):
        damped = equation._replace(
            damping=equation.damping + viscosity * laplacian,
            slip_damping=equation.slip_damping + viscosity * pulls,
        )
        rungs.append(inverse_tables(damped, leading, tau))
    h, z = map(aligned, zip(*rungs, strict=True))
    left = aligned(np.concatenate([pulls, walls]) / top)
    right = aligned(np.concatenate([walls, equation.interior * pulls]))
    # A stress of the square of the strain answers a disturbance with 2νₑ. Extrapolation triples it.
    swing, diffusion = 4 * leading - 3, tau * equation.viscosity * top / 2
    ladder = Ladder(top, swing, diffusion, aligned(laplacian / top), left, right, h, z)
    return ops.hook(_steady, ladder, ops.no_fields, ops.no_fields)
