"""What the manual's Crank-Nicolson scheme costs, beside the same with array expressions and `bdf2`.

python bench/own_scheme.py

Each scheme is compiled in a new process: first with no cache of our kernels, and then with one.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings

import numba
import numpy as np
from overheads import best_of

import savns_numba as sv
from savns_numba import kernels

STEPS, SAMPLES, T_END = 512, 64, 0.2


@numba.njit(nogil=True)
def as_in_the_manual(grid, u, increments, tau):
    scratch, zeros = kernels.make_scratch(grid), np.zeros_like
    c, old_c, noise, w, grad_p = zeros(u), zeros(u), zeros(u), zeros(u), zeros(u)
    for n in range(increments.shape[1]):
        c, old_c, lag = old_c, c, tau / 4 * (n > 0)
        kernels.convection(grid, u, u, c, scratch)
        kernels.noise_term(grid, u, increments[:, n], n * tau, noise, scratch)
        kernels.project(grid, noise, noise, scratch)
        kernels.combine((1, 0.5, -tau / 2 - lag, lag, -tau / 2), (u, noise, c, old_c, grad_p), w)
        kernels.solve_helmholtz(grid, w, tau / 2 * grid.viscosity, w, scratch)
        kernels.combine((2, -1), (w, u), w)
        kernels.project(grid, w, u, scratch)
        kernels.combine((1, 1 / tau, -1 / tau), (grad_p, w, u), grad_p)
    return u


@numba.njit
def with_expressions(grid, u, increments, tau):
    scratch, zeros = kernels.make_scratch(grid), np.zeros_like
    c, old_c, noise, w, grad_p = zeros(u), zeros(u), zeros(u), zeros(u), zeros(u)
    for n in range(increments.shape[1]):
        kernels.convection(grid, u, u, c, scratch)
        if n == 0:
            old_c[:] = c
        kernels.noise_term(grid, u, increments[:, n], n * tau, noise, scratch)
        kernels.project(grid, noise, noise, scratch)
        w[:] = u + 0.5 * (noise - tau * (1.5 * c - 0.5 * old_c + grad_p))
        kernels.solve_helmholtz(grid, w, tau / 2 * grid.viscosity, w, scratch)
        w[:] = 2 * w - u
        kernels.project(grid, w, u, scratch)
        grad_p += (w - u) / tau
        old_c[:] = c
    return u


SCHEMES = {scheme.__name__: scheme for scheme in (as_in_the_manual, with_expressions)}


def contenders(steps):
    problem, tau = sv.preset("vortex", g="2 - cos(u)", modes=24), T_END / STEPS
    grid = kernels.make_grid(problem, samples=SAMPLES)
    increments = kernels.brownian_increments(0, tau, (SAMPLES, steps, grid.motions))
    run = {"tau": tau, "t_end": steps * tau, "samples": SAMPLES, "threads": 1}
    return {"bdf2": lambda: sv.simulate(problem, scheme="bdf2", **run)} | {
        name: lambda scheme=scheme: scheme(grid, grid.start.copy(), increments, tau)
        for name, scheme in SCHEMES.items()
    }


def compile_seconds(name):
    """The first call of a scheme, once a run of `tav` has compiled what the solver shares."""
    sv.Ensemble(sv.preset("vortex", g="2 - cos(u)", modes=24), tau=1).velocity  # noqa: B018
    run, began = contenders(1)[name], time.process_time()
    run()
    return time.process_time() - began


def main():
    runs = contenders(STEPS)
    np.testing.assert_allclose(*(runs[name]() for name in SCHEMES), atol=1e-12)
    seconds = dict(zip(runs, best_of(5, *runs.values()), strict=True))
    for name in SCHEMES:
        with tempfile.TemporaryDirectory() as cache:
            command, own = (sys.executable, __file__, name), os.environ | {"NUMBA_CACHE_DIR": cache}
            cold, warm = (float(subprocess.check_output(command, env=own)) for _ in range(2))
        print(
            f"{name}: {seconds[name] / seconds['bdf2']:.2f} steps of bdf2; compiles in "
            f"{cold:.1f} s, and in {warm:.1f} s once our kernels are cached"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)
    if sys.argv[1:]:
        print(compile_seconds(sys.argv[1]))
    else:
        main()
