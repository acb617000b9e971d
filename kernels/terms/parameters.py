"""The samples' parameters, which a thread lays out at the nodes when it takes a sample."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import fill
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, Indices, inner
from ..jit.hooks import Hook
from ..jit.team import my_span
from ..spaces.field_ops import FieldOps


class Parameter(NamedTuple):
    values: Array  # (sample, point). Either may be 1, for one value for all.
    points: Indices  # The point of each flat place in a nodal field.
    slot: int  # Its place in `work.parameters`.


@inner
def _lay_out(parameter: Parameter, work: Work) -> None:
    place = work.sample[0]
    values, out = parameter.values[place % len(parameter.values)], work.parameters[parameter.slot]
    (start, stop), flat, points = my_span(work.team, out), out.flat, parameter.points
    if len(values) == 1:
        fill(work.team, values[0], out)
    else:
        for i in range(start, stop):
            flat[i] = values[points[i]]


class Nodes:
    """The points at which expressions are evaluated. With the 3/2 rule they are not the grid's."""

    def __init__(self, ops: FieldOps) -> None:
        self._ops, domain = ops, ops.domain
        (x, i), (y, j) = (np.unique(z.ravel(), return_inverse=True) for z in ops.tables.coordinates)
        self._points = (i * len(y) + j).astype(np.int64)
        self._matrices = [
            None if len(z) == domain.modes[axis] else domain.interpolation(axis, z)
            for axis, z in enumerate((x, y))
        ]

    def rows(self, values: Array) -> Array:
        """Numbers [sample] or fields [sample, x, y] as `Parameter.values`. It may be a view."""
        if values.ndim == 3:
            along_x, along_y = self._matrices
            values = values if along_x is None else along_x @ values
            values = values if along_y is None else values @ along_y.T
        return np.require(values, np.float64, ["C", "W"]).reshape(len(values), -1)

    def hook(self, parameters: Iterable[Array]) -> Hook:
        """A hook that fills `work.parameters` from the `rows` of each. It sees changes to those."""
        structs = (Parameter(rows, self._points, slot) for slot, rows in enumerate(parameters))
        return sum((self._ops.hook_in_double(_lay_out, one) for one in structs), Hook())

    def weights_of(self, weights: Array, is_field: bool) -> Array:
        """The adjoint of `of_one`, from each sample's nodal cotangents without the quadrature."""
        ops, (along_x, along_y) = self._ops, self._matrices
        nodes = np.flatnonzero(ops.nodal_weights)
        nodes = nodes[np.argsort(self._points[nodes])]
        own = (
            weights.reshape(len(weights), -1)[:, nodes]
            * ops.nodal_weights.flat[nodes]
            * math.prod(ops.domain.size)
        )
        if not is_field:
            return own.sum(axis=1)
        own = own.reshape(len(own), ops.domain.modes[0] if along_x is None else len(along_x), -1)
        own = own if along_x is None else along_x.T @ own
        return own if along_y is None else own @ along_y

    def of_one(self, parameters: Iterable[float | Array]) -> Array:
        """Numbers and fields on the grid as nodal fields, as in `work.parameters`."""
        rows = (self.rows(np.asarray(values)[None])[0] for values in parameters)
        nodal = [row[self._points % len(row)] for row in rows]
        return aligned(np.reshape(nodal, (-1, *self._ops.space.layout.nodal)))
