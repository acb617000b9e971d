"""The one time loop: many steps of many samples, with no allocation and no Python.

It knows no scheme, term or domain, and so is compiled once.
"""

import math
from typing import NamedTuple

from numba import prange, types

from .fields.arithmetic import clear, combine, copy
from .fields.named import field_views, read, write
from .fields.sample import FINEST_LEVEL, Auxiliary, Flow, Sample, Step, StepControl, instant
from .fields.workspace import Work
from .jit.compiling import Array, Indices, inline, inner, kernel, parallel
from .jit.hooks import Hook, call, is_set
from .jit.references import StructList, StructRef, nth
from .jit.team import barrier, take_ticket
from .jit.threads import exchange_claim, on_threads
from .monitors.energy_budget import EnergyBudget
from .monitors.ledger import enter_step, is_due
from .random.source import NoiseBuffers, NoiseSource, draw_step


class Health(NamedTuple):
    """What the loop keeps for each sample. A drift is the largest distance from 1 so far."""

    xi_drift: float
    eta_drift: float
    failed_step: float  # 0 if the sample has not failed.
    steps_taken: float


class Batch(NamedTuple):
    """Samples that advance together. Each array has them along its first axis."""

    fields: Array
    numbers: Array
    health: Array  # A row of `Health`.
    ledger: Array  # See `monitors/ledger.py`.
    series: Array  # (sample, record, column)
    integrals: Array  # Of the fields `Job.averaged_slots` over time, or with no fields.
    block_sums: Array  # (sample, block, number): see `monitors/averages.py`. It may be empty,
    time_moments: Array  # and so may these fields of the same averages.
    pressure_sum: Array  # In float32 it takes over `p_integral` after each step. Else no fields.
    colours: Array  # The z of each Brownian motion if a noise is coloured, and else no columns.
    particles: Array  # (sample, x or y or u or v, particle)
    started: Indices  # Whether the scheme has completed the state.


class Kernels(NamedTuple):
    """The hooks that advance and measure the samples of one equation."""

    prepare: Hook  # (work) fills what follows from the sample's `work.parameters`.
    start: Hook  # (work, sample, step, has_pressure)
    step: Hook  # (work, sample, step)
    finish: Hook  # (work, sample, step)
    diagnostic_pressure: Hook  # (work, fields, step)
    budget: Hook  # (work, fields, step, rates), or empty to keep no ledger.
    monitor: Hook  # (work, sample, step, rates, ledger)
    record: Hook = Hook()  # (work, sample, time, the ledger's totals, row)
    average: Hook = Hook()  # (work, fields, step, its number, block sums, moments)


class Job(NamedTuple):
    """A batch, and what to do with it."""

    batch: Batch
    kernels: StructList[Kernels]  # One for each equation among the samples,
    kernels_of: Indices  # and the place in that list of each sample's.
    noise: NoiseSource
    tau: float
    origin: int  # The run's step 0 is this step of the clock and of the paths.
    adapts: int  # Whether a step may be split, as the sample's `StepControl` asks.
    shift: Hook  # (sample, index, τ, (increments, areas), out), or empty for the paths as drawn.
    colour: Hook  # (level, (increments, areas), z, out), or empty if all noise is white.
    lay_out: Hook  # (work) fills `work.parameters` for `work.sample`.
    integrates_pressure: int
    columns: int  # How many columns of the series the kernels fill. Python fills the others.
    record_steps: Indices
    averaged: tuple[int, int]  # The steps between which fields are integrated over time,
    averaged_slots: Indices  # and the places of those in a sample's state.
    has_pressure: int
    defers_finish: int  # If so, only a call that takes no step runs `Kernels.finish`.
    queue: Indices  # Element 0 is the next sample that no thread has taken.


class Thread(NamedTuple):
    """The memory of one thread. In a team of several, team i takes sample i."""

    work: Work
    noise: NoiseBuffers
    numbers: Array
    ledger: Array
    colours: Array
    row: Array


