"""Hyperviscosity, -νₙ(-Δ)ⁿu, in a periodic domain."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..expressions.arguments import brief, is_sequence, real
from ..expressions.parametric import amount
from ..kernels.jit.compiling import Array
from ..options.option import Option
from ..options.parsing import numbers
from .damping import spectral_decay
from .term import Argument, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _checked(name: str, value: Any) -> tuple[float | str, float]:
    if not is_sequence(value) or len(value) != 2:
        wanted = "a coefficient and an order, such as (1e-8, 2)"
        raise InputError(f"{name} takes {wanted}, not {brief(value)}")
    nu = amount("the hyperviscosity", value[0], 0)
    return nu, real("the order of hyperviscosity", value[1], 1)


def _terms(value: tuple[float, float], problem: ProblemView) -> Iterator[Term]:
    nu, n = value

    def derivatives(trace: Trace, squares: Array) -> dict[str, Array]:
        return {name: one * squares**n for name, one in trace.derivatives(nu).items()}

    yield spectral_decay(
        "hyperviscosity", "hyperviscous", lambda k2: (nu ** (1 / n) * k2) ** n, derivatives
    )


ARGUMENT = Argument(Option("-NU (-Laplacian)^N u, if periodic", "NU,N", _checked, numbers), _terms)
