"""The error that `rk4` and `stream` make in the linear response to a noise.

Over a step, a mode that decays by exp(-z) takes up ∫exp(-z(1 - s/τ))dW. The schemes know only the
increment and a part of the Lévy area, so they miss a variance V(z) of that. It is small while z is,
and nearly all of a stiff mode's variance.

Between no-slip walls the modes are not at hand, but the solve S = (1 + γz)⁻¹ is. So V is fitted by
a sum of the products TᵏS, with T = 1 - S, and three solves give its sum over the noise's modes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import combine, dot, multiply
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set
from ..random.brownian import area_variance
from ..schemes.exponential.linear_terms import phi
from ..schemes.exponential.rk4_weights import area_weight
from ..schemes.scheme import NoiseResponse

_SOLVES = 3


class PathError(NamedTuple):
    """What the estimate needs for one field."""

    per_step: Array  # The weights of TᵏS in V,
    settled: Array  # and in V/(1 - exp(-2z)), the variance at which the error settles.
    solve: Hook  # (work, level, field, out) applies S. If it is empty, S is diagonal:
    diagonal: Array  # by the level of the step.
    correlation_time: float


def missed_variance(response: NoiseResponse, z: Array, area_levels: int) -> Array:
    """V(z) for a mode whose increment has the variance 1."""
    (phi_1, doubled), (phi_2, _), _ = phi(np.array([-z, -2 * z]))
    exact_area, drawn = area_weight(phi_1, phi_2), area_variance(area_levels)
    of_state, of_increment, of_area = response.factors(z, area_levels)
    unseen = doubled - phi_1**2 - exact_area**2 * drawn
    misweighed = (of_increment - phi_1) ** 2 + (of_area - exact_area) ** 2 * drawn
    return unseen + misweighed + (of_state - np.exp(-z)) ** 2 / (2 * z)


@functools.cache
def fitted_weights(response: NoiseResponse, area_levels: int) -> tuple[Array, Array]:
    """`PathError.per_step` and `settled`, by least squares in the relative error."""
    z = np.geomspace(0.01, 1000, 60)
    solve, variance = 1 / (1 + response.gamma * z), missed_variance(response, z, area_levels)
    products = (1 - solve) ** np.arange(2 * _SOLVES)[:, None] * solve
    weights = np.zeros((2, 2 * _SOLVES))
    for row, target, first in ((0, variance, 2), (1, -variance / np.expm1(-2 * z), 1)):
        weights[row, first:] = np.linalg.lstsq((products[first:] / target).T, np.ones(len(z)))[0]
    return weights[0], weights[1]


@inner
def path_variance(
    error: PathError, work: Work, step: Step, fields: tuple[Array, Array], decay_rate: float
) -> float:
    """The variance that a step adds to an error which then decays at the rate `decay_rate`.

    A mode that decays faster forgets its errors sooner, and so counts for less. The first of the
    `fields` is the step's noise. Both are overwritten.
    """
    (rest, solved), per_step, settled = fields, 0.0, 0.0
    for k in range(0, 2 * _SOLVES, 2):
        if is_set(error.solve):
            call(error.solve, work, step.level, rest, solved)
        else:
            for component in range(len(rest)):
                multiply(work.team, error.diagonal[step.level], rest[component], solved[component])
        even = dot(work, rest, solved)
        combine(work.team, 1.0, rest, -1.0, solved, rest)
        odd = dot(work, rest, solved)
        per_step += error.per_step[k] * even + error.per_step[k + 1] * odd
        settled += error.settled[k] * even + error.settled[k + 1] * odd
    variance = max(min(per_step, -settled * math.expm1(-2 * decay_rate * step.tau)), 0.0)
    return variance / (1 + (error.correlation_time / step.tau) ** 2)  # A smooth path hides less.
