"""The derivatives of a run: by its start, by its Brownian increments and by its parameters."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FailedSamplesWarning, InputError, unknown, warn
from ..expressions.arguments import brief, is_sequence, real, unlabelled
from ..kernels.adjoint.rules import Wanted, adjoint_of, tangent_of
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..options.runs import checked_option
from ..options.times import Clock, whole_steps
from ..options.types import Fields, Increments, Numbers
from ..problem.definition import Problem
from ..problem.motions import checked_increments, motion_places
from ..problem.parameters.values import differ
from ..solver.settings import Execution, Method, Samples
from ..solver.solver import Solver
from ..studies.study import Study
from .grids import GridTransforms, NoiseFilter, given_array
from .linearization_checks import SweepSummary, check_derivative
from .recording import DERIVATIVE, Recording, split_evenly
from .starts import StartDerivatives, start_derivatives
from .sweeps import Rule, Sweeper, trace_of
from .tangents import TangentSpace, velocity_to_scalar_scale
from .time_sampling import check_time_sampling

_EAGER_BYTES = 2**26
"""A larger gradient by the seed's increments is found only when it is read."""


_Pair = tuple[Array | None, Array | None]
"""Arrays for the velocity and for the scalar, either of which may be missing."""


class Tangent(NamedTuple):
    """The changes of a run's fields.

    Attributes:
        velocity: The change of the velocity, as [sample, time, 2, x, y].
        scalar: The change of the scalar, as [sample, time, x, y], or None.
    """

    velocity: Array
    scalar: Array | None


class _Gradients(dict[str, Array]):
    """The gradients by parameter. Asking for one that has none raises an error that says why."""

    underived: Mapping[str, str]

    def __missing__(self, name: str) -> NoReturn:
        if name in self.underived:
            raise _underived(name, self.underived)
        raise KeyError(name)


def _underived(name: str, reasons: Mapping[str, str]) -> InputError:
    return InputError(f"there is no derivative by {name}: {reasons[name]}")


class Gradient:
    """The gradient of a weighted sum of a run's fields.

    Attributes:
        velocity: The gradient by each sample's starting velocity, as [sample, 2, x, y].
        scalar: The gradient by each sample's starting scalar, as [sample, x, y], or None.
        parameters: The gradient by each parameter, by name and in its shape. A parameter that all
            samples share gets the sum of their gradients.
    """

    def __init__(
        self,
        velocity: Array,
        scalar: Array | None,
        parameters: Mapping[str, Array],
        increments: Callable[[], Array | None],
    ) -> None:
        self.velocity, self.scalar, self.parameters = velocity, scalar, parameters
        self._increments = increments

    @functools.cached_property
    def increments(self) -> Array | None:
        """The gradient by each δβ, shaped as for `simulate`. It is None without noise."""
        return self._increments()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"increments": self.increments, "_increments": None}


