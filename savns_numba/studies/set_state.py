"""Giving members a new state in the middle of a run, with as little harm as can be.

A small change keeps the pressure and the rest of what the scheme knows. A large one is a new start.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from ..errors import InputError, InputWarning, about, unknown, warn
from ..expressions.arguments import is_sequence
from ..expressions.notation import normal_form
from ..expressions.parametric import varies_in_time
from ..expressions.signatures import refuse_parametric
from ..inputs.domains import Channel
from ..inputs.fields import checked_scalar, checked_vector, scalar_values, vector_values
from ..inputs.reading.arrays import two_by_two
from ..inputs.starts import SavedVelocity
from ..inputs.velocities import read_velocity
from ..kernels.fields.named import field_views, read
from ..kernels.fields.sample import Flow, TracerNumbers
from ..kernels.jit.compiling import Array, Indices
from ..kernels.monitors.ledger import CLOCK, TRACK_LENGTH, schedule_of, tracer_tracks, tracks_of
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.time_loop import Batch, Health
from ..physics.tracer_basis import TracerBasis
from ..problem.definition import Problem, check_finite
from ..problem.parameters.frames import frames_of
from ..problem.parameters.values import Values, by_name, checked_value, count_of, values_of
from ..solver.experiment import Experiment
from ..solver.initial import LARGE_SLIP, is_flow_under_a_lid, mean_slope, without_slip
from ..solver.members import Members

LARGE_CHANGE = 0.01
"""Of a member's norm, by being made admissible."""

_NEW_START = 0.25
"""A change of over this share of a member's norm."""


def norms(fields: Array) -> Array:
    """The norm of each member's coefficients."""
    flat = fields.reshape(len(fields), math.prod(fields.shape[1:]))
    return np.sqrt(np.einsum("ij,ij->i", flat, flat, dtype=float))


def changed(given: Array, now: Array) -> Indices:
    """The members whose values differ."""
    return np.flatnonzero((given != now).reshape(len(now), -1).any(axis=1))


def _refuse_parametric(field: Any, problem: Problem) -> None:
    for part in field if isinstance(field, tuple | list) else [field]:
        refuse_parametric(part, problem.parameters or ())


def given_velocities(values: Any, problem: Problem, count: int) -> tuple[Array, Array]:
    """A velocity on the grid for each of so many members, and its squared norm."""
    domain = problem.domain
    with about("velocity"):
        _refuse_parametric(values, problem)
        values = read_velocity(values) if hasattr(values, "data_vars") else values
        is_plain = isinstance(values, np.ndarray) and not np.ma.isMaskedArray(values)
        if isinstance(values, SavedVelocity):
            given = values.on(domain)
        elif is_plain and values.dtype.kind == "f":
            given = values
        elif (
            isinstance(values, list) and len(values) == count != 2 and all(map(is_sequence, values))
        ):
            given = np.array([vector_values(checked_vector(one), domain) for one in values])
        else:
            pair = checked_vector(values)
            if isinstance(values, list) and not any(
                "sample" in getattr(one, "dims", ()) for one in values
            ):
                pair = two_by_two(pair, domain, must_tell=True)
            given = vector_values(pair, domain)
        if given.shape not in (shape := (count, 2, *domain.modes), shape[1:]):
            raise InputError(f"the shape is {given.shape}; the ensemble needs {shape}")
        given = np.broadcast_to(given, shape) if given.ndim == 3 else given
        squares = np.einsum("icxy,icxy,xy->i", given, given, domain.weights)
        if not np.isfinite(squares).all():
            member = np.argmin(np.isfinite(squares))
            raise InputError(f"member {member} is not finite; give it another's values")
    return given, squares


