"""A domain's operators behind plain Python calls, for setting up and for measuring."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..fields.workspace import Layout, aligned, aligned_zeros, in_precision, new_work, work_in
from ..formulas.callbacks import Caller, apply
from ..jit.compiling import Array, Indices, Kernel
from ..jit.hooks import Hook, bind
from ..jit.references import StructList, StructRef
from .observation import project_stack, stack_from_grid, stack_to_grid
from .operators import (
    Space,
    gradient,
    partial_derivative,
    potential,
    rotated_gradient,
    to_coefficients,
    to_nodes,
)
from .rectangle import Rectangle
from .tables import display_work

T = TypeVar("T")
_MOST_KEPT_POINTS = 256**2


class GridTables:
    """All that follows from a grid and a precision. No kernel writes to it, so runs share it."""

    def __init__(
        self, domain: Rectangle, dtype: DTypeLike, dirichlet_walls: frozenset[str] | None
    ) -> None:
        self.tables, self.positions = domain.tables(dirichlet_walls), domain.positions()
        self.tables_ref, self.space_ref = StructRef(self.tables), StructRef(self.tables.space)
        tiny = new_work(Layout((1, 1, 1), (1, 1, 1), (1, 1, 1, 1)), 0, 0)
        self.example_work = StructRef(work_in(tiny, dtype))
        self.derived: dict[Hashable, Any] = {"space": self.tables.space}  # See `FieldOps.once`.


_kept_tables = functools.lru_cache(maxsize=4)(GridTables)


class FieldOps:
    """The tables of a domain, with scratch for one thread.

    `dtype` is the precision of the time loop. All else here is in double. With `dirichlet_walls`,
    the basis is that of a tracer whose values are given on those walls. With `reuse`, the tables of
    a small grid are taken from an earlier call, and kept for a later one.
    """

    def __init__(
        self,
        domain: Rectangle,
        dtype: DTypeLike = np.float64,
        dirichlet_walls: frozenset[str] | None = None,
        reuse: bool = False,
    ) -> None:
        if reuse and math.prod(domain.modes) <= _MOST_KEPT_POINTS:
            self._grid = _kept_tables(domain.geometry, np.dtype(dtype), dirichlet_walls)
        else:
            self._grid = GridTables(domain, dtype, dirichlet_walls)
        self.domain, self.dtype, self._reuse = domain, dtype, reuse
        self.tables, self.positions = self._grid.tables, self._grid.positions
        self.space = self.tables.space
        self._tables = self._grid.tables_ref
        self._space = self._grid.space_ref
        self.shape = self.space.layout.coefficients
        work = new_work(self.space.layout, 0, 0)
        self.work = self._display = StructRef(work)
        if (display := display_work(self.tables, work)) is not work:
            self._display = StructRef(display)
        self.no_fields = aligned_zeros((0, *self.shape), dtype)  # Examples of the loop's types.
        self.no_field = self.no_fields.reshape(0, 0, 0)
        self._unconverted = {int, float, tuple, Hook, StructRef} | (
            {np.ndarray} if dtype == np.float64 else set()
        )
        self._of_tracers: dict[frozenset[str], FieldOps] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gave for this key on these tables. It must depend on the grid alone."""
        if key not in self._grid.derived:
            self._grid.derived.setdefault(key, make())
        made: T = self._grid.derived[key]
        return made

    def latest(self, name: str, key: object, make: Callable[[], T]) -> T:
        """Like `once`, for what depends on the grid and on a key. Only the latest is kept.

        Runs and threads share the result, so nothing may change it.
        """
        kept: tuple[object, T] | None = self._grid.derived.get(("latest", name))
        if kept is None or kept[0] != key:
            kept = self._grid.derived["latest", name] = key, make()
        return kept[1]

    def with_dirichlet_walls(self, walls: frozenset[str]) -> "FieldOps":
        """The operators in the basis of a tracer whose values are given on these walls."""
        if walls not in self._of_tracers:
            self._of_tracers[walls] = FieldOps(self.domain, self.dtype, walls, self._reuse)
        return self._of_tracers[walls]

    def _for_the_loop(self, struct: Any) -> Any:
        """A struct in the loop's precision, with the domain's spaces by address."""
        if (kind := type(struct)) is StructList:
            if not struct and self.dtype == np.float64:
                return struct
            return StructList(self._for_the_loop(struct.example), map(self._for_the_loop, struct))
        if not hasattr(kind, "_fields"):
            return struct if self.dtype == np.float64 else in_precision(struct, self.dtype)
        if kind is type(self.space) or kind is type(self._grid.derived.get("streams")):
            for name in ("space", "streams", "quadratic"):  # So one kernel serves all three.
                if struct is self._grid.derived.get(name):
                    return self.once(
                        ("loop", name), lambda: StructRef(in_precision(struct, self.dtype))
                    )
        plain = self._unconverted
        return tuple.__new__(
            kind, [one if type(one) in plain else self._for_the_loop(one) for one in struct]
        )

    def struct_ref(self, struct: Any) -> StructRef:
        """A struct in the precision of the time loop. It holds the domain's tables by address."""
        struct = struct if type(struct) is StructRef else self._for_the_loop(struct)
        return struct if isinstance(struct, StructRef) else StructRef(struct)

    def hook(self, function: Kernel, struct: object, *examples: object) -> Hook:
        """Bind function(struct, work, …) for the time loop, with arguments like the examples."""
        return bind(function, self.struct_ref(struct), self._grid.example_work, *examples)

    def hook_in_double(self, function: Kernel, struct: object, *examples: object) -> Hook:
        """Like `hook`, but the struct's arrays stay in double precision."""
        return bind(function, struct, self._grid.example_work, *examples)

    @property
    def streams(self) -> Space:
        """The space of the stream function: see `Rectangle.streams`."""
        return self.once("streams", lambda: self.domain.streams(self.tables))

    @property
    def quadratic(self) -> Space:
        """The space for convection that neither takes nor leaves values at the grid's points."""
        return self.once("quadratic", lambda: self.domain.quadratic(self.tables))

    @property
    def uniform(self) -> Array:
        """The constant scalar field of norm 1."""
        height = math.prod(self.domain.size) ** -0.5
        return self.once("uniform", lambda: self.coefficients(np.full(self.domain.modes, height)))

    @property
    def nodal_weights(self) -> Array:
        """The weights of the mean over the nodes. The padding, which repeats nodes, has 0."""
        return self.once("nodal weights", self._nodal_weights)

    def node_places(self) -> Indices:
        """Where a flat nodal field has each node, as [x, y]. Dealiasing may add nodes."""
        x, y = self.tables.coordinates.reshape(2, -1)
        return np.unique(x + 1j * y, return_index=True)[1].reshape(len(np.unique(x)), -1)

    def _nodal_weights(self) -> Array:
        nodes = self.node_places()
        along_x, along_y = (
            self.domain.weights.sum(axis=1 - axis) if reach is None else np.ones(nodes.shape[axis])
            for axis, reach in enumerate(self.domain.reaches())
        )
        weights = aligned_zeros(self.space.layout.nodal)
        weights.flat[nodes] = np.outer(along_x / along_x.sum(), along_y / along_y.sum())
        return weights

    def zeros(self, *leading: int) -> Array:
        """Coefficient fields of zeros, with these leading axes."""
        return aligned_zeros((*leading, *self.shape))

    def apply(self, operator: Kernel, field: Array, out: Array, *options: object) -> Array:
        """Run one of the domain's operators, and return `out`."""
        operator(self._space, self.work, aligned(field), out, *options)
        return out

    def coefficients(self, values: Array) -> Array:
        """The coefficients of fields indexed [..., x, y]."""
        out = self.zeros(*values.shape[:-2])
        stack = np.require(values, np.float64, ["C", "W"]).reshape(-1, *values.shape[-2:])
        stack_from_grid(
            self._tables.reference, self._display.reference, stack, out.reshape(-1, *self.shape)
        )
        return out

    def values(self, fields: Array) -> Array:
        """Coefficient fields as arrays indexed [..., x, y]."""
        out = np.empty((*fields.shape[:-3], *self.domain.modes))
        stack = np.require(fields, np.float64, ["C", "W"]).reshape(-1, *self.shape)
        stack_to_grid(
            self._tables.reference,
            self._display.reference,
            stack,
            out.reshape(-1, *self.domain.modes),
        )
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

    def gradients(self, fields: Array) -> Array:
        """The gradient of each scalar field in the velocity basis, along a new axis of two."""
        out = self.zeros(*fields.shape[:-3], 2)
        for *index, axis in np.ndindex(out.shape[:-3]):
            field, slope = aligned(fields[tuple(index)]), out[(*index, axis)]
            partial_derivative(self._space, self.work, axis, False, field, slope)
        return out

    def rotated_gradient(self, psi: Array) -> Array:
        """(∂ψ/∂y, -∂ψ/∂x) of a field in the velocity basis."""
        return self.apply(rotated_gradient, psi, self.zeros(2))

    def compiled_values(
        self, callback: int, time: float, scalar: float = 0.0, parameters: Array | None = None
    ) -> Array:
        """A compiled vector field at the nodes, for a fluid at rest with a uniform scalar."""
        values = aligned_zeros((2, *self.space.layout.nodal))
        caller = StructRef(Caller(self.work.team, values[:0] if parameters is None else parameters))
        others, coordinates = aligned(values + scalar), self.tables.coordinates
        apply(caller.reference, callback, values, others, coordinates, time, values)
        return values

    def compiled_field(
        self, callback: int, time: float, scalar: float = 0.0, parameters: Array | None = None
    ) -> Array:
        """The coefficients of `compiled_values`."""
        values, out = self.compiled_values(callback, time, scalar, parameters), self.zeros(2)
        for k in range(2):
            self.apply(to_coefficients, values[k], out[k])
        return out

    def each(self, operator: Kernel, fields: Array, *options: object) -> Array:
        """Apply an operator with a scalar result to each sample's field."""
        out = self.zeros(len(fields))
        for field, result in zip(fields, out, strict=True):
            operator(
                self._space, self.work, np.ascontiguousarray(field, np.float64), result, *options
            )
        return out

    def project(self, velocities: Array) -> None:
        """Remove the gradient part of each sample's velocity, in place."""
        project_stack(self._space.reference, self.work.reference, velocities)
