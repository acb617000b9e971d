"""One step against OpenBLAS, the NumPy twin and exponax, all on one core, in about two minutes.

    python bench/compare.py

exponax needs the extra `peers`.
"""

import os
import sys
import warnings
from pathlib import Path

if hasattr(os, "sched_setaffinity"):  # Before any library starts its threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu"}
for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(_name, None)
sys.path.append(str(Path(__file__).parents[1] / "tests"))

from unittest import mock

import numpy as np
import twins
from timing import TAU, best_of, box, peak_flop, periodic, product_unit, step, timed

from savns_numba.kernels.spaces import field_ops
from savns_numba.kernels.spaces.periodic import fft

PRODUCTS = 26  # One-dimensional products in a box step. Symmetry leaves each n³ flop.


def numpy_twin(modes, samples, steps):
    twin, rng = twins.BoxTwin(box(modes).domain), np.random.default_rng(0)
    u = twin.project(twin.helmholtz(rng.normal(size=(samples, 2, modes, modes)), 0.01))

    def run():
        state = u, 0 * u[:, :1], 1.0, 1.0
        for _ in range(steps):
            beta = np.sqrt(TAU) * rng.normal(size=(samples, 1, 4, 4))
            state, _ = twins.tav_step(
                twin, state, (2 - np.cos(state[0])) * twin.sines(beta, 1), TAU, 1.0
            )

    return timed(run, samples * steps)


def exponax_step(modes, steps, samples=2):
    """Its first-order step without noise, kept in Fourier space, which is its fastest."""
    import exponax
    import jax

    stepper = exponax.stepper.NavierStokesVorticity(2, 1.0, modes, TAU, diffusivity=1e-4, order=1)
    start = jax.numpy.fft.rfft2(np.random.default_rng(0).normal(size=(samples, 1, modes, modes)))
    assert start.dtype == np.complex128

    def path(spectrum):
        return jax.lax.fori_loop(0, steps, lambda _, now: stepper.step_fourier(now), spectrum)

    run = jax.jit(lambda spectra: jax.lax.map(path, spectra))
    return timed(lambda: run(start).block_until_ready(), samples * steps)


def step_with_rocket_fft(problem, steps):
    with (
        mock.patch.object(fft, "radices", lambda n: []),
        mock.patch.object(field_ops, "_kept_tables", field_ops.GridTables),  # Those have our plan.
    ):
        return step(problem, steps)


def compare_box():
    print("box, g = 2 - cos(u)     step    NumPy twin   ratio   share of FMA peak")
    for modes, steps, rounds in ((40, 600, 60), (128, 40, 20), (256, 8, 10)):
        batches = [numpy_twin(modes, samples, max(2, steps // (8 * samples))) for samples in (1, 8)]
        ours, unit, flop, *twin = best_of(
            rounds, step(box(modes), steps), product_unit(), peak_flop(), *batches
        )
        print(
            f"  {modes:3} modes {ours * 1e6:13.1f} us"
            f" {min(twin) * 1e6:9.0f} us {min(twin) / ours:7.1f}"
            f"   {PRODUCTS * modes**3 * flop / ours:.0%} of {1e-9 / flop:.1f} GFLOP/s"
            + (f"; {ours / unit:.1f} product units of {unit * 1e6:.2f} us" if modes == 40 else "")
        )


def compare_periodic():
    print("periodic, with noise    step       exponax   ratio   with rocket-fft alone")
    for modes, steps in ((64, 1200), (128, 320), (256, 80), (512, 24)):
        problem = periodic(modes)
        ours, peer, library = best_of(
            30,
            step(problem, steps),
            exponax_step(modes, steps // 4),
            step_with_rocket_fft(problem, steps // 2),
        )
        print(
            f"  {modes:3} modes {ours * 1e6:13.1f} us {peer * 1e6:9.0f} us {peer / ours:7.1f}"
            f"   {library / ours:.2f} times as long"
        )


if __name__ == "__main__":
    compare_box()
    warnings.filterwarnings("ignore", "the initial field")  # 64 modes cut a little off it.
    try:
        compare_periodic()
    except ModuleNotFoundError as error:
        sys.exit(f"{error}; install the peers with: pip install '.[peers]'")
