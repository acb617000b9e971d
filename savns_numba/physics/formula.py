"""Forces that are a formula at each point, from which their kernel and their derivatives follow."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ..errors import InputError, about
from ..expressions.parametric import tree_of
from ..expressions.signatures import STATE
from ..expressions.trees import substituted
from ..inputs.domains import Domain
from ..kernels.formulas.functions import CompiledFunction, compile_trees
from ..kernels.terms.force import evaluated_force
from .roles import Force, Role
from .series import power_series
from .term import BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def check_scalar_is_there(name: str, is_read: bool, problem: ProblemView) -> None:
    """Refuse a field that reads a scalar which the problem lacks."""
    if problem.scalar is None and is_read:
        raise InputError(f"{name} reads the scalar, and the problem has none; give it a Scalar")


def formula_role(context: BuildContext, force: CompiledFunction) -> Force:
    """A force that is evaluated at the nodes whenever a scheme asks for it."""
    add, is_buoyant = evaluated_force(context.ops, force), "scalar" in force.reads
    return Force(add, force.reads, formula=force.trees, starts_balanced=is_buoyant)


def trace_formula(name: str, trace: Trace, model: Model) -> None:
    """Add the force that was compiled under this name to the graph of a step."""
    trace.check_formula(name, force := model.context.functions[name])
    trace.forces.append(lambda stage: list(map(trace.coefficients, trace.evaluated(force, stage))))


def formula_force(
    name: str, components: tuple[str, str], *, feeds: bool = True, **coefficients: float | str
) -> Term:
    """The term of a force whose two components are expressions, for a new module of `physics`.

    They may read u, v, x, y, t, the scalar if there is one, and the coefficients. Each coefficient
    is a checked number or an expression in the problem's parameters. The term has derivatives by
    those, a limit for adaptive steps, and its power as the series `name`_power.

    Give `feeds=False` for a force that only takes energy: see `Term`.
    """
    series = power_series(f"{name}_power", f"energy that {name} gives per unit time")

    def compile(
        given: tuple[str, str], domain: Domain, parameters: Sequence[str]
    ) -> CompiledFunction:
        values = {key: tree_of(value, ()) for key, value in coefficients.items()}
        trees = (substituted(tree_of(part, (*STATE, *values)), values) for part in given)
        return compile_trees(next(trees), next(trees), False, parameters)

    def build(context: BuildContext) -> Iterator[Role]:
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
