"""From the linear terms of each stepped field to a scheme's weights, and their derivatives.

In a periodic domain those terms multiply each mode by a rate, which is complex if there are waves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...fields.arithmetic import as_field, real_parts
from ...jit.compiling import Array
from ...terms.equation import Equation
from ..scheme import Stepping

if TYPE_CHECKING:
    from ...adjoint.graph import Number
    from ...adjoint.trace import Trace


class LinearStep(NamedTuple):
    """The linear terms of one stepped field over one step. The arrays run over its modes."""

    z: NDArray[np.inexact]  # τ times the rate, over the mass. Its real part is negative for decay.
    tau: float
    inverse_mass: Array | float  # The weights of the drift and of the noise must have this factor.
    area_levels: int  # See `Stepping`.
    memory: float  # The correlation time of its noise, in steps.


WeightRule = Callable[[LinearStep], Sequence[NDArray[np.inexact]]]
"""A scheme's weights for each mode, in the order in which its step reads them."""

_SERIES_OF_PHI_3 = [1 / math.factorial(n + 3) for n in range(13, -1, -1)]


def phi(z: NDArray[np.inexact]) -> list[Any]:
    """φ₁, φ₂ and φ₃, where φₖ(z) = Σ zⁿ/(n + k)!. The series serves where the formula cancels."""
    small = np.abs(z) < 0.5
    near, far = np.where(small, z, 0), np.where(small, 1, z)
    series = [np.full_like(near, _SERIES_OF_PHI_3[0])]
    for coefficient in _SERIES_OF_PHI_3[1:]:
        series[0] *= near
        series[0] += coefficient
    formulas = [np.expm1(far) / far]
    for k in (1, 2):
        series.insert(0, 1 / math.factorial(3 - k) + near * series[0])
        formulas.append((formulas[-1] - 1 / math.factorial(k)) / far)
    return [np.where(small, *pair) for pair in zip(series, formulas, strict=True)]


class ModeRates(NamedTuple):
    """The linear terms of one stepped field, for each of its modes."""

    rates: NDArray[np.inexact]
    inverse_mass: Array | float
    correlation_time: float

    def over(self, tau: float, stepping: Stepping) -> LinearStep:
        z = tau * self.rates * self.inverse_mass
        return LinearStep(
            z, tau, self.inverse_mass, stepping.area_levels, self.correlation_time / tau
        )


def linear_terms(equation: Equation) -> list[ModeRates]:
    """Those of the vorticity, and then those of each tracer."""
    rates, mass = -real_parts(equation.linear.damping), equation.mass.inverse.diagonal
    if len(frequencies := equation.waves.frequencies):
        rates = rates + 1j * real_parts(frequencies)
    return [
        ModeRates(rates, real_parts(mass) if len(mass) else 1.0, equation.noise.correlation_time),
        *(
            ModeRates(-real_parts(one.damping), 1.0, one.correlation_time)
            for one in equation.tracers
        ),
    ]


def weight_fields(weights: WeightRule, step: LinearStep) -> Array:
    """A scheme's weights as complex fields."""
    values = weights(step)
    stack = np.empty((len(values), *step.z.shape), np.result_type(*values))
    for row, weight in zip(stack, values, strict=True):
        row[...] = weight
    return as_field(stack)


_DIFFERENCE = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}


def _weight_derivatives(
    weights: WeightRule, step: LinearStep, of_z: NDArray[np.inexact], of_inverse_mass: Array | float
) -> Array:
    """The derivatives of a scheme's weights along these changes of z and of the inverse mass.

    The weights are smooth in z on the scale of 1, or of its real part. So a central difference of
    eighth order, over a fiftieth of that, is exact to about 1e-13.
    """
    size, length = np.abs(of_z), 0.02 * np.maximum(1, np.abs(step.z.real))
    along = length * of_z / np.where(size > 0, size, 1)

    def at(k: int, inverse_mass: Array | float = step.inverse_mass) -> Array:
        return weight_fields(
            weights, step._replace(z=step.z + k * along, inverse_mass=inverse_mass)
        )

    by_z = sum(factor * (at(k) - at(-k)) for k, factor in _DIFFERENCE.items())
    return by_z * as_field((1 + 1j) * size / length) + (at(0, of_inverse_mass) - at(0, 0.0))


def traced_weights(
    weights: WeightRule, trace: Trace, equation: Equation, stepping: Stepping, tables: list[Array]
) -> list[list[Number]]:
    """The `tables` of each stepped field's weights, with their derivatives by the parameters."""
    traced = []
    for k, linear in enumerate(linear_terms(equation)):
        step, inverse_mass = linear.over(stepping.tau, stepping), linear.inverse_mass
        derivatives = {}
        for name, (of_rates, of_stretching) in trace.rate_derivatives(k).items():
            of_inverse_mass = -of_stretching * inverse_mass * (1 - inverse_mass)
            of_z = stepping.tau * (of_rates * inverse_mass + linear.rates * of_inverse_mass)
            derivatives[name] = _weight_derivatives(weights, step, of_z, of_inverse_mass)
        traced.append(trace.complex_tables(tables[k], derivatives))
    return traced
