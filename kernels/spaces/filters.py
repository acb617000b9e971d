"""The functions of a whole field that formulas may call, on values at the grid's points."""

from collections.abc import Callable

import numpy as np

from ..jit.compiling import Array
from .field_ops import FieldOps


def lowpass_basis(ops: FieldOps, k: float) -> tuple[FieldOps, Array]:
    """The basis in which `lowpass` cuts, and 1 for each of its functions that it keeps.

    Between walls those are the cosines: the eigenfunctions of -Δ that have no slope there.
    """
    own = ops.with_dirichlet_walls(frozenset()) if ops.domain.WALLS else ops
    rounding = 1e-9 * (k * k + min(ops.domain.size) ** -2)
    return own, own.tables.interior * (own.tables.laplacian <= k * k + rounding)


def grid_operators(ops: FieldOps) -> dict[str, Callable[..., Array]]:
    """The `FIELD_OPERATORS` by name, for values [x, y] or for what broadcasts to those."""
    domain = ops.domain

    def whole(values: Array) -> Array:
        return np.broadcast_to(values, domain.modes)

    def slope(axis: int) -> Callable[[Array], Array]:
        return lambda values: ops.values(ops.gradients(ops.coefficients(whole(values))))[axis]

    def lowpass(values: Array, k: float) -> Array:
        own, kept = lowpass_basis(ops, k)
        return own.values(kept * own.coefficients(whole(values)))

    dx, dy = slope(0), slope(1)
    return {
        "dx": dx,
        "dy": dy,
        "laplacian": lambda values: dx(dx(values)) + dy(dy(values)),
        "mean": lambda values: np.array(np.average(whole(values), weights=domain.weights)),
        "lowpass": lowpass,
    }
