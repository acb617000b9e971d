"""Closures for large-eddy simulation: the stress σ = 2νₑS of the scales that the grid lacks.

S is the rate of strain less its trace. With a = ∂ₓu - ∂ᵧv and b = ∂ₓv + ∂ᵧu, σ₁₁ = νₑa, σ₁₂ = νₑb
and 2S:S = a² + b². Δ² is the area of the domain over its number of points.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...expressions.trees import Tree
from ..fields.arithmetic import combine, multiply
from ..fields.workspace import Work, aligned
from ..formulas.stacks import call_formulas, formulas_code
from ..jit.compiling import Array, Indices, inline, inner
from ..jit.hooks import Hook
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, larger, load, magnitude, root, store, zero_like
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, complex_derivative, curl, to_coefficients, to_nodes
from .equation import Stress
from .stress import stress_of
from .wall_slip import WallSlip, on_walls


class FilterLength(NamedTuple):
    """The closure's constant times Δ."""

    value: float
    slot: int  # Unless it is -1, the value is Δ, and the constant is there in `Work.parameters`.


@inline
def _length(length: FilterLength, work: Work) -> float:
    return length.value if length.slot < 0 else length.value * work.parameters[length.slot, 0, 0, 0]


class EddyViscosity(NamedTuple):
    space: Space
    length: FilterLength
    kmax: float  # The largest wavenumber of the grid.
    nodes: Array  # 1 at the nodes and 0 in the padding. Empty if the largest νₑ is not needed.
    sheared: Array  # 0 on free-slip walls and else 1. Empty without such walls.


class WallFilter(NamedTuple):
    """A filter that removes the finest scales beside free-slip walls from the vorticity.

    Points crowd at a wall, and resolve waves far shorter than Δ there. Leith's viscosity feeds back
    on those and makes them grow, wherever the flow is strained along a wall that has no vorticity.
    """

    space: Space
    window: Array  # At the nodes. It falls smoothly from 1 to 0 at each no-slip wall.
    short_waves: Array  # 1 for each basis function that a uniform grid would not hold, and else 0.


def wall_filter(ops: FieldOps) -> WallFilter:
    """The filter that cuts where the 2/3 rule would, on a uniform grid with mirror images."""
    domain, tables = ops.domain, ops.tables
    window = np.ones(ops.space.layout.nodal)
    for axis in (0, 1):
        share = (tables.coordinates[axis] - domain.origin[axis]) / domain.size[axis]
        for no_slip, distance in zip(domain.no_slip(axis), (share, 1 - share), strict=True):
            window *= np.sin(np.pi * distance / 2) ** (4 * no_slip)
    cutoff = max(
        2 * np.pi * n / (3 * side) for n, side in zip(domain.modes, domain.size, strict=True)
    )
    is_short = (tables.laplacian > cutoff**2) | (tables.interior == 0)
    return WallFilter(ops.space, aligned(window), aligned(is_short))


@inner
def _filter_vorticity(term: WallFilter, work: Work, u: Array, factor: float) -> None:
    """Take the short waves of `work.vorticity` out of it, as far as the window reaches."""
    short = work.term[0]
    to_nodes(term.space, work, work.vorticity, work.temporary)
    multiply(work.team, term.window, work.temporary, work.temporary)
    to_coefficients(term.space, work, work.temporary, short)
    multiply(work.team, term.short_waves, short, short)
    combine(work.team, 1.0, work.vorticity, -1.0, short, work.vorticity)


@inner
def _note_largest(term: EddyViscosity, work: Work) -> None:
    """Leave the largest of `work.temporary` in `work.rates`, and free the walls of shear."""
    (start, stop), most = my_span(work.team, term.nodes), zero_like(term.nodes)
    for i in range(start, stop, LANES):
        most = larger(magnitude(load(work.temporary, i)) * load(term.nodes, i), most)
    store(work.rates[work.team.rank], 0, most)
    if len(term.sheared):
        multiply(work.team, term.sheared, work.product[1], work.product[1])


class ViscosityFormula(NamedTuple):
    """An eddy viscosity as `formulas_code`, whose local fields are a and b."""

    address: int
    inputs: Indices  # The places in `Work.others` of the other fields that it reads.
    output: Indices = np.zeros(1, np.int64)


class FormulaLaw(NamedTuple):
    eddies: EddyViscosity
    formula: ViscosityFormula


