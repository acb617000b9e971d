"""Warnings, before a run starts, about inputs that it would not solve as they were given."""

import functools
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from ..errors import (
    Finding,
    InputError,
    InputWarning,
    PrecisionWarning,
    ResolutionWarning,
    TimeStepWarning,
    about,
    report,
)
from ..expressions.parametric import tree_of
from ..expressions.signatures import STATE, misnamed_arguments, named_variables, variables_of
from ..expressions.trees import calls_operators
from ..inputs.domains import Periodic
from ..inputs.fields import is_array, scalar_values, vector_values
from ..inputs.noises import ModalNoise, parts_of
from ..inputs.scalar import Scalar
from ..inputs.starts import SavedVelocity, StreamFunction, Vorticity, generator, potential_of
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import curl
from ..kernels.spaces.periodic.fft import is_smooth
from ..kernels.spaces.periodic.space import fast_length
from ..kernels.spaces.rectangle import SIDES
from ..kernels.terms.sine_modes import SineNoise
from ..physics.noise_modes import modes_of_parts
from ..problem.parameters.frames import check_times, frames_of, skipped_share
from ..problem.parameters.values import differ, values_as_text
from ..solver.initial import POOLED
from ..solver.runs import AT_A_TIME, Run, Sampling
from ..solver.solver import Solver
from ..system.limits import serial_blas
from .losses import (
    FIELD_LIMIT,
    OffGridPoints,
    first_sample_of,
    line_losses,
    off_grid_points,
    slip_is_from_truncation,
    stream_function_loss,
    truncation,
    wall_loss,
)
from .pulses import SCALAR_INPUTS
from .trials import (
    STAND_INS,
    along_wall,
    formula_values,
    function_values,
    solver_to_check,
    trial_times,
)
from .views import scalar_views

_START_LIMIT, _NOISE_LIMIT = 1e-3, 5e-2
"""In the place of `FIELD_LIMIT`, for a start and a noise. A noise acts through its square."""

_NEGLIGIBLE_CHANGE = 1e-5
_SKIPPED_LIMIT = 0.1  # The share of some data over time that the steps may miss.
_MOST_STARTS, _MOST_MEMBERS = 8, 4096


def _check_start(solver: Solver, off_grid: OffGridPoints) -> Iterator[Finding]:
    problem, initial, domain = solver.problem, solver.problem.initial, solver.problem.domain
    count = problem.starts or (_MOST_STARTS if problem.draws_its_start else 1)
    starts = (solver.starts.of(0, i, 0) for i in range(count))
    worst = max(starts, key=lambda start: start.change(solver.ops))
    change, slipped = worst.change(solver.ops), worst.slipped
    if change > _NEGLIGIBLE_CHANGE and solver.starts.random is None:
        is_truncation = slipped and slip_is_from_truncation(off_grid, solver.ops, initial, change)
        at_walls = "breaks the no-slip condition"
        if domain.free_walls:
            at_walls = "crosses a wall"
            if domain.no_slip_walls:
                at_walls += " or slips along a no-slip one"
        flaw = at_walls if slipped else "is not divergence-free or not resolved"
        hint = "arrays are indexed [x, y]" if is_array(initial) and change > 0.3 else ""
        if is_truncation:
            flaw, hint = "is not resolved well enough to keep to the walls", "raise modes"
        elif slipped and potential_of(initial):
            hint = "if it does keep to the walls, raise modes"
        is_unresolved = not slipped and worst.unresolved(solver.ops) > 0.9 * change
        yield Finding(
            ResolutionWarning if is_unresolved else InputWarning,
            f"initial field {flaw}",
            f"the initial field {flaw}, so it was projected; that changed it by "
            f"{100 * change:.3g}% in the L2 norm",
            hint,
        )
    if solver.starts.random is not None:
        yield from truncation(domain, "the random field", solver.starts.random.lost, _NOISE_LIMIT)
    elif isinstance(initial, StreamFunction):
        lost = stream_function_loss(off_grid, solver.ops, initial.psi)
        yield from truncation(domain, "the stream function's velocity", lost, _START_LIMIT)
    elif isinstance(initial, Vorticity):
        yield from truncation(
            domain, "the initial vorticity", off_grid.loss(scalar_values, initial.omega)
        )
        omega = first_sample_of(scalar_values(initial.omega, domain, generator(0, 0)), 2)
        size = math.sqrt((omega**2).mean())
        if isinstance(domain, Periodic) and abs(omega.mean()) > FIELD_LIMIT * size:
            yield Finding(
                InputWarning,
                "mean vorticity",
                f"a periodic flow has no mean vorticity, so {100 * abs(omega.mean()) / size:.3g}% "
                "of the initial vorticity's L2 norm was dropped",
                "subtract its mean",
            )
    elif initial is not None:
        if isinstance(initial, SavedVelocity):
            old, (x, y) = initial.domain, off_grid.points
            given = old.interpolation(0, x) @ initial.values @ old.interpolation(1, y).T
            share = off_grid.relative_error(given, off_grid.interpolated(initial.on(domain)))
        else:
            share = off_grid.loss(vector_values, initial)
        yield from truncation(domain, "the initial field", share, max(_START_LIMIT, 2 * change))


