"""Filling a new batch with the starts of its samples' flow, scalars, particles and colours."""

from collections.abc import Mapping

from ..inputs.fields import scalar_values
from ..inputs.generators import Normals
from ..inputs.scalar import Scalar, by_name, own_key
from ..inputs.starts import generator
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..kernels.random.colour import first_colours, stationary_deviations
from ..kernels.spaces.stream_function import inverse_laplacian
from ..kernels.time_loop import Batch
from ..physics.tracer_basis import conduction_of
from ..problem.parameters.frames import frames_of
from ..problem.parameters.values import of_member
from .normals import COLOURS, SCALAR_START, START
from .runs import Run, Sampling
from .solver import Solver


def _velocities(
    solver: Solver, sampling: Sampling, numbers: range, normals: Normals | None
) -> list[Array]:
    """The velocity of each of the samples of these numbers, or one for all."""
    if solver.starts.are_equal and all(own.starts is solver.starts for own in solver.each):
        numbers = numbers[:1]
    velocities = []
    for i, number in enumerate(numbers):
        rng = normals.generator(i, generator(sampling.seed, number)) if normals else None
        start = solver.at(i).starts.of(sampling.seed, number, sampling.first_sample, rng)
        velocities.append(start.coefficients)
    return velocities


def _given_scalars(
    solver: Solver, name: str, sampling: Sampling, numbers: range, normals: Normals | None
) -> list[Array]:
    """The θ of each sample, for a scalar that has an `initial` or goes on from a result."""
    problem, tracer = solver.problem, solver.tracers[name]
    on_grid, thetas = solver.inputs.get(own_key("scalar_initial", name)), []
    for i, number in enumerate(numbers):
        if on_grid is None:
            rng = generator(sampling.seed, number, of_scalar=True, place=tracer.slots.number)
            rng = normals.generator(i, rng) if normals else rng
            values = scalar_values(by_name(problem.scalar)[name].initial, problem.domain, rng)
        elif on_grid.ndim == 3:
            values = on_grid[solver.starts.row(number, sampling.first_sample)]
        else:
            values = on_grid
        with solver.tracer_lock:
            thetas.append(tracer.departure(values))
    return thetas


def _conduction(solver: Solver, name: str, scalar: Scalar, moment: Mapping[str, float]) -> Array:
    """The θ of the steady state of conduction. The `moment` has t and the data at that time."""
    domain, tracer = solver.problem.domain, solver.tracers[name]
    theta = tracer.ops.zeros()
    with solver.tracer_lock:
        if solver.equation.tracers[tracer.slots.number].walls:
            theta = tracer.departure(conduction_of(tracer.ops, scalar.wall_values(domain, moment)))
        if scalar.fluxes and scalar.held and scalar.diffusivity:
            inflow = tracer.inflow(scalar.flux_source(domain))
            theta += inverse_laplacian(tracer.ops, inflow) / float(scalar.diffusivity)
    return theta


def _conducting_scalars(solver: Solver, name: str, count: int, time: float) -> list[Array]:
    """The `_conduction` of so many samples. Those that share their walls share one solve."""
    solved: dict[tuple[object, ...], Array] = {}
    all_frames, thetas = frames_of(solver.given.parameters), []
    for i in range(count):
        own, member, moment = solver.at(i), of_member(solver.values, i), {"t": time}
        for key, frames in all_frames.items():
            if frames.is_uniform:
                moment[key] = float(frames.at(time, int(member[key]), own.problem.domain))
        if (case := (own, *moment.values())) not in solved:
            solved[case] = _conduction(solver, name, by_name(own.problem.scalar)[name], moment)
        thetas.append(solved[case])
    return thetas


def _particles(solver: Solver, sampling: Sampling, numbers: range) -> list[Array]:
    states = []
    for i, number in enumerate(numbers):
        problem, row = solver.at(i).problem, solver.starts.row(number, sampling.first_sample)
        assert problem.particles is not None
        states.append(problem.particles.start(problem.domain, sampling.seed, number, row))
    return states


def _draw_colours(
    solver: Solver, colours: Array, sampling: Sampling, positions: range, run: Run
) -> None:
    """Give the coloured noises of each sample their first values, from its Brownian path."""
    motions, levels = solver.motion_blocks, solver.area_levels(run, None)
    for z, number in zip(colours, sampling.path_numbers(positions), strict=True):
        path = sampling.seed, int(number), run.tau
        z[:] = first_colours(*solver.colours, motions, path, run.origin, levels)


def fill_batch(
    solver: Solver, batch: Batch, sampling: Sampling, positions: range, run: Run
) -> None:
    """Fill a new batch with the samples at these positions, for which the solver stands."""
    if sampling.is_pilot:  # All samples get the start of the first.
        positions = range(1)
    fields, numbers = batch.fields, sampling.numbers(positions)
    given = sampling.normals(positions)
    fields[:] = solver.blank
    field_views(Flow, fields).u[:] = _velocities(solver, sampling, numbers, given.get(START))
    for name, scalar in by_name(solver.problem.scalar).items():
        theta = solver.tracers[name].state(fields).theta
        if scalar.initial is not None or own_key("scalar_initial", name) in solver.inputs:
            theta[:] = _given_scalars(solver, name, sampling, numbers, given.get(SCALAR_START))
        else:
            theta[:] = _conducting_scalars(solver, name, len(numbers), run.start)
    if solver.problem.particles:
        batch.particles[:] = _particles(solver, sampling, numbers)
    # Python takes long over each sample's colours, so those that are all given are not drawn.
    known = len(given[COLOURS].places) if COLOURS in given else 0
    if known < batch.colours.shape[1] and not sampling.is_pilot:
        _draw_colours(solver, batch.colours, sampling, positions, run)
    if COLOURS in given:
        places, normals = given[COLOURS]
        batch.colours[:, places] = stationary_deviations(*solver.colours)[places] * normals
    if history := solver.history_keeper.inherited(run):
        rows = [0]  # The one sample of a result goes on in all, whatever other starts they have.
        if len(history.arrays["p"]) > 1:
            rows = [solver.starts.row(number, sampling.first_sample) for number in numbers]
        arrays = {name: values[rows] for name, values in history.arrays.items()}
        solver.history_keeper.restore(batch, arrays, run.tau)
