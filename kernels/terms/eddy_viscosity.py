"""Closures for large-eddy simulation: the stress σ = 2νₑS of the scales that the grid lacks.

S is the rate of strain less its trace. With a = ∂ₓu - ∂ᵧv and b = ∂ₓv + ∂ᵧu, σ₁₁ = νₑa, σ₁₂ = νₑb
and 2S:S = a² + b². Δ² is the area of the domain over its number of points.
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError, chosen
from ...expressions.arguments import brief
from ...expressions.parametric import amount
from ..fields.arithmetic import combine, dot, multiply
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call
from ..jit.team import my_span
from ..simd.lanes import LANES
from ..simd.vector import fma, larger, load, magnitude, root, store, zero_like
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, complex_derivative, curl, to_coefficients, to_nodes
from .equation import as_gauge
from .lid import lid_power
from .series import power
from .stress import stress_parts, traced_stress
from .term import Series, Site, Term
from .wall_slip import on_walls

if TYPE_CHECKING:
    from ...expressions.trees import Tree
    from ..adjoint.graph import Field
    from ..adjoint.trace import Stage, Trace

_TAIL, _LEAST_CONSTANT = 10.0, 0.1
"""A closure works on the last modes, so their share may be so many times its usual limit."""


@dataclass(frozen=True)
class Smagorinsky:
    """Smagorinsky's eddy viscosity νₑ, which adds div(2νₑS) to the equation.

        νₑ = (cΔ)² √(2S:S)

    S is the rate of strain, and Δ² is the area of the domain over its number of points.

    Args:
        constant: The pure number c.

    Example:
        >>> problem = sv.preset("shear-layer", closure=sv.Smagorinsky(0.17))
    """

    constant: float = 0.17

    def __post_init__(self) -> None:
        object.__setattr__(self, "constant", amount("the closure's constant", self.constant, 0))


@dataclass(frozen=True)
class Leith:
    """Leith's eddy viscosity, which suits a cascade of enstrophy. It enters as `Smagorinsky` does.

        νₑ = (cΔ)³ |∇ω|

    Beside a free-slip wall, ω lacks the waves that a uniform grid of as many points would not hold.

    Args:
        constant: The pure number c.

    Example:
        >>> problem = sv.preset("shear-layer", closure=sv.Leith(0.23))
    """

    constant: float = 0.23

    def __post_init__(self) -> None:
        object.__setattr__(self, "constant", amount("the closure's constant", self.constant, 0))


CLOSURES: dict[str, type] = {"smagorinsky": Smagorinsky, "leith": Leith}


def checked_closure(name: str, value: Any) -> Smagorinsky | Leith | None:
    """A closure, which may be given as text such as "smagorinsky(0.17)", "leith" or "none"."""
    if isinstance(value, str) and (parts := re.fullmatch(r"\s*([A-Za-z]+)[\s,:]*(.*?)\s*", value)):
        if (kind := chosen(name, parts[1], [*CLOSURES, "none"])) == "none" and not parts[2]:
            return None
        if kind in CLOSURES:
            value = CLOSURES[kind](*[parts[2]] * (parts[2] not in ("", "()")))
    if not isinstance(value, Smagorinsky | Leith):
        raise InputError(
            f"{name} must be like Smagorinsky(0.17) or Leith(0.23), not {brief(value)}"
        )
    return value


class Eddies(NamedTuple):
    space: Space
    length: float  # The constant times Δ.
    top: float  # The largest wavenumber of the grid.
    nodes: Array  # 1 at the nodes and 0 in the padding. Empty if the largest νₑ is not needed.
    sheared: Array  # 0 on free-slip walls and else 1. Empty without such walls.


class WallFilter(NamedTuple):
    """What takes the finest scales beside free-slip walls out of the vorticity.

    Points crowd at a wall, and hold waves far shorter than Δ there. Leith's viscosity feeds back on
    those and makes them grow, wherever the flow is strained along a wall that has no vorticity.
    """

    space: Space
    window: Array  # At the nodes. It falls smoothly from 1 to 0 at each no-slip wall.
    short_waves: Array  # 1 for each basis function that a uniform grid would not hold, and else 0.


def _wall_filter(ops: FieldOps) -> WallFilter:
    """It cuts where the 2/3 rule would, on a uniform grid over the flow and its mirror images."""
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
def _note_largest(term: Eddies, work: Work) -> None:
    """Note the largest of the viscosities in `work.temporary`, and let free-slip walls be."""
    (start, stop), most = my_span(work.team, term.nodes), zero_like(term.nodes)
    for i in range(start, stop, LANES):
        most = larger(magnitude(load(work.temporary, i)) * load(term.nodes, i), most)
    store(work.rates[work.team.rank], 0, most)
    if len(term.sheared):
        multiply(work.team, term.sheared, work.product[1], work.product[1])


@inner
def _smagorinsky(
    term: Eddies, work: Work, span: tuple[int, int], shift: int, factor: float
) -> None:
    strain, size, scale = work.product, work.temporary.size, factor * term.length**2
    start, stop = span
    for i in range(start, stop, LANES):
        a, b = load(strain, i), load(strain, size + i)
        viscosity = scale * root(fma(a, a, b * b))
        store(strain, i, viscosity * a)
        store(strain, size + i, viscosity * b)
        if len(term.nodes):
            store(work.temporary, i, viscosity)
    if len(term.nodes):
        _note_largest(term, work)


@inner
def _find_vorticity(term: Eddies, work: Work, u: Array, factor: float) -> None:
    curl(term.space, work, u, work.vorticity)


@inner
def _leith_viscosity(term: Eddies, work: Work, u: Array, factor: float) -> None:
    """Leave νₑ of `work.vorticity` in `work.temporary`. The slope of ω + iω is √2|∇ω| long."""
    complex_derivative(term.space, work, work.vorticity, work.vorticity, 1.0, False, work.term)
    for k in range(2):
        to_nodes(term.space, work, work.term[k], work.product[k])
    slopes, viscosity, scale = work.product, work.temporary, factor * term.length**2 / math.sqrt(2)
    start, stop = my_span(work.team, viscosity)
    for i in range(start, stop, LANES):
        a, b = term.length * load(slopes, i), term.length * load(slopes, viscosity.size + i)
        store(viscosity, i, scale * root(fma(a, a, b * b)))


def _leith_preparation(ops: FieldOps, eddies: Eddies) -> Hook:
    """(work, u, factor) leaves Leith's viscosity in `work.temporary`."""
    examples = ops.no_fields, 0.0
    hook = ops.hook(_find_vorticity, eddies, *examples)
    if ops.domain.free_walls:
        hook += ops.hook(_filter_vorticity, _wall_filter(ops), *examples)
    return hook + ops.hook(_leith_viscosity, eddies, *examples)


