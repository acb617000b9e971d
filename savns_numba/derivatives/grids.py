"""Conversions between the user's arrays and the tangents and cotangents that a sweep carries.

On the grid a cotangent includes the quadrature weights, so a plain sum pairs it with a tangent.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, about
from ..inputs.labelled.grids import real_array
from ..kernels.adjoint.operators import energy_metric
from ..kernels.adjoint.tape import velocities_of, vorticities_of
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import StructRef
from ..kernels.random.colour import colour_of
from ..solver.solver import Solver

if TYPE_CHECKING:
    import xarray as xr


def _label_order(dim: str, given: np.ndarray, own: np.ndarray) -> np.ndarray:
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


def _in_order(values: xr.DataArray, labels: Mapping[str, np.ndarray]) -> xr.DataArray:
    """A labelled array with its axes and points in the order of the run's."""
    if other := set(values.dims) - labels.keys():
        raise InputError(f"it has the dimension {other.pop()}; name them {', '.join(labels)}")
    dims = [dim for dim in labels if dim in values.dims]
    if labels.keys() - {"sample", *dims}:
        raise InputError(f"it lacks a dimension; give it {', '.join(labels)}")
    places = {d: _label_order(d, values[d].values, labels[d]) for d in dims if d in values.coords}
    return values.isel(places).transpose(*dims)


def given_array(
    name: str, values: Any, labels: Mapping[str, np.ndarray], failed: np.ndarray
) -> Array:
    """The user's array with these axes, of which it may lack the first. Failed samples get 0."""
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


class GridTransforms:
    """Transforms between fields on the grid and the coefficients ω and θ, with any leading axes."""

    def __init__(self, solver: Solver) -> None:
        self._ops = solver.ops
        self._streams = StructRef(solver.ops.streams)
        self._domain = solver.problem.domain
        self._scalar_ops = solver.scalar.ops if solver.scalar else solver.ops
        self._walls_vary = any(tracer.walls for tracer in solver.equation.tracers)
        self.metric = metric = energy_metric(solver.ops)
        self._inverse_metric = np.divide(1, metric, out=0 * metric, where=metric > 0)

    def vorticities(self, u: Array) -> Array:
        """The coefficients ω, from the coefficients of velocities."""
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

    def omega_of(self, u: Array) -> Array:
        """The coefficients ω of the nearest divergence-free flows to velocities on the grid."""
        return self.vorticities(self._ops.coefficients(u))

    def fitted_to_walls(self, u: Array) -> Array:
        """Velocities fitted to the walls, in the same way as a start that slips."""
        clamped = (self._domain.without_slip(one, -1.0) for one in u)
        return np.array([one if own is None else own for one, own in zip(u, clamped, strict=True)])

    def velocities_adjoint(self, cotangents: Array) -> Array:
        """The adjoint of `velocities`."""
        return self.metric * self.omega_of(cotangents / self._domain.weights)

    def start_adjoint(self, cotangents: Array) -> Array:
        """The adjoint of `fitted_to_walls` followed by `omega_of`."""
        return self._domain.weights * self.fitted_to_walls(
            self.velocities(self._inverse_metric * cotangents)
        )

    def _free(self, is_later: bool) -> Array | float:
        """1 for the coefficients that can change. After the start those of walls that vary can."""
        return 1.0 if is_later and self._walls_vary else self._scalar_ops.tables.interior

    def theta_of(self, values: Array, is_later: bool = False) -> Array:
        """The coefficients θ of changes of the scalar on the grid."""
        return self._scalar_ops.coefficients(values) * self._free(is_later)

    def scalars(self, theta: Array, is_later: bool = False) -> Array:
        """The changes of the scalar on the grid that have these coefficients."""
        return self._scalar_ops.values(theta * self._free(is_later))


class NoiseFilter:
    """The linear map from Brownian increments to the noise that the steps take, and its adjoint.

    For coloured noise it keeps the tangent or the cotangent of the Ornstein-Uhlenbeck state z
    between calls.
    """

    def __init__(self, solver: Solver, tau: float, samples: int) -> None:
        counts, times = solver.colours
        self._z, self._weights = np.zeros((samples, sum(counts))), None
        if counts:  # As (z or δB or its area, z or δβ, motion).
            each = colour_of(counts, times, tau, 1).weights[0, :, :, :2]
            each[np.equal(times, 0)] = [[0, 0], [0, 1], [0, 0]]
            self._weights = np.repeat(each, counts, axis=0).transpose(1, 2, 0)

    def forward(self, increments: Array, draws: Array) -> None:
        """Fill `draws` [sample, step, increment or area, motion] from the increments."""
        if (w := self._weights) is None:
            draws[:, :, 0] = increments
            return
        for n in range(increments.shape[1]):
            new = w[:, 0] * self._z[:, None] + w[:, 1] * increments[:, n, None]
            self._z, draws[:, n] = new[:, 0], new[:, 1:]

    def back(self, draws: Array, increments: Array) -> None:
        """The adjoint of `forward`, which fills `increments` [sample, step, motion] backwards."""
        if (w := self._weights) is None:
            increments[:] = draws[:, :, 0]
            return
        for n in reversed(range(increments.shape[1])):
            cotangents = np.concatenate([self._z[:, None], draws[:, n]], axis=1)
            self._z = (w[:, 0] * cotangents).sum(axis=1)
            increments[:, n] = (w[:, 1] * cotangents).sum(axis=1)
