"""The weights of `rk4` for each mode, from z = τ·(its linear rate), which may be complex."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...fields.named import ScalarField
from ...jit.compiling import Array
from .linear_terms import LinearStep, phi


class Weights(NamedTuple):
    """Complex fields. Those of the drift include τ."""

    whole: ScalarField  # exp(z) - 1, since rounding exp(z) would bias every step alike.
    half: ScalarField  # exp(z/2)
    half_drift: ScalarField
    first: ScalarField  # Of the drift at the start of the step,
    middle: ScalarField  # of each of the two in the middle,
    last: ScalarField  # and of that at its end.
    area_before: ScalarField  # Of the noise's Lévy area, which is added before the step.
    area_after: ScalarField
    increment_after: ScalarField  # What δW/τ in the drift leaves to be added.


def area_weight(phi_1: Array, phi_2: Array) -> Array:
    """The weight of the Lévy area in the best estimate of a mode's noise over a step."""
    return 6 * (phi_1 - 2 * phi_2)


def noise_scale(of_increment: Array, of_area: Array, variance: Array, area_levels: int) -> Array:
    """The factor that gives a sum of the increment and the Lévy area this variance, over τ."""
    own = np.abs(of_increment) ** 2 + np.abs(of_area) ** 2 * (1 - 4.0**-area_levels) / 12
    return np.sqrt(variance / np.maximum(own, 1e-300))


def weights_of(step: LinearStep) -> list[NDArray[np.inexact]]:
    """The values of the `Weights`, in their order.

    Those of the drift are Cox and Matthews's (2002). Over a step, the linear equation takes up the
    noise ∫exp(z(1 - s/τ))dW. Its best estimate from the increment δW and the Lévy area H is
    φ₁δW + 6(φ₁ - 2φ₂)H. That is scaled to the exact variance, which matters in stiff modes alone.
    A noise with a correlation time of `memory` steps hides less within a step, and is scaled less.
    """
    z, tau, inverse_mass, area_levels, memory = step
    (phi_1, of_half, doubled), (phi_2, _, _), (phi_3, _, _) = phi(np.array([z, z / 2, 2 * z]))
    before = phi_1
    if np.iscomplexobj(z):
        before, doubled = phi(np.array([z.real, 2 * z.real]))[0]
    of_area = area_weight(phi_1, phi_2)
    scale = noise_scale(phi_1, of_area, doubled, area_levels)
    if memory:
        hidden = 1 / ((1 + np.abs(z) * memory) * (1 + min(2 * np.pi * memory, 1e100) ** 2))
        scale = np.sqrt(1 + (scale**2 - 1) * hidden)
    weights = Weights(
        whole=np.expm1(z),
        half=np.exp(z / 2),
        half_drift=tau / 2 * of_half,
        first=tau * (phi_1 - 3 * phi_2 + 4 * phi_3),
        middle=tau * (2 * phi_2 - 4 * phi_3),
        last=tau * (4 * phi_3 - phi_2),
        area_before=before,  # A stiff mode forgets the noise, and must not convect all of it.
        area_after=scale * of_area - np.exp(z) * before,
        increment_after=(scale - 1) * phi_1 * tau,
    )
    return [*weights[:2], *(inverse_mass * weight for weight in weights[2:])]


def noise_factors(z: Array, area_levels: int) -> tuple[Array, Array, Array]:
    """What a step of du = -zu dt/τ + dW makes of u, of the increment and of the Lévy area."""
    phi_1, phi_2, _ = phi(-z)
    of_area = area_weight(phi_1, phi_2)
    scale = noise_scale(phi_1, of_area, phi(-2 * z)[0], area_levels)
    return np.exp(-z), scale * phi_1, scale * of_area
