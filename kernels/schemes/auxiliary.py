"""The auxiliary variables ξ and η: the weight of their equations, and their 2×2 system."""

from ..fields.arithmetic import dot
from ..fields.named import read, write
from ..fields.sample import EXTRAS, Auxiliary, Sample, Size
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner

ORDER_ONE = 8.0
"""Up to this ‖u‖², the automatic weight is the paper's 1."""


@inline
def grown(size: Size, square: float, xi: float, pull: float) -> Size:
    """With a step's squared norm, and its auxiliary variable, which reverts by `pull` a step.

    A weight that fell with the energy that the reversion lends would let it lend ever more.
    """
    lent = size.lent + 2 * pull * max(xi * (1 - xi), 0.0) * size.peak
    return Size(max(size.peak, square - lent), lent)


@inner
def _automatic_weight(work: Work, sample: Sample, u: Array, noise: Array, pull: float) -> float:
    """1 for a flow of order one, and else 1 over the largest ‖u‖² that the sample has had.

    The equations of ξ and η add an energy to the number 1. With this weight that energy is a share
    of the flow's own, in any units. A flow at rest takes its size from the first noise.
    """
    row, square = sample.numbers[-EXTRAS:], dot(work, u, u)
    if read(Size, row).peak == 0:
        square = max(square, 2 / len(noise) * dot(work, noise, noise))
    size = grown(read(Size, row), square, read(Auxiliary, sample.numbers).xi, pull)
    write(row, size)
    return 1.0 if size.peak <= ORDER_ONE else 1 / size.peak


@inline
def weight(scale: float, work: Work, sample: Sample, u: Array, noise: Array, pull: float) -> float:
    """The weight of the inner products: `scale`, or the automatic one if that is 0."""
    return scale if scale else _automatic_weight(work, sample, u, noise, pull)


@inline
def solve_pair(a11: float, a12: float, a22: float, b1: float, b2: float) -> tuple[float, float]:
    """Solve [[a11, a12], [a12, a22]] (ξ, η) = (b1, b2), a positive definite system.

    Elimination needs no pivoting here, and unlike a determinant it squares no entry.
    """
    ratio = a12 / a11
    eta = (b2 - ratio * b1) / (a22 - ratio * a12)
    return b1 / a11 - ratio * eta, eta
