"""Hyperviscosity: -νₙ(-Δ)ⁿu, in a periodic domain."""

import numpy as np

from ..fields.workspace import aligned, aligned_zeros
from ..jit.compiling import Array
from ..spaces.field_ops import FieldOps


def hyperviscous_damping(ops: FieldOps, hyperviscosity: tuple[float, float] | None) -> Array:
    """Its part of an equation's `damping`, or an empty array."""
    if hyperviscosity is None:
        return aligned_zeros((0, 0, 0))
    coefficient, order = hyperviscosity
    with np.errstate(over="ignore"):  # Beyond 1e30 a mode is gone within any step.
        return aligned(
            np.minimum((coefficient ** (1 / order) * ops.tables.laplacian) ** order, 1e30)
        )
