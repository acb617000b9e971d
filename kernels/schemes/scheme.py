"""What a scheme tells the rest of the package."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..jit.compiling import Array, Kernel
from ..terms.equation import Equation


def _as_stored(state: Any, tau: float) -> Array:
    return state.p


class Scheme(NamedTuple):
    """A way to take a step. Its kernels get the record that `plan` returns."""

    state: type  # The names of a sample's fields, which begin as `Flow` does.
    numbers: Any  # A named tuple of its numbers at the start, which begins as `Auxiliary` does.
    scratch: type  # The names of `Work.scratch`.
    order: int  # Without noise.
    plan: Callable[[Equation, float, float], Any]  # For an equation, τ and the reversion γ.
    start: Kernel  # (plan, work, sample, step, has_pressure) completes a state from u, or u and p.
    step: Kernel  # (plan, work, sample, step)
    pressure: Callable[[Any, float], Array] = _as_stored  # To report, from the state and τ.
