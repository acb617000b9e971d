"""A lid's speed and a scalar's wall values that vary in time, as fields of a graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..expressions.differentiation import added
from ..expressions.parametric import tree_of, varies_in_time
from ..expressions.trees import Tree, substituted
from ..inputs.scalar import Scalar, reference_values
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array
from ..kernels.spaces.operators import Space
from ..kernels.terms.wall_slip import on_walls
from .tracer_basis import TracerBasis

if TYPE_CHECKING:
    from ..kernels.adjoint.formulas import FormulaGraph
    from ..kernels.adjoint.graph import Field


def _on_walls(
    graph: FormulaGraph, walls: Sequence[tuple[Array, Tree]], share: float, space: Space
) -> Field:
    """The coefficients of a sum of formulas, each times its weights at the nodes of a wall."""
    from ..kernels.adjoint.formulas import Scope  # A plain run does without it.

    weights = {
        f"_wall {k}": graph.graph.constant(aligned(one), True) for k, (one, _) in enumerate(walls)
    }
    parts = (
        ("where", name, ("*", name, tree), 0.0)
        for name, (_, tree) in zip(weights, walls, strict=True)
    )
    trees, fields = Scope(graph, {}, share).pointwise_form([added(*parts)])
    return graph.coefficients(graph.pointwise(trees, share, **fields | weights)[0], space)


def lid_speed(graph: FormulaGraph, speed: object, share: float) -> Field:
    """The lid's speed as a field of the walls' functions. The corners of a box stay at rest."""
    ops = graph.ops
    sides = [wall for wall in ops.domain.WALLS if wall in ("left", "right")]
    moving = on_walls(ops, ["top"]) & ~on_walls(ops, sides)
    field = _on_walls(graph, [(moving.astype(float), tree_of(speed, "xt"))], share, ops.space)
    return graph.times(1 - ops.tables.interior, field).kept()


def wall_changes(
    graph: FormulaGraph, basis: TracerBasis, scalar: Scalar, share: float
) -> tuple[Field, Field]:
    """A scalar's wall values less those of its steady state, and Δ of those, in its own basis.

    A corner takes the mean of its two walls.
    """
    ops, held = basis.ops, scalar.held
    counts, walls = np.maximum(sum(1.0 * on_walls(ops, [wall]) for wall in held), 1), []
    for wall, value in held.items():
        if varies_in_time(value):
            tree = tree_of(value, "xyt")
            steady = substituted(tree, reference_values(value))
            walls.append((on_walls(ops, [wall]) / counts, ("-", tree, steady)))
    values = graph.times(1 - ops.tables.interior, _on_walls(graph, walls, share, ops.space)).kept()
    laplacian = graph.rebased(
        graph.weak_laplacian(graph.rebased(values, ops.space)), ops.space, True
    )
    return values, graph.times(ops.tables.interior, laplacian)
