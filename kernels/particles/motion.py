"""The step of a sample's particles, which follows that of its flow.

The scheme keeps the velocity of each of its stages, and the particles take the same Runge-Kutta
rule. Transport noise and a particle's own diffusion join that velocity, and are constant over the
step. With inertia the rule's weights integrate the relaxation exactly, so it may be stiff.
"""

import math
from typing import NamedTuple

import numpy as np

from ..fields.arithmetic import combine, copy, dot, multiply
from ..fields.named import field_views
from ..fields.sample import Flow, Sample, Step, instant
from ..fields.workspace import Work
from ..jit.compiling import Array, Indices, inline, inner
from ..jit.hooks import Hook, call, is_set
from ..jit.team import barrier, my_blocks
from ..monitors.energy_budget import EnergyBudget
from ..random.philox import draw_normals
from ..schemes.stream.sums import MOST_STAGES
from ..simd.lanes import LANES
from ..simd.vector import fma, lane_sum, load, splat, store
from ..spaces.operators import Space, curl, to_nodes, to_velocity
from .stencils import WIDTH, Stencils, locate, mirrored, node_weights

PARTS = "x", "y", "u", "v"
"""The rows of a sample's particles. Only those with inertia use the last two."""

_AT_ONCE = 64  # Short loops over so many particles run faster than one long loop over each.

# `Work.factors` holds the uniform flow, two vectors of draws, the cells and the weights along x of
# `_AT_ONCE` particles, the table of ψ, and then the rows of velocities.
_DRAWS = LANES
_CELLS = _DRAWS + 2 * LANES
_WEIGHTS = _CELLS + 2 * _AT_ONCE
_TABLE = _WEIGHTS + 2 * LANES * _AT_ONCE
_DIFFUSION = -1  # The rows of the random velocities come before those of stage 0.


class StageVelocities(NamedTuple):
    """Where the scratch has the velocity of each stage, and how ψ follows from one."""

    space: Space
    streams: Space
    place: int  # The stages follow two spare fields.
    to_psi: Array  # From ω to the coefficients of the splines.
    mean: Array  # Its product with a component of u is that one's mean.
    periodic_axes: int
    displacement: Hook  # As in `Transport`.


@inline
def _stage(kept: StageVelocities, stage: int) -> int:
    """Where the velocity of a stage begins in `Work.scratch`."""
    return kept.place + 2 + 2 * stage


@inner
def keep_stage(kept: StageVelocities, work: Work, omega: Array, stage: int) -> None:
    """`Equation.keep_stage`."""
    place = _stage(kept, stage)
    to_velocity(kept.streams, work, omega, work.scratch[place : place + 2])


@inner
def keep_start(kept: StageVelocities, work: Work, sample: Sample, step: Step) -> None:
    """Keep the velocity before a step, as the first stage."""
    place = _stage(kept, 0)
    copy(work.team, field_views(Flow, sample.fields).u, work.scratch[place : place + 2])


@inner
def keep_end(kept: StageVelocities, work: Work, sample: Sample, step: Step) -> None:
    """After a step, make the first stage the mean of the velocities before and after it."""
    first = work.scratch[_stage(kept, 0) : _stage(kept, 1)]
    combine(work.team, 0.5, first, 0.5, field_views(Flow, sample.fields).u, first)


@inner
def show_stage(kept: StageVelocities, work: Work, step: Step, stage: int) -> None:
    """Put a stage's ψ in `work.temporary`, and its uniform flow at the start of `work.factors`."""
    u = work.scratch[_stage(kept, stage) : _stage(kept, stage) + 2]
    spare = work.scratch[kept.place : kept.place + 2]
    if is_set(kept.displacement) and step.tau:
        call(kept.displacement, work, u, step, spare)
        combine(work.team, 1.0, u, 1 / step.tau, spare, u)
    for k in range(2):
        work.factors[k] = dot(work, u[k], kept.mean) if k < kept.periodic_axes else 0.0
    curl(kept.space, work, u, spare[0])
    multiply(work.team, kept.to_psi, spare[0], spare[0])
    to_nodes(kept.space, work, spare[0], work.temporary)


def rule_weights(stages: Array, tau: float, response_time: float) -> Array:
    """The weights of one step, from the rows of a Runge-Kutta rule with the result's as the last.

    There is a row for the position at each stage, for the last position and for the last velocity.
    Each has a column for the fluid's velocity at each stage, and then one for the particle's own.
    """
    weights = np.zeros((len(stages) + 1, len(stages)))
    if not response_time:
        weights[:-1, :-1] = tau * stages
        return weights
    from scipy.special import hyp1f1  # Only inertia needs it.

    times, last, z = stages.sum(axis=1), stages[-1], tau / response_time
    memory = hyp1f1(1, 2, -z * times)  # The mean of exp(-zs) up to each time.
    weights[:-1, :-1] = tau * stages * (1 - memory[:, None])
    weights[:-1, -1] = tau * times * memory
    weights[-1, -1] = math.exp(-z)
    # The last two rows are corrected, so that they are exact for a velocity that is a polynomial.
    degrees = np.arange(min(3, len(last)))
    powers = times[:-1] ** degrees[:, None]
    remembered = hyp1f1(1, degrees + 2, -z) / (degrees + 1)  # The mean of sⁿ·exp(-z(1 - s)).
    for row, moments in ((-2, tau * (1 / (degrees + 1) - remembered)), (-1, z * remembered)):
        guess, spread = last * moments[0], powers * np.abs(last)
        weights[row, :-1] = (
            guess + np.linalg.solve(spread @ powers.T, moments - powers @ guess) @ spread
        )
    return weights