def _check_force(ops: FieldOps, fields: Array) -> Iterator[Finding]:
    """Find a force that is a pure gradient, unless it is uniform like gravity.

    The limit is low, since a millionth of a large force can still drive a flow.
    """
    if np.ptp(fields, axis=(-2, -1)).max() > 1e-12 * np.abs(fields).max():
        yield from _check_gradient(ops, "the force", fields, 1e-7)


def _check_force_rounding(ops: FieldOps, field: Array) -> Iterator[Finding]:
    """Find a force that is so nearly a gradient that float32 loses the rest of it.

    The gradient part is removed in double precision only if all samples have the same force.
    """
    whole = ops.coefficients(field)
    if 1e-7 < np.linalg.norm(whole - ops.gradient_part(whole)) / np.linalg.norm(whole) < 1e-3:
        yield Finding(
            PrecisionWarning,
            "force",
            "in float32, the rounding of the force's gradient part may swamp the rest of it",
            "leave that part out, as the pressure bears it, or use float64",
        )


def _check_gradient(ops: FieldOps, name: str, fields: Array, limit: float) -> Iterator[Finding]:
    """Find fields that are all gradient, so that the pressure balances them and nothing moves."""
    coefficients = ops.coefficients(fields)
    rest = np.linalg.norm([field - ops.gradient_part(field) for field in coefficients])
    if rest < limit * (total := np.linalg.norm(coefficients)):
        yield Finding(
            InputWarning,
            name,
            f"{name} is a gradient, so the projection gives "
            f"{100 * math.sqrt(1 - (rest / total) ** 2):.4g}% of its L2 norm to the pressure and "
            "it moves no fluid",
            "give it a curl",
        )


def _tried(
    off_grid: OffGridPoints, values: Callable[[float, Array, Array], Array], times: list[float]
) -> tuple[Array, float]:
    """A field's values on the grid at some times, and the share of it that the grid loses."""
    domain = off_grid.domain
    on_grid, given = (
        np.array([values(time, x, y) for time in times])
        for x, y in ((domain.x, domain.y), off_grid.points)
    )
    if not (np.isfinite(on_grid).all() and np.isfinite(given).all()):
        return on_grid, 0.0
    return on_grid, off_grid.relative_error(given, off_grid.interpolated(on_grid))


def _vorticity_loss(solver: Solver, off_grid: OffGridPoints, field: object, run: Run) -> float:
    """The share that the grid loses of the topography or of the force's curl."""
    if not isinstance(field, str):
        return off_grid.loss(scalar_values, field)
    trees, times = [tree_of(field, STATE)], trial_times(solver, run)
    trials = (functools.partial(formula_values, solver, trees, one) for one in STAND_INS)
    return max(_tried(off_grid, values, times)[1] for values in trials)