@inline
def _step_at(job: Job, thread: Thread, n: int) -> Step:
    """A step at the time of step n, whose increments must not be read."""
    time = (job.origin + n) * job.tau
    return Step(0, time, time, job.tau, thread.noise.areas[0], thread.noise.areas[0])


@inline
def _step(job: Job, thread: Thread, i: int, index: int, level: int) -> Step:
    """Draw the step of this index on the clock, among those of τ halved `level` times."""
    tau, buffers = job.tau / (1 << level), thread.noise
    increments, areas = draw_step(job.noise, buffers, i, index, tau)
    if is_set(job.shift):
        call(job.shift, i, index, tau, (increments, areas), buffers.picked)
        increments, areas = buffers.picked[0], buffers.picked[1]
    if is_set(job.colour):
        white = increments, areas if job.noise.area_levels >= 0 else areas[:0]
        call(job.colour, level, white, thread.colours, buffers.picked)
        increments, areas = buffers.picked[0], buffers.picked[1]
    return Step(level, index * tau, (index + 1) * tau, tau, increments, areas)


@inner
def _wipe(work: Work) -> None:
    """Clear the scratch, so that no NaN in its padding outlives a sample that has failed."""
    for stack in (work.scratch, work.term, work.forcing, work.noise, work.transport_noise):
        clear(work.team, stack)
    for stack in (work.velocity, work.advecting, work.product, work.spare):
        clear(work.team, stack)
    for stack in (work.steady, work.tracers, work.tracer_errors, work.walls):
        clear(work.team, stack)
    for stack in (work.on_grid, work.grid_spare):
        clear(work.team, stack)
    for field in (work.pressure, work.vorticity, work.temporary):
        clear(work.team, field)


@inline
def _copy_row(source: Array, target: Array) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@inline
def _take_step(
    job: Job, kernels: Kernels, thread: Thread, sample: Sample, step: Step, last: bool
) -> None:
    work, flow = thread.work, field_views(Flow, sample.fields)
    checked = is_set(kernels.budget) and is_due(thread.ledger)
    needs_pressure = is_set(kernels.diagnostic_pressure) and (last or job.integrates_pressure != 0)
    if checked or needs_pressure:
        copy(work.team, flow.u, work.before)
    call(kernels.step, work, sample, step)
    if needs_pressure:
        call(kernels.diagnostic_pressure, work, sample.fields, step)
        if job.integrates_pressure:
            combine(
                work.team, 1.0, flow.p_integral, step.tau, flow.diagnostic_pressure, flow.p_integral
            )
    if checked:
        call(kernels.budget, work, sample.fields, step, thread.row)
        call(kernels.monitor, work, sample, step, thread.row, thread.ledger)
    enter_step(thread.ledger, step.tau, checked, thread.row)


@inline
def _integrate(job: Job, thread: Thread, sample: Sample, i: int, n: int, weight: float) -> None:
    if job.averaged[0] <= n < job.averaged[1]:
        integrals = job.batch.integrals[i]
        for k in range(len(integrals)):
            field = sample.fields[job.averaged_slots[k]]
            combine(thread.work.team, 1.0, integrals[k], weight, field, integrals[k])


@inline
def _cross(job: Job, thread: Thread, sample: Sample, i: int, n: int, stop: int) -> int:
    """Go from step n to n + 1, whole or in dyadic parts, and return how many steps that took."""
    finest = FINEST_LEVEL * job.adapts
    done = steps = 0
    while done < 1 << finest and math.isfinite(read(Auxiliary, sample.numbers).xi):
        level = int(read(StepControl, sample.numbers).level) if job.adapts else 0
        while done % (1 << (finest - level)):  # A step starts at a multiple of its size.
            level += 1
        index = ((job.origin + n) << level) + (done >> (finest - level))
        step = _step(job, thread, i, index, level)
        _integrate(job, thread, sample, i, n, step.tau / 2)
        _take_step(job, job.kernels[job.kernels_of[i]], thread, sample, step, n + 1 == stop)
        _integrate(job, thread, sample, i, n, step.tau / 2)
        if job.batch.pressure_sum.size:
            total, part = job.batch.pressure_sum[i, 0], field_views(Flow, sample.fields).p_integral
            combine(thread.work.team, 1.0, total, 1.0, part, total)
            clear(thread.work.team, part)
        done, steps = done + (1 << (finest - level)), steps + 1
    return steps


