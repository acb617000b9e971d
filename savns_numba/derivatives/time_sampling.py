"""Warning when the steps miss how the derivative of a force or a source changes in time.

The flow shows no sign of that if the term itself vanishes on it, as a pulse of drag does at rest,
or a tide whose amplitude is 0.
"""

from collections.abc import Collection, Iterator

import numpy as np

from ..accuracy.health import STEP_LIMIT
from ..accuracy.responses import fastest_state
from ..errors import TimeStepWarning, warn
from ..expressions.differentiation import derivative_of
from ..expressions.trees import Tree, evaluate, variables_in
from ..kernels.jit.compiling import Array
from ..solver.experiment import Outcome
from .recording import Recording

_POINTS, _TIMES, _MOST_STEPS = 16, 2**12, 2**12
_OWN_FIELDS = {"force": ("u", "v"), "source": ("scalar",)}


def _time_dependent_derivatives(
    recording: Recording, parameters: Collection[str]
) -> Iterator[tuple[str, str, Tree]]:
    """Each term, a variable, and the derivative of one component by that, if it depends on t."""
    for name, fields in _OWN_FIELDS.items():
        callback = recording.solver.functions.get(name)
        if callback is not None and "time" in callback.reads and not callback.reads_fields:
            for variable in sorted(callback.variables & {*fields, *parameters}):
                trees = (derivative_of(tree, variable) for tree in callback.trees)
                yield from ((name, variable, tree) for tree in trees if "t" in variables_in(tree))


def _at_points(recording: Recording) -> dict[str, Array]:
    """The first member's present state and parameters, at some points of the grid."""
    solver = recording.members.solver_at(slice(0, 1))
    domain, batch = solver.problem.domain, recording.batch
    u, v, scalar = fastest_state(solver, Outcome(recording.run, batch, [batch.fields]), 0)
    values = {"u": u, "v": v, "scalar": scalar, "x": domain.x[:, None], "y": domain.y}
    values |= zip(solver.values, solver.parameters_on_grid(0), strict=True)
    places = np.random.default_rng(0).integers(u.size, size=_POINTS)
    return {name: np.broadcast_to(field, u.shape).ravel()[places] for name, field in values.items()}


def _integrals(recording: Recording, tree: Tree, values: dict[str, Array]) -> tuple[float, float]:
    """The largest integral of a formula over time, and the largest error of Simpson's rule."""
    clock = recording.clock
    parts = max(_TIMES // clock.steps, 3)
    shares = np.concatenate([[0, 0.5, 1], (np.arange(parts) + 0.5) / parts])
    times = clock.tau * (clock.origin + np.arange(clock.steps)[:, None] + shares)
    samples = evaluate(tree, values | {"t": times[..., None]})
    true = clock.tau * samples[:, 3:].mean(axis=1)
    seen = clock.tau * (samples[:, 0] + 4 * samples[:, 1] + samples[:, 2]) / 6
    return float(np.abs(true.cumsum(0)).max()), float(np.abs((seen - true).cumsum(0)).max())


def check_time_sampling(recording: Recording, parameters: Collection[str] = ()) -> None:
    """Warn of a derivative by a term's own field, or by these parameters, that the steps miss."""
    derivatives = list(_time_dependent_derivatives(recording, parameters))
    if not derivatives or recording.clock.steps > _MOST_STEPS:
        return
    values = _at_points(recording)
    for name, variable, tree in derivatives:
        whole, missed = _integrals(recording, tree, values)
        # The integral of a rate is a number of e-foldings, so its error is a relative one already.
        if missed > 2 * STEP_LIMIT * (whole if variable in parameters else max(whole, 1)):
            share = min(missed / (whole or missed), 1)
            warn(
                TimeStepWarning,
                f"the time step is too long for the derivative of the {name} by {variable}: it "
                f"misses {share:.0%} of how that acts in time; lower tau",
            )
            return
