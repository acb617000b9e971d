"""A domain's kernels behind plain Python calls, for setting up and for measuring."""

from typing import Any

import numpy as np

from ...problem.domains import Domain
from ..fields.workspace import aligned, aligned_zeros, take_work
from ..jit.compiling import Array, Kernel
from .observation import FIELDS, observe
from .operators import curl, gradient, potential
from .tables import build_tables, coefficient_positions, from_grid, new_pools, to_grid


class Discretisation:
    """The tables of a domain, with scratch for one thread."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.tables = build_tables(domain)
        self.space = self.tables.space
        self.shape = self.space.layout.coefficients
        self.positions = coefficient_positions(domain, self.space.layout)
        self.work, self._display = (take_work(pool, 0, 0, 1) for pool in new_pools(self.tables, 1))

    def zeros(self, *leading: int) -> Array:
        """Coefficient fields."""
        return aligned_zeros((*leading, *self.shape))

    def apply(self, operator: Kernel, field: Array, out: Array, *options: Any) -> Array:
        """Run one of the domain's operators, and return `out`."""
        operator(self.space, self.work, aligned(field), out, *options)
        return out

    def coefficients(self, values: Array) -> Array:
        """The coefficients of fields indexed [..., x, y]."""
        out = self.zeros(*values.shape[:-2])
        for index in np.ndindex(values.shape[:-2]):
            from_grid(self.tables, self._display, aligned(values[index]), out[index])
        return out

    def values(self, fields: Array) -> Array:
        """Coefficient fields as arrays indexed [..., x, y]."""
        out = np.empty((*fields.shape[:-3], *self.domain.modes))
        for index in np.ndindex(fields.shape[:-3]):
            to_grid(self.tables, self._display, fields[index], out[index])
        return out

    def gradient_part(self, u: Array) -> Array:
        """The ∇φ whose removal leaves u free of divergence."""
        return self.apply(gradient, self.apply(potential, u, self.zeros()), self.zeros(2))

    def rotated_gradient(self, psi: Array) -> Array:
        """(∂ψ/∂y, -∂ψ/∂x) of a field in the velocity basis."""
        pairs = np.array([[psi, 0 * psi], [0 * psi, psi]])
        return aligned([-self.apply(curl, pair, self.zeros()) for pair in pairs])

    def fields(self, states: Array, tau: float) -> Array:
        """The FIELDS of states, as [sample, field, x, y]."""
        out = np.empty((len(states), len(FIELDS), *self.domain.modes))
        observe(self.tables, self.work, self._display, tau, states, out)
        return out
