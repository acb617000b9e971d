"""The initial velocity, made to fit the constraints."""

import numpy as np

from ..errors import warn
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps

_NEGLIGIBLE = 1e-5


def initial_velocity(ops: FieldOps, inputs: dict[str, Array]) -> Array:
    """The coefficients of u⁰. Warns if the given field had to change."""
    domain = ops.domain
    if "stream_function" in inputs:
        given = ops.values(ops.rotated_gradient(ops.coefficients(inputs["stream_function"])))
    else:
        given = inputs.get("initial", inputs.get("saved_velocity", np.zeros((2, *domain.modes))))
    if (largest := np.abs(given).max()) == 0:
        return ops.zeros(2)

    # A projection scheme leaves a slip of the size of its error, so a saved velocity keeps its own.
    clamped = None if "saved_velocity" in inputs else domain.without_slip(given)
    slips = clamped is not None
    u = ops.coefficients(given if clamped is None else clamped)
    u -= ops.gradient_part(u)

    before, change = (
        (domain.weights * (field / largest) ** 2).sum() for field in (given, ops.values(u) - given)
    )
    if (relative := np.sqrt(change / before)) > _NEGLIGIBLE:
        flaw = "breaks the no-slip condition" if slips else "is not divergence-free or not resolved"
        warn(
            f"the initial field {flaw}, so it was projected; "
            f"that changed it by {100 * relative:.3g}% in the L2 norm"
        )
    return u
