"""What the benchmarks share. Contenders take turns, and each keeps its best time."""

import itertools
import os
import time

import numba
import numpy as np

import savns_numba as sv
from savns_numba import kernels
from savns_numba.kernels.fields.named import read
from savns_numba.kernels.fields.workspace import aligned
from savns_numba.kernels.simd.tiles import REGISTER
from savns_numba.kernels.simd.vector import fma, lane_sum, splat
from savns_numba.kernels.time_loop import Health, advance
from savns_numba.solver.experiment import Experiment
from savns_numba.solver.members import Members, Solvers
from savns_numba.solver.runs import Run, Sampling
from savns_numba.solver.settings import Method
from savns_numba.solver.solver import Solver
from savns_numba.solver.teams import Teams

TAU = 2.0**-14


def best_of(rounds, *contenders):
    """The least that each function returns, over interleaved rounds after one to warm up."""
    times = [[contender() for contender in contenders] for _ in range(rounds + 1)]
    return np.min(times[1:], axis=0)


def timed(function, count):
    """A contender that gives the seconds of `function` divided by `count`."""

    def contender():
        began = time.perf_counter()
        function()
        return (time.perf_counter() - began) / count

    return contender


def box(modes):
    return sv.preset("vortex", modes=modes, g="2 - cos(u)")


def periodic(modes):
    return sv.preset("shear-layer", modes=modes)


def stepper(problem, steps, samples=1, threads=1, checked=True, restart=False, **method):
    """A function that advances the samples by `steps` more steps of the solver's time loop."""
    solver = Solver(problem, Method(**method))
    run, members = Run(TAU, (), (), checked), Members(Solvers(solver), {}, range(samples))
    experiment = Experiment(problem, solver.method, sampling := Sampling(0), (run,), None)
    batch = members.start(sampling, run, len(experiment.columns))
    job = members.job(experiment, batch, sampling.paths_at(range(samples)), run)
    team, starts = Teams(threads).threads_for(solver, job), itertools.count(0, steps)

    def take_steps():
        start = next(starts)
        batch.ledger[:] *= not restart  # A run's first steps have the most audits.
        advance(job, team, start, start + steps)
        assert not read(Health, batch.health).failed_step.any()

    return take_steps


def step(problem, steps, samples=1, **options):
    """A contender that gives the seconds of one step of one sample, noise included."""
    return timed(stepper(problem, steps, samples, **options), steps * samples)


@numba.njit
def _products(a, b, out, count):
    for _ in range(count):
        np.dot(a, b, out)


def product_unit():
    """A contender: one 40×40×40 product by OpenBLAS's native kernel, with no Python in between."""
    if {"OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"} & os.environ.keys():
        raise SystemExit(
            "unset OPENBLAS_CORETYPE and OPENBLAS_L2_SIZE, which slow the product unit"
        )
    a, b, out = (aligned(np.random.default_rng(0).normal(size=(40, 40))) for _ in range(3))
    return timed(lambda: _products(a, b, out, 8000), 8000)


@numba.njit
def _chains(x, count):
    a = splat(x)
    b = splat(2 * x)
    c = splat(3 * x)
    d = splat(4 * x)
    e = splat(5 * x)
    f = splat(6 * x)
    g = splat(7 * x)
    h = splat(8 * x)
    i = splat(9 * x)
    j = splat(-x)
    k = splat(-2 * x)
    m = splat(-3 * x)
    for _ in range(count):
        a = fma(a, x, x)
        b = fma(b, x, x)
        c = fma(c, x, x)
        d = fma(d, x, x)
        e = fma(e, x, x)
        f = fma(f, x, x)
        if REGISTER == 8:  # Twelve registers either way: enough to hide the latency, and no spills.
            g = fma(g, x, x)
            h = fma(h, x, x)
            i = fma(i, x, x)
            j = fma(j, x, x)
            k = fma(k, x, x)
            m = fma(m, x, x)
    return lane_sum(a + b + c + d + e + f + g + h + i + j + k + m)


def peak_flop():
    """A contender: the seconds of one flop, in independent fused multiply-adds on registers."""
    return timed(lambda: _chains(0.25, 10**7), 10**7 * 16 * (12 if REGISTER == 8 else 6))


@numba.njit
def _chorin(grid, scratch, u, c, noise, increments, viscosity):
    for n in range(increments.shape[1]):
        kernels.convection(grid, u, u, c, scratch)
        kernels.noise_term(grid, u, increments[:, n], n * TAU, noise, scratch)
        kernels.combine((1, 1, -TAU), (u, noise, c), u)
        kernels.solve_helmholtz(grid, u, TAU * viscosity, u, scratch)
        kernels.project(grid, u, u, scratch)


def public_step(problem, steps):
    """A contender: a step of Chorin's method from the public kernels, in a user's compiled loop."""
    grid = kernels.make_grid(problem)
    u = grid.start.copy()
    buffers = kernels.make_scratch(grid), u, np.zeros_like(u), np.zeros_like(u)

    def run():
        increments = kernels.brownian_increments(0, TAU, (1, steps, grid.motions))
        _chorin(grid, *buffers, increments, problem.viscosity)

    return timed(run, steps)


_FIELDS = aligned(np.random.default_rng(0).normal(size=(24, 40, 40)))


@numba.njit
def _reference(fields):
    for i in range(120):
        a, b, out = fields[i % 8], fields[8 + i % 7], fields[16 + i % 5]
        np.dot(a, b, out)
        flat, other = out.ravel(), fields[21 + i % 3].ravel()
        for j in range(flat.size):
            other[j] = 0.5 * other[j] + flat[j]


def reference_work():
    """Products and passes over memory, mixed as in a step, from code that is not under test."""
    _reference(_FIELDS)
