"""Benchmarks for regressions: each kernel, the whole steps and start-up.

A reported "second" is the time of a reference.
"""

import tempfile
from functools import partial

import numpy as np
import pytest
import xarray as xr
from ratios import Clock, Trial, ratios
from scaling import measure
from timing import box, periodic, stepper

import savns_numba as sv
from savns_numba import kernels
from savns_numba.kernels.fields.workspace import aligned

CLOCK, SAMPLES = Clock(), 2
FIRST_STEP = """
import os, savns_numba.execution.driver as driver
from savns_numba.cli import main
driver.Driver.run = lambda *_: os._exit(0)
main(["run", "--g", "2 - cos(u)", "--quiet"])
"""
COMPILE = """
import numpy as np
from savns_numba import Box, kernels
kernels.convection(kernels.make_grid(Box(16)), *np.ones((2, 1, 2, 16, 16)))
"""
IMPORTS = partial(measure, "-c", "import numba, scipy.linalg, xarray")
DOMAINS = {"box": sv.Box(40), "periodic": sv.Periodic(128)}
KERNELS = {  # The arguments that follow the grid and a field u.
    "convection": lambda u: (u,),
    "noise_term": lambda u: (np.ones((SAMPLES, 16)), 0.0),
    "inner_product": lambda u: (u,),
    "solve_helmholtz": lambda u: (0.01,),
    "solve_poisson": lambda u: (),
    "project": lambda u: (),
    "laplacian": lambda u: (),
    "force": lambda u: (0.0,),
}
STEPS = {
    "box-tav": (box(40), 16, "tav"),
    "box-bdf2": (box(40), 12, "bdf2"),
    "box-stream": (box(40), 3, "stream"),
    "box-stream2": (box(40), 10, "stream2"),
    "periodic-tav": (periodic(128), 8, "tav"),
    "periodic-bdf2": (periodic(128), 6, "bdf2"),
    "periodic-rk4": (periodic(128), 3, "rk4"),
    "padded-rk4": (periodic(130), 3, "rk4"),
    "prime-rk4": (sv.preset("shear-layer", modes=130, g="cos(u)"), 2, "rk4"),
    "smagorinsky-rk4": (sv.preset("shear-layer", closure=sv.Smagorinsky()), 2, "rk4"),
    "channel-bdf2": (sv.preset("rayleigh-benard"), 5, "bdf2"),
    "channel-stream": (sv.preset("rayleigh-benard"), 1, "stream"),
}


def kernel(name, domain):
    grid = kernels.make_grid(domain, sv.SineNoise(), "2 - cos(u)")
    u = aligned(np.random.default_rng(0).normal(size=(SAMPLES, 2, *domain.modes)))
    out = np.zeros(SAMPLES) if name == "inner_product" else aligned(u)
    arguments = grid, u, *KERNELS[name](u), out, kernels.make_scratch(grid)
    return partial(getattr(kernels, name), *arguments)


def auxiliary():
    matrix = np.tile([[2.0, 1], [1, 2]], (4000, 1, 1))
    return partial(kernels.solve_auxiliary, matrix, np.ones((4000, 2)))


def increments():
    return partial(kernels.brownian_increments, 0, 0.01, (SAMPLES, 200, 16), 0, 0)


def start_up():
    return partial(measure, "-c", FIRST_STEP)


def first_run():
    def run():
        with tempfile.TemporaryDirectory() as empty:
            return measure("-c", COMPILE, NUMBA_CACHE_DIR=empty)

    return run


def python_work():
    """Like a short run, it is bound by the interpreter."""
    return xr.Dataset({str(i): ("x", np.zeros(8)) for i in range(100)}).mean()


def short_run():
    problem = sv.preset("vortex")
    return lambda: sv.simulate(problem, tau=1e-3, t_end=1e-3, threads=1).energy.values


TRIALS = {
    f"{place}-{name}": Trial(partial(kernel, name, domain))
    for place, domain in DOMAINS.items()
    for name in KERNELS
}
TRIALS |= {
    f"steps-{name}": Trial(partial(stepper, problem, steps, checked=False, scheme=scheme))
    for name, (problem, steps, scheme) in STEPS.items()
}
TRIALS |= {
    "solve_auxiliary": Trial(auxiliary),
    "brownian_increments": Trial(increments),
    "short-run": Trial(short_run, python_work),
    "start-up": Trial(start_up, IMPORTS, turns=1),
    "first-run": Trial(first_run, IMPORTS, turns=1),
}


@pytest.fixture(scope="module")
def measured(request):
    """The ratios of all the selected benchmarks, which are taken together."""
    names = [i.callspec.params["name"] for i in request.session.items if i.module is request.module]
    return dict(zip(names, ratios([TRIALS[name] for name in names]), strict=True))


@pytest.mark.benchmark(timer=CLOCK)
@pytest.mark.parametrize("name", TRIALS)
def test_speed(benchmark, request, name):
    result = TRIALS[name].make()()  # Steps assert that no sample fails, and return nothing.
    assert result is None or np.isfinite(result).all()
    ratio = 0 if benchmark.disabled else request.getfixturevalue("measured")[name]
    benchmark.pedantic(CLOCK.advance, (ratio,))
