"""Closures for large-eddy simulation. `kernels/terms/eddy_viscosity.py` has their formulas."""

from __future__ import annotations

import difflib
import functools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from ..errors import InputError, about, chosen
from ..expressions.arguments import brief
from ..expressions.parametric import amount, checked_expression, reads_scalar, tree_of
from ..expressions.signatures import STATE
from ..expressions.trees import FIELD_OPERATORS, Tree, variables_in
from ..inputs.scalar import by_name
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import force_power
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.terms.eddy_viscosity import (
    FilterLength,
    formula_stress,
    leith_stress,
    smagorinsky_formula,
    wall_filter,
)
from ..kernels.terms.stress import stress_dissipation
from ..kernels.terms.wall_slip import on_walls
from ..options.option import Option
from ..options.parsing import IN_PARTS
from ..options.types import Coefficient
from .domain import LID_POWER, weak_walls
from .formula import check_scalar_is_there
from .roles import Force, Role
from .series import dissipation
from .term import Argument, BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.graph import Field
    from ..kernels.adjoint.trace import Stage, Trace

_TAIL, _LEAST_CONSTANT = 10.0, 0.1
"""A closure acts on the last modes, so their share may be so many times its usual limit."""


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

    constant: Coefficient = 0.17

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

    constant: Coefficient = 0.23

    def __post_init__(self) -> None:
        object.__setattr__(self, "constant", amount("the closure's constant", self.constant, 0))


CLOSURES: dict[str, type] = {"smagorinsky": Smagorinsky, "leith": Leith}


def _checked(name: str, value: object) -> Smagorinsky | Leith | Coefficient | None:
    """A closure, which may be given as text such as "smagorinsky(0.17)", "leith" or "none"."""
    if isinstance(value, str) and (parts := re.fullmatch(r"\s*([A-Za-z]+)[\s,:]*(.*?)\s*", value)):
        names = [*CLOSURES, "none"]
        if difflib.get_close_matches(parts[1].lower(), names, cutoff=0.8):  # Or a misspelling.
            if (kind := chosen(name, parts[1], names)) == "none" and not parts[2]:
                return None
            if kind in CLOSURES:
                value = CLOSURES[kind]() if parts[2] in ("", "()") else CLOSURES[kind](parts[2])
    if isinstance(value, Smagorinsky | Leith):
        return value
    if not isinstance(value, str):
        raise InputError(
            f"{name} must be like Smagorinsky(0.17) or Leith(0.23), or text, not {brief(value)}"
        )
    with about(name):
        if isinstance(formula := checked_expression(value, STATE), float):
            raise InputError(
                f'{value} is a constant; write "smagorinsky({value})", or add it to the viscosity'
            )
    return cast(str, formula)


def _in_the_strain(tree: Tree) -> Tree:
    """A formula that reads the strain (a, b) of the stress, where that saves a transform.

    As there, the strain has no trace.
    """
    match tree:
        case ("dx", "u"):
            return "*", 0.5, "_a"
        case ("dy", "v"):
            return "*", -0.5, "_a"
        case ("+", ("dx", "v"), ("dy", "u")) | ("+", ("dy", "u"), ("dx", "v")):
            return "_b"
        case (name, *operands) if isinstance(tree, tuple) and name not in FIELD_OPERATORS:
            return (name, *map(_in_the_strain, operands))
    return tree


def _spacing(domain: Rectangle) -> float:
    return math.sqrt(math.prod(domain.size) / math.prod(domain.modes))


def _build(closure: Smagorinsky | Leith | str, context: BuildContext) -> Iterator[Role]:
    """Between walls the schemes keep the stress stable. Without walls it limits the step."""
    ops, has_walls = context.ops, bool(context.ops.domain.WALLS)
    slip = weak_walls(context) if context.steps_psi else None
    if isinstance(closure, str):
        tree = _in_the_strain(tree_of(closure, STATE))
        formula = context.shared(
            "closure", [closure], lambda: context.graph().viscosity(tree, ("_a", "_b"))
        )
        make = functools.partial(formula_stress, ops, *formula, slip)
        # This force adds nothing. It only declares which scalars the closure reads.
        yield Force(Hook(), variables_in(tree).intersection(context.slots))
    else:
        length = FilterLength(_spacing(ops.domain), context.closure_slot or -1)
        if context.closure_slot is None:
            length = length._replace(value=float(closure.constant) * length.value)
        make = functools.partial(leith_stress, ops, length, slip)
        if isinstance(closure, Smagorinsky):
            make = functools.partial(
                formula_stress, ops, Hook(), smagorinsky_formula(ops, length), slip
            )
    stress = make(notes_largest=has_walls)
    if context.vorticity_form and not has_walls:
        stress = stress._replace(viscosity=make(notes_largest=True).at_nodes)
    yield stress


