"""Benchmarks for regressions: each kernel, the whole steps and start-up."""

import numba
import numpy as np
import pytest
from ratios import CLOCK
from scaling import FIRST_STEP, measure
from threadpoolctl import threadpool_limits
from timing import box, periodic, stepper

import savns_numba as sv
from savns_numba import kernels

LIBRARIES = "import numba, scipy.linalg, xarray"
SAMPLES = 4
KERNELS = {
    "convection": lambda grid, u: kernels.convection(grid, u, u),
    "noise_term": lambda grid, u: kernels.noise_term(grid, u, np.ones((SAMPLES, 16)), 0.0),
    "inner_product": lambda grid, u: kernels.inner_product(grid, u, u),
    "solve_helmholtz": lambda grid, u: kernels.solve_helmholtz(grid, u, 0.01),
    "solve_poisson": kernels.solve_poisson,
    "project": kernels.project,
}


@pytest.fixture(autouse=True)
def one_thread():
    numba.set_num_threads(1)
    with threadpool_limits(1, "blas"):
        yield


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("domain", [sv.Box(40), sv.Periodic(128)], ids=["box", "periodic"])
def test_kernel(relative, name, domain):
    grid = kernels.make_grid(domain, sv.SineNoise(), "2 - cos(u)")
    u = np.random.default_rng(0).normal(size=(SAMPLES, 2, *domain.modes))
    assert np.isfinite(relative(KERNELS[name], grid, u)).all()


def test_solve_auxiliary(relative):
    matrix, right = np.tile([[2.0, 1], [1, 2]], (100_000, 1, 1)), np.full((100_000, 2), 3.0)
    assert (relative(kernels.solve_auxiliary, matrix, right) == 1).all()


def test_brownian_increments(relative):
    increments = relative(kernels.brownian_increments, 0, 0.01, (SAMPLES, 1000, 16), 0, 0)
    assert increments.var() == pytest.approx(0.01, rel=0.02)


STEPS = {
    "box-tav": (box(40), 40, "tav"),
    "box-bdf2": (box(40), 30, "bdf2"),
    "periodic-tav": (periodic(128), 20, "tav"),
    "periodic-bdf2": (periodic(128), 15, "bdf2"),
    "periodic-rk4": (periodic(128), 8, "rk4"),
    "channel-bdf2": (sv.preset("rayleigh-benard"), 10, "bdf2"),
}


@pytest.mark.parametrize("name", STEPS)
def test_steps(relative, name):
    problem, steps, scheme = STEPS[name]
    relative(
        stepper(problem, steps, checked=False, scheme=scheme)
    )  # It asserts that no sample fails.


@pytest.mark.benchmark(timer=CLOCK)
def test_start_up(benchmark):
    """Beside a process that only imports the libraries."""

    def turn():
        ours, theirs = (
            min(measure("-c", code)[0] for _ in range(2)) for code in (FIRST_STEP, LIBRARIES)
        )
        CLOCK.now += ours / theirs

    measure("-c", FIRST_STEP)  # It asserts that the first step is reached.
    benchmark.pedantic(turn, rounds=5)