class Cloud(NamedTuple):
    """The particles of a batch, and the rule by which they move."""

    states: Array  # (sample, one of `PARTS`, particle)
    stencils: Stencils
    show: Hook  # `show_stage`
    weights: Array  # The `rule_weights` of a step of each level.
    has_one_velocity: int  # Whether all stages read the velocity of the first.
    diffusivity: float
    seed: int
    paths: Indices  # The number of each sample's Brownian path.


def factors_needed(stencils: Stencils, count: int) -> int:
    """How much of `Work.factors` so many particles take."""
    return _TABLE + stencils.sources.size + 2 * (MOST_STAGES + 1) * (count + LANES)


@inline
def _my_particles(cloud: Cloud, work: Work) -> tuple[int, int]:
    """The range of this thread's particles. It begins at a whole vector."""
    count = cloud.states.shape[2]
    first, last = my_blocks(work.team, -(-count // LANES))
    return first * LANES, min(last * LANES, count)


@inline
def _row(cloud: Cloud, stage: int, k: int) -> int:
    """Where `Work.factors` has a component of the velocities at a stage, or of `_DIFFUSION`."""
    length = cloud.states.shape[2] + LANES
    return _TABLE + cloud.stencils.sources.size + (2 * stage + 2 + k) * length


@inner
def _draw_diffusion(cloud: Cloud, work: Work, step: Step) -> None:
    """Each particle's random velocity depends only on the seed, the path and the step."""
    factors, path = work.factors, cloud.paths[work.sample[0]]
    first, last = _my_particles(cloud, work)
    speed = math.sqrt(2 * cloud.diffusivity / step.tau) if step.tau else 0.0
    index = int(step.time / step.tau + 0.5) if speed else 0
    # With this in the counter, steps of other lengths are independent.
    tau_key = int(1e5 * math.log(step.tau)) if speed else 0
    for j in range(_DRAWS, _CELLS):
        factors[j] = 0.0
    for i in range(first, last, LANES):
        if speed:
            key = ~(cloud.seed >> 32) + (path >> 32)
            words = i, index, (index >> 32) + (tau_key << 8), path, cloud.seed, key
            draw_normals(words, factors, _DRAWS)
        for k in range(2):
            draws = load(factors, _DRAWS + k * LANES)
            store(factors, _row(cloud, _DIFFUSION, k) + i, draws * speed)


@inner
def _add_up(cloud: Cloud, work: Work, weights: Array, stages: int, k: int, out: int) -> None:
    """Put a row of the rule's sum over so many stages at a place in `work.factors`."""
    first, last = _my_particles(cloud, work)
    factors, start = work.factors, _row(cloud, 0, k)
    stride = _row(cloud, 1, k) - start
    for i in range(first, last, LANES):
        total = load(factors, start + i) * weights[0]
        for j in range(1, stages):
            total = fma(load(factors, start + j * stride + i), weights[j], total)
        store(factors, out + i, total)


@inner
def _fill_table(cloud: Cloud, work: Work, step: Step, stage: int) -> None:
    """Give each thread its own table of a stage's ψ, with the nodes in order."""
    call(cloud.show, work, step, stage)
    barrier(work.team)
    psi, sources, table = work.temporary.flat, cloud.stencils.sources, work.factors[_TABLE:]
    for a in range(len(sources)):
        line, start = sources[a], a * sources.shape[1]
        for b in range(len(line)):
            table[np.uint64(start + b)] = psi[np.uint64(line[b])]
    barrier(work.team)


@inner
def _interpolate(stencils: Stencils, factors: Array, xs: Array, ys: Array) -> None:
    """Replace the coordinates of up to `_AT_ONCE` particles by the curl of the table's ψ there."""
    x, y, columns = stencils.x, stencils.y, stencils.sources.shape[1]
    cells = factors[_CELLS:_WEIGHTS].view(np.int32)  # As integers, they let the loads begin early.
    cells_x, cells_y = cells[:_AT_ONCE], cells[_AT_ONCE:]
    locate(x, xs, cells_x)
    locate(y, ys, cells_y)
    for j in range(len(xs)):
        values, slopes = node_weights(x, cells_x[j], xs[j])
        store(factors, _WEIGHTS + 2 * LANES * j, values)
        store(factors, _WEIGHTS + 2 * LANES * j + LANES, slopes)
    for i in range(len(xs)):
        corner = x.firsts[np.uint64(cells_x[i])] * columns + y.firsts[np.uint64(cells_y[i])]
        along_x = _WEIGHTS + 2 * LANES * i
        psi = psi_x = splat(0.0)  # At the particle's x, on the stencil's nodes along y.
        for a in range(WIDTH):
            row = load(factors, _TABLE + corner + a * columns)
            psi = fma(row, factors[np.uint64(along_x + a)], psi)
            psi_x = fma(row, factors[np.uint64(along_x + LANES + a)], psi_x)
        values, slopes = node_weights(y, cells_y[i], ys[i])
        xs[i], ys[i] = lane_sum(psi * slopes), -lane_sum(psi_x * values)


@inner
def _find_velocities(cloud: Cloud, work: Work, step: Step, stage: int, weights: Array) -> None:
    """The fluid's velocity at each particle's place in a stage, with its own random one."""
    factors, state, stencils = work.factors, cloud.states[work.sample[0]], cloud.stencils
    if not (stage and cloud.has_one_velocity):
        _fill_table(cloud, work, step, stage)
    us, vs = _row(cloud, stage, 0), _row(cloud, stage, 1)
    first, last = _my_particles(cloud, work)
    for k in range(2):
        out = _row(cloud, stage, k)
        if stage:
            _add_up(cloud, work, weights, stage, k, out)
        places, speeds = state[k, first:last], state[2 + k, first:last]
        axis, row = stencils.y if k else stencils.x, factors[out + first : out + last]
        period = 0.0 if axis.has_walls else axis.length
        origin, inverse_length, weight = axis.origin, 1 / axis.length, weights[-1]
        for p in range(len(row)):  # They are made small now, as `factors` may be in float32.
            z = places[p] - origin + (weight * speeds[p] + row[p] if stage else 0.0)
            row[p] = z - period * np.floor(z * inverse_length)
    for start in range(first, last, _AT_ONCE):
        stop = min(start + _AT_ONCE, last)
        xs, ys = factors[us + start : us + stop], factors[vs + start : vs + stop]
        _interpolate(stencils, factors, xs, ys)
    for c in range(2):
        own, random, uniform = _row(cloud, stage, c), _row(cloud, _DIFFUSION, c), factors[c]
        for i in range(first, last, LANES):
            store(factors, own + i, load(factors, own + i) + load(factors, random + i) + uniform)


@inner
def move(cloud: Cloud, work: Work, sample: Sample, step: Step) -> None:
    """Take the step that the flow has just taken. Walls reflect the particles."""
    weights, state, factors = cloud.weights[step.level], cloud.states[work.sample[0]], work.factors
    stages = len(weights) - 2
    first, last = _my_particles(cloud, work)
    _draw_diffusion(cloud, work, step)
    for stage in range(stages):
        _find_velocities(cloud, work, step, stage, weights[stage])
    # The rows of the random velocities are now free for the rule's last two sums.
    position_sums, velocity_sums = _row(cloud, _DIFFUSION, 0), _row(cloud, _DIFFUSION, 1)
    coasting, decay = weights[-2, -1], weights[-1, -1]  # Both are 0 without inertia.
    for k in range(2):
        axis = cloud.stencils.y if k else cloud.stencils.x
        places, speeds = state[k, first:last], state[2 + k, first:last]
        _add_up(cloud, work, weights[-2], stages, k, position_sums)
        moves = factors[position_sums + first :]
        for i in range(len(places)):
            places[i] += coasting * speeds[i] + moves[i]
        if coasting:
            _add_up(cloud, work, weights[-1], stages, k, velocity_sums)
            for j in range(len(speeds)):
                speeds[j] = decay * speeds[j] + factors[velocity_sums + first + j]
        if axis.has_walls:
            for p in range(len(places)):
                places[p], sign = mirrored(axis, places[p])
                speeds[p] *= sign
    barrier(work.team)


@inner
def give_velocities(cloud: Cloud, work: Work, sample: Sample, step: Step) -> None:
    """Give the fluid's velocity to the particles that have none yet, after `keep_start`."""
    state, (first, last) = cloud.states[work.sample[0]], _my_particles(cloud, work)
    _draw_diffusion(cloud, work, step)
    _find_velocities(cloud, work, step, 0, cloud.weights[0, 0])
    for k in range(2):
        for i in range(first, last):
            if math.isnan(state[2 + k, i]):
                state[2 + k, i] = work.factors[_row(cloud, 0, k) + i]
    barrier(work.team)


class Start(NamedTuple):
    hooks: Hook  # They are called like a step.


@inner
def at_the_start(start: Start, work: Work, sample: Sample, step: Step, has_pressure: bool) -> None:
    """Call some hooks with a step of no length, in the place of `Scheme.start`."""
    call(start.hooks, work, sample, instant(step, step.time))


class Record(NamedTuple):
    states: Array  # As in `Cloud`.
    parts: int  # How many of the `PARTS` are recorded,
    column: int  # from this column on.


@inner
def record(
    what: Record, work: Work, sample: Sample, time: float, totals: EnergyBudget, row: Array
) -> None:
    """Copy the particles into a row of the series."""
    state = what.states[work.sample[0]].flat
    for j in range(what.parts * what.states.shape[2]):
        row[what.column + j] = state[j]
    barrier(work.team)