def _check_callback(
    solver: Solver, off_grid: OffGridPoints, name: str, run: Run
) -> Iterator[Finding]:
    callback, domain, ops = solver.functions[name], solver.problem.domain, solver.ops
    if not callback.repeatable:
        yield Finding(
            InputWarning,
            f"randomness of {name}",
            f"{name}: the function gives another value on each call, so the seed does not fix the "
            "result",
            "put chance in the noise",
        )
    if not ((callback.address or callback.trees) and callback.repeatable):
        return
    times = trial_times(solver, run) if "time" in callback.reads else [run.start]
    reads_state = callback.reads - {"time"} or any(map(calls_operators, callback.trees))
    is_gain = name in ("g", "scalar's g")
    for stand_in in STAND_INS[: 1 if callback.address else None]:
        values = functools.partial(function_values, solver, callback, stand_in)
        on_grid, lost = _tried(off_grid, values, times)
        yield from truncation(domain, name, lost, _NOISE_LIMIT if is_gain else FIELD_LIMIT)
    if not (reads_state or is_gain or np.isfinite(on_grid[0]).all()):
        raise InputError(
            f"{name}: some values at t = {run.start:g} are not finite; remove the singularity"
        )
    if not np.isfinite(on_grid).all():
        return
    if name == "force" and not reads_state:
        yield from _check_force(ops, on_grid)
        if callback.reads_parameters and not callback.reads and solver.method.dtype == "float32":
            yield from _check_force_rounding(ops, on_grid[0])
    if name == "advecting":
        v = ops.coefficients(on_grid)
        # Strong divergence: the weak one would count flow through the walls too.
        divergence = [ops.apply(curl, np.array([-b, a]), ops.zeros()) for a, b in v]
        if np.linalg.norm(divergence) > FIELD_LIMIT * np.linalg.norm(v) / min(domain.size):
            yield Finding(
                InputWarning,
                name,
                "the advecting field is not divergence-free on this grid, so the term solved is "
                "not (v·∇)u",
                "correct the field or raise modes",
            )


def _check_noise(solver: Solver, off_grid: OffGridPoints) -> Iterator[Finding]:
    domain, parts = solver.problem.domain, parts_of(solver.problem.noise)
    for noise, modes in zip(
        parts, modes_of_parts(parts, solver.inputs.get("noise_modes")), strict=True
    ):
        if isinstance(noise, ModalNoise) and modes is not None:
            losses = [
                off_grid.loss(scalar_values, mode.omega)
                if isinstance(mode, Vorticity)
                else off_grid.loss(vector_values, mode)
                for mode in noise.modes
            ]
            yield from truncation(
                domain, f"noise mode {np.argmax(losses)}", max(losses), _NOISE_LIMIT
            )
            if not (g := solver.functions["g"]).address and not g.trees and len(set(g.gain)) == 1:
                yield from _check_gradient(solver.ops, "the noise", modes, FIELD_LIMIT)
        elif isinstance(noise, SineNoise):
            lost = solver.ops.latest(
                "sine loss", noise, functools.partial(_sine_loss, off_grid, noise)
            )
            yield from truncation(domain, "the sine noise", lost, _NOISE_LIMIT)


def _sine_loss(off_grid: OffGridPoints, noise: SineNoise) -> float:
    """The share of a sine noise's norm that the grid loses."""
    domain, j = off_grid.domain, np.arange(1.0, noise.modes + 1)

    def modes(axis: int, points: Array) -> Array:
        fractions = (points - domain.origin[axis]) / domain.size[axis]
        return domain.noise_shapes(axis, fractions, noise.modes)

    x, y = (line_losses(off_grid, k, functools.partial(modes, k)) for k in (0, 1))
    weights = ((j[:, None] + j) / 2) ** (-2 * noise.decay)
    return math.sqrt(np.average(np.minimum(x[:, None] + y, 1), weights=weights))


def _check_transport(solver: Solver, off_grid: OffGridPoints) -> Iterator[Finding]:
    transport, domain, ops = solver.problem.transport, solver.problem.domain, solver.ops
    if transport is None or "transport_fields" not in solver.inputs:
        return
    for k, field in enumerate(cast(ModalNoise, transport.modes).modes):
        values = solver.inputs["transport_fields"][k]
        lost, sigma = off_grid.loss(vector_values, field), ops.coefficients(values)
        yield from truncation(domain, f"transport field {k}", lost)
        gradient, size = float(np.linalg.norm(ops.gradient_part(sigma))), np.linalg.norm(sigma)
        if gradient > (1e-4 + lost) * size:
            divergence = ops.apply(curl, np.array([-sigma[1], sigma[0]]), ops.zeros())
            diverges = np.linalg.norm(divergence) * max(domain.size) > gradient / 10
            cause = "is not divergence-free" if diverges else "passes through a wall"
            raise InputError(
                f"transport field {k} {cause}, in {100 * gradient / size:.3g}% of its L2 norm; "
                "take it as (dψ/dy, -dψ/dx) of a ψ that is constant on walls"
            )


