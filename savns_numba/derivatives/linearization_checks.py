"""Warnings that the step or the grid of a linearized run does not suit its derivative.

The flow may be steady or smooth while its disturbances are neither. A derivative is always exact
for the discrete steps, so these checks ask whether it is also that of the equation.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..accuracy.health import STEP_LIMIT, TAIL_LIMIT
from ..errors import InputError, ResolutionWarning, TimeStepWarning, warn
from ..kernels.fields.named import read
from ..kernels.fields.sample import StepControl
from ..kernels.jit.compiling import Array
from ..kernels.spaces.spectra import spectral_tail
from ..kernels.spaces.tables import unpadded
from .recording import Recording
from .tangents import TangentSpace

_FADED = 1e-3
"""A derivative that has decayed below this share of its input is measured against that."""


class SweepSummary(NamedTuple):
    """What the checks need of a sweep. Its states are tangents [sample, 1, field, …]."""

    given: Callable[[], Iterable[Array]]  # The states that the user put in.
    before_last: Array  # The state one step before the end.
    last: Array
    with_half_the_step: Callable[[], Array]  # Repeats the sweep at τ/2, and returns `last`.
    patterns: Iterable[Array] = ()  # The changes of parameters that are fields, on the grid.


@np.errstate(over="ignore", invalid="ignore")  # An overflow has its own warning.
def check_derivative(
    recording: Recording, space: TangentSpace, kind: str, swept: SweepSummary
) -> None:
    """Warn of a "tangent" or a "gradient" that the step or the grid has spoilt.

    Cheap indicators decide whether the sweep is repeated with half the step. An input that is rough
    has no accurate derivative on any grid, so for such an input only an instability is reported.
    """
    norms, steps = space.norm(swept.last)[:, 0], recording.clock.steps
    if not (good := np.isfinite(norms) & (norms > 0) & ~recording.failed).any():
        return
    limit, tau = read(StepControl, recording.batch.numbers).stable_tau, recording.clock.tau
    may_be_unstable = limit < tau
    may_err = steps * space.step_error(swept.before_last, swept.last)[:, 0] > STEP_LIMIT
    if recording.solver.equation.forces.stiffness:  # A stiff decay can pass for a slow one.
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
