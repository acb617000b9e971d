"""What a gradient costs on one core, with its forward run. Contenders take turns.

python bench/derivatives.py cost | long | exponax      the last needs the extra `peers`
"""

import os
import sys

if hasattr(os, "sched_setaffinity"):  # Before any library starts its threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu"}

import dataclasses
import tracemalloc
import warnings
from functools import partial

import numpy as np
from timing import best_of, timed

import savns_numba as sv
from savns_numba.derivatives import recording

NOISY = sv.preset("shear-layer", modes=128)
SHEAR = dataclasses.replace(NOISY, noise=None)
FLOWS = {
    "shear layer, 128²": (SHEAR, 0.002),
    "the same with noise": (NOISY, 0.002),
    "the same by its viscosity": (
        dataclasses.replace(SHEAR, viscosity="1/Re", parameters={"Re": 1e4}),
        0.002,
    ),
    "Smagorinsky": (dataclasses.replace(SHEAR, closure=sv.Smagorinsky(0.17)), 0.002),
    "cavity, 64²": (sv.Problem(sv.Box(64, lid="16 * x^2 * (1 - x)^2"), 1e-3), 0.004),
    "vortex with g(u), 40²": (sv.preset("vortex", g="2 - cos(u)"), 0.001),
    "convection": (sv.preset("rayleigh-benard"), 1e-4),
}


def gradient(problem, tau, steps):
    """That of the final energy."""
    run = sv.linearize(problem, tau=tau, times=[steps * tau], threads=1)
    return run.adjoint(velocity=run.velocity * problem.domain.weights)


def forward(problem, tau, steps):
    run = {"samples": 1, "threads": 1, "records": 1, "scheme": "auto"}
    return sv.simulate(problem, tau=tau, t_end=steps * tau, **run)


def cost():
    for label, flow in FLOWS.items():
        for steps in (200, 1000):
            works = [partial(work, *flow, steps) for work in (gradient, forward)]
            ours, base = best_of(7, *(timed(work, 1) for work in works))
            print(
                f"{label:28}{steps:5} steps {ours:7.3f} s, {ours / base:.2f} forward runs",
                flush=True,
            )


def long():
    """The limit is lowered to 16 MiB, so that runs pass it soon."""
    recording.TAPE_BYTES = 2**24
    for steps in (200, 2000, 20000):
        work = partial(gradient, SHEAR, 0.4 / steps, steps)
        (seconds,) = best_of(2, timed(work, steps))
        recording._spare.clear()  # Or the tape would not be counted.
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{steps:6} steps: {seconds * 1e6:.0f} µs a step, and {peak / 1e6:.1f} MB in all")


def against_exponax(tau=0.002, steps=200, n=128):
    """It stays in Fourier space, keeps our modes, and is compiled before it is timed."""
    import exponax
    import jax

    options = {"diffusivity": SHEAR.viscosity, "order": 4}
    options["dealiasing_fraction"] = ((n - 1) // 3 + 1.5) / (n // 2)
    stepper = exponax.stepper.NavierStokesVorticity(2, 1.0, n, tau, **options)
    kx, ky = np.meshgrid(np.fft.fftfreq(n, 1 / n), np.fft.rfftfreq(n, 1 / n), indexing="ij")
    inverse = 1 / (2 * np.pi * np.where(kx**2 + ky**2, np.hypot(kx, ky), np.inf))

    def energy(step, omega):
        end, _ = jax.lax.scan(
            lambda w, _: (step(w), None), jax.numpy.fft.rfft2(omega), length=steps
        )
        return (jax.numpy.fft.irfft2(inverse * end) ** 2).mean() / 2

    members = sv.Ensemble(SHEAR, tau=tau, samples=1, scheme="rk4")
    omega = -members.vorticity  # Its vorticity has the other sign.
    peers = {
        label: jax.jit(jax.grad(partial(energy, step)))
        for label, step in (
            ("jax.grad", stepper.step_fourier),
            ("with jax.checkpoint", jax.checkpoint(lambda w: stepper.step_fourier(w))),
        )
    }
    works = [partial(gradient, SHEAR, tau, steps)]
    works += [lambda peer=peer: np.asarray(peer(omega)) for peer in peers.values()]
    ours, *theirs = best_of(5, *(timed(work, 1) for work in works))
    print(f"ours {ours:.3f} s")
    for label, seconds in zip(peers, theirs, strict=True):
        print(f"{label:20}{seconds:.3f} s, {seconds / ours:.2f} times as long")
    slopes = np.sum(works[0]().velocity * members.velocity), np.sum(works[1]() * omega)
    print("The slopes along the start: {:.12f} and {:.12f}".format(*slopes))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)
    for name in sys.argv[1:] or ("cost", "long"):
        {"cost": cost, "long": long, "exponax": against_exponax}[name]()
