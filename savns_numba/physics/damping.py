"""A rate of decay for each wavenumber of a periodic domain, as the user gives it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..expressions.arguments import brief, is_sequence
from ..features import Need
from ..inputs.domains import Domain
from ..inputs.fields import checked_scalar, point_values
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import decay_power
from ..options.option import Option
from .series import dissipation
from .term import Argument, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _checked(rate: Any, domain: Domain) -> Any:
    """Check that the rate is a number, an expression in k, or a function of it."""
    if isinstance(rate, str) and rate.strip().lower() == "none":
        return None
    if is_sequence(rate):
        raise InputError(f"give an expression in k or a function of it, not {brief(rate)}")
    return checked_scalar(rate, "k")


def _rates(rate: Any, k: Array) -> Array:
    """A rate that is not finite at k = 0, such as 1/k², leaves the mean flow alone."""
    rates, waves = np.zeros(k.shape), k > 0
    if waves.any():
        rates[waves] = point_values(rate, {"k": k[waves]})
    with contextlib.suppress(InputError):
        rates[~waves] = point_values(rate, {"k": np.zeros(1)})[0]
    return rates


def grid_rates(rate: Any, domain: Domain) -> Array:
    """The rates of the waves that a periodic domain holds. Raises InputError if one is negative."""
    kx, ky = (2 * np.pi / a * m for a, m in zip(domain.size, domain.wavenumbers(), strict=True))
    rates = _rates(rate, k := np.sqrt(kx[:, None] ** 2 + ky**2))
    if rates.min() < 0:
        raise InputError(
            f"the rate is {rates.min():.3g} at k = {k.flat[rates.argmin()]:.4g}, and must be at "
            "least 0; write max(0, …), or feed the flow with a force"
        )
    return rates


def spectral_decay(
    name: str,
    series: str,
    rate: Callable[[Array], Array],
    derivatives: Callable[[Trace, Array], dict[str, Array]],
) -> Term:
    """A term that damps each mode of a periodic domain at a rate, which is a function of k².

    `derivatives` gives those of the rate by the parameters, also as a function of k².
    """

    def decay(squares: Array) -> Array:
        with np.errstate(over="ignore"):  # Beyond 1e30 a mode is gone within any step.
            return np.minimum(rate(squares), 1e30)

    def power(model: Model) -> Hook:
        return decay_power(model.ops, decay(model.ops.tables.laplacian))

    def derive(trace: Trace, model: Model) -> None:
        trace.decays.append(derivatives(trace, model.ops.tables.laplacian))

    loss = dissipation(series, name, power)
    return Term(name, derive=derive, series=(loss,), decay=decay, needs=[Need.PERIODIC])


def _terms(rate: Any, problem: ProblemView) -> Iterator[Term]:
    def check() -> dict[str, Array]:
        if not np.array_equal(grid_rates(rate, problem.domain), grid_rates(rate, problem.domain)):
            raise InputError(
                "the function gives another value on each call; put chance in the noise"
            )
        return {}

    def decay(squares: Array) -> Array:
        try:
            return np.maximum(_rates(rate, np.sqrt(squares)), 0)
        except InputError:  # The checks of stability also ask for waves that the grid lacks.
            return np.zeros(squares.shape)

    def derivatives(trace: Trace, squares: Array) -> dict[str, Array]:
        own = trace.derivatives(rate, {"k": np.sqrt(squares)})
        return {name: np.where(np.isfinite(one), one, 0) for name, one in own.items()}

    term = spectral_decay("damping", "damping", decay, derivatives)
    yield dataclasses.replace(term, inputs=check, functions={"damping": rate})


ARGUMENT = Argument(Option("a rate of decay in k, if periodic", "EXPR"), _terms, _checked)
