"""The auxiliary variables ξ and η: the weight of their equations, and their 2×2 system."""

from typing import NamedTuple

from ..fields.arithmetic import dot
from ..fields.named import read, write
from ..fields.sample import Auxiliary, Sample, Size
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from .scheme import Stepping

ORDER_ONE = 8.0
"""Up to this ‖u‖², the automatic weight is the paper's 1."""


@inline
def grown(size: Size, square: float, xi: float, pull: float) -> Size:
    """A field's size after a step with this squared norm and this auxiliary variable.

    The variable reverts by the share `pull` in a step, which lends the field energy. A weight that
    fell with that energy would let the reversion lend ever more.
    """
    lent = size.lent + 2 * pull * max(xi * (1 - xi), 0.0) * size.peak
    return Size(max(size.peak, square - lent), lent)


class Weighting(NamedTuple):
    """How the inner products in the equations of ξ and η are weighted."""

    scale: float  # The weight, or 0 for the automatic one.
    pull: float  # γτ, the share by which ξ reverts in a step.
    slot: int  # Where the flow's `Size` is in `Sample.numbers`.


def weighting_of(stepping: Stepping) -> Weighting:
    """The weighting that a run asks for."""
    return Weighting(stepping.scale, stepping.gamma * stepping.tau, stepping.size_slot)


@inner
def _automatic_weight(rule: Weighting, work: Work, sample: Sample, u: Array, noise: Array) -> float:
    """1 for a flow of order one, and else 1 over the largest ‖u‖² that the sample has had.

    The equations of ξ and η add an energy to the number 1. With this weight that energy is a share
    of the flow's own, in any units. A flow at rest takes its size from the first noise.
    """
    row, square = sample.numbers[rule.slot :], dot(work, u, u)
    if read(Size, row).peak == 0:
        square = max(square, 2 / len(noise) * dot(work, noise, noise))
    size = grown(read(Size, row), square, read(Auxiliary, sample.numbers).xi, rule.pull)
    write(row, size)
    return 1.0 if size.peak <= ORDER_ONE else 1 / size.peak


@inline
def weight(rule: Weighting, work: Work, sample: Sample, u: Array, noise: Array) -> float:
    """The weight of the inner products in a step from u with this noise."""
    return rule.scale if rule.scale else _automatic_weight(rule, work, sample, u, noise)


@inline
def solve_pair(a11: float, a12: float, a22: float, b1: float, b2: float) -> tuple[float, float]:
    """Solve [[a11, a12], [a12, a22]] (ξ, η) = (b1, b2), a positive definite system.

    Elimination needs no pivoting here, and unlike a determinant it squares no entry.
    """
    ratio = a12 / a11
    eta = (b2 - ratio * b1) / (a22 - ratio * a12)
    return b1 / a11 - ratio * eta, eta