@inner
def _leith(term: Eddies, work: Work, span: tuple[int, int], shift: int, factor: float) -> None:
    """A disturbance of the wavenumber k also changes νₑ, and so meets a further ℓ³|S|k."""
    strain, viscosity, scale = work.product, work.temporary, factor * term.length**3 * term.top / 2
    for i in range(span[0], span[1], LANES):
        a, b, eddy = load(strain, i), load(strain, viscosity.size + i), load(viscosity, shift + i)
        store(strain, i, eddy * a)
        store(strain, viscosity.size + i, eddy * b)
        if len(term.nodes):
            store(viscosity, i, fma(scale, root(fma(a, a, b * b)), eddy))
    if len(term.nodes):
        _note_largest(term, work)


class Loss(NamedTuple):
    space: Space
    stress: Hook
    slips: int  # Whether the stress leaves a further shear in `work.advecting`.


@inner
def _dissipation(gauge: Loss, work: Work, u: Array, time: float, out: Array) -> None:
    """∫σ:S. The stress leaves the strain in `work.term`."""
    call(gauge.stress, work, u, 1.0)
    if gauge.slips:
        to_coefficients(gauge.space, work, work.advecting[0], work.forcing[0])
        combine(work.team, 1.0, work.term[1], 1.0, work.forcing[0], work.term[1])
    for k in range(2):
        to_coefficients(gauge.space, work, work.product[k], work.forcing[k])
    out[0] += dot(work, work.forcing, work.term)


