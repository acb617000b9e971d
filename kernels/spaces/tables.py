"""A domain's tables, and the passage between plain [x, y] arrays and the kernels' layouts."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..fields.workspace import TEMPORARY, Layout, Pool, Work, aligned, new_pool
from ..jit.compiling import Array, Indices, kernel
from .box import space as box
from .box.basis import basis
from .operators import Space, to_coefficients, to_nodes
from .periodic import space as periodic
from .rectangle import PeriodicRectangle, Rectangle, product_grid, reaches


class Tables(NamedTuple):
    """All that compiled code knows of a domain."""

    space: Space
    display: Space  # For transforms to the user's grid, which the 3/2 rule does not compute on.
    sources: Indices  # For each nodal value of `display`: its (x, y) index, or -1 in the padding.
    coordinates: Array  # x and y as a nodal vector field of `space`.
    laplacian: Array  # -Δ in the velocity basis.
    interior: Array  # 1 for the velocity functions that vanish on the walls, else 0.


def _mirrored(n: int, length: int) -> Indices:
    indices = np.full(length, -1)
    half = np.arange((n + 1) // 2)
    indices[2 * half], indices[2 * half + 1] = half, n - 1 - half
    return indices


def _box_tables(domain: Rectangle) -> Tables:
    (nx, ny), (lx, ly) = domain.modes, domain.size
    bx, by = basis(nx, lx), basis(ny, ly)
    space = box.box_space(bx, by)
    blocks, lines, width = space.layout.nodal
    i, j = np.broadcast_arrays(
        _mirrored(nx, blocks * lines).reshape(blocks, lines, 1), _mirrored(ny, width)
    )
    interior = np.zeros((nx, ny))
    interior[2:, 2:] = 1
    return Tables(
        space,
        space,
        np.where(np.minimum(i, j) < 0, -1, [i, j]).reshape(2, -1),
        aligned([domain.x[i], domain.y[j]]),
        box.pad(bx.velocity_eigenvalues[:, None] + by.velocity_eigenvalues, space.layout),
        box.pad(interior, space.layout),
    )


def _strips(layout: Layout) -> tuple[Indices, ...]:
    strips, lines, width = layout.nodal
    i = np.arange(strips * width).reshape(strips, 1, width)
    return np.broadcast_arrays(i, np.arange(lines)[:, None])


def _periodic_tables(domain: PeriodicRectangle) -> Tables:
    points, kept = product_grid(domain), reaches(domain)
    space = display = periodic.periodic_space(points, kept, domain.size)
    if points != domain.modes:
        display = periodic.periodic_space(domain.modes, kept, domain.size)
    i, j = _strips(display.layout)
    coordinates = [
        low + length * (index % n) / n
        for low, length, index, n in zip(
            domain.origin, domain.size, _strips(space.layout), points, strict=True
        )
    ]
    laplacian = space.kx[:, None] ** 2 + space.columns[periodic.KY, : kept[1] + 1] ** 2
    return Tables(
        space,
        display,
        np.where((i >= domain.modes[0]) | (j >= domain.modes[1]), -1, [i, j]).reshape(2, -1),
        aligned(coordinates),
        periodic.pad(laplacian[..., None], space.layout),
        periodic.pad(np.ones((*laplacian.shape, 1)), space.layout),
    )


def build_tables(domain: Rectangle) -> Tables:
    """The tables of either domain."""
    if isinstance(domain, PeriodicRectangle):
        return _periodic_tables(domain)
    return _box_tables(domain)


def coefficient_positions(domain: Rectangle, layout: Layout) -> Indices:
    """Where in a flat field each coefficient lies.

    The result is indexed [x function, y function] in the box, and [kx, ky, real or imaginary]
    in a periodic domain. Files use that order, so that they outlive the kernels' layouts.
    """
    blocks, lines, width = layout.coefficients
    flat = np.arange(blocks * lines * width)
    if isinstance(domain, PeriodicRectangle):
        by_mode = flat.reshape(blocks, lines, 2, -1).transpose(1, 0, 3, 2).reshape(lines, -1, 2)
        return by_mode[:, : reaches(domain)[1] + 1]
    return flat.reshape(-1, width)[: domain.modes[0], : domain.modes[1]]


def unpadded(fields: Array, positions: Indices) -> Array:
    """Coefficient fields in the order of `coefficient_positions`."""
    return np.take(fields.reshape(*fields.shape[:-3], -1), positions, axis=-1)


@register_jitable
def new_pools(tables: Tables, teams: int) -> tuple[Pool, Pool]:
    """Scratch for `tables.space` and for `tables.display`."""
    pool = new_pool(tables.space.layout, teams)
    if tables.display.layout.nodal == tables.space.layout.nodal:
        return pool, pool
    return pool, new_pool(tables.display.layout, teams)


@kernel
def from_grid(tables: Tables, display: Work, values: Array, out: Array) -> None:
    """The coefficients of a scalar field given as an [x, y] array."""
    nodal = display.nodal[TEMPORARY]
    flat, sources = nodal.flat, tables.sources
    for k in range(nodal.size):
        flat[k] = values[sources[0, k], sources[1, k]] if sources[0, k] >= 0 else 0.0
    to_coefficients(tables.display, display, nodal, out)


@kernel
def to_grid(tables: Tables, display: Work, field: Array, out: Array) -> None:
    """A scalar field as an [x, y] array."""
    nodal = display.nodal[TEMPORARY]
    to_nodes(tables.display, display, field, nodal)
    flat, sources = nodal.flat, tables.sources
    for k in range(nodal.size):
        if sources[0, k] >= 0:
            out[sources[0, k], sources[1, k]] = flat[k]