def given_fields(name: str, values: Any, problem: Problem, count: int) -> Array:
    """A scalar field for each of so many members."""
    domain = problem.domain
    with about(name):
        _refuse_parametric(values, problem)
        given = scalar_values(checked_scalar(values), domain)
        if given.ndim == 3 and len(given) != count:
            raise InputError(f"there are {len(given)} fields for {count} members; give as many")
    return np.broadcast_to(given, (count, *domain.modes))


def scalar_change(domain: Rectangle, given: Array, taken: Array, dtype: Any) -> float:
    """The largest share of its spread by which a scalar was changed, or 0 if that is small."""
    spread = given - np.average(given, (1, 2), domain.weights, keepdims=True)
    change, size, rounding = (
        np.sqrt((domain.weights * f**2).sum(axis=(1, 2)))
        for f in (taken - given, spread, 100 * np.finfo(dtype).eps * given)
    )
    if not (change > LARGE_CHANGE * size + rounding).any():
        return 0.0
    return float(np.nanmax(change / np.maximum(np.maximum(size, change), np.finfo(float).tiny)))


def given_parameters(given: Any, experiment: Experiment, members: Members) -> Values:
    """Those of the parameters that a user sets whose values change."""
    problem, values, numbers, new = experiment.problem, members.values, members.numbers, Values()
    with about("parameters"):
        names = {normal_form(name): name for name in values}
        for key, value in by_name(given).items():
            if (name := names.get(normal_form(str(key)), key)) not in values:
                raise (
                    unknown("name", name, values)
                    if values
                    else InputError("the problem has none; give it some")
                )
            value = checked_value(name, value, problem.domain, values)
            if frames_of({name: value}) or name in frames_of(problem.parameters):
                raise InputError(f"{name} would vary in time, or does; give that to a new Problem")
            if (count := count_of(value)) not in (None, len(numbers)):
                raise InputError(
                    f"{name} has {count} values for {len(numbers)} members; give as many"
                )
            new |= values_of(
                {name: value},
                problem.domain,
                experiment.sampling.seed,
                numbers,
                range(len(numbers)),
            )
        for name, rows in new.items() if any(members.first.context.room.needed) else ():
            if rows.ndim > values[name].ndim:  # A graph multiplies by a number without a transform.
                raise InputError(f"{name} began as a number; let the problem give it as a field")
        new = {
            n: rows
            for n, rows in new.items()
            if rows.ndim > 1 or not np.array_equal(rows, values[n])
        }
        places = [place for place in members.first.parameter_uses if new.keys() & place.names]
        check_finite(places, values | new, numbers.start)
    later = {name for place in places if not place.is_of_the_start for name in place.names}
    for name in new.keys() - later:
        if new[name].ndim != values[name].ndim or (new[name] != values[name]).any():
            warn(
                InputWarning,
                f"only the start names {name}, so its new value changes no flow; set the velocity",
            )
    return new


def changed_members(old: Values, new: Values, count: int) -> Indices:
    """The members that get another value of any of the `old` parameters."""
    differs = np.zeros(count, bool)
    for name in old.keys() & new.keys():
        a, b = (rows.reshape(len(rows), -1) for rows in (old[name], new[name]))
        differs |= (a != b).any(axis=1)
    return np.flatnonzero(differs)


def forget_equation(members: Members, batch: Batch, jumped: Indices) -> None:
    """Prepare a batch for new parameters, which change the equation of the members that `jumped`.

    A multistep scheme would halve the jump, and the error monitor would take a faster change for a
    sign of instability.
    """
    tracks_of(batch.ledger).fastest_change[:] = 0
    equation, layout = members.first.equation, members.first.layout
    if equation.forces.reads_flow or any(tracer.is_coupled for tracer in equation.tracers):
        schedule_of(batch.ledger).next_check[jumped] = 0  # These terms may be stiff now.
        batch.started[jumped] *= not equation.forces.stiffness  # The step is then chosen anew.
    if layout.scheme.history:
        layout.scheme.history.forget(batch.numbers, jumped)
        for numbers in layout.tracer_numbers(batch.numbers):
            numbers.has_history[jumped] = 0


