"""The one time loop: many steps of many samples, with no allocation and no Python."""

import math
from typing import Any, NamedTuple

from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic

from .fields.inner_products import dot
from .fields.pointwise import clear
from .fields.workspace import Pool, Work, take_work
from .jit.compiling import Array, Indices, inner, kernel, parallel
from .jit.team import barrier, take_ticket
from .random.brownian import refine_path
from .schemes.tav import bdf2_step, tav_step
from .spaces.operators import Space, curl
from .terms.equation import (
    BDF2,
    ETA,
    ETA_DRIFT,
    FAILED_STEP,
    OLD_XI,
    XI,
    XI_DRIFT,
    Auxiliary,
    Model,
    U,
)
from .terms.noise import Draw

SERIES = ("energy", "enstrophy", "xi", "eta")
"""The first columns of `Batch.series`. Both velocity components at each probe follow."""


class Batch(NamedTuple):
    """Samples with consecutive numbers that advance together."""

    seed: int
    first_sample: int
    states: Array  # (sample, slot, field)
    scalars: Array
    series: Array  # (sample, record, column)
    record_steps: Indices
    probes: Array  # Scalar fields whose product with u is its value at a point.
    increments: Array  # (sample, step, mode), or empty to draw them.


class Crew(NamedTuple):
    """The threads that advance a batch, and their scratch."""

    team_size: int  # With more than one, team i takes sample i.
    queue: Indices  # Element 0 is the next sample that no thread has taken.
    pool: Pool
    trees: Array  # By thread.
    factors: Array  # By thread.


@inner
def _record(
    space: Space, work: Work, batch: Batch, state: Array, now: Auxiliary, row: Array
) -> bool:
    """Write ½∫|u|², ½∫ω², ξ, η and the probes to `row`, unless the flow is no longer finite."""
    u, vorticity = state[U : U + 2], work.fields[0]
    curl(space, work, u, vorticity)
    energy, enstrophy = dot(work, u, u) / 2, dot(work, vorticity, vorticity) / 2
    if not math.isfinite(energy + enstrophy):
        return False
    row[0], row[1], row[2], row[3] = energy, enstrophy, now.xi, now.eta
    for j in range(2 * len(batch.probes)):
        row[4 + j] = dot(work, batch.probes[j // 2], u[j % 2])
    return True


@kernel
def advance_share(
    space: Space, model: Model, batch: Batch, crew: Crew, thread: int, start: int, stop: int
) -> None:
    """One thread's share of advancing a batch from step `start` to `stop`.

    A sample that turns non-finite stops there, with the step in its FAILED_STEP.
    """
    size = crew.team_size
    work = take_work(crew.pool, thread // size, thread % size, size)
    tree, factors = crew.trees[thread], crew.factors[thread]
    i = thread // size if size > 1 else take_ticket(crew.queue)
    while i < len(batch.states):
        state, scalars = batch.states[i], batch.scalars[i]
        now = Auxiliary(scalars[XI], scalars[ETA], scalars[OLD_XI])
        xi_drift, eta_drift, failed = scalars[XI_DRIFT], scalars[ETA_DRIFT], scalars[FAILED_STEP]
        barrier(work.team)
        record = 0
        while record < len(batch.record_steps) and batch.record_steps[record] < start:
            record += 1

        n = start
        while not failed:
            finite = math.isfinite(now.xi + now.eta)
            if finite and record < len(batch.record_steps) and batch.record_steps[record] == n:
                finite = _record(space, work, batch, state, now, batch.series[i, record])
                record += 1
            if not finite:
                failed = max(n, 1)
                clear(work.team, work.fields)  # So that no NaN in the padding outlives the sample.
                clear(work.team, work.spare)
                break
            xi_drift, eta_drift = max(xi_drift, abs(now.xi - 1)), max(eta_drift, abs(now.eta - 1))
            if n == stop:
                break

            if len(batch.increments):
                draw = Draw(batch.increments[i, n], factors)
            else:
                refine_path(batch.seed, batch.first_sample + i, model.tau, n, n == start, tree)
                draw = Draw(tree[-1, n & 1], factors)
            if model.scheme == BDF2:
                now = bdf2_step(space, work, model, state, now, draw, n)
            else:
                now = tav_step(space, work, model, state, now, draw, n)
            n += 1

        scalars[XI], scalars[ETA], scalars[OLD_XI] = now
        scalars[XI_DRIFT], scalars[ETA_DRIFT], scalars[FAILED_STEP] = xi_drift, eta_drift, failed
        i = len(batch.states) if size > 1 else take_ticket(crew.queue)


@intrinsic
def by_reference(typing: Any, value: Any) -> Any:
    """A pointer to a copy on the stack. `prange` cannot pass nested tuples to its threads."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.data_model_manager[value].as_data(builder, args[0])
        return cgutils.alloca_once_value(builder, data)

    return types.CPointer(value)(value), generate


@parallel
def advance(
    space: Space, model: Model, batch: Batch, crew: Crew, threads: int, start: int, stop: int
) -> None:
    """Advance a batch on numba's threads, each of which takes the next sample when it is free."""
    shared = by_reference((space, model, batch, crew))
    for thread in prange(threads):
        arguments = shared[0]
        advance_share(
            arguments[0], arguments[1], arguments[2], arguments[3], types.int64(thread), start, stop
        )
