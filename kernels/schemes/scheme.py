"""What a scheme tells the rest of the package."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...features import Need
from ..jit.compiling import Array, Kernel
from ..spaces.field_ops import FieldOps
from ..terms.equation import Equation


def _as_stored(state: Any, tau: float) -> Array:
    return state.p


class Stepping(NamedTuple):
    """What a scheme is told of a run."""

    tau: float
    gamma: float  # The reversion of ξ,
    scalar_gamma: float  # and of ζ.
    cfl: float  # 0 for steps of one size.
    area_levels: int  # Of the Brownian tree below a step, that go into `Step.areas`.
    integrates_pressure: bool  # Whether anyone will read `p_integral`.


class NoiseResponse(NamedTuple):
    """What a step makes of a noise in a mode that decays by exp(-z) in a step."""

    # From z and the levels of the area: the factors of the old value, the increment and the area.
    factors: Callable[[Array, int], tuple[Array, Array, Array]]
    gamma: float  # The scheme's `solve` applies (1 + γz)⁻¹.


class Scheme(NamedTuple):
    """A way to take a step. Its kernels get the record that `plan` returns."""

    state: type  # The names of a sample's fields, which begin as `Flow` does.
    numbers: Any  # A named tuple of its numbers at the start, which begins as `Auxiliary` does.
    scratch: type  # The names of `Work.scratch`.
    order: int  # Without noise.
    plan: Callable[[FieldOps, Equation, Stepping], Any]
    start: Kernel  # (plan, work, sample, step, has_pressure) completes a state from u, or u and p.
    step: Kernel  # (plan, work, sample, step)
    # The factor by which a step multiplies a wave that convection turns by φ and damping cuts by d.
    amplification: Callable[[Array, Array], Array]
    pressure: Callable[[Any, float], Array] = _as_stored  # To report, from the state and τ.
    finish: Kernel | None = None  # Like `step`: completes a state that is about to be read.
    # (plan, work, fields, step) joins `Equation.side_pressure`, so only follows a step whose
    # pressure is read.
    after_step: Kernel | None = None
    # Whether it steps the vorticity, with no auxiliary variable. It then follows a carrier and the
    # path within a step, and can adapt its steps, so its numbers begin as `Pace` does.
    vorticity_form: bool = False
    # Whether `start` cannot rebuild its state from u and p. That has `old_u`, of the weight `b`.
    multistep: bool = False
    # Like `step`, after one: it leaves in `work.forcing` a field D such that ‖D‖²/‖δu‖ is the
    # step's error, and in `work.vorticity` the same for a scalar.
    # Without it, the steps are backward differences with explicit convection.
    difference: Kernel | None = None
    embeds: bool = False  # Whether D is the error itself.
    # Of a scheme that follows the path within a step.
    noise_response: Callable[[Equation], NoiseResponse] | None = None
    # (plan, work, level, u, out) solves for a velocity, if the linear terms are not diagonal.
    solve: Kernel | None = None
    # The module whose `trace_step` writes a step as a graph, from which its tangent and its adjoint
    # follow. It is given by name, so that a plain run need not import it.
    trace: str | None = None
    scalar_scratch: int = 4  # The fields that a scalar adds at the end of `Work.scratch`.
    needs: tuple[Need, ...] = ()
    offers: tuple[Need, ...] = (Need.TWO_CARRIERS,)