def follow_solvers(old: Members, new: Members, batch: Batch, old_constants: Array | None) -> None:
    """Fit the state of each member whose solver, or whose closure's constant, is another now."""
    retuned = np.broadcast_to(old_constants != new.closure_constants, len(new.solvers))
    for i, (before, now) in enumerate(zip(old.solvers, new.solvers, strict=True)):
        if before is now and not retuned[i]:
            continue
        for name, tracer in now.tracers.items():
            if not tracer.is_like(before.tracers[name]):
                theta = tracer.departure(before.fields(batch.fields[i : i + 1], 1.0, [name])[:, 0])
                state = tracer.state(batch.fields)
                _move_along(state.theta, state.old_theta, np.array([i]), theta)
        if not now.equation.diagnostic_pressure:
            field_views(Flow, batch.fields).diagnostic_pressure[i] = 0
        batch.started[i] *= not now.scheme.vorticity_form  # Its pressure and step follow from u.


def _restart(members: Members, batch: Batch, rows: Indices) -> None:
    """Put these members' state back to that of t = 0, but for the velocity and the tracers."""
    failed, layout = read(Health, batch.health).failed_step[rows] > 0, members.first.layout
    batch.ledger[rows[failed]] = batch.ledger[rows, CLOCK:] = 0
    schedule = schedule_of(batch.ledger)  # The checks begin anew, at every step.
    schedule.unchecked_time[rows] = schedule.steps[rows] = schedule.next_check[rows] = 0
    batch.numbers[rows], batch.started[rows] = list(layout.numbers.values()), 0
    rest = np.delete(np.arange(layout.size), layout.primary)
    for i in rows:
        batch.fields[i, rest] = members.solvers[i].blank[rest]


def _move_along(now: Array, old: Array, rows: Indices, new: Array) -> Indices:
    """Move a field and its earlier value alike. Return the rows where a step changes it less.

    Moving the earlier value errs by τ times the change, and dropping it by τ times a step's.
    """
    change = new - now[rows]
    step = norms(now[rows] - old[rows]) + 100 * np.finfo(now.dtype).eps * norms(new)
    old[rows] += change
    now[rows] = new
    return rows[norms(change) > step]


def held_to_walls(domain: Rectangle, u: Array, now: Array) -> Array:
    """A velocity on the grid, clamped if it slips by much more than the member does `now`."""
    if (clamped := without_slip(domain, u, LARGE_SLIP)) is None or is_flow_under_a_lid(domain, u):
        return u
    # On a coarse grid the corners of a lid make a member's own flow slip.
    allowed, change = LARGE_SLIP * np.abs(u).max(), np.abs(u - now).max()
    is_own = change <= allowed or domain.without_slip(u - now, allowed / change) is None
    return u if is_own else clamped


def set_velocity(members: Members, batch: Batch, rows: Indices, u: Array) -> None:
    """Give the members in `rows`, whose state is complete, these coefficients.

    One that had failed goes on.
    """
    scheme = members.first.scheme
    now = field_views(Flow, batch.fields).u
    health = read(Health, batch.health)
    old = now if len(rows) == len(now) else now[rows]
    is_small = norms(u - old) <= _NEW_START * norms(old)
    anew = ~is_small | (health.failed_step[rows] > 0)
    if history := scheme.history:
        history.forget(batch.numbers, _move_along(now, history.old_velocity(batch.fields), rows, u))
    now[rows] = u
    if scheme.vorticity_form:  # Its state follows from u.
        batch.started[rows] = 0
    _restart(members, batch, rows[anew])
    health.failed_step[rows] = 0


def set_scalar(members: Members, batch: Batch, name: str, rows: Indices, values: Array) -> None:
    """Give the members in `rows` a scalar on the grid. Only a buoyant one changes the flow."""
    for solver, places in members.groups():
        if (own := (places.start <= rows) & (rows < places.stop)).any():
            basis = solver.tracers[name]
            _set_tracer(members, batch, rows[own], basis, basis.departure(values[own]))