def _traced_filter(trace: Trace, omega: Field) -> Field:
    """`_filter_vorticity`, in a graph."""
    _, window, short_waves = _wall_filter(trace.ops)
    fields = {"_w": trace.nodes(omega), "_window": trace.graph.constant(window, True)}
    (near_walls,) = trace.pointwise([("*", "_window", "_w")], **fields)
    return (omega - trace.times(short_waves, trace.coefficients(near_walls))).kept()


def _derive(model: Smagorinsky | Leith, trace: Trace) -> None:
    """The constant's own expression goes into the formula of the viscosity."""
    domain, constant = trace.ops.domain, getattr(model.constant, "tree", model.constant)
    length = "*", constant, math.sqrt(math.prod(domain.size) / math.prod(domain.modes))
    norm = "sqrt", ("+", ("*", "_p", "_p"), ("*", "_q", "_q"))
    viscosity = "*", ("^", length, 3.0 if isinstance(model, Leith) else 2.0), norm

    def stress(stage: Stage, a: Field, b: Field) -> tuple[Tree, dict[str, Field]]:
        if isinstance(model, Leith):
            u, v = trace.velocity(stage.omega)
            curl = (trace.slope(v, 0) - trace.slope(u, 1)).kept()
            if domain.free_walls:
                curl = _traced_filter(trace, curl)
            a, b = (trace.nodes(trace.slope(curl, axis)) for axis in (0, 1))
        return viscosity, {"_p": a, "_q": b}

    trace.forces.append(traced_stress(trace, stress))


def closure(model: Smagorinsky | Leith, problem: Any) -> Iterator[Term]:
    """The term of `Problem.closure`."""
    domain = problem.domain

    def hooks(site: Site, notes_largest: bool) -> dict[str, Hook]:
        ops = site.ops
        sheared = aligned(~on_walls(ops, domain.free_walls)[: None if domain.free_walls else 0])
        nodes = aligned((ops.nodal_weights > 0)[: None if notes_largest else 0])
        length = model.constant * math.sqrt(math.prod(domain.size) / math.prod(domain.modes))
        top = math.sqrt(ops.tables.laplacian.max())
        eddies, is_leith = Eddies(ops.space, length, top, nodes, sheared), isinstance(model, Leith)
        prepare = _leith_preparation(ops, eddies) if is_leith else Hook()
        law = ops.hook(_leith if is_leith else _smagorinsky, eddies, (0, 0), 0, 0.0)
        return stress_parts(site, prepare, law)

    def parts(site: Site) -> dict[str, Hook]:
        """Between walls the schemes keep the stress stable. Without, it limits the step."""
        if domain.WALLS or not site.vorticity_form:
            return hooks(site, bool(domain.WALLS))
        return hooks(site, False) | {"eddy_viscosity": hooks(site, True)["stress"]}

    def loss(site: Site) -> Hook:
        return as_gauge(
            site.ops, _dissipation, Loss(site.ops.space, parts(site)["stress"], int(site.steps_psi))
        )

    def by_the_lid(site: Site) -> Hook:
        """The force's power is what the lid gives through the stress, less the loss."""
        return power(site, parts(site)["stress_force"]) + loss(site)

    rates = [Series("eddy_dissipation", "energy that the closure takes per unit time", loss, -1)]
    if domain.has_lid:
        rates.append(lid_power(0.0)._replace(gauge=by_the_lid))
    yield Term(
        "closure",
        parts,
        reads=["flow"],
        series=tuple(rates),
        tail=1.0 if isinstance(model.constant, str) or model.constant < _LEAST_CONSTANT else _TAIL,
        derive=functools.partial(_derive, model),
        suspect="the closure's constant",
    )
