"""The velocity between the nodes, as the curl of a stream function that is quintic in each cell.

So it has no divergence and does not cross a wall. Along a periodic axis the pieces are B-splines.
Between walls each is the polynomial through the six nearest nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from ..fields.workspace import aligned
from ..jit.compiling import Array, Indices, inline, inner
from ..simd.lanes import LANES
from ..simd.vector import Vector, fma, load
from ..spaces.field_ops import FieldOps

WIDTH = 6
"""How many nodes a stencil has along each axis. The splines below hold for this width alone."""

_BINS_PER_CELL = 8  # On average, between walls. They shorten the search for a cell.


class Axis(NamedTuple):
    """The cells along one axis. The table of ψ repeats some nodes beyond a periodic one's ends."""

    origin: float
    length: float
    has_walls: int
    edges: Array
    bins: Indices  # For each of some equal parts of the axis, the first cell that it touches.
    firsts: Indices  # For each cell, the line of the table at which its stencil begins.
    # (cell, power, node): the weight of each node, as a polynomial in the distance from the cell's
    # first edge. Without walls all cells have the same.
    weights: Array


def _coefficients(weights: list[Polynomial], width: float) -> Array:
    """The entry of a cell in `Axis.weights`, from polynomials in the share of its width."""
    table = np.zeros((WIDTH, LANES))
    for node, weight in enumerate(weights):
        table[:, node] = weight.coef
    return table / width ** np.arange(WIDTH)[:, None]


def _spline_weights() -> list[Polynomial]:
    def piece(node: int) -> Polynomial:
        knots = range(WIDTH - node)
        powers = ((-1) ** k * math.comb(6, k) * Polynomial([5 - node - k, 1]) ** 5 for k in knots)
        return sum(powers, Polynomial([0])) / 120

    return [piece(node) for node in range(WIDTH)]


def _lagrange_weights(nodes: Array) -> list[Polynomial]:
    others = (Polynomial.fromroots(np.delete(nodes, k)) for k in range(WIDTH))
    return [one / one(node) for one, node in zip(others, nodes, strict=True)]


def _axis(nodes: Array, origin: float, length: float, has_walls: bool) -> tuple[Axis, Indices]:
    """An axis, and the node that each line of the table has."""
    edges = nodes if has_walls else np.append(nodes, origin + length)
    widths, cells = np.diff(edges), np.arange(len(edges) - 1)
    if has_walls:
        firsts, lines = np.clip(cells - 2, 0, len(nodes) - WIDTH), np.arange(len(nodes))
        weights = [
            _coefficients(_lagrange_weights((nodes[first : first + WIDTH] - edge) / width), width)
            for first, edge, width in zip(firsts, edges, widths, strict=False)
        ]
    else:
        firsts, lines = cells, np.arange(-2, len(nodes) + 3) % len(nodes)
        weights = [_coefficients(_spline_weights(), widths[0])]
    count = len(cells) * (_BINS_PER_CELL if has_walls else 1)
    starts = origin + length * np.arange(count + 1) / count
    bins = np.clip(np.searchsorted(edges, starts, "right") - 1, 0, cells[-1])
    axis = Axis(origin, length, int(has_walls), edges, bins, firsts, aligned(weights))
    return axis, lines


class Stencils(NamedTuple):
    x: Axis
    y: Axis
    sources: Indices  # (line, column): where each entry of the table is in a nodal field.


def stencils_of(ops: FieldOps) -> tuple[Stencils, Array]:
    """The stencils of a grid, and the factors that take ψ's coefficients to the splines'."""
    domain, (x, y) = ops.domain, ops.tables.coordinates.reshape(2, -1)
    axes, factors, places = [], np.ones(ops.shape), ops.node_places()
    for k, (nodes, reach) in enumerate(zip((x, y), domain.reaches(), strict=True)):
        nodes = np.unique(nodes)
        axis, lines = _axis(nodes, domain.origin[k], domain.size[k], reach is None)
        axes.append(axis)
        places = np.take(places, lines, k)
        if reach is not None:
            squares = -ops.gradients(ops.gradients(aligned(np.ones(ops.shape)))[k])[k]
            phase = np.sqrt(np.abs(squares)) * domain.size[k] / len(nodes)
            # This is the inverse of the quintic B-spline's Fourier symbol.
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


@inner
def locate(axis: Axis, row: Array, cells: NDArray[np.int32]) -> None:
    """Find the cell of each coordinate in a row, and replace it by its distance within that cell.

    The coordinates count from the origin, and periodic ones must be wrapped. One beyond a wall
    stands for its mirror image. One that is not finite gets a cell all the same.
    """
    last, origin = len(axis.firsts) - 1, axis.origin
    scale = (len(axis.bins) - 1) / axis.length
    if axis.has_walls:
        for i in range(len(row)):
            z = mirrored(axis, origin + row[i])[0]
            part = (z - origin) * scale
            cell = axis.bins[int(part)] if 0 <= part < len(axis.bins) else 0
            while cell < last and z > axis.edges[cell + 1]:
                cell += 1
            row[i], cells[i] = z - axis.edges[cell], cell
        return
    width = 1 / scale
    for j in range(len(row)):
        place = row[j] * scale
        edge = np.floor(min(place, 1.0 * last)) if place > 0 else 0.0
        row[j], cells[j] = (place - edge) * width, np.int32(edge)


@inline
def node_weights(axis: Axis, cell: int, distance: float) -> tuple[Vector, Vector]:
    """The weights of a stencil's nodes in ψ and in its derivative, at a distance within a cell."""
    table, place = axis.weights, axis.has_walls * cell * WIDTH * LANES
    slopes = load(table, place + (WIDTH - 1) * LANES)
    values = fma(slopes, distance, load(table, place + (WIDTH - 2) * LANES))
    for power in range(WIDTH - 3, -1, -1):  # Horner's rule gives both.
        slopes = fma(slopes, distance, values)
        values = fma(values, distance, load(table, place + power * LANES))
    return values, slopes
