"""The terms of a body force, of an advecting field and of the walls."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, about
from ..expressions.parametric import ParametricExpression, reads_scalar
from ..expressions.signatures import STATE
from ..features import Need
from ..inputs.domains import Box, Domain
from ..inputs.fields import checked_vector, is_array, point_values, single, vector_values
from ..kernels.formulas.functions import compile_field
from ..kernels.jit.compiling import Array
from ..kernels.terms.force import force_parts
from ..kernels.terms.lid import lid_parts, lid_power, trace_lid
from ..kernels.terms.series import FORCE_INJECTION
from ..kernels.terms.stiffness import source_stiffness
from ..kernels.terms.term import Parts, Site, Term, adds_nothing
from .noise import check_scalar_is_there

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace
    from ..problem.definition import Problem


def checked_force(force: Any, domain: Domain) -> Any:
    """Expressions, a function or arrays."""
    force = checked_vector(force, STATE, "uvxyt", "xyt")
    if is_array(force) and not any(isinstance(part, ParametricExpression) for part in force):
        force = checked_vector(force)  # Beside an array, an expression is of x and y alone.
    return force


def checked_advecting(vector: Any, domain: Domain) -> Any:
    """Expressions or a function."""
    if is_array(vector := checked_vector(vector, "xyt")):
        raise InputError("give expressions or a function, not arrays")
    if reads_scalar(vector):
        raise InputError("it cannot read the scalar; let the function take (x, y, t)")
    return vector


def _compile(site: Site, name: str, field: Any) -> Parts:
    if not is_array(field):
        with about(name):
            site.compiled[name] = site.shared(
                name, [field], lambda: compile_field(field, site.ops.domain, False, site.parameters)
            )
    return {}


def force(field: Any, problem: Problem) -> Iterator[Term]:
    """f(u, v, x, y, t, scalar)."""
    check_scalar_is_there("force", field, problem)

    def build(site: Site) -> Parts:
        _compile(site, "force", field)
        # In float32 the rounding of gravity would swamp a slow flow.
        may_split = site.ops.dtype == np.float32 and not problem.transport
        parts = site.shared("parts of the force", [field], lambda: force_parts(site, may_split))
        return (
            parts if problem.scalar else parts | {"source_stiffness": source_stiffness(site, 0.0)}
        )

    def inputs() -> dict[str, Array]:
        return {"force": single(vector_values(field, problem.domain), 3)} if is_array(field) else {}

    def derive(trace: Trace) -> None:
        site, callback = trace.site, trace.site.compiled.get("force")
        if callback is not None and (callback.reads or callback.reads_parameters):
            trace.check_formula("force", callback)
            trace.forces.append(
                lambda stage: list(map(trace.coefficients, trace.evaluated("force", stage)))
            )
            return
        steady = (
            site.ops.compiled_field(callback.address, 0.0)
            if callback
            else site.ops.coefficients(site.values["force"])
        )
        fields = [trace.graph.constant(part) for part in steady]
        trace.forces.append(lambda stage: fields)

    yield Term(
        "force",
        build,
        functions={"force": field},
        inputs=inputs,
        series=(FORCE_INJECTION,),
        feeds=True,
        derive=derive,
        suspect="the force",
    )


def advecting(field: Any, problem: Problem) -> Iterator[Term]:
    """The v of Oseen's (v·∇)u."""
    build = functools.partial(_compile, name="advecting", field=field)

    def derive(trace: Trace) -> None:
        trace.check_formula("advecting", trace.site.compiled["advecting"])
        trace.wind = functools.partial(trace.evaluated, "advecting")

    yield Term(
        "advecting",
        build,
        functions={"advecting": field},
        derive=derive,
        suspect="the advecting field",
    )


def walls(domain: Domain, problem: Problem) -> Iterator[Term]:
    """A top wall that slides, and the free-slip walls of a box."""
    if isinstance(domain, Box) and domain.free_walls:
        yield Term(
            "free slip in a box",
            needs=[Need.VORTICITY],
            otherwise="take no-slip walls",
            derive=adds_nothing,
        )
    if (speed := getattr(domain, "lid", 0)) != 0:
        yield Term(
            "lid",
            functools.partial(lid_parts, problem.viscosity),
            functions={"lid": speed},
            inputs=lambda: {"lid": point_values(speed, {"x": domain.x})},
            series=(lid_power(problem.viscosity),),
            derive=functools.partial(trace_lid, speed),
            feeds=True,
        )
