"""Runge-Kutta methods that are implicit in viscosity and drag, and explicit in the rest.

In each, the first stage is the start, the others have one diagonal entry γ, and the last is the
result. The implicit part is L-stable.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...jit.compiling import Array


@dataclass(frozen=True, eq=False)
class Tableau:
    implicit: Array
    explicit: Array
    corrects: bool  # Whether a stage is solved again, with the implicit weights for all its drifts.
    other: Array  # The implicit and the explicit weights of another rule, to estimate the error.
    caution: float  # Its factor, as the two rules err alike on a sudden change that is stiff.
    order: int
    stability: float  # The largest τ·frequency at which the stages do not amplify a wave.

    @property
    def times(self) -> Array:
        """The times of the stages, as shares of the step."""
        return self.implicit.sum(axis=1)

    @property
    def final(self) -> Array:
        """The weights of the drifts in each stage as it is kept."""
        return self.implicit if self.corrects else self.explicit

    def growth(self, phase: Array, damping: Array) -> Array:
        """The factor of a step for du/dt = (i·phase - damping)·u/τ."""
        kept, guessed = [np.ones_like(1j * phase * damping)], [np.ones_like(1j * phase * damping)]
        for i in range(1, len(self.times)):
            known = 1 - damping * np.tensordot(self.implicit[i, :i], kept, 1)
            for stages, weights in ((guessed, self.explicit), (kept, self.final)):
                drift = 1j * phase * np.tensordot(weights[i, : len(guessed)], guessed, 1)
                stages.append((known + drift) / (1 + damping * self.implicit[i, i]))
        return kept[-1]

    def noise_factors(self, z: Array, area_levels: int) -> tuple[Array, Array, Array]:
        """What a step of du = -zu dt/τ + dW makes of u, of the increment and of the Lévy area."""
        stages = [np.multiply.outer([1.0, 0.0, 0.0], np.ones_like(z))]
        for i, s in enumerate(self.times[1:], 1):
            known = np.multiply.outer([1.0, s, 6 * s * (1 - s)], np.ones_like(z))
            known = known - z * np.tensordot(self.implicit[i, :i], stages, 1)
            stages.append(known / (1 + z * self.implicit[i, i]))
        of_state, of_increment, of_area = stages[-1]
        return of_state, of_increment, of_area


def _lower(*rows: list[float]) -> Array:
    """A square matrix from its rows after the first."""
    return np.array([row + [0.0] * (len(rows) + 1 - len(row)) for row in ([], *rows)])


_EMBEDDED = [
    4586570599 / 29645900160,
    0,
    178811875 / 945068544,
    814220225 / 1159782912,
    -3700637 / 11593932,
    61727 / 225920,
]

FOURTH = Tableau(
    _lower(
        [1 / 4, 1 / 4],
        [8611 / 62500, -1743 / 31250, 1 / 4],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4],
        [
            15267082809 / 155376265600,
            -71443401 / 120774400,
            730878875 / 902184768,
            2285395 / 8070912,
            1 / 4,
        ],
        [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4],
    ),
    _lower(
        [1 / 2],
        [13861 / 62500, 6889 / 62500],
        [
            -116923316275 / 2393684061468,
            -2731218467317 / 15368042101831,
            9408046702089 / 11113171139209,
        ],
        [
            -451086348788 / 2902428689909,
            -2682348792572 / 7519795681897,
            12662868775082 / 11960479115383,
            3355817975965 / 11060851509271,
        ],
        [
            647845179188 / 3216320057751,
            73281519250 / 8382639484533,
            552539513391 / 3454668386233,
            3354512671639 / 8306763924573,
            4040 / 17871,
        ],
    ),
    True,
    np.array([_EMBEDDED] * 2),
    caution=15.0,
    order=4,
    stability=4.0,
)
"""ARK4(3)6L[2]SA of Kennedy and Carpenter (2003), with each stage corrected.

As published, it ends with an explicit sum that ignores the walls, and its order sinks to 2¼ where
a force that changes does not vanish on them. The corrections need no more drifts. They keep the
order at 3¼ or more, and the limit of stability as it is. They also keep it stable under an explicit
viscosity from -1 to 0.6 times the implicit one.
"""

_GAMMA = 1 - 1 / math.sqrt(2)
_QUADRATURE = np.linalg.solve(np.vander([0, _GAMMA, 1]).T, [1 / 3, 1 / 2, 1])

SECOND = Tableau(
    _lower([0, _GAMMA], [0, 1 - _GAMMA, _GAMMA]),
    _lower([_GAMMA], [1 - 1 / (2 * _GAMMA), 1 / (2 * _GAMMA)]),
    False,
    np.array([_QUADRATURE] * 2),
    caution=2.0,
    order=2,
    stability=math.inf,  # It has no sharp limit: all waves grow slowly, unless they are damped.
)
"""ARS(2,2,2) of Ascher, Ruuth and Spiteri (1997)."""


def _frozen(gamma: float) -> Tableau:
    """A rule with one drift, whose weights integrate a parabola such as a step's Brownian path."""
    rest = np.array([1, 1 / 2, 1 / 3]) - gamma  # Of 1, s and s², for the two middle stages.
    first, second = rest[1] - gamma * rest[0], rest[2] - gamma * rest[1]
    middle = second / first
    weight = first / (middle - gamma)
    implicit = _lower([0, gamma], [0, middle - gamma, gamma], [0, rest[0] - weight, weight, gamma])
    trapezoid = np.array([[1 / 2, 0, 0, 1 / 2]] * 2)
    return Tableau(implicit, _lower([gamma], [middle], [1.0]), False, trapezoid, 2.0, 2, math.inf)


FROZEN = _frozen(1 / 5)
"""It holds the explicit terms at the start of the step. Its three solves are of second order, but
follow exp(z) to within 0.07 however stiff a mode is, which is what the noise's error needs."""
