"""A body force that the user gives, as expressions, as a function or as arrays."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, about
from ..expressions.parametric import ParametricExpression, reads_fields, reads_scalar, tree_of
from ..expressions.signatures import STATE
from ..expressions.trees import INVERSE_LAPLACIAN, calls_operators, variables_in
from ..inputs.domains import Domain
from ..inputs.fields import (
    CheckedVector,
    checked_scalar,
    checked_vector,
    is_array,
    is_seeded,
)
from ..inputs.noises import vector_or_curl
from ..inputs.starts import Vorticity
from ..kernels.fields.workspace import aligned
from ..kernels.formulas.functions import CompiledFunction, compile_field, compile_trees
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.spaces.operators import potential
from ..kernels.terms.force import GRADIENT_LIMIT, fixed_force, gradient_test, stored_force
from ..options.option import Option
from ..options.parsing import components
from .formula import check_scalar_is_there, formula_role, trace_formula
from .roles import Force, Role
from .series import FORCE_INJECTION
from .term import Argument, BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _checked(given: object, domain: Domain) -> CheckedVector | Vorticity:
    if isinstance(given, Vorticity):
        if is_seeded(given.omega):
            raise InputError(
                "a function for its vorticity takes only x and y; write an expression in t"
            )
        if not isinstance(given.omega, ParametricExpression):
            return given
        # As a start it would read x and y alone, and psi would be a parameter.
        own = copy.copy(given)
        object.__setattr__(own, "omega", checked_scalar(str(given.omega), STATE))
        return own
    force = checked_vector(given, STATE, "uvxyt", "xyt")
    parts = force if isinstance(force, tuple) else ()
    if is_array(force) and not any(isinstance(part, ParametricExpression) for part in parts):
        return checked_vector(force)  # Beside an array, an expression is of x and y alone.
    return force


def _steady_field(context: BuildContext, force: CompiledFunction | None) -> Array:
    """The coefficients of a force that depends on x and y alone."""
    if force:
        return context.ops.compiled_field(force.address, 0.0)
    return context.ops.coefficients(context.inputs["force"])


def _steady_force(context: BuildContext, whole: Array) -> Force:
    """A force that is transformed once. It is treated like gravity if it is mostly a gradient."""
    ops = context.ops
    rest = aligned(whole - ops.gradient_part(whole))
    is_gradient = np.linalg.norm(rest) < GRADIENT_LIMIT * np.linalg.norm(whole)
    if not (is_gradient and ops.domain.WALLS) or context.old_rules:
        return Force(fixed_force(ops, whole))
    # In float32 its rounding would swamp a slow flow, so the steps then do without the gradient.
    if ops.dtype == np.float32 and not context.problem.transport:
        pressure = ops.apply(potential, whole, ops.zeros())
        return Force(fixed_force(ops, rest), starts_balanced=True, fixed_pressure=pressure)
    return Force(fixed_force(ops, whole), starts_balanced=True)


def _force(context: BuildContext, force: CompiledFunction | None) -> Force:
    ops = context.ops
    if force and (force.reads_fields or not force.is_steady):
        return formula_role(context, force)
    if force and force.reads_parameters:  # It is transformed once for each sample.
        prepare, add = stored_force(ops, force)
        is_tested = ops.domain.WALLS and not context.vorticity_form
        return Force(
            add, prepare=prepare, is_mostly_gradient=gradient_test(ops) if is_tested else Hook()
        )
    return _steady_force(context, _steady_field(context, force))


def _derive(trace: Trace, model: Model) -> None:
    force = model.context.functions.get("force")
    if force and (force.reads or force.reads_parameters or force.reads_fields):
        trace_formula("force", trace, model)
    else:
        fields = [trace.graph.constant(part) for part in _steady_field(model.context, force)]
        trace.forces.append(lambda stage: fields)


def _compile_curl(given: Vorticity, domain: Domain, parameters: Sequence[str]) -> CompiledFunction:
    psi = INVERSE_LAPLACIAN, tree_of(given.omega, STATE)
    return compile_trees(("dy", psi), ("neg", ("dx", psi)), False, parameters)


def _is_on_the_grid(given: Any) -> bool:
    """Whether a force is given by values that are the same at all times and in all samples."""
    if not isinstance(given, Vorticity):
        return is_array(given)
    if not isinstance(given.omega, str):
        return True
    tree = tree_of(given.omega, STATE)
    return variables_in(tree) <= {"x", "y"} and not calls_operators(tree)


def _terms(given: Any, problem: ProblemView) -> Iterator[Term]:
    is_curl, is_fixed = isinstance(given, Vorticity), _is_on_the_grid(given)
    check_scalar_is_there(
        "force", not is_fixed and reads_scalar(given.omega if is_curl else given), problem
    )

    def build(context: BuildContext) -> Iterator[Role]:
        with about("force"):
            compile = _compile_curl if is_curl else compile_field
            force = None if is_fixed else context.compiled("force", given, compile)
        yield context.shared("role of the force", [given], lambda: _force(context, force))

    def inputs() -> dict[str, Array]:
        return {"force": vector_or_curl(given, problem.domain)} if is_fixed else {}

    yield Term(
        "force",
        build,
        derive=_derive,
        series=(FORCE_INJECTION,),
        inputs=inputs,
        functions={"force": given},
        feeds=True,
        suspect="the force",
        is_on_grid=is_fixed or not (is_curl or reads_fields(given)),
    )


ARGUMENT = Argument(
    Option('"F, G" in u, v, x, y, t', "FIELD", read=components, flag="body_force"), _terms, _checked
)