@inline
def _start(job: Job, kernels: Kernels, work: Work, sample: Sample, now: Step) -> None:
    """Let the scheme complete a new state. A given pressure includes the diagnostic one."""
    if is_set(kernels.diagnostic_pressure):
        flow = field_views(Flow, sample.fields)
        call(kernels.diagnostic_pressure, work, sample.fields, instant(now, now.time))
        if job.has_pressure:
            combine(work.team, 1.0, flow.p, -1.0, flow.diagnostic_pressure, flow.p)
    call(kernels.start, work, sample, now, job.has_pressure != 0)


@inner
def _advance_sample(job: Job, thread: Thread, i: int, start: int, stop: int) -> None:
    """Advance sample i. If it turns non-finite it stops there, and its `Health` says where."""
    kernels = job.kernels[job.kernels_of[i]]
    batch, work, record_steps = job.batch, thread.work, job.record_steps
    sample = Sample(batch.fields[i], thread.numbers)
    _copy_row(batch.numbers[i], sample.numbers)
    _copy_row(batch.ledger[i], thread.ledger)
    _copy_row(batch.colours[i], thread.colours)
    xi_drift, eta_drift, failed, taken = read(Health, batch.health[i])
    barrier(work.team)
    work.sample[0] = i
    call(job.lay_out, work)
    call(kernels.prepare, work)
    is_new = not batch.started[i]
    if is_new:
        _start(job, kernels, work, sample, _step_at(job, thread, start))
    record = 0
    while record < len(record_steps) and record_steps[record] < start:
        record += 1

    n = start
    while not failed:
        xi, eta = read(Auxiliary, sample.numbers)
        finite = math.isfinite(xi + eta)
        if finite and record < len(record_steps) and record_steps[record] == n:
            time, totals = (job.origin + n) * job.tau, read(EnergyBudget, thread.ledger)
            call(kernels.record, work, sample, time, totals, thread.row)
            finite = math.isfinite(thread.row[0] + thread.row[1])  # The energy and the enstrophy.
            if finite:
                _copy_row(thread.row, batch.series[i, record, : job.columns])
            record += 1
        if not finite:
            failed = max(n, 1)
            _wipe(work)
            break
        if (n > start or is_new) and job.averaged[0] <= n <= job.averaged[1]:
            now, sums = _step_at(job, thread, n), batch.block_sums[i]
            call(kernels.average, work, sample.fields, now, n, sums, batch.time_moments[i])
        xi_drift, eta_drift = max(xi_drift, abs(xi - 1)), max(eta_drift, abs(eta - 1))
        if n == stop:
            if start == stop or not job.defers_finish:
                call(kernels.finish, work, sample, _step_at(job, thread, n))
            break
        taken += _cross(job, thread, sample, i, n, stop)
        n += 1

    barrier(work.team)
    batch.started[i] = 1
    _copy_row(sample.numbers, batch.numbers[i])
    _copy_row(thread.ledger, batch.ledger[i])
    _copy_row(thread.colours, batch.colours[i])
    write(batch.health[i], Health(xi_drift, eta_drift, failed, taken))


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
def _advance_on_all(count: int, job: Job, threads: Thread, start: int, stop: int) -> bool:
    if exchange_claim(1):
        return False
    for index in prange(count):
        _advance_on(types.int64(index), job, threads, start, stop)
    exchange_claim(0)
    return True


def advance(job: StructRef, threads: StructRef, start: int, stop: int) -> None:
    """Advance a job from step `start` to `stop`. Any threads and teams give the same bits."""
    job.structs[0].queue[0] = 0
    parallel_loop = _advance_on_all if threads.structs[0].work.team.size == 1 else None
    on_threads(len(threads.structs), _advance_on, parallel_loop, job, threads, start, stop)
