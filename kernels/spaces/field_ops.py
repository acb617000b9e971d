"""A domain's operators behind plain Python calls, for setting up and for measuring."""

from typing import Any

import numpy as np

from ..fields.workspace import aligned, aligned_zeros, new_work
from ..inputs.callbacks import apply
from ..jit.compiling import Array, Kernel
from ..jit.references import Pinned
from .observation import FIELDS, observe
from .operators import gradient, potential, rotated_gradient, to_coefficients, to_nodes
from .rectangle import Rectangle
from .tables import display_work, from_grid, to_grid


class FieldOps:
    """The tables of a domain, with scratch for one thread."""

    def __init__(self, domain: Rectangle) -> None:
        self.domain, self.tables = domain, domain.tables()
        self.space, self.positions = self.tables.space, domain.positions()
        self.shape = self.space.layout.coefficients
        work = new_work(self.space.layout, 0, 0)
        self.work, self._display = Pinned(work), Pinned(display_work(self.tables, work))
        self._tables, self._space = Pinned(self.tables), Pinned(self.space)

    def zeros(self, *leading: int) -> Array:
        """Coefficient fields."""
        return aligned_zeros((*leading, *self.shape))

    def apply(self, operator: Kernel, field: Array, out: Array, *options: Any) -> Array:
        """Run one of the domain's operators, and return `out`."""
        operator(self._space, self.work, aligned(field), out, *options)
        return out

    def coefficients(self, values: Array) -> Array:
        """The coefficients of fields indexed [..., x, y]."""
        out = self.zeros(*values.shape[:-2])
        for index in np.ndindex(values.shape[:-2]):
            from_grid(self._tables, self._display, aligned(values[index]), out[index])
        return out

    def values(self, fields: Array) -> Array:
        """Coefficient fields as arrays indexed [..., x, y]."""
        out = np.empty((*fields.shape[:-3], *self.domain.modes))
        for index in np.ndindex(fields.shape[:-3]):
            to_grid(self._tables, self._display, fields[index], out[index])
        return out

    def at_nodes(self, fields: Array) -> Array:
        """Coefficient fields as nodal ones."""
        out = aligned_zeros((*fields.shape[:-3], *self.space.layout.nodal))
        for index in np.ndindex(fields.shape[:-3]):
            self.apply(to_nodes, fields[index], out[index])
        return out

    def gradient_part(self, u: Array) -> Array:
        """The ∇φ whose removal leaves u free of divergence."""
        return self.apply(gradient, self.apply(potential, u, self.zeros()), self.zeros(2))

    def rotated_gradient(self, psi: Array) -> Array:
        """(∂ψ/∂y, -∂ψ/∂x) of a field in the velocity basis."""
        return self.apply(rotated_gradient, psi, self.zeros(2))

    def compiled_field(self, callback: int, time: float) -> Array:
        """The coefficients of a compiled vector field, for a fluid at rest."""
        values, out = aligned_zeros((2, *self.space.layout.nodal)), self.zeros(2)
        apply(Pinned(self.work.team), callback, values, self.tables.coordinates, time, values)
        for k in range(2):
            self.apply(to_coefficients, values[k], out[k])
        return out

    def fields(self, flows: Array) -> Array:
        """The FIELDS of stacks that start with a `Flow`, as [sample, field, x, y]."""
        out = np.empty((len(flows), len(FIELDS), *self.domain.modes))
        observe(self._tables, self.work, self._display, flows, out)
        return out
