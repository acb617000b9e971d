"""The error from what the steps miss of an input that depends on time, such as a short pulse.

The input is sampled at a few points and at many times within each step. Where the steps miss most,
its change is evaluated on the whole grid, to find how much reaches the flow and how long it lasts.
"""

import math
from typing import NamedTuple

import numpy as np

from ..inputs.noises import AnyNoise
from ..kernels.fields.workspace import aligned, aligned_zeros
from ..kernels.formulas.callbacks import Caller, values_of
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import StructRef
from ..kernels.monitors.pulses import Rule, TrialPoints, sampling_gap
from ..solver.experiment import Outcome
from ..solver.solver import Solver
from .responses import fastest_state, impulse_response, noise_field_of, noise_of

SCALAR_INPUTS = "source", "scalar's g"
"""The names of the functions that act on the scalar. All others act on the flow."""

_POINTS, _MOST_STEPS, _EVALUATIONS, _MOST_PARTS = 64, 2**16, 2**13, 255
_AT_THE_START, _WHITE = Rule(0.0, 0.0, 1), Rule(0.0, 0.0, 2)
_TRAPEZOIDAL, _SIMPSON = Rule(0.0, 1 / 2, 1), Rule(2 / 3, 1 / 6, 1)


class _Steps(NamedTuple):
    start: float
    tau: float
    number: int


def _reads_state(solver: Solver, name: str) -> bool:
    """Whether the effect of a time-dependent input also depends on the flow or the scalar."""
    return name == "advecting" or solver.functions[name].reads != {"time"}


class _TimeDependentInput:
    """One input of one sample, whose state is given as u, v and the scalar on the grid."""

    def __init__(self, solver: Solver, name: str, place: int, state: Array) -> None:
        self.solver, self.name, self.state = solver.at(place), name, state
        domain, self.address = solver.problem.domain, int(self.solver.functions[name].address)
        self.parameters = solver.parameters_on_grid(place)
        # A lattice by the golden ratio, moved to the nearest points of the grid.
        spread = (np.arange(_POINTS) + 0.5) * np.array([[1 / _POINTS], [0.618]]) % 1
        self.nearest = tuple(
            np.abs(points[:, None] - low - side * share).argmin(axis=0)
            for points, low, side, share in zip(
                (domain.x, domain.y), domain.origin, domain.size, spread, strict=True
            )
        )

    @property
    def noise(self) -> AnyNoise | None:
        """The noise that this input multiplies, or None if it is not a factor g."""
        is_gain = self.name in ("g", "scalar's g")
        return noise_of(self.solver, self.name in SCALAR_INPUTS) if is_gain else None

    def _probes(self) -> TrialPoints:
        domain = self.solver.problem.domain

        def at_points(*fields: Array | float) -> Array:
            picked = [np.broadcast_to(field, domain.modes)[self.nearest] for field in fields]
            return aligned(picked).reshape(len(fields), 1, 1, _POINTS)

        caller = Caller(self.solver.ops.work.team, at_points(*self.parameters))
        known = self.state[:2], self.state[[2, 2]], (domain.x[:, None], domain.y)
        scratch = aligned_zeros((4, 2, 1, 1, _POINTS))
        return TrialPoints(caller, self.address, *(at_points(*pair) for pair in known), *scratch)

    def _values_at(self, time: float) -> Array:
        domain, (u, v, scalar) = self.solver.problem.domain, self.state
        points = u, v, domain.x[:, None], domain.y, scalar
        return values_of(self.address, points, time, self.parameters)

    def _effect(self, change: Array) -> tuple[Array, Array]:
        """The coefficients of what a change of the input adds to its field, and their damping."""
        solver, ops = self.solver, self.solver.ops
        if self.name == "advecting":
            rotated = [
                ops.values(ops.rotated_gradient(u)) for u in ops.coefficients(self.state[:2])
            ]
            change = np.array(
                [change[1] * by_y - change[0] * minus_by_x for by_y, minus_by_x in rotated]
            )
        elif self.noise is not None:
            change = change * noise_field_of(solver, self.name in SCALAR_INPUTS)
        return impulse_response(solver, change, self.name in SCALAR_INPUTS)

    def _missed_square(self, rule: Rule, steps: _Steps) -> float:
        probes, (start, tau, count) = StructRef(self._probes()), steps
        budget = _EVALUATIONS // (4 if _reads_state(self.solver, self.name) else 1)
        counts = count, min(max(budget // count, 3), _MOST_PARTS)
        gap, before, after = sampling_gap(probes.reference, rule, start, tau, counts, 0.0)
        if not gap > 0:
            return 0.0
        change = self._values_at(after) - self._values_at(before)
        field, damping = self._effect(np.nan_to_num(change))
        seen, size = np.sum(change[:, *self.nearest] ** 2) / _POINTS, np.sum(field**2)
        if not (seen > 0 and size > 0):
            return 0.0
        span = count * tau
        rate = max(math.sqrt(size / np.sum((field / (damping + 1 / span)) ** 2)) - 1 / span, 0.0)
        # The share of its square that is left at the end of the step.
        left = (1 + rate * tau / 2) ** -4 if rule.power == 1 else 1 / (1 + rate * tau)
        return float(
            left * size / seen * sampling_gap(probes.reference, rule, start, tau, counts, rate)[0]
        )

    def missed_square(self, steps: _Steps) -> float:
        """The largest squared norm of the error that these steps make by missing the input."""
        if (noise := self.noise) is None:
            scheme = self.solver.scheme
            if scheme.order == 1 and _reads_state(self.solver, self.name):
                return self._missed_square(_AT_THE_START, steps)  # Its lag does not cancel then.
            return self._missed_square(_SIMPSON if scheme.vorticity_form else _TRAPEZOIDAL, steps)
        # The factor g of a noise is taken at the start of a step.
        white, time = self._missed_square(_WHITE, steps), noise.correlation_time
        return min(white, self._missed_square(_AT_THE_START, steps) / (2 * time)) if time else white


def missed_squares(
    solver: Solver, outcome: Outcome, of_scalar: bool, peaks: Array, since: int = 0
) -> Array:
    """For each sample, the squared norm of the error from missing inputs, from a step on.

    The inputs are the flow's, or those `of_scalar`.

    `peaks` are the largest ‖u‖². Steps that adapt are taken to be of their mean size.
    """
    run, squares = outcome.run, np.zeros(len(peaks))
    parts = np.maximum(outcome.health.steps_taken / max(run.stops[-1], 1), 1)
    for name, callback in solver.functions.items():
        if (
            (name in SCALAR_INPUTS) != of_scalar
            or not (callback.repeatable and callback.address)
            or "time" not in callback.reads
        ):
            continue
        reads_state = _reads_state(solver, name)
        known: dict[tuple[int, int], float] = {}
        for i, n in enumerate((2 ** np.log2(parts).astype(int)).tolist()):
            steps = _Steps((run.origin + since) * run.tau, run.tau / n, n * (run.stops[-1] - since))
            case = n, i * (reads_state or bool(solver.values))
            if case not in known and 0 < steps.number <= _MOST_STEPS:
                state = np.zeros((3, *solver.problem.domain.modes))
                if reads_state:
                    state = fastest_state(solver, outcome, i, peaks[i])
                known[case] = _TimeDependentInput(solver, name, case[1], state).missed_square(steps)
            squares[i] += known.get(case, 0.0)
    return squares
