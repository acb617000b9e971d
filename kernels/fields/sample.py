"""The named parts of a sample's state, which the time loop, the schemes and the terms share.

A sample has a stack of fields and a row of numbers. The scheme's own come first in each, and those
of each tracer follow, at its `TracerSlots`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..jit.compiling import Array, inline
from .named import ScalarField, VectorField


class Sample(NamedTuple):
    """The state of one sample."""

    fields: Array  # A stack of coefficient fields, which a team shares.
    numbers: Array  # A row, of which each thread has its own copy.


class Flow(NamedTuple):
    """The fields with which the state of every scheme begins. Pressures have their own basis."""

    u: VectorField
    p: ScalarField
    p_integral: ScalarField
    diagnostic_pressure: ScalarField  # A part of the pressure that the steps do not need.


class Auxiliary(NamedTuple):
    """The numbers with which the state of every scheme begins."""

    xi: float
    eta: float


class StepControl(NamedTuple):
    """The numbers with which the state of a scheme begins if it can adapt its steps."""

    xi: float = 1.0  # Both stay 1, until the flow turns non-finite.
    eta: float = 1.0
    level: float = 0.0  # How often the run's τ should be halved for the next step.
    stable_tau: float = math.inf  # The limit of stability, as last seen while τ was within it.
    rate: float = 0.0  # The frequency that the last step had to follow.


FINEST_LEVEL = 10
"""An adaptive step is the run's τ halved at most so many times."""


class Size(NamedTuple):
    """How large a field has been, which frees the equation of its auxiliary variable of units."""

    peak: float = 0.0  # The largest squared norm so far, without what the reversion has added.
    lent: float = 0.0  # What the reversion has added to the bound on that norm.


class TracerState(NamedTuple):
    """The fields of one tracer, in its own basis. Only multistep schemes use the first two."""

    old_terms: ScalarField  # The explicit terms of the last step, other than advection.
    old_advection: ScalarField
    old_theta: ScalarField  # θ one step ago.
    theta: ScalarField


class TracerNumbers(NamedTuple):
    """The numbers of one tracer. They begin as `Size` does."""

    peak: float = 0.0
    lent: float = 0.0
    zeta: float = 1.0  # The tracer's own auxiliary variable.
    old_zeta: float = 1.0
    zeta_drift: float = 0.0  # Its largest distance from 1 so far.
    has_history: float = 1.0  # 0 if the next step must not use the earlier values.


class TracerSlots(NamedTuple):
    """Where a tracer's own data begin."""

    number: int  # Among the tracers, as in `Work.tracers`.
    fields: int  # Of its `TracerState`, in `Sample.fields`.
    numbers: int  # Of its `TracerNumbers`, in `Sample.numbers`.
    scratch: int  # Of the scheme's fields for it, in `Work.scratch`.


_THETA, _OLD_THETA = map(TracerState._fields.index, ("theta", "old_theta"))


@register_jitable
def theta_slot(slots: TracerSlots, back: int = 0) -> int:
    """The place in `Sample.fields` of a tracer's θ, or of its value one step `back`."""
    return slots.fields + (_OLD_THETA if back else _THETA)


class Step(NamedTuple):
    """The step from tₙ to tₙ + τ."""

    level: int  # How often the run's τ was halved for this step.
    time: float  # tₙ
    next_time: float
    tau: float
    increments: Array  # δβ of each Brownian motion.
    areas: Array  # The mean over the step of β less its chord, if the scheme asks for it.


INCREMENTS, AREAS = range(2)
"""The two kinds of draws of a step, where an index chooses one."""


NO_ROW = np.zeros(0)
NO_STEP = Step(0, 0.0, 0.0, 0.0, NO_ROW, NO_ROW)
"""A row of no numbers and a step of no length, as examples of their types."""


@inline
def with_draws(step: Step, draws: Array) -> Step:
    """The same step with other numbers in the place of its increments, such as its Lévy areas."""
    return Step(step.level, step.time, step.next_time, step.tau, draws, draws)


@inline
def instant(step: Step, time: float) -> Step:
    """A step of no length at this time, for a term that reads no increments."""
    return Step(0, time, time, 0.0, step.increments, step.areas)
