"""What the time loop, the schemes and the terms all know of a sample."""

from typing import NamedTuple

from ..jit.compiling import Array
from .named import ScalarField, VectorField


class Flow(NamedTuple):
    """The fields with which the state of every scheme begins. Pressures have their own basis."""

    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    side_pressure: ScalarField  # The part of the pressure that the steps do without.


class Auxiliary(NamedTuple):
    """The numbers with which the state of every scheme begins."""

    xi: float
    eta: float


class Size(NamedTuple):
    """How large a field has been, which frees the equation of its auxiliary variable of units."""

    peak: float = 0.0  # The largest squared norm so far, without what was lent.
    lent: float = 0.0  # What the reversion has added to the bound on it.


class Extras(NamedTuple):
    """The last numbers of every sample, whatever its scheme. They begin as `Size` does."""

    peak: float = 0.0
    lent: float = 0.0
    scalar_peak: float = 0.0
    scalar_lent: float = 0.0
    zeta: float = 1.0  # The scalar's own auxiliary variable.
    old_zeta: float = 1.0
    zeta_drift: float = 0.0  # Its largest distance from 1 so far.
    scalar_history: float = 1.0  # 0 if its earlier values are not to be used in the next step.


EXTRAS = len(Extras._fields)


class Sample(NamedTuple):
    """One sample's state, which its scheme names."""

    fields: Array  # A stack, which a team shares.
    numbers: Array  # A row, of which each thread has its own copy.


class Step(NamedTuple):
    """The step from tₙ to tₙ + τ."""

    level: int  # How often the run's τ was halved for this step.
    time: float  # tₙ
    next_time: float
    tau: float
    increments: Array  # δβ of each Brownian motion.
    areas: Array  # The mean over the step of β less its chord, if the scheme asks for it.


class Pace(NamedTuple):
    """The numbers with which the state of a scheme begins that can adapt its steps."""

    xi: float
    eta: float
    level: float  # How often the run's τ should be halved for the next step.
    stable_tau: float  # The limit of stability, as last seen while the steps kept within it.


FINEST_LEVEL = 10
