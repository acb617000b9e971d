"""A rate of decay for each wavenumber, as the user gives it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..expressions.arguments import brief, is_sequence
from ..inputs.domains import Domain
from ..inputs.fields import checked_scalar, point_values
from ..kernels.jit.compiling import Array
from ..kernels.terms.linear import decaying
from ..kernels.terms.term import Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace
    from ..problem.definition import Problem


def checked_damping(rate: Any, domain: Domain) -> Any:
    """A number, an expression in k, or a function of it."""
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


def damping(rate: Any, problem: Problem) -> Iterator[Term]:
    """-rate(|k|)·û."""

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

    def slopes(trace: Trace, squares: Array) -> dict[str, Array]:
        own = trace.slopes(rate, {"k": np.sqrt(squares)})
        return {name: np.where(np.isfinite(slope), slope, 0) for name, slope in own.items()}

    term = decaying("damping", "damping", decay, slopes)
    yield dataclasses.replace(term, inputs=check, functions={"damping": rate})
