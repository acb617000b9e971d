"""The 2×2 system of the auxiliary variables ξ and η."""

from ..jit.compiling import inline


@inline
def solve_pair(a11: float, a12: float, a22: float, b1: float, b2: float) -> tuple[float, float]:
    """Solve [[a11, a12], [a12, a22]] (ξ, η) = (b1, b2), a positive definite system.

    Elimination needs no pivoting here, and unlike a determinant it squares no entry.
    """
    ratio = a12 / a11
    eta = (b2 - ratio * b1) / (a22 - ratio * a12)
    return b1 / a11 - ratio * eta, eta
