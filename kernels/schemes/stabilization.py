"""Douglas-Dupont stabilisation of an explicit stress between walls, where the points crowd.

Where the step would be too long for the stress's viscosity, the change δ = ũ - uⁿ of the shortest
waves is held back. An implicit term τνₛΔδ (Douglas and Dupont, 1971) would take Fδ from it, with F
= (a + τ·damping - τνₛΔ)⁻¹(-τνₛΔ). We take F²δ, which spares the long waves. No steady flow is
changed. νₛ is 0 if the step is stable without it, and else the least of a fixed set of values that
makes it so.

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
from .helmholtz import column_products, inverse_tables

_CHOICES = 16


class AddedViscosities(NamedTuple):
    """Choice j has τνₛ·k2_max = 2ʲ. An operator is a diagonal, and Σ left·rightᵀ for free slip."""

    k2_max: float  # The largest eigenvalue of -Δ.
    overshoot: float  # By how much of τνₑ·k2_max the step overshoots on that wave,
    diffusion: float  # and τν·k2_max/2, which works against it.
    laplacian: Array  # Over `k2_max`.
    left: Array
    right: Array
    h: Array  # Of (a + τ·damping - τνₛΔ)⁻¹, for each choice.
    z: Array


@inner
def _apply(work: Work, diagonal: Array, left: Array, right: Array, u: Array, out: Array) -> None:
    for k in range(2):
        multiply(work.team, diagonal, u[k], out[k])
    (first, last), (_, lines, width) = my_blocks(work.team, len(diagonal)), diagonal.shape
    for j in range(len(left)):
        for block in range(first, last):
            for start in range(block * lines * width, (block * lines + 1) * width, LANES):
                weight = column_products(right[j], u, start)
                for i in range(start, start + lines * width, width):
                    store(out, i, fma(weight, load(left[j], i), load(out, i)))


@inner
def _stabilize(table: AddedViscosities, work: Work, before: Array, u: Array) -> None:
    team, largest = work.team, largest_rate(work)
    excess = table.overshoot * largest * table.k2_max - 1 - table.diffusion
    if not (excess > 0 and math.isfinite(excess)):
        return
    choice = min(math.ceil(math.log2(2 * excess + 2 + table.diffusion)), _CHOICES - 1)
    h, z = table.h[choice], table.z[choice]
    combine(team, 1.0, u, -1.0, before, work.term)
    for _ in range(2):
        _apply(work, table.laplacian, table.left, table.right, work.term, work.forcing)
        _apply(work, h, z, z, work.forcing, work.term)
    combine(team, 1.0, u, -(4.0**choice), work.term, u)


def stabilization(ops: FieldOps, equation: Equation, leading: float, tau: float) -> Hook:
    """A hook (work, uⁿ, ũ) that corrects ũ. It is empty without a stress or without walls."""
    if not (equation.stress.at_nodes and ops.domain.WALLS):
        return Hook()
    laplacian = aligned(equation.interior * ops.tables.laplacian)
    walls, wall_laplacians = ops.domain.slip_terms(ops.tables)
    k2_max = float(max(laplacian.max(), (walls * wall_laplacians).sum(axis=2).max(initial=0)))
    inverses = []
    for viscosity in 2.0 ** np.arange(_CHOICES) / (tau * k2_max):
        damped = equation.linear._replace(
            damping=equation.linear.damping + viscosity * laplacian,
            slip_damping=equation.linear.slip_damping + viscosity * wall_laplacians,
        )
        inverses.append(inverse_tables(equation._replace(linear=damped), leading, tau))
    h, z = map(aligned, zip(*inverses, strict=True))
    left = aligned(np.concatenate([wall_laplacians, walls]) / k2_max)
    right = aligned(np.concatenate([walls, equation.interior * wall_laplacians]))
    # A stress of the square of the strain answers a disturbance with 2νₑ. Extrapolation triples it.
    overshoot, diffusion = 4 * leading - 3, tau * equation.linear.viscosity * k2_max / 2
    table = AddedViscosities(
        k2_max, overshoot, diffusion, aligned(laplacian / k2_max), left, right, h, z
    )
    return ops.hook(_stabilize, table, ops.no_fields, ops.no_fields)
