"""The mean over the domain of a user's expression, as the gauge of a series."""

from typing import NamedTuple

import numpy as np

from ..expressions.trees import Tree, variables_in
from .fields.workspace import Work
from .formulas.callbacks import apply, from_trees
from .jit.compiling import Array, Indices, inner
from .jit.hooks import Hook
from .jit.team import barrier
from .simd.lanes import LANES
from .simd.vector import fma, lane_sum, load, splat
from .spaces.operators import Space, to_nodes
from .terms.equation import as_gauge
from .terms.scalar.carrying import scalar_at_nodes
from .terms.term import Site


class Mean(NamedTuple):
    space: Space
    callback: int
    coordinates: Array
    reads: tuple[int, ...]  # Whether it reads u, v, the scalar and the vorticity.
    weights: Array  # Nodal. They add up to 1.
    padding: Indices  # The flat places that are no nodes, where the expression may be NaN.


@inner
def _mean(gauge: Mean, work: Work, u: Array, time: float, out: Array) -> None:
    space, team, values = gauge.space, work.team, work.product
    for k in range(2):
        if gauge.reads[k]:
            to_nodes(space, work, u[k], values[k])
    if gauge.reads[2]:
        scalar_at_nodes(space, work, work.others[0])
    if gauge.reads[3]:
        to_nodes(space, work, work.vorticity, work.others[1])
    apply(work, gauge.callback, values, work.others, gauge.coordinates, time, values)
    barrier(team)
    flat, total = values.flat, splat(0.0)
    for j in range(len(gauge.padding)):  # Each member of a team sums all, in the same order.
        flat[gauge.padding[j]] = 0.0
    for i in range(0, gauge.weights.size, LANES):
        total = fma(load(gauge.weights, i), load(values, i), total)
    barrier(team)
    out[0] += lane_sum(total)


def mean_of(tree: Tree, site: Site) -> Hook:
    """The gauge of an expression in u, v, scalar, vorticity, x, y and t."""
    ops, weights = site.ops, site.ops.nodal_weights
    reads = tuple(int(name in variables_in(tree)) for name in ("u", "v", "scalar", "vorticity"))
    callback, padding = from_trees(tree, 0.0, False, site.parameters), np.flatnonzero(weights == 0)
    gauge = Mean(ops.space, callback, ops.tables.coordinates, reads, weights, padding)
    return as_gauge(ops, _mean, gauge)
