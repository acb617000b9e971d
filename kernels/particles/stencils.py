"""The velocity between the nodes, as the curl of a stream function that is quintic in each cell.

So it has no divergence and does not cross a wall. Along a periodic axis the pieces are B-splines.
Between walls each is the polynomial through the six nearest nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..fields.workspace import aligned
from ..jit.compiling import Array, Indices, inline, inner
from ..simd.lanes import LANES
from ..simd.vector import Vector, fma, load, store
from ..spaces.field_ops import FieldOps

WIDTH = 6
"""How many nodes a stencil has along each axis."""


class Axis(NamedTuple):
    """The cells along one axis. The table of ψ repeats some nodes beyond a periodic one's ends."""

    origin: float
    length: float
    has_walls: int
    edges: Array
    inverse_widths: Array
    bins: Indices  # For each of some equal parts of the axis, the first cell that it touches.
    firsts: Indices  # For each cell, the line of the table at which its stencil begins.
    # (cell, power, node): the weights, as polynomials in the share of the cell. Without walls all
    # cells have the same.
    weights: Array


def _padded(polynomials: list[Polynomial]) -> Array:
    table = np.zeros((WIDTH, LANES))
    table[:, :WIDTH] = np.transpose([one.coef for one in polynomials])
    return table


def _spline_weights() -> Array:
    def piece(node: int) -> Polynomial:
        knots = range(WIDTH - node)
        powers = ((-1) ** k * math.comb(6, k) * Polynomial([5 - node - k, 1]) ** 5 for k in knots)
        return sum(powers, Polynomial([0])) / 120

    return _padded([piece(node) for node in range(WIDTH)])


def _lagrange_weights(nodes: Array) -> Array:
    others = (Polynomial.fromroots(np.delete(nodes, k)) for k in range(WIDTH))
    return _padded([one / one(node) for one, node in zip(others, nodes, strict=True)])


def _axis(nodes: Array, origin: float, length: float, has_walls: bool) -> tuple[Axis, Indices]:
    """An axis, and the node that each line of the table has."""
    edges = nodes if has_walls else np.append(nodes, origin + length)
    widths, cells = np.diff(edges), np.arange(len(edges) - 1)
    if has_walls:
        firsts, lines = np.clip(cells - 2, 0, len(nodes) - WIDTH), np.arange(len(nodes))
        weights = [
            _lagrange_weights((nodes[first : first + WIDTH] - edge) / width)
            for first, edge, width in zip(firsts, edges, widths, strict=False)
        ]
    else:
        firsts, lines = cells, np.arange(-2, len(nodes) + 3) % len(nodes)
        weights = [_spline_weights()]
    count = len(cells) * (8 if has_walls else 1)
    starts = origin + length * (np.arange(count + 1) + 1e-9) / count
    bins = np.minimum(np.searchsorted(edges, starts) - 1, cells[-1])
    axis = Axis(origin, length, int(has_walls), edges, 1 / widths, bins, firsts, aligned(weights))
    return axis, lines


class Stencils(NamedTuple):
    x: Axis
    y: Axis
    sources: Indices  # (line, column): where each entry of the table is in a nodal field.


def stencils_of(ops: FieldOps) -> tuple[Stencils, Array]:
    """The stencils of a grid, and the factors that take ψ's coefficients to the splines'."""
    domain, (x, y) = ops.domain, ops.tables.coordinates.reshape(2, -1)
    _, places = np.unique(x + 1j * y, return_index=True)
    places = places.reshape(len(np.unique(x)), -1)
    axes, factors = [], np.ones(ops.shape)
    for k, (nodes, reach) in enumerate(zip((x, y), domain.reaches(), strict=True)):
        nodes = np.unique(nodes)
        axis, lines = _axis(nodes, domain.origin[k], domain.size[k], reach is None)
        axes.append(axis)
        places = np.take(places, lines, k)
        if reach is not None:
            squares = -ops.gradients(ops.gradients(aligned(np.ones(ops.shape)))[k])[k]
            phase = np.sqrt(np.abs(squares)) * domain.size[k] / len(nodes)
            factors *= 120 / (66 + 52 * np.cos(phase) + 2 * np.cos(2 * phase))
    # A row is read in whole vectors.
    return Stencils(axes[0], axes[1], np.pad(places, ((0, 0), (0, LANES - WIDTH)), "edge")), factors


@inline
def mirrored(axis: Axis, z: float) -> tuple[float, float]:
    """A coordinate after any reflections at walls, and the sign that those give to a velocity."""
    if not axis.has_walls or axis.origin <= z <= axis.origin + axis.length:
        return z, 1.0
    share = (z - axis.origin) / axis.length
    share -= 2 * np.floor(share / 2)
    if share > 1:
        return axis.origin + (2 - share) * axis.length, -1.0
    return axis.origin + share * axis.length, 1.0


RECORD = 3 * LANES
"""The length of a stencil: its weights, those of its derivative, and its first line."""


@inner
def fill_stencils(axis: Axis, row: Array, first: int, count: int, out: int) -> None:
    """From so many coordinates at a place in a row, write their stencils at another."""
    last, origin, table = len(axis.firsts) - 1, axis.origin, axis.weights
    if axis.has_walls:
        scale = (len(axis.bins) - 1) / axis.length
        for i in range(count):
            z = mirrored(axis, 1.0 * row[first + i])[0]
            place = (z - origin) * scale
            cell = axis.bins[int(place)] if 0 <= place < len(axis.bins) else 0  # It may be NaN.
            while cell < last and z > axis.edges[cell + 1]:
                cell += 1
            share, steepness = (
                (z - axis.edges[cell]) * axis.inverse_widths[cell],
                axis.inverse_widths[cell],
            )
            _write(_polynomials(table, cell), share, steepness, row, out + i * RECORD)
            row[out + i * RECORD + 2 * LANES] = axis.firsts[cell]
        return
    steepness, cells, splines = axis.inverse_widths[0], last + 1.0, _polynomials(table, 0)
    for k in range(count):
        place = (row[np.uint64(first + k)] - origin) * steepness
        line = np.floor(place)
        _write(splines, place - line, steepness, row, out + k * RECORD)
        line -= cells * np.floor((line + 0.5) * (1 / cells))
        row[np.uint64(out + k * RECORD + 2 * LANES)] = line if 0 <= line < cells else 0.0


@inline
def _polynomials(table: Array, cell: int) -> tuple[Vector, ...]:
    """The coefficients of a cell's weights, from the highest power down."""
    i = cell * WIDTH * LANES
    return (
        load(table, i + 5 * LANES),
        load(table, i + 4 * LANES),
        load(table, i + 3 * LANES),
        load(table, i + 2 * LANES),
        load(table, i + LANES),
        load(table, i),
    )


@inline
def _write(of: tuple[Vector, ...], share: float, steepness: float, row: Array, out: int) -> None:
    weights = fma(of[0], share, of[1])
    slopes, weights = fma(of[0], share, weights), fma(weights, share, of[2])
    slopes, weights = fma(slopes, share, weights), fma(weights, share, of[3])
    slopes, weights = fma(slopes, share, weights), fma(weights, share, of[4])
    slopes, weights = fma(slopes, share, weights), fma(weights, share, of[5])
    store(row, out, weights)
    store(row, out + LANES, slopes * steepness)
