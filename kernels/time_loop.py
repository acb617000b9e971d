"""The one time loop: many steps of many samples, with no allocation and no Python.

It knows no scheme, term or domain, and so is compiled once.
"""

import math
from typing import NamedTuple

from numba import prange, types

from .fields.named import carve, read, write
from .fields.pointwise import clear, copy
from .fields.sample import Auxiliary, Flow, Sample, Step
from .fields.workspace import Work
from .jit.compiling import Array, Indices, inline, inner, kernel, parallel
from .jit.hooks import Hook, call, is_set
from .jit.references import Pinned, nth
from .jit.team import barrier, take_ticket
from .jit.threads import on_threads
from .ledger import Ledger, enter, is_due
from .random.brownian import refine_path
from .spaces.observation import Record


class Health(NamedTuple):
    """What the loop keeps for each sample. A drift is the largest distance from 1 so far."""

    xi_drift: float
    eta_drift: float
    failed_step: float  # 0 if the sample has not failed.


class Paths(NamedTuple):
    """The Brownian paths of samples with consecutive numbers."""

    seed: int
    first_sample: int
    increments: Array  # (sample, step, motion), or empty to draw them.


class Batch(NamedTuple):
    """Samples that advance together. Each array has them along its first axis."""

    fields: Array
    numbers: Array
    health: Array
    ledger: Array
    series: Array  # (sample, record, column)


class Job(NamedTuple):
    """A batch, and what to do with it."""

    batch: Batch
    paths: Paths
    tau: float
    start: Hook  # (work, sample, step, has_pressure)
    step: Hook  # (work, sample, step)
    record: Hook  # (work, sample, energy residual, row)
    audit: Hook  # (work, u, step, rates), or empty to keep no ledger.
    record_steps: Indices
    has_pressure: int
    queue: Indices  # Element 0 is the next sample that no thread has taken.


class Thread(NamedTuple):
    """The memory of one thread. In a team of several, team i takes sample i."""

    work: Work
    tree: Array
    numbers: Array
    ledger: Array
    row: Array


@inline
def _step(job: Job, thread: Thread, i: int, n: int, fresh: bool) -> Step:
    paths, tau = job.paths, job.tau
    if len(paths.increments):
        return Step(n, n * tau, (n + 1) * tau, tau, paths.increments[i, n])
    refine_path(paths.seed, paths.first_sample + i, tau, n, fresh, thread.tree)
    return Step(n, n * tau, (n + 1) * tau, tau, thread.tree[-1, n & 1])


@inline
def _copy_row(source: Array, target: Array) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@inline
def _take_step(job: Job, thread: Thread, sample: Sample, step: Step) -> None:
    work, u = thread.work, carve(Flow, sample.fields).u
    audited = is_set(job.audit) and is_due(thread.ledger)
    if audited:
        copy(work.team, u, work.before)
    call(job.step, work, sample, step)
    if audited:
        call(job.audit, work, u, step, thread.row)
    enter(thread.ledger, step.tau, audited, thread.row)


@inner
def _advance_sample(job: Job, thread: Thread, i: int, start: int, stop: int) -> None:
    """A sample that turns non-finite stops there, with the step in its health."""
    batch, work, record_steps = job.batch, thread.work, job.record_steps
    sample = Sample(batch.fields[i], thread.numbers)
    _copy_row(batch.numbers[i], sample.numbers)
    _copy_row(batch.ledger[i], thread.ledger)
    xi_drift, eta_drift, failed = read(Health, batch.health[i])
    barrier(work.team)
    if start == 0:
        call(job.start, work, sample, Step(0, 0.0, 0.0, job.tau, thread.row), job.has_pressure != 0)
    record = 0
    while record < len(record_steps) and record_steps[record] < start:
        record += 1

    n = start
    while not failed:
        xi, eta = read(Auxiliary, sample.numbers)
        finite = math.isfinite(xi + eta)
        if finite and record < len(record_steps) and record_steps[record] == n:
            call(job.record, work, sample, read(Ledger, thread.ledger).residual, thread.row)
            measured = read(Record, thread.row)
            finite = math.isfinite(measured.energy + measured.enstrophy)
            if finite:
                _copy_row(thread.row, batch.series[i, record])
            record += 1
        if not finite:
            failed = max(n, 1)
            for buffer in (work.scratch, work.term, work.forcing, work.noise, work.spare):
                clear(work.team, buffer)  # So that no NaN in the padding outlives the sample.
            break
        xi_drift, eta_drift = max(xi_drift, abs(xi - 1)), max(eta_drift, abs(eta - 1))
        if n == stop:
            break
        _take_step(job, thread, sample, _step(job, thread, i, n, n == start))
        n += 1

    _copy_row(sample.numbers, batch.numbers[i])
    _copy_row(thread.ledger, batch.ledger[i])
    write(batch.health[i], Health(xi_drift, eta_drift, failed))


@kernel
def _advance_on(index: int, job: Job, threads: Thread, start: int, stop: int) -> None:
    thread = nth(threads, index)
    if thread.work.team.size > 1:
        _advance_sample(job, thread, index // thread.work.team.size, start, stop)
        return
    i = take_ticket(job.queue)
    while i < len(job.batch.fields):
        _advance_sample(job, thread, i, start, stop)
        i = take_ticket(job.queue)


@parallel
def _advance_on_all(count: int, job: Job, threads: Thread, start: int, stop: int) -> None:
    for index in prange(count):
        _advance_on(types.int64(index), job, threads, start, stop)


def advance(job: Pinned, threads: Pinned, start: int, stop: int) -> None:
    """Advance a job from step `start` to `stop`. Any threads and teams give the same bits."""
    job.queue[:] = 0
    parallel_loop = _advance_on_all if threads.work.team.size == 1 else None
    on_threads(len(threads.records), _advance_on, parallel_loop, job, threads, start, stop)
