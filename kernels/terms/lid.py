"""A top wall that slides."""

import numpy as np

from ..fields.workspace import aligned
from ..jit.compiling import Array
from ..spaces.box.basis import basis
from ..spaces.field_ops import FieldOps


def lid_terms(ops: FieldOps, speed: Array, viscosity: float) -> tuple[Array, Array, Array]:
    """An equation's `wall`, `wall_pull` and `wall_stress`. The power is -ν∫Uω along the lid."""
    domain, interior = ops.domain, ops.tables.interior
    values = np.zeros((2, *domain.modes))
    moving = slice(1, -1) if "left" in domain.WALLS else slice(None)  # Corners stay at rest.
    values[0, moving, -1] = speed[moving]
    line = basis(domain.modes[1], domain.size[1])
    laplacian = -(values @ line.derivative.T * line.weights) @ line.derivative / line.weights
    return (
        aligned(ops.coefficients(values) * (1 - interior)),
        aligned(viscosity * ops.coefficients(laplacian)),
        ops.coefficients(-viscosity / line.weights[-1] * values[0]),
    )