def _check_walls(
    solver: Solver, off_grid: OffGridPoints, scalar: Scalar, run: Run
) -> Iterator[Finding]:
    """Find the values and fluxes of walls that the grid cannot hold, and jumps at corners."""
    domain = solver.problem.domain
    grid = domain.x, domain.y

    def along(wall: str, level: float, points: Array) -> Array:
        axis, end = SIDES[wall]
        fixed = np.full_like(points, grid[axis][end])
        where = {"x": points, "y": fixed} if axis else {"x": fixed, "y": points}
        return along_wall(solver, (scalar.held | scalar.fluxes)[wall], run, where) - level

    walls = {wall: along(wall, 0.0, grid[1 - SIDES[wall][0]]) for wall in scalar.held}
    values = np.concatenate([[], *map(np.ravel, walls.values())])
    spread, largest = (np.ptp(values), np.abs(values).max()) if walls else (0.0, 0.0)
    # Against this level, below the lowest value, the norm along each wall is about the spread.
    level = values.min(initial=math.inf) - max(spread / 2, 1e-9 * largest)
    for wall in scalar.walls or ():
        name, below = ("the scalar", level) if wall in walls else ("the flux", 0.0)
        lost = wall_loss(off_grid, 1 - SIDES[wall][0], functools.partial(along, wall, below))
        yield from truncation(domain, f"{name} on the {wall} wall", lost)
    for side, floor in itertools.product(("left", "right"), ("bottom", "top")):
        if side in walls and floor in walls:
            ends = np.broadcast_arrays(walls[side][SIDES[floor][1]], walls[floor][SIDES[side][1]])
            a, b = max(zip(*ends, strict=True), key=np.ptp)  # At the time when they differ most.
            if abs(a - b) > 1e-6 * spread + 1e-13 * largest:
                yield Finding(
                    InputWarning,
                    f"{side} {floor} corner",
                    f"the scalar is {a:.10g} on the {side} wall and {b:.10g} on the {floor} one "
                    "where they meet, so their fluxes grow with modes without a limit",
                    "let the values meet, or insulate one",
                )


def _check_scalar(solver: Solver, off_grid: OffGridPoints, run: Run) -> Iterator[Finding]:
    """The findings about the inputs of the one scalar of a solver or of a view."""
    scalar = solver.given_scalar
    assert scalar is not None
    for name, function in zip(SCALAR_INPUTS, (scalar.source, scalar.g), strict=True):
        if name in solver.functions:
            yield from _check_argument_names(solver, name, function)
            yield from _check_callback(solver, off_grid, name, run)
    domain = solver.problem.domain
    fields: dict[str, object] = {"the initial scalar": scalar.initial}
    fields["the scalar's source"] = scalar.source if is_array(scalar.source) else None
    if isinstance(scalar.noise, ModalNoise):
        fields |= {f"the scalar's noise mode {k}": m for k, m in enumerate(scalar.noise.modes)}
    for name, field in fields.items():
        if field is not None:
            lost = off_grid.loss(scalar_values, field, name == "the initial scalar")
            yield from truncation(domain, name, lost)
    yield from _check_walls(solver, off_grid, scalar, run)
    if scalar.diffusivity == 0 and scalar.walls:
        yield Finding(
            InputWarning,
            "diffusivity",
            "with no diffusivity a wall's value cannot reach the fluid"
            if scalar.held
            else "with no diffusivity a wall's flux stays at that wall",
            "give one, or insulate the walls",
        )


