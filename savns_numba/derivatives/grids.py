"""Between the user's arrays on the grid and what a sweep carries.

Changes go one way, and weights the other. On the grid a weight has the quadrature in it, so that a
plain sum pairs it with a change.
"""

from typing import Any

import numpy as np

from ..ensemble.solver import Solver
from ..kernels.derivatives.operators import energy_metric
from ..kernels.derivatives.tape import velocities_of, vorticities_of
from ..kernels.fields.workspace import aligned
from ..kernels.inputs.errors import InputError, about
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import Pinned
from ..problem.labelled import real_array


def given_array(name: str, values: Any, shape: tuple[int, ...], failed: np.ndarray) -> Array:
    """It may lack the axis of the samples. The rows of those that have `failed` become 0."""
    with about(name):
        if hasattr(values, "dims"):
            order = (n for n in ("sample", "time", "component", "x", "y") if n in values.dims)
            values = values.transpose(*order, ...)
        array = real_array(values)
        if array.shape not in (shape, shape[1:]):
            raise InputError(f"the shape is {array.shape}; this run needs {shape}")
        array = np.broadcast_to(array, shape)
        if failed.any():
            array = np.where(failed.reshape(-1, *[1] * (len(shape) - 1)), 0, array)
        if not np.isfinite(array).all():
            raise InputError("some values are not finite; replace them")
    return array


class Grid:
    """The fields of one solver's domain, each with any leading axes."""

    def __init__(self, solver: Solver) -> None:
        self._ops, self._streams, self._domain = (
            solver.ops,
            Pinned(solver.ops.streams),
            solver.problem.domain,
        )
        self._own = solver.scalar.ops if solver.scalar else solver.ops
        self._metric = metric = energy_metric(solver.ops)
        self._unmetric = np.divide(1, metric, out=0 * metric, where=metric > 0)

    def vorticities(self, u: Array) -> Array:
        """From the coefficients of velocities."""
        ops, out = self._ops, self._ops.zeros(*u.shape[:-4])
        vorticities_of(
            self._streams,
            ops.work,
            aligned(u).reshape(-1, 2, *ops.shape),
            out.reshape(-1, *ops.shape),
        )
        return out

    def velocities(self, omega: Array) -> Array:
        """On the grid."""
        ops, u = self._ops, self._ops.zeros(*omega.shape[:-3], 2)
        velocities_of(
            self._streams,
            ops.work,
            aligned(omega).reshape(-1, *ops.shape),
            u.reshape(-1, 2, *ops.shape),
        )
        return ops.values(u)

    def of_velocities(self, u: Array) -> Array:
        """The ω of the nearest curls to velocities on the grid."""
        return self.vorticities(self._ops.coefficients(u))

    def held(self, u: Array) -> Array:
        """Each of some velocities as a start that slips is made to keep to the walls."""
        clamped = (self._domain.without_slip(one, -1.0) for one in u)
        return np.array([one if own is None else own for one, own in zip(u, clamped, strict=True)])

    def weights_of_omega(self, weights: Array) -> Array:
        """The adjoint of `velocities`."""
        return self._metric * self.of_velocities(weights / self._domain.weights)

    def weights_of_start(self, weights: Array) -> Array:
        """That of `of_velocities` after `held`."""
        return self._domain.weights * self.held(self.velocities(self._unmetric * weights))

    def of_scalars(self, values: Array) -> Array:
        """The θ of changes of the scalar."""
        return self._own.coefficients(values) * self._own.tables.interior

    def scalars(self, theta: Array) -> Array:
        """The reverse."""
        return self._own.values(theta * self._own.tables.interior)
