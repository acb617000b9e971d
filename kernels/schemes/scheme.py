"""What a scheme tells the rest of the package, and what it is told of a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...features import Need
from ..fields.sample import FINEST_LEVEL, Flow
from ..jit.compiling import Array, Indices, Kernel
from ..spaces.field_ops import FieldOps
from ..terms.equation import Equation

if TYPE_CHECKING:
    from ..adjoint.graph import Field
    from ..adjoint.trace import Trace


class Stepping(NamedTuple):
    """What a scheme is told of a run."""

    tau: float
    cfl: float  # 0 for steps of one size.
    area_levels: int  # How many levels of the Brownian tree below a step go into `Step.areas`.
    integrates_pressure: bool  # Whether anyone will read `p_integral`.
    # For the schemes with auxiliary variables:
    gamma: float  # The rate at which ξ reverts to 1,
    tracer_gamma: float  # and that of each tracer's ζ.
    scale: float  # The weight of their inner products, or 0 to follow the size of the flow.
    size_slot: int  # Where the flow's `Size` is in `Sample.numbers`.

    @property
    def taus(self) -> Array:
        """The lengths that a step may have, by its level."""
        return self.tau / 2.0 ** np.arange(FINEST_LEVEL + 1 if self.cfl else 1)


class History(NamedTuple):
    """How to reach what a multistep scheme remembers, which `start` cannot rebuild from u and p."""

    old_velocity: Callable[[Array], Array]  # A view of it, from the fields of a batch.
    # (numbers of a batch, some samples) makes those take their next step as a first one.
    forget: Callable[[Array, Indices], None]


class NoiseResponse(NamedTuple):
    """What a step of du = -zu dt/τ + dW makes of its noise, for any z > 0."""

    # From z and the levels of the area: the factors of the old value, the increment and the area.
    factors: Callable[[Array, int], tuple[Array, Array, Array]]
    # `LocalError.solve` applies (1 + γz)⁻¹. Without that kernel, γ only shapes a fit.
    gamma: float = 1 / 4


class LocalError(NamedTuple):
    """How the error of one step is estimated. The error monitor asks after some of the steps."""

    # (plan, work, sample, step) leaves a velocity D in `work.forcing`, and a D for each tracer in
    # `work.tracer_errors`. It may use what the step has left in its scratch. The monitor adds these
    # errors up, so D must leave out the noise and a force's change in time, whose errors cancel.
    kernel: Kernel | None
    # With a kernel, the error in the response to the noise is found from this.
    noise_response: Callable[[Equation], NoiseResponse] | None
    # Whether D is the error itself. Otherwise it is a difference of lower order, and the error is
    # ‖D‖² over the norm of the step's change.
    is_embedded: bool = False
    # (plan, work, level, u, out) is its implicit solve, if the linear terms are not diagonal.
    solve: Kernel | None = None


BACKWARD_DIFFERENCES = LocalError(None, None)
"""The estimate for backward differences of order 1 or 2, which needs no kernel of the scheme.

For a more accurate scheme of such an order it is on the safe side.
"""


def _stored_pressure(state: Flow, tau: float) -> Array:
    return state.p


class Scheme(NamedTuple):
    """A way to take a step. The first argument of its kernels is the struct from `plan`."""

    state: type  # A named tuple of a sample's fields, which begins as `Flow` does.
    numbers: Any  # A named tuple of its numbers at the start, which begins as `Auxiliary` does.
    scratch: int  # How many fields it needs at the start of `Work.scratch`,
    tracer_scratch: int  # and how many for each tracer.
    order: int  # Without noise.
    plan: Callable[[FieldOps, Equation, Stepping], Any]  # A struct with a field `equation`.
    start: Kernel  # (plan, work, sample, step, has_pressure) completes a state from u, or u and p.
    step: Kernel  # (plan, work, sample, step)
    # The factor by which a step multiplies a wave, from τ times its frequency and its damping.
    amplification: Callable[[Array, Array], Array]
    local_error: LocalError
    pressure: Callable[[Any, float], Array] = _stored_pressure  # To report, from the state and τ.
    finish: Kernel | None = None  # Called like `step`, it completes a state that is to be read.
    after_step: Kernel | None = None  # (plan, work, fields, step), if the step's pressure is read.
    history: History | None = None
    # (trace, plan, stepping, variant) writes a step as a graph, from which its tangent and its
    # adjoint follow. It returns ω and each tracer after the step.
    trace: Callable[[Trace, Any, Stepping, int], list[Field]] | None = None
    # The explicit weights of its stages and then of its result, if it calls `Equation.keep_stage`.
    # Otherwise particles take Heun's rule, in the mean of the velocities before and after it.
    stages: Array | None = None
    needs: tuple[Need, ...] = ()
    offers: tuple[Need, ...] = (Need.TWO_CARRIERS,)

    @property
    def vorticity_form(self) -> bool:
        """Whether it steps the vorticity, with the state of `vorticity_form.py`."""
        return Need.VORTICITY in self.offers