def _set_tracer(
    members: Members, batch: Batch, rows: Indices, basis: TracerBasis, theta: Array
) -> None:
    solver, (number, _, first_number, _) = members.solvers[rows[0]], basis.slots
    state, tracer = basis.state(batch.fields), solver.equation.tracers[number]
    spread = np.hypot(norms(state.theta[rows]), np.sqrt(tracer.least_square))
    anew = rows[~(norms(theta - state.theta[rows]) <= _NEW_START * spread)]
    numbers = read(TracerNumbers, batch.numbers[:, first_number:])
    numbers.has_history[_move_along(state.theta, state.old_theta, rows, theta)] = 0
    for name in ("peak", "lent", "zeta", "old_zeta"):
        getattr(numbers, name)[anew] = getattr(TracerNumbers(), name)
    for track in tracer_tracks(number):
        batch.ledger[anew, track : track + TRACK_LENGTH] = 0
    schedule_of(batch.ledger).next_check[anew] = 0
    if tracer.show_to_forces:
        if solver.scheme.vorticity_form:  # Its pressure and its step follow from the buoyancy.
            batch.started[rows] = 0
        _restart(members, batch, anew)


def with_the_lid(members: Members, rows: Indices, u: Array) -> Array:
    """Velocities on the grid, shifted to move with a lid that is a channel's only no-slip wall.

    A flow that has taken a step does so already, but for a small slip.
    """
    domain = members.first.problem.domain
    if not isinstance(domain, Channel) or tuple(domain.no_slip(1)) != (False, True):
        return u
    if varies_in_time(domain.lid):
        raise InputError(
            "a vorticity does not fix the flow under a lid that varies; set the velocity"
        )
    lids = [np.mean(members.solvers[i].inputs.get("lid", 0.0)) for i in rows]
    lag = lids - u[:, 0, :, -1].mean(axis=1)
    lag[np.abs(lag) <= LARGE_SLIP * np.abs(u).max(axis=(1, 2, 3))] = 0
    return u + np.multiply.outer(lag, [1, 0])[..., None, None]


def lost_shares(ops: FieldOps, fields: Array, are_vorticities: bool) -> Array:
    """The share of each ψ or ω that the domain cannot hold. A ψ that is not periodic is refused."""
    domain = ops.domain
    kept, means = ops.values(ops.coefficients(fields)), np.average(fields, (1, 2), domain.weights)
    if not are_vorticities:
        if any(mean_slope(domain, psi, axis) for psi in fields for axis in (0, 1)):
            raise InputError("it rises along a periodic axis; set a uniform flow through velocity")
        kept, fields = (f - means[:, None, None] for f in (kept, fields))
    elif not domain.WALLS:
        kept -= means[:, None, None]
    lost, whole = ((domain.weights * f**2).sum(axis=(1, 2)) for f in (fields - kept, fields))
    rounding = 1e-20 * domain.weights.sum() * means**2 + np.finfo(float).tiny
    return np.sqrt(lost / (whole + rounding))


class WriteThrough(dict[str, Any]):
    """A copy of an ensemble's parameters, which passes each assignment on to the ensemble.

    Its own copies and pickles are plain dictionaries.
    """

    def __init__(
        self, values: Mapping[str, Array], assign: Callable[[dict[str, Any]], None]
    ) -> None:
        super().__init__(values)
        self._assign = assign

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)

    def update(self, *given: Any, **named: Any) -> None:
        self._assign(new := dict(*given, **named))
        super().update(new)

    def __setitem__(self, name: str, value: Any) -> None:
        self.update({name: value})

    def __ior__(self, given: Any) -> Self:  # type: ignore[override, misc]
        self.update(given)
        return self