class Linearization:
    """A run with its derivatives, as `linearize` returns it.

    Attributes:
        time: The times that were asked for.
        velocity: The velocity at those times, as [sample, time, 2, x, y].
        scalar: The scalar at those times, as [sample, time, x, y], or None.
    """

    def __init__(self, recording: Recording, steps: list[int]) -> None:
        self._recording, self._steps, solver = recording, steps, recording.solver
        self._grid, self._sweepers = GridTransforms(solver), dict[tuple[Rule, Wanted], Sweeper]()
        recording.make_tape(recording.rows_that_fit())
        self._start_derivatives: dict[Solver, StartDerivatives] = {}
        self._underived: dict[str, str] = {}
        for one in dict.fromkeys(recording.members.solvers):  # Refuse a term before the run.
            self._start_derivatives[one] = start_derivatives(one, trace := trace_of(recording, one))
            self._underived |= trace.underived
        self._start = field_views(Flow, recording.batch.fields).u.copy()
        self.time, (self.velocity, self.scalar) = recording.clock.times(steps), self._zero_fields()
        for k, step in sorted(enumerate(steps), key=lambda pair: pair[1]):
            recording.advance(step, True)
            names = ["u", "v", *solver.tracers]
            values = recording.members.fields(recording.batch.fields, recording.run.tau, names)
            values[recording.failed] = np.nan
            self.velocity[:, k] = values[:, :2]
            if self.scalar is not None:
                self.scalar[:, k] = values[:, 2]
        self._failed = recording.failed
        self._space = TangentSpace(recording, velocity_to_scalar_scale(recording))

    def _with_half_the_step(self) -> Linearization:
        """The same run with half the time step, against which the step is judged."""
        recording = self._recording.restarted(self._recording.clock.halved(), None, 0)
        return Linearization(recording, [2 * step for step in self._steps])

    def __repr__(self) -> str:
        return f"<Linearization of {len(self._recording)} samples up to t = {self.time.max():g}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a linearized run cannot be copied; send its problem, or its results")

    def _zero_fields(self) -> Tangent:
        solver, leading = self._recording.solver, (len(self._recording), len(self._steps))
        modes = solver.problem.domain.modes
        return Tangent(
            np.zeros((*leading, 2, *modes)), np.zeros((*leading, *modes)) if solver.scalar else None
        )

    def _checked(self, name: str, values: object, *dims: str) -> Array:
        """The user's array with an axis of samples, which it may lack, and then these axes."""
        domain, numbers = self._recording.solver.problem.domain, self._recording.members.numbers
        labels = {"time": self.time, "component": np.arange(2), "x": domain.x, "y": domain.y}
        own = {"sample": np.array(numbers)} | {dim: labels[dim] for dim in dims}
        return given_array(name, values, own, self._failed)

    def _given(self, velocity: Fields | None, scalar: Fields | None, *time: str) -> _Pair:
        if scalar is not None and self.scalar is None:
            raise InputError("the problem has no scalar; leave out scalar=")
        vector = *time, "component", "x", "y"
        return (
            None if velocity is None else self._checked("velocity", velocity, *vector),
            None if scalar is None else self._checked("scalar", scalar, *time, "x", "y"),
        )

    def _sweeper(self, rule: Rule, wanted: Wanted) -> Sweeper:
        if (sweeper := self._sweepers.pop((rule, wanted), None)) is None:
            sweeper = Sweeper(self._recording, rule, wanted)
        latest = [*self._sweepers.items()][-2:]  # Older ones are dropped, to save memory.
        self._sweepers = dict(latest) | {(rule, wanted): sweeper}
        sweeper.reset()
        return sweeper

    def _segments(self) -> list[tuple[int, int]]:
        """The intervals of steps between the times asked for and the ends of the tape."""
        stops = {*range(0, self._recording.clock.steps, self._recording.rows), *self._steps}
        return list(itertools.pairwise(sorted(stops)))

    def _times_at(self, step: int) -> list[int]:
        return [k for k, own in enumerate(self._steps) if own == step]

    def _each_start_derivative(self, kind: str) -> Iterator[tuple[int, str, Array]]:
        """The sample, the parameter and the derivative, for one field of `StartDerivatives`."""
        for i, solver in enumerate(self._recording.members.solvers):
            for name, derivative in getattr(self._start_derivatives[solver], kind).items():
                yield i, name, derivative

    def _changes(self, parameters: object) -> dict[str, Array]:
        """The user's changes of the parameters, with a row for each sample."""
        values = self._recording.members.values
        if not isinstance(parameters := {} if parameters is None else parameters, Mapping):
            raise InputError(f'parameters must be like {{"Re": 1}}, not {brief(parameters)}')
        changes = {}
        for name, change in parameters.items():
            if name not in values:
                raise (
                    unknown("parameter", name, values)
                    if values
                    else InputError("the problem has no parameters; leave them out")
                )
            if name in self._underived:
                raise _underived(name, self._underived)
            modes = values[name].shape[1:]
            is_number = modes and not is_sequence(change)
            own = np.full(modes, real(name, change)) if is_number else change
            changes[name] = self._checked(name, own, *"xy"[: len(modes)])
        return changes

    def _mark_failures(self, sweeper: Sweeper, kind: str, *arrays: Array | None) -> None:
        """Mark the samples that have no derivative, and warn of those whose run did not fail."""
        lost = sweeper.overflowed | self._failed
        for array in (array for array in arrays if array is not None):
            lost |= ~np.isfinite(array).reshape(len(lost), -1).all(axis=1)
        for array in (array for array in arrays if array is not None):
            array[lost] = np.nan
        if len(new := np.flatnonzero(lost & ~self._failed)):
            warn(
                FailedSamplesWarning,
                f"the {kind} overflowed in {len(new)} of {len(lost)} samples, first in sample "
                f"{self._recording.members.numbers[new[0]]}, as it does over a long chaotic span "
                "or where an expression has an infinite slope; shorten the span, or smooth that",
            )

    def tangent(
        self,
        *,
        velocity: Fields | None = None,
        scalar: Fields | None = None,
        increments: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> Tangent:
        """How the fields change, to first order, with changes of the inputs.

        Each change has the unit of its input. It may leave out the axis of the samples if it is the
        same for all.

        Args:
            velocity: A change of the starting velocity, as [sample, 2, x, y].
            scalar: A change of the starting scalar, as [sample, x, y].
            increments: A change of each δβ, shaped as for `simulate`.
            parameters: Changes by name, each for all samples or one for each.

        Returns:
            A `Tangent`.
        """
        recording, count = self._recording, len(self._recording)
        fields, changes = self._given(velocity, scalar), self._changes(parameters)
        if increments is not None:
            increments = checked_increments(
                increments, recording.solver.given, count, recording.clock.steps
            )
        out, sweeper, first, before_last = self._sweep_forward(fields, increments, changes)

        def again() -> Array:
            steps = 2 * recording.clock.steps
            halves = None if increments is None else split_evenly(increments, steps)
            _, finer, _, _ = self._with_half_the_step()._sweep_forward(fields, halves, changes)
            return finer.carried.states

        self._mark_failures(sweeper, "tangent", *out)
        check_time_sampling(recording, changes.keys())
        patterns = [change for change in changes.values() if change.ndim > 1]
        check_derivative(
            recording,
            self._space,
            "tangent",
            SweepSummary(lambda: [first], before_last, sweeper.carried.states, again, patterns),
        )
        return out

    def _sweep_forward(
        self,
        fields: _Pair,
        increments: Array | None,
        changes: Mapping[str, Array],
    ) -> tuple[Tangent, Sweeper, Array, Array]:
        """The tangent, its sweeper, and the swept states at the start and before the last step."""
        recording = self._recording
        grid = self._grid
        count = len(self._recording)
        du, dtheta = fields
        sweeper = self._sweeper(tangent_of, Wanted(increments is not None, frozenset(changes)))
        carried, out = sweeper.carried, self._zero_fields()
        for place, name in enumerate(recording.members.values):
            if name in changes:
                carried.numbers[:, place] = changes[name] if changes[name].ndim == 1 else 0
                carried.fields[:, 0, place] = recording.solver.nodes.of_one(changes[name])

        def by_parameters(kind: str, like: Array) -> Array:
            total = np.zeros(like.shape)
            for i, name, derivative in self._each_start_derivative(kind):
                total[i] += derivative * changes[name][i] if name in changes else 0
            return total

        du = by_parameters("velocity", out.velocity[:, 0]) + (0 if du is None else du)
        flow = (
            by_parameters("flow", self._start) + by_parameters("growth", self._start) * self._start
        )
        states = carried.states[:, 0]
        states[:, 0] = grid.omega_of(grid.fitted_to_walls(du)) + grid.vorticities(flow)
        if out.scalar is not None:
            conduction, own = (
                by_parameters(kind, out.scalar[:, 0]) for kind in ("conduction", "scalar")
            )
            states[:, 1] = grid.theta_of(own - conduction + (0 if dtheta is None else dtheta))

        noise_filter = NoiseFilter(recording.solver, recording.run.tau, count)
        first = carried.states.copy()
        for start, stop in [(0, 0), *self._segments()]:
            if stop:
                row = recording.rewind(start)
                rows = range(row, row + stop - start)
                if increments is not None:
                    noise_filter.forward(
                        increments[:, start:stop], carried.draws[:, row : rows.stop]
                    )
                if stop == recording.clock.steps:
                    before_last = sweeper.sweep_to_the_end(rows, self._failed)
                else:
                    sweeper.sweep(rows, self._failed)
            for k in self._times_at(stop):
                out.velocity[:, k] = grid.velocities(states[:, 0])
                if out.scalar is not None:
                    out.scalar[:, k] = grid.scalars(states[:, 1], is_later=True) + conduction
        return out, sweeper, first, before_last

    def _cotangent_states(self, cotangents: _Pair, k: int) -> Array:
        """What the cotangents at the k-th time add to the states of a backward sweep."""
        (of_u, of_theta), solver = cotangents, self._recording.solver
        states = solver.ops.zeros(len(self._recording), 1, 1 + bool(solver.scalar))
        if of_u is not None:
            states[:, 0, 0] = self._grid.velocities_adjoint(of_u[:, k])
        if of_theta is not None:
            states[:, 0, 1] = self._grid.theta_of(
                of_theta[:, k] / solver.problem.domain.weights, is_later=True
            )
        return states

    def _check_gradient(self, cotangents: _Pair, sweeper: Sweeper, before_last: Array) -> None:
        as_tangents = self._space.of_cotangents

        def again() -> Array:
            states_only = Wanted(False, frozenset())
            finer, _, _ = self._with_half_the_step()._sweep_back(cotangents, states_only)
            return as_tangents(finer.carried.states)

        def given() -> Iterator[Array]:
            return (
                as_tangents(self._cotangent_states(cotangents, k)) for k in range(len(self._steps))
            )

        ends = as_tangents(before_last), as_tangents(sweeper.carried.states)
        check_derivative(
            self._recording, self._space, "gradient", SweepSummary(given, *ends, again)
        )

    def _sweep_back(self, cotangents: _Pair, wanted: Wanted) -> tuple[Sweeper, Array | None, Array]:
        """Sweep the cotangents back to the start, and leave them in the sweeper.

        Returns the sweeper, any gradient by the increments, and the states before its last step.
        """
        recording = self._recording
        sweeper, count = self._sweeper(adjoint_of, wanted), len(recording)
        states, draws = sweeper.carried.states, sweeper.carried.draws
        noise_filter = NoiseFilter(recording.solver, recording.run.tau, count)
        increments = np.zeros((count, recording.clock.steps, draws.shape[-1]))
        for start, stop in reversed([(0, 0), *self._segments()]):
            for k in self._times_at(stop):
                states += self._cotangent_states(cotangents, k)
            if stop:
                row = recording.rewind(start)
                rows = range(row, row + stop - start)
                if start == 0:
                    before_last = sweeper.sweep_to_the_end(rows[::-1], self._failed)
                    before_last += sum(
                        self._cotangent_states(cotangents, k) for k in self._times_at(0)
                    )
                else:
                    sweeper.sweep(rows[::-1], self._failed)
                if wanted.draws:
                    noise_filter.back(draws[:, row : rows.stop], increments[:, start:stop])
                    draws[:, row : rows.stop] = 0
        by_increments = (
            increments[..., motion_places(recording.solver.given)] if wanted.draws else None
        )
        return sweeper, by_increments, before_last

    def adjoint(self, *, velocity: Fields | None = None, scalar: Fields | None = None) -> Gradient:
        """The gradient of sum(velocity * run.velocity) + sum(scalar * run.scalar).

        For the gradient of any cost, give its derivatives by the fields as the weights. The sums
        are plain, so multiply the weights by `domain.weights` for an integral.

        Args:
            velocity: Weights in the shape of the run's velocity.
            scalar: Weights in the shape of the run's scalar.

        Returns:
            A `Gradient`.
        """
        recording, grid, solver = self._recording, self._grid, self._recording.solver
        if velocity is None and scalar is None:
            raise InputError("adjoint needs weights; give velocity=, shaped as run.velocity")
        cotangents, values = self._given(velocity, scalar, "time"), recording.members.values
        size = 8 * len(recording) * recording.clock.steps * len(solver.motions)
        is_eager = size > 0 and (size <= _EAGER_BYTES or recording.given is not None)
        names = frozenset(values.keys() - self._underived.keys())
        sweeper, increments, before_last = self._sweep_back(cotangents, Wanted(is_eager, names))
        carried, states = sweeper.carried, sweeper.carried.states[:, 0]
        with np.errstate(all="ignore"):
            by_u, by_theta = grid.start_adjoint(states[:, 0]), None
            if self.scalar is not None:
                by_theta = solver.problem.domain.weights * grid.scalars(states[:, 1])
            found = {}
            for place, (name, rows) in enumerate(values.items()):
                if name in names:
                    found[name] = solver.nodes.weights_of(
                        carried.fields[:, 0, place], rows.ndim > 1
                    )
                    found[name] += carried.numbers[:, place] if rows.ndim == 1 else 0
            self._add_through_the_start(found, states[:, 0], by_u, by_theta, cotangents[1])
        self._mark_failures(sweeper, "gradient", by_u, by_theta, increments, *found.values())
        check_time_sampling(recording, names)
        self._check_gradient(cotangents, sweeper, before_last)

        given = solver.given.parameters or {}
        by_name = _Gradients(
            {n: own if differ({n: given[n]}) else own.sum(axis=0) for n, own in found.items()}
        )
        by_name.underived = self._underived

        def by_increments() -> Array | None:
            if is_eager or not size:
                return increments
            sweeper, late, _ = self._sweep_back(cotangents, Wanted(True, frozenset()))
            self._mark_failures(sweeper, "gradient", late)
            return late

        return Gradient(by_u, by_theta, by_name, by_increments)

    def _add_through_the_start(
        self,
        found: dict[str, Array],
        of_omega: Array,
        by_u: Array,
        by_theta: Array | None,
        of_scalar: Array | None,
    ) -> None:
        """Add to the parameters' gradients the part that acts through the initial fields."""
        later = 0.0 if of_scalar is None else of_scalar.sum(axis=1)
        for kind in StartDerivatives._fields:
            for i, name, derivative in self._each_start_derivative(kind):
                if name not in found:
                    continue
                if kind in ("flow", "growth"):
                    part = of_omega[i] * self._grid.vorticities(
                        derivative if kind == "flow" else derivative * self._start[i]
                    )
                elif kind == "velocity":
                    part = (derivative * by_u[i]).sum(axis=0)
                elif by_theta is not None:
                    part = derivative * (by_theta if kind == "scalar" else later - by_theta)[i]
                found[name][i] += part if found[name].ndim > 1 else part.sum()


def linearize(
    problem: Problem,
    *,
    tau: float | str,
    times: Numbers,
    samples: int | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    increments: Increments | None = None,
    threads: int | None = None,
    t_start: float | str | None = None,
    first_sample: int | None = None,
    paths: ArrayLike | None = None,
) -> Linearization:
    """Run a problem once, and keep what its derivatives need.

    They are the derivatives of the steps themselves, and so are exact to rounding. Its other
    arguments have the same meaning as those of `simulate`.

    Args:
        times: The times at which you want the fields. The run ends at the latest.
        scheme: "rk4", "stream" or "stream2", or "auto" for one of the first two.

    Returns:
        A `Linearization`.

    Example:
        >>> run = sv.linearize(sv.preset("forced-turbulence"), tau=0.01, times=[0.1])
        >>> run.adjoint(velocity=run.velocity).velocity.shape
        (1, 2, 128, 128)
    """
    study = Study(
        "linearization",
        problem,
        Method.checked(scheme=scheme),
        Samples.checked(
            samples=samples,
            seed=seed,
            first_sample=first_sample,
            paths=paths,
            increments=increments,
        ),
        Execution.checked(threads=threads),
        needs=[DERIVATIVE],
    )
    step = checked_option("tau", tau)
    asked = [real("a time", t) for t in (unlabelled(times) if is_sequence(times) else [times])]
    if not asked or max(asked) <= (0 if t_start is None else real("t_start", t_start)):
        raise InputError("times has none after the start; list one, such as times=[1]")
    whole_steps("time", max(asked), step)
    clock = Clock.of(step, t_start, max(asked))
    steps = [clock.step_at("time", t) for t in asked]
    fields = 2 * 3 * len(steps)  # The velocity and the scalar, of the run and of a tangent.
    recording = Recording.of(study, clock, t_start is not None, fields, "the number of times")
    run = Linearization(recording, steps)
    recording.check()
    return run