@inner
def _formula_law(
    term: FormulaLaw, work: Work, span: tuple[int, int], shift: int, factor: float
) -> None:
    strain, size, (start, stop), own = work.product, work.temporary.size, span, term.formula
    stacks, places = (work.others, strain, work.temporary), (own.inputs, own.output)
    call_formulas(own.address, (start, stop, shift, size), stacks, places, work.parameters, 0.0)
    for i in range(start, stop, LANES):
        viscosity = factor * load(work.temporary, i)
        store(strain, i, viscosity * load(strain, i))
        store(strain, size + i, viscosity * load(strain, size + i))
        if len(term.eddies.nodes):
            store(work.temporary, i, viscosity)
    if len(term.eddies.nodes):
        _note_largest(term.eddies, work)


@inner
def _find_vorticity(term: EddyViscosity, work: Work, u: Array, factor: float) -> None:
    curl(term.space, work, u, work.vorticity)


@inner
def _leith_viscosity(term: EddyViscosity, work: Work, u: Array, factor: float) -> None:
    """Leave νₑ of `work.vorticity` in `work.temporary`. The derivative of ω + iω is √2|∇ω| long."""
    complex_derivative(term.space, work, work.vorticity, work.vorticity, 1.0, False, work.term)
    for k in range(2):
        to_nodes(term.space, work, work.term[k], work.product[k])
    gradient, viscosity, length = work.product, work.temporary, _length(term.length, work)
    scale = factor * length**2 / math.sqrt(2)
    start, stop = my_span(work.team, viscosity)
    for i in range(start, stop, LANES):
        a, b = length * load(gradient, i), length * load(gradient, viscosity.size + i)
        store(viscosity, i, scale * root(fma(a, a, b * b)))


def _leith_preparation(ops: FieldOps, eddies: EddyViscosity) -> Hook:
    """(work, u, factor) leaves Leith's viscosity in `work.temporary`."""
    examples = ops.no_fields, 0.0
    hook = ops.hook(_find_vorticity, eddies, *examples)
    if ops.domain.free_walls:
        hook += ops.hook(_filter_vorticity, wall_filter(ops), *examples)
    return hook + ops.hook(_leith_viscosity, eddies, *examples)


@inner
def _leith(
    term: EddyViscosity, work: Work, span: tuple[int, int], shift: int, factor: float
) -> None:
    """The largest viscosity includes ℓ³|S|k, since a disturbance of wavenumber k changes νₑ too."""
    strain, viscosity = work.product, work.temporary
    scale = factor * _length(term.length, work) ** 3 * term.kmax / 2
    for i in range(span[0], span[1], LANES):
        a, b, eddy = load(strain, i), load(strain, viscosity.size + i), load(viscosity, shift + i)
        store(strain, i, eddy * a)
        store(strain, viscosity.size + i, eddy * b)
        if len(term.nodes):
            store(viscosity, i, fma(scale, root(fma(a, a, b * b)), eddy))
    if len(term.nodes):
        _note_largest(term, work)


def _eddies(ops: FieldOps, length: FilterLength, notes_largest: bool) -> EddyViscosity:
    free_walls = ops.domain.free_walls
    sheared = aligned(~on_walls(ops, free_walls)[: None if free_walls else 0])
    nodes = aligned((ops.nodal_weights > 0)[: None if notes_largest else 0])
    return EddyViscosity(ops.space, length, math.sqrt(ops.tables.laplacian.max()), nodes, sheared)


def leith_stress(
    ops: FieldOps, length: FilterLength, slip: WallSlip | None, notes_largest: bool
) -> Stress:
    """The stress of Leith's model."""
    term = _eddies(ops, length, notes_largest)
    law = ops.hook(_leith, term, (0, 0), 0, 0.0)
    return stress_of(ops, _leith_preparation(ops, term), law, slip)


def smagorinsky_formula(ops: FieldOps, length: FilterLength) -> ViscosityFormula:
    """Smagorinsky's viscosity."""
    own: Tree = length.value if length.slot < 0 else ("*", length.value, "constant")
    tree = "*", ("*", own, own), ("sqrt", ("+", ("*", "a", "a"), ("*", "b", "b")))
    slots = {} if length.slot < 0 else {"constant": length.slot}
    return ViscosityFormula(
        formulas_code([tree], [], slots, ops.dtype, "ab"), np.zeros(0, np.int64)
    )


def formula_stress(
    ops: FieldOps,
    prepare: Hook,
    formula: ViscosityFormula,
    slip: WallSlip | None,
    notes_largest: bool,
) -> Stress:
    """The stress of a formula. `prepare` is as in `StressLaw`, and evaluates its inputs."""
    term = FormulaLaw(_eddies(ops, FilterLength(0.0, -1), notes_largest), formula)
    return stress_of(ops, prepare, ops.hook(_formula_law, term, (0, 0), 0, 0.0), slip)
