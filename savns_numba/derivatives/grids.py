"""Between the user's arrays on the grid and what a sweep carries.

Changes go one way, and weights the other. On the grid a weight has the quadrature in it, so that a
plain sum pairs it with a change.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, about
from ..inputs.labelled.grids import real_array
from ..kernels.adjoint.operators import energy_metric
from ..kernels.adjoint.tape import velocities_of, vorticities_of
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import StructRef
from ..solver.solver import Solver


def _places(dim: str, given: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Where each of the run's labels is among those of an array."""
    if dim == "component":  # As u and v, x and y, or numbers.
        return np.argsort(given)
    if given.dtype.kind in "fiu" and len(given) == len(own):
        places = np.empty(len(own), int)
        places[np.argsort(own, kind="stable")] = np.argsort(given, kind="stable")
        slack = 0 if dim == "sample" else 1e-6 * np.ptp(own) + 1.2e-7 * np.abs(own).max()
        if np.abs(given[places] - own).max() <= slack:
            return places
    raise InputError(f"its coordinate {dim} is not the run's; select the same points, or drop it")


def _in_order(values: Any, labels: Mapping[str, np.ndarray]) -> Any:
    """A labelled array, with the axes and the points of the run."""
    if other := set(values.dims) - labels.keys():
        raise InputError(f"it has the dimension {other.pop()}; name them {', '.join(labels)}")
    dims = [dim for dim in labels if dim in values.dims]
    if labels.keys() - {"sample", *dims}:
        raise InputError(f"it lacks a dimension; give it {', '.join(labels)}")
    places = {d: _places(d, values[d].values, labels[d]) for d in dims if d in values.coords}
    return values.isel(places).transpose(*dims)


def given_array(
    name: str, values: Any, labels: Mapping[str, np.ndarray], failed: np.ndarray
) -> Array:
    """With these axes, or without the first. The rows of samples that have `failed` become 0."""
    shape = tuple(map(len, labels.values()))
    if "component" in labels and isinstance(values, tuple) and len(values) == 2:
        own = {dim: points for dim, points in labels.items() if dim != "component"}
        return np.stack([given_array(name, part, own, failed) for part in values], axis=-3)
    with about(name):
        array = real_array(_in_order(values, labels) if hasattr(values, "dims") else values)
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
            StructRef(solver.ops.streams),
            solver.problem.domain,
        )
        self._own = solver.scalar.ops if solver.scalar else solver.ops
        self.metric = metric = energy_metric(solver.ops)
        self._unmetric = np.divide(1, metric, out=0 * metric, where=metric > 0)

    def vorticities(self, u: Array) -> Array:
        """From the coefficients of velocities."""
        ops, out = self._ops, self._ops.zeros(*u.shape[:-4])
        vorticities_of(
            self._streams,
            ops.work.reference,
            aligned(u).reshape(-1, 2, *ops.shape),
            out.reshape(-1, *ops.shape),
        )
        return out

    def velocity_coefficients(self, omega: Array) -> Array:
        """The coefficients of the velocities that have these vorticities."""
        ops, u = self._ops, self._ops.zeros(*omega.shape[:-3], 2)
        velocities_of(
            self._streams,
            ops.work.reference,
            aligned(omega).reshape(-1, *ops.shape),
            u.reshape(-1, 2, *ops.shape),
        )
        return u

    def velocities(self, omega: Array) -> Array:
        """The velocities on the grid that have these vorticities."""
        return self._ops.values(self.velocity_coefficients(omega))

    def of_velocities(self, u: Array) -> Array:
        """The ω of the nearest curls to velocities on the grid."""
        return self.vorticities(self._ops.coefficients(u))

    def held(self, u: Array) -> Array:
        """Each of some velocities as a start that slips is made to keep to the walls."""
        clamped = (self._domain.without_slip(one, -1.0) for one in u)
        return np.array([one if own is None else own for one, own in zip(u, clamped, strict=True)])

    def weights_of_omega(self, weights: Array) -> Array:
        """The adjoint of `velocities`."""
        return self.metric * self.of_velocities(weights / self._domain.weights)

    def weights_of_start(self, weights: Array) -> Array:
        """That of `of_velocities` after `held`."""
        return self._domain.weights * self.held(self.velocities(self._unmetric * weights))

    def of_scalars(self, values: Array) -> Array:
        """The θ of changes of the scalar."""
        return self._own.coefficients(values) * self._own.tables.interior

    def scalars(self, theta: Array) -> Array:
        """The reverse."""
        return self._own.values(theta * self._own.tables.interior)
