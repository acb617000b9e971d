"""A top wall that slides."""

import numpy as np

from ..fields.workspace import aligned
from ..jit.compiling import Array
from ..spaces.box.basis import basis
from ..spaces.field_ops import FieldOps


def lid_terms(ops: FieldOps, speed: Array) -> tuple[Array, Array]:
    """The velocity on the walls alone, and its Laplacian inside."""
    domain = ops.domain
    values = np.zeros((2, *domain.modes))
    values[0, 1:-1, -1] = speed[1:-1]
    line = basis(domain.modes[1], domain.size[1])
    pull = -(values @ line.derivative.T * line.weights) @ line.derivative / line.weights
    interior = ops.tables.interior
    return aligned(ops.coefficients(values) * (1 - interior)), ops.coefficients(pull) * interior
