"""Forces that are a formula, from which their kernel and their derivatives follow."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError, about
from ..expressions.parametric import tree_of
from ..expressions.signatures import STATE
from ..expressions.trees import substituted
from ..inputs.domains import Domain
from ..kernels.formulas.functions import CompiledFunction, compile_trees
from ..kernels.jit.hooks import Hook
from ..kernels.terms.force import evaluated_force
from .roles import Force, Role
from .series import power_series
from .term import BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.graph import Field
    from ..kernels.adjoint.trace import Stage, Trace


def check_scalar_is_there(name: str, is_read: bool, problem: ProblemView) -> None:
    """Refuse a field that reads a scalar which the problem lacks."""
    if problem.scalar is None and is_read:
        raise InputError(f"{name} reads the scalar, and the problem has none; give it a Scalar")
    if isinstance(problem.scalar, Mapping) and is_read:
        raise InputError(
            f"{name} reads `scalar`, and the scalars have names; write an expression in "
            f"{' or '.join(problem.scalar)}"
        )


def formula_role(context: BuildContext, force: CompiledFunction) -> Force:
    """A force that is evaluated whenever a scheme asks for it."""
    role = Force(Hook(), force.reads, starts_balanced=bool(force.reads - {"flow", "time"}))
    if not force.reads_fields:
        return role._replace(add=evaluated_force(context.ops, force), formula=force.trees)
    graph = context.graph()
    components = list(map(graph.scope.coefficients, force.trees))
    stiffness = graph.stiffness(components, "uv") if context.vorticity_form else Hook()
    return role._replace(add=graph.force(components), stiffness=stiffness)


def trace_formula(name: str, trace: Trace, model: Model) -> None:
    """Add the force that was compiled under this name to the graph of a step."""
    trace.check_formula(name, force := model.context.functions[name])

    def components(stage: Stage) -> list[Field]:
        if force.reads_fields:
            return list(map(trace.scope(stage).coefficients, force.trees))
        return list(map(trace.coefficients, trace.evaluated(force, stage)))

    trace.forces.append(components)


def formula_force(
    name: str, components: tuple[str, str], *, feeds: bool = True, **coefficients: Any
) -> Term:
    """The term of a force whose two components are expressions, for a new module of `physics`.

    They may read all that a user's force may, and the coefficients. Each of those is a checked
    number, an expression in x, y and the problem's parameters, or a function that gives values on
    the grid. The term has derivatives, a limit for adaptive steps, and its power as the series
    `name`_power.

    Give `feeds=False` for a force that only takes energy: see `Term`.
    """
    series = power_series(f"{name}_power", f"energy that {name} gives per unit time")
    arrays = {key: value for key, value in coefficients.items() if callable(value)}

    def compile(
        given: tuple[str, str], domain: Domain, parameters: Sequence[str]
    ) -> CompiledFunction:
        values = {
            key: f"_{name} {key}" if key in arrays else tree_of(value, "xy")
            for key, value in coefficients.items()
        }
        trees = (substituted(tree_of(part, (*STATE, *values)), values) for part in given)
        return compile_trees(next(trees), next(trees), False, parameters)

    def build(context: BuildContext) -> Iterator[Role]:
        for key, values in arrays.items():
            context.add_array(f"_{name} {key}", values)
        with about(name):
            force = context.compiled(name, components, compile)
        check_scalar_is_there(name, "scalar" in force.reads, context.problem)
        yield formula_role(context, force)._replace(series=series.name)

    return Term(
        name,
        build,
        derive=functools.partial(trace_formula, name),
        series=(series,),
        feeds=feeds,
        suspect=name,
        reads_parameters=True,
    )
