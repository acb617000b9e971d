"""Benchmarks for regressions: each kernel, the whole steps and start-up."""

import numba
import numpy as np
import pytest
from scaling import FIRST_STEP, measure
from timing import box, periodic, stepper

import savns_numba as sv
from savns_numba import kernels

# On a shared machine the best time repeats only if it is taken from many short rounds on one
# thread, over several seconds.
pytestmark = pytest.mark.benchmark(max_time=5)

SAMPLES = 4
KERNELS = {
    "convection": lambda grid, u: kernels.convection(grid, u, u),
    "noise_term": lambda grid, u: kernels.noise_term(grid, u, np.ones((SAMPLES, 16)), 0.0),
    "inner_product": lambda grid, u: kernels.inner_product(grid, u, u),
    "solve_helmholtz": lambda grid, u: kernels.solve_helmholtz(grid, u, 0.01),
    "solve_poisson": kernels.solve_poisson,
    "project": kernels.project,
}


def warm(benchmark, function, *arguments):
    numba.set_num_threads(1)
    function(*arguments)
    return benchmark(function, *arguments)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("domain", [sv.Box(40), sv.Periodic(128)], ids=["box", "periodic"])
def test_kernel(benchmark, name, domain):
    grid = kernels.make_grid(domain, sv.SineNoise(), "2 - cos(u)")
    u = np.random.default_rng(0).normal(size=(SAMPLES, 2, *domain.modes))
    assert np.isfinite(warm(benchmark, KERNELS[name], grid, u)).all()


def test_solve_auxiliary(benchmark):
    matrix, right = np.tile([[2.0, 1], [1, 2]], (100_000, 1, 1)), np.full((100_000, 2), 3.0)
    assert (warm(benchmark, kernels.solve_auxiliary, matrix, right) == 1).all()


def test_brownian_increments(benchmark):
    increments = warm(benchmark, kernels.brownian_increments, 0, 0.01, (SAMPLES, 1000, 16), 0, 0)
    assert increments.var() == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("problem", [box(40), periodic(128)], ids=["box", "periodic"])
def test_ten_steps(benchmark, problem, scheme):
    warm(benchmark, stepper(problem, 10, scheme=scheme))  # It asserts that no sample fails.


def test_start_up(benchmark):
    measure("-c", FIRST_STEP)  # It asserts that the first step is reached.
    benchmark.pedantic(measure, ("-c", FIRST_STEP), rounds=10)
