"""Warning when the step or the grid of a linearized run does not suit its derivative.

The flow itself may be steady or smooth while its changes are neither. A derivative is exact for the
steps as they are taken, so what is judged here is whether it is also that of the equation.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..accuracy.health import STEP_LIMIT, TAIL_LIMIT
from ..errors import InputError, ResolutionWarning, TimeStepWarning, warn
from ..kernels.fields.named import read
from ..kernels.fields.sample import Pace
from ..kernels.jit.compiling import Array
from ..kernels.spaces.spectra import spectral_tail
from ..kernels.spaces.tables import unpadded
from .recording import Recording
from .tangents import TangentSpace

_FADED = 1e-3
"""A derivative that has decayed below this share of what it came from is measured against that."""


class Swept(NamedTuple):
    """A sweep, by the tangents [sample, 1, field, …] that stand for what it carried."""

    given: Callable[[], Iterable[Array]]  # The states that were put in.
    before_last: Array  # One step before its end.
    last: Array
    with_half_the_step: Callable[[], Array]  # Takes it again, and returns its `last`.
    patterns: Iterable[Array] = ()  # The changes of parameters that are fields, on the grid.


@np.errstate(over="ignore", invalid="ignore")  # An overflow has its own warning.
def check_derivative(recording: Recording, space: TangentSpace, kind: str, swept: Swept) -> None:
    """Warn of a "tangent" or a "gradient" that the step or the grid has spoilt.

    Cheap signs decide whether the sweep is taken again with half the step. A change that is rough
    as it is given has no accurate derivative on any grid, so only an instability counts there.
    """
    norms, steps = space.norm(swept.last)[:, 0], recording.clock.steps
    if not (good := np.isfinite(norms) & (norms > 0) & ~recording.failed).any():
        return
    limit, tau = read(Pace, recording.batch.numbers).stable_tau, recording.clock.tau
    may_be_unstable = limit < tau
    may_err = steps * space.step_error(swept.before_last, swept.last)[:, 0] > STEP_LIMIT
    if recording.solver.equation.source_stiffness:  # A stiff decay can pass for a slow one.
        may_err |= (limit < 3 * tau) | (np.isinf(limit) & (recording.solver.scheme.order < 4))
    tails, slips = (part[:, 0] for part in space.tail_and_slip(swept.last))
    if not (
        (may_be_unstable | may_err)[good].any()
        or space.resolution_warning(tails[good].max(), slips[good].max())
    ):
        return
    is_smooth, least = good.copy(), np.zeros(len(good))
    for given in swept.given():
        is_smooth &= space.tail_and_slip(given)[0][:, 0] <= TAIL_LIMIT
        least = np.maximum(least, _FADED * space.norm(given)[:, 0])
    for pattern in swept.patterns:
        ops = recording.solver.ops
        modes = unpadded(ops.coefficients(pattern[:, None]), ops.positions)
        is_smooth &= spectral_tail(ops.domain, modes) <= TAIL_LIMIT
    if (suspect := good & (may_be_unstable | (may_err & is_smooth))).any():
        try:
            fine = swept.with_half_the_step()
        except InputError:  # It does not fit into memory beside this one.
            warn(
                TimeStepWarning,
                f"the time step may be too long for the {kind}; see whether half of tau changes it",
            )
            return
        changes = space.norm(swept.last - fine)[:, 0] / np.maximum(space.norm(fine)[:, 0], least)
        if (wrong := suspect & (changes > np.where(is_smooth, 2 * STEP_LIMIT, 2))).any():
            size = f"{changes[wrong].max():.0%}" if changes[wrong].max() < 1 else "more than all"
            warn(
                TimeStepWarning,
                f"the time step is too long for the {kind}: half the step changes it by {size} of "
                "its norm; lower tau",
            )
            return
    if (judged := is_smooth & (norms > least)).any() and (
        flaw := space.resolution_warning(tails[judged].max(), slips[judged].max())
    ):
        warn(ResolutionWarning, f"the grid is too coarse for the {kind}s: {flaw}; raise modes")
