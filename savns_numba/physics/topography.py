"""Topography h, with which the flow carries ω + h. The force h(v, -u) has the curl -u·∇h."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from ..inputs.domains import Domain
from ..inputs.fields import CheckedScalar, checked_scalar, scalar_values, single
from ..kernels.jit.compiling import Array
from ..options.option import Option
from .formula import formula_force
from .term import Argument, ProblemView, Term


def _checked(height: object, domain: Domain) -> CheckedScalar:
    return checked_scalar(height)


def _terms(height: Any, problem: ProblemView) -> Iterator[Term]:
    def values() -> Array:
        return single(scalar_values(height, problem.domain), 2)

    # Without walls the force's mean would build up a uniform flow, which the usual model lacks.
    force = ("h*v", "-h*u") if problem.domain.WALLS else ("h*v - mean(h*v)", "mean(h*u) - h*u")
    is_text = isinstance(height, str | float)
    term = formula_force("topography", force, feeds=False, h=height if is_text else values)
    if not hasattr(height, "names"):  # Without parameters, all samples have the same values.
        term = dataclasses.replace(term, inputs=lambda: {"topography": values()})
    yield term


ARGUMENT = Argument(
    Option("the height of the bottom as a vorticity, in x and y", "H"), _terms, _checked
)
