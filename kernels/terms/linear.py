"""The linear terms that the basis makes diagonal: viscosity, drag and hyperviscosity."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...expressions.arguments import brief, is_sequence, real
from ...expressions.parametric import amount
from ...features import Need
from ..fields.arithmetic import dot, multiply
from ..fields.workspace import Work, aligned
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from .equation import as_gauge
from .series import squared
from .term import Series, Site, Term, traced_number
from .wall_slip import slip_dissipation

if TYPE_CHECKING:
    from ..adjoint.trace import Trace


def _loss(name: str, term: str, gauge: Callable[[Site], Hook]) -> tuple[Series]:
    return (Series(f"{name}_dissipation", f"energy that {term} takes per unit time", gauge, -1),)


def viscosity(nu: float, _: object) -> Iterator[Term]:
    """νΔu, which takes the power ν‖ω‖²."""
    loss = _loss("viscous", "viscosity", functools.partial(squared, nu, True))
    yield Term(
        "viscosity",
        lambda site: {"viscosity": nu, "slip_dissipation": slip_dissipation(site)},
        series=loss,
        derive=traced_number("viscosity", nu),
    )


def drag(mu: float, _: object) -> Iterator[Term]:
    """-μu."""
    if mu:
        loss = _loss("drag", "drag", functools.partial(squared, mu, False))
        yield Term("drag", lambda site: {"drag": mu}, series=loss, derive=traced_number("drag", mu))


class Rates(NamedTuple):
    rates: Array


@inner
def _decay_power(gauge: Rates, work: Work, u: Array, time: float, out: Array) -> None:
    for k in range(2):
        multiply(work.team, gauge.rates, u[k], work.term[k])
    out[0] += dot(work, work.term, u)


def decaying(
    name: str,
    series: str,
    rate: Callable[[Array], Array],
    slopes: Callable[[Trace, Array], dict[str, Array]],
) -> Term:
    """A term that damps each wave of a periodic domain at a rate, which it has from k².

    `slopes` gives the derivatives of that by the parameters.
    """

    def decay(squares: Array) -> Array:
        with np.errstate(over="ignore"):  # Beyond 1e30 a mode is gone within any step.
            return np.minimum(rate(squares), 1e30)

    def gauge(site: Site) -> Hook:
        return as_gauge(site.ops, _decay_power, Rates(aligned(decay(site.ops.tables.laplacian))))

    def derive(trace: Trace) -> None:
        trace.decays.append(slopes(trace, trace.ops.tables.laplacian))

    return Term(
        name, decay=decay, series=_loss(series, name, gauge), needs=[Need.PERIODIC], derive=derive
    )


def checked_hyperviscosity(name: str, value: Any) -> tuple[float, float]:
    """(νₙ, n)."""
    if not is_sequence(value) or len(value) != 2:
        wanted = "a coefficient and an order, such as (1e-8, 2)"
        raise InputError(f"{name} takes {wanted}, not {brief(value)}")
    return amount("the hyperviscosity", value[0], 0), real(
        "the order of hyperviscosity", value[1], 1
    )


def hyperviscosity(value: tuple[float, float], _: object) -> Iterator[Term]:
    """-νₙ(-Δ)ⁿu."""
    nu, n = value

    def slopes(trace: Trace, squares: Array) -> dict[str, Array]:
        return {name: slope * squares**n for name, slope in trace.slopes(nu).items()}

    yield decaying("hyperviscosity", "hyperviscous", lambda k2: (nu ** (1 / n) * k2) ** n, slopes)