def _check_rounding(solver: Solver, run: Run) -> Iterator[Finding]:
    """Find where float32 blurs x or y, or where its errors add up faster than they decay."""
    if solver.method.dtype == "float64":
        return
    tables, scalar, domain = solver.ops.tables, solver.given_scalar, solver.problem.domain
    steady = ("force", "source")  # Unless they read more than x and y, these are taken in double.
    fields = (
        f
        for name, f in solver.functions.items()
        if f.reads or f.reads_parameters or name not in steady
    )
    read = {name for field in fields for name in field.variables}
    for name, low, length in zip("xy", domain.origin, domain.size, strict=True):
        error = abs(low) / length * np.finfo(np.float32).eps
        if name in read and error > _START_LIMIT / 10:
            yield Finding(
                PrecisionWarning,
                name,
                f"in float32, a term that reads {name} gets it only to {error:.1g} of the "
                "domain's size",
                "move the origin to 0, or use float64",
            )
    rates = [solver.equation.linear.damping[tables.interior * tables.laplacian > 0].min()]
    if solver.scalar is not None and scalar is not None:
        own = solver.scalar.ops.tables
        rates.append(scalar.diffusivity * own.laplacian[own.interior * own.laplacian > 0].min())
        if (scalar.source is not None or scalar.fluxes) and not scalar.held:
            rates.append(0.0)  # The mean does not decay.
    accumulating = min(run.stops[-1], 1 / max(run.tau * min(rates), 1e-300))
    if (error := accumulating * np.finfo(np.float32).eps / 2) > _START_LIMIT:
        yield Finding(
            PrecisionWarning,
            "steps",
            f"in float32, the rounding of {accumulating:.0f} small steps can add up to {error:.1%} "
            "of a field",
            "raise tau, or use float64",
        )


def _check_argument_names(solver: Solver, name: str, function: object) -> Iterator[Finding]:
    """Find a function whose arguments are named for other variables than it gets by position."""
    if not callable(function):
        return
    if names := misnamed_arguments(function):
        yield Finding(
            InputWarning,
            f"arguments of {name}",
            f"{name}: the function calls its arguments ({', '.join(names)}), but gets "
            f"({', '.join(variables_of(function))}) in them",
            "rename or reorder them",
        )
    elif name == "g" and solver.scalar and named_variables(function) == ("scalar",):
        yield Finding(
            InputWarning,
            "arguments of g",
            "g: a function of one argument is g(u), whatever its name",
            "to read the scalar, take (scalar, t) and return two components",
        )


def _check_flow(solver: Solver, off_grid: OffGridPoints, run: Run) -> Iterator[Finding]:
    """The findings about all inputs but those of a scalar."""
    problem, domain = solver.problem, solver.problem.domain
    if problem.viscosity == 0 and domain.no_slip_walls:
        yield Finding(
            InputWarning,
            "viscosity",
            "with no viscosity the no-slip condition makes the problem ill posed, and the result "
            "depends on the grid",
            "give a viscosity, or use a periodic domain",
        )
    given = {name: one for term in solver.terms for name, one in term.functions.items()}
    for name in solver.functions:
        if name not in SCALAR_INPUTS:
            yield from _check_argument_names(solver, name, given.get(name))
            yield from _check_callback(solver, off_grid, name, run)
    yield from _check_start(solver, off_grid)
    yield from _check_noise(solver, off_grid)
    yield from _check_transport(solver, off_grid)
    if problem.initial_pressure is not None:
        lost = off_grid.loss(scalar_values, problem.initial_pressure, True)
        yield from truncation(domain, "initial_pressure", lost)
    if problem.topography is not None:
        lost = _vorticity_loss(solver, off_grid, problem.topography, run)
        yield from truncation(domain, "topography", lost)
    if isinstance(problem.force, Vorticity):
        lost = _vorticity_loss(solver, off_grid, problem.force.omega, run)
        yield from truncation(domain, "the force's vorticity", lost)
    elif "force" in solver.inputs:
        yield from truncation(domain, "force", off_grid.loss(vector_values, problem.force))
        yield from _check_force(solver.ops, solver.inputs["force"][None])
    if (lid := getattr(domain, "lid", 0)) != 0:
        lost = wall_loss(off_grid, 0, lambda x: along_wall(solver, lid, run, {"x": x}))
        yield from truncation(domain, "lid", lost)


def _check_problem(solver: Solver, run: Run) -> Iterator[Finding]:
    """The findings about a problem. Those about a named scalar say which it is."""
    views = scalar_views(solver)
    for view in views:
        yield from _check_rounding(view, run)
    with serial_blas(), np.errstate(all="ignore"):
        off_grid = off_grid_points(solver.problem.domain)
        yield from _check_flow(views[0], off_grid, run)
        if solver.scalar:
            yield from _check_scalar(solver, off_grid, run)
            return
        for name, view in zip(solver.tracers, views, strict=False):
            with about(name):
                for one in _check_scalar(view, off_grid, run):
                    yield one._replace(subject=f"{name} {one.subject}").prefixed(f"{name}: ")