def _traced_strain(trace: Trace, stage: Stage, lifts: Sequence[Field]) -> tuple[Field, Field]:
    """The two components of the strain at the nodes, with the shear of any slip at the walls."""
    u, v = trace.velocity(stage.omega)
    a = trace.nodes(trace.derivative(u, 0) - trace.derivative(v, 1))
    b = trace.nodes(trace.derivative(v, 0) + trace.derivative(u, 1))
    if trace.ops.domain.WALLS:
        tree = "+", "_b", ("+", ("*", "_i", "_u"), ("*", "_j", "_v"))
        slip_x, slip_y = trace.nodes(u - trace.lid(stage.share)), trace.nodes(v)
        (b,) = trace.pointwise([tree], _b=b, _u=slip_x, _v=slip_y, _i=lifts[0], _j=lifts[1])
    return a, b


def _traced_vorticity_gradient(trace: Trace, stage: Stage) -> tuple[Field, Field]:
    """∇ω at the nodes, after the filter of any free-slip walls."""
    u, v = trace.velocity(stage.omega)
    omega = (trace.derivative(v, 0) - trace.derivative(u, 1)).kept()
    if trace.ops.domain.free_walls:
        _, window, short_waves = wall_filter(trace.ops)
        fields = {"_w": trace.nodes(omega), "_window": trace.graph.constant(window, True)}
        (near_walls,) = trace.pointwise([("*", "_window", "_w")], **fields)
        omega = (omega - trace.times(short_waves, trace.coefficients(near_walls))).kept()
    return trace.nodes(trace.derivative(omega, 0)), trace.nodes(trace.derivative(omega, 1))


def _derive(closure: Smagorinsky | Leith | str, trace: Trace, model: Model) -> None:
    """A constant's own expression goes into the formula of the viscosity."""
    ops, is_leith = model.ops, isinstance(closure, Leith)
    if isinstance(closure, str):
        viscosity = _in_the_strain(tree_of(closure, STATE))
    else:
        length = "*", getattr(closure.constant, "tree", closure.constant), _spacing(ops.domain)
        norm = "sqrt", ("+", ("*", "_p", "_p"), ("*", "_q", "_q"))
        viscosity = "*", ("^", length, 3.0 if is_leith else 2.0), norm
    shear: Tree = ("*", "_b", "_sheared") if ops.domain.free_walls else "_b"
    sheared = trace.graph.constant((~on_walls(ops, ops.domain.free_walls)).astype(float), True)
    lifts = [trace.graph.constant(part, True) for part in weak_walls(model.context).lift]

    def force(stage: Stage) -> list[Field]:
        a, b = _traced_strain(trace, stage, lifts)
        p, q = _traced_vorticity_gradient(trace, stage) if is_leith else (a, b)
        (own,), fields = trace.scope(stage).pointwise_form([viscosity])
        trees = ("*", own, "_a"), ("*", own, shear)
        stress = trace.pointwise(trees, _a=a, _b=b, _sheared=sheared, _p=p, _q=q, **fields)
        (f, g), d = map(trace.coefficients, stress), trace.derivative
        return [d(f, 0) + d(g, 1), d(g, 0) - d(f, 1)]

    trace.forces.append(force)


def _loss(model: Model) -> Hook:
    return stress_dissipation(model.ops, model.equation.stress, model.context.steps_psi)


def _power_of_the_lid(model: Model) -> Hook:
    """The power of the stress's force is what the lid gives through the stress, less the loss."""
    return force_power(model.ops, model.equation.stress.force) + _loss(model)


def _terms(closure: Smagorinsky | Leith | str, problem: ProblemView) -> Iterator[Term]:
    if isinstance(closure, str):
        check_scalar_is_there("closure", reads_scalar(closure), problem)
        time_series = set(getattr(closure, "fields", ())) - {"psi", *by_name(problem.scalar)}
        if time_series or "t" in variables_in(tree_of(closure, STATE)):
            raise InputError(
                "closure: it cannot vary in time by itself; write its stress as a force"
            )
    series = [dissipation("eddy", "the closure", _loss)]
    if problem.domain.has_lid:
        series.append(LID_POWER._replace(diagnostic=_power_of_the_lid))
    constant = getattr(closure, "constant", math.inf)
    is_weak = isinstance(constant, str) or constant < _LEAST_CONSTANT
    yield Term(
        "closure",
        functools.partial(_build, closure),
        derive=functools.partial(_derive, closure),
        series=tuple(series),
        tail=1.0 if is_weak else _TAIL,
        suspect="the closure" if isinstance(closure, str) else "the closure's constant",
    )


ARGUMENT = Argument(
    Option(
        "smagorinsky or leith, and its constant; or an eddy viscosity",
        "MODEL",
        _checked,
        " ".join,
        IN_PARTS,
    ),
    _terms,
    kinds=CLOSURES,
)
