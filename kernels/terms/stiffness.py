"""The stiffness of a force or a source: how fast it answers a change of the flow or the scalar.

Those terms are explicit, so this rate limits the step as the frequency of convection does. It is a
bound on the eigenvalues of their Jacobian at each point, from the derivatives of their formulas.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...expressions.differentiation import added, derivative_of, product
from ...expressions.trees import Tree
from ..fields.arithmetic import add_constant, dot, largest_magnitude
from ..fields.sample import TracerSlots, theta_slot
from ..fields.workspace import Work
from ..formulas.callbacks import apply, from_trees
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set, value_of
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import larger, load, store
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, to_nodes

_SHIFT = 0.1  # As a share of the largest speed, or of the scalar's spread.


class Stiffness(NamedTuple):
    """Each callback gives two norms of derivatives. Its address is 0 if there is no such term."""

    space: Space
    force: int  # |∂f/∂u| and |∂f/∂θ|
    source: int  # |∂s/∂θ| and |∂s/∂u|
    buoyancy: float  # The part of |∂f/∂θ| that is not in the force's formula.
    area: float
    coordinates: Array
    show_scalar: Hook  # (work, θ) leaves its point values in the first of `work.others`.
    slots: TracerSlots  # Of the tracer that the formulas call the scalar.


@inner
def _largest_norms(
    term: Stiffness, work: Work, callback: int, time: float, shifts: tuple[float, float]
) -> tuple[float, float]:
    """The largest of each of a callback's two norms. This shifts the nodal state by `shifts`.

    Each point counts with the lesser of its values before and after the shift, since a derivative
    may be unbounded at a cusp, as that of dry friction is at rest.
    """
    scalar = work.others[: 1 if is_set(term.show_scalar) else 0]
    norms, shifted = work.product, work.advecting
    if callback:
        apply(work, callback, work.velocity, scalar, term.coordinates, time, norms)
    for k in range(2 + len(scalar)):
        add_constant(work.team, shifts[k // 2], work.velocity[k] if k < 2 else scalar[0])
    if not callback:
        return 0.0, 0.0
    apply(work, callback, work.velocity, scalar, term.coordinates, time, shifted)
    (start, stop), size = my_span(work.team, norms), work.temporary.size
    for offset in (0, size):
        for i in range(offset + start, offset + stop, LANES):
            store(norms, i, -1.0 * larger(-1.0 * load(norms, i), -1.0 * load(shifted, i)))
    return largest_magnitude(work, norms[0]), largest_magnitude(work, norms[1])


@inner
def _source_stiffness(term: Stiffness, work: Work, fields: Array, time: float) -> float:
    """A force of the scalar and a source of the flow make waves together, as buoyancy does."""
    speed = spread = 0.0
    for k in range(2):
        to_nodes(term.space, work, fields[k], work.velocity[k])
        speed = max(speed, largest_magnitude(work, work.velocity[k]))
    if is_set(term.show_scalar):
        call(term.show_scalar, work, fields[theta_slot(term.slots, 0)])
        shown = work.tracers[term.slots.number]
        spread = math.sqrt(dot(work, shown, shown) / term.area)
    there, back = (_SHIFT * speed, _SHIFT * spread), (-_SHIFT * speed, -_SHIFT * spread)
    force_by_flow, force_by_scalar = _largest_norms(term, work, term.force, time, there)
    source_by_scalar, source_by_flow = _largest_norms(term, work, term.source, time, back)
    waves = math.sqrt((force_by_scalar + term.buoyancy) * source_by_flow)
    return max(force_by_flow, source_by_scalar) + waves


def _length(a: Tree, b: Tree) -> Tree:
    square = added(product(a, a), product(b, b))
    return 0.0 if square == 0.0 else ("sqrt", square)


def _matrix_norm(a: Tree, b: Tree, c: Tree, d: Tree) -> Tree:
    """The largest singular value of the matrix with the rows (a, b) and (c, d)."""
    turning = _length(added(a, d), added(b, product(-1.0, c)))
    straining = _length(added(a, product(-1.0, d)), added(b, c))
    return product(0.5, added(turning, straining))


def _compiled(parameters: Sequence[str], *norms: Tree) -> int:
    """A callback of two norms that gives 0 where one is not finite, as at the cusp of a root."""
    first, second = (("where", ("<", norm, 1e30), norm, 0.0) for norm in norms)
    return from_trees(first, second, False, parameters)


def stiffness_hook(
    ops: FieldOps,
    parameters: Sequence[str],
    force: Sequence[Tree],
    buoyancy: float,
    source: Tree | None,
    scalar: tuple[Hook, TracerSlots],
) -> Hook:
    """`Forces.stiffness`, from the formulas of the force and of the source, which may be absent.

    `scalar` has the values of `Stiffness.show_scalar` and `Stiffness.slots`.
    """
    of_force = of_source = 0
    if force:
        by_flow = _matrix_norm(*(derivative_of(tree, name) for tree in force for name in "uv"))
        by_scalar = _length(*(derivative_of(tree, "scalar") for tree in force))
        of_force = _compiled(parameters, by_flow, by_scalar)
    if source is not None:
        by_flow = _length(*(derivative_of(source, name) for name in "uv"))
        of_source = _compiled(parameters, _length(derivative_of(source, "scalar"), 0.0), by_flow)
    area, coordinates = math.prod(ops.domain.size), ops.tables.coordinates
    term = Stiffness(ops.space, of_force, of_source, buoyancy, area, coordinates, *scalar)
    return ops.hook(_source_stiffness, term, ops.no_fields, 0.0)


class TwoRates(NamedTuple):
    first: Hook
    second: Hook


@inner
def _add_rates(term: TwoRates, work: Work, fields: Array, time: float) -> float:
    first = value_of(term.first, 0.0, work, fields, time)
    return first + value_of(term.second, 0.0, work, fields, time)


def sum_of_rates(ops: FieldOps, hooks: Iterable[Hook]) -> Hook:
    """One `Forces.stiffness` from those of several terms, any of which may be empty."""
    first, *others = [hook for hook in hooks if hook] or [Hook()]
    for other in others:
        first = ops.hook(_add_rates, TwoRates(first, other), ops.no_fields, 0.0)
    return first