def _extreme_members(solver: Solver, sampling: Sampling, samples: int) -> list[int]:
    """The positions of the samples with a least or greatest parameter, or of all if few."""
    if samples <= _MOST_STARTS and differ(solver.given.parameters):
        return list(range(samples))
    count, parts = min(samples, _MOST_MEMBERS), []
    for start in range(0, count, AT_A_TIME):
        positions = range(start, min(start + AT_A_TIME, count))
        values = sampling.parameters(solver.given, positions).values()
        own = (v if v.ndim == 1 else np.einsum("ixy,ixy->i", v, v) for v in values)
        parts.append([np.resize(row, len(positions)) for row in own])
    sizes: Array = np.concatenate(parts, axis=1)
    found = dict.fromkeys(int(pick(row)) for row in sizes for pick in (np.argmax, np.argmin))
    return list(found)[:_MOST_STARTS]


def _label(sampling: Sampling, position: int) -> str:
    return f"member {(sampling.first_sample + position) % POOLED}"


def _check_frames(solver: Solver, run: Run, sampling: Sampling, samples: int) -> Iterator[Finding]:
    """Find data over time whose frames the steps pass over, and name the worst member."""
    for name, frames in frames_of(solver.given.parameters).items():
        rows = sampling.parameters(solver.given, range(samples), [name])[name].astype(int)
        shares = {row: skipped_share(frames, row, run.start, run.end, run.tau) for row in set(rows)}
        worst = int(np.argmax([shares[row] for row in rows]))
        if (share := shares[rows[worst]]) > _SKIPPED_LIMIT:
            finding = Finding(
                TimeStepWarning,
                name,
                f"the steps pass over frames of {name}, and miss {min(share, 1):.0%} of it",
                f"give a tau of at most {np.diff(frames.times).min():.3g}",
            )
            yield finding.prefixed(f"{_label(sampling, worst)}: ") if frames.rows > 1 else finding


def _findings(solver: Solver, run: Run, sampling: Sampling, samples: int) -> Iterator[Finding]:
    """The findings about a problem, or about those of its members whose parameters are extreme."""
    yield from _check_frames(solver, run, sampling, samples)
    if not solver.values:
        yield from _check_problem(solver, run)
        return
    for position in _extreme_members(solver, sampling, samples):
        member = sampling.member(solver.given, position)
        label = _label(sampling, position)
        if values := values_as_text(member, solver.given.parameters):
            label += f", with {values}"
        with about(label):
            found = list(_check_problem(solver_to_check(solver, sampling, position), run))
        yield from (one.prefixed(f"{label}: ") for one in found)


def check_inputs(solver: Solver, run: Run, sampling: Sampling, samples: int) -> None:
    """Warn of each field that this run would not solve as it was given, once for all samples."""
    check_times(solver.given.parameters, run.start, run.end)
    sampling.check_values(solver.given, samples)
    _check_size(solver)
    first: dict[tuple[type, str], Finding] = {}
    try:
        for finding in _findings(solver, run, sampling, samples):
            first.setdefault(finding.key, finding)
    finally:  # The findings so far may explain why a later check refuses an input.
        report(first.values())


_NOTICED = 64  # On fewer points a run is short anyway.


@functools.cache
def _log_slow_size(n: int) -> None:
    logging.getLogger("savns_numba").warning(
        "note: %d points are slow for this problem, as that has a prime factor above 5; take %d",
        n,
        fast_length(n),
    )


def _check_size(solver: Solver) -> None:
    """Tell once of each periodic axis along which the steps use the grid's own points."""
    domain, equation = solver.problem.domain, solver.equation
    rule, reads = getattr(domain, "dealias", ""), solver.model.reads
    at_nodes = (
        reads or solver.tracers or equation.transport.displacement or not equation.is_self_advected
    )
    if rule == "none" or (rule == "2/3" and (at_nodes or domain.WALLS)):
        for n, reach in zip(domain.modes, domain.reaches(), strict=True):
            if reach is not None and n >= _NOTICED and not is_smooth(n):
                _log_slow_size(n)
