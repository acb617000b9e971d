"""The time to an answer between walls, on one core. `convection.py` has the race with Dedalus.

python bench/stream.py dipole        about three minutes
python bench/stream.py noise         about three minutes
"""

import sys
import warnings

import numpy as np
from timing import best_of, box, timed

import savns_numba as sv

DIPOLE_ENERGY = 1.3132  # At Re = 1250 and t = 0.5, from bdf2 on 320 and on 384 points.


def dipole():
    """From 136 points on, every grid tried is within 0.3%. Both times are of the whole call."""
    runs = {("bdf2", 320, 5000): {}, ("stream", 136, 280): {}, ("stream", 136, 10): {"cfl": 0.9}}
    results = {}

    def run(key):
        scheme, modes, steps = key
        problem = sv.preset("dipole", modes=modes, viscosity=1 / 1250)
        options = {"scheme": scheme, "threads": 1, "records": 1} | runs[key]
        results[key] = sv.simulate(problem, tau=0.5 / steps, t_end=0.5, **options)

    seconds = best_of(2, *(timed(lambda key=key: run(key), 1) for key in runs))
    for (key, result), time in zip(results.items(), seconds, strict=True):
        steps = result.steps_taken.item() if runs[key] else key[2]
        print(
            f"{key[0]:6} {key[1]} points, {steps:4.0f} steps{' by cfl' * bool(runs[key]):7}: "
            f"energy {result.energy[0, -1].item() / DIPOLE_ENERGY - 1:+.2%} in {time:5.2f} s, "
            f"{seconds[0] / time:.0f} times sooner"
        )


def noise(samples=128):
    """On 40 points, with g = 2 − cos(u). e_u is on shared paths, against bdf2 at τ = 1/102400."""

    def run(scheme, steps, samples=samples, **options):
        options |= {"samples": samples, "scheme": scheme, "records": 1}
        return sv.simulate(box(40), tau=0.2 / steps, t_end=0.2, **options)

    reference, ladder = run("bdf2", 20480, keep_fields=True), 80 * 2 ** np.arange(4)

    def error(scheme, steps):
        result = run(scheme, steps, keep_fields=True)
        squares = (result.u - reference.u) ** 2 + (result.v - reference.v) ** 2
        return np.sqrt((squares * result.weight).sum(["x", "y"]).mean().item())

    goal, needed = error("tav", 2560), {"tav": 2560}
    print(f"tav      2560 steps: e_u {goal:.2e}")
    for scheme in ("bdf2", "stream", "stream2"):
        errors = [error(scheme, steps) for steps in ladder]
        print(
            f"{scheme:8}", ", ".join(f"{n}: {e:.2e}" for n, e in zip(ladder, errors, strict=True))
        )
        steps = np.exp(np.interp(-np.log(goal), -np.log(errors), np.log(ladder)))
        needed[scheme] = int(np.ceil(steps))  # Only steps that halve share their paths.
    contenders = [timed(lambda job=job: run(*job, 64, threads=1), 64) for job in needed.items()]
    seconds = best_of(7, *contenders)
    for (scheme, steps), time in zip(needed.items(), seconds, strict=True):
        print(
            f"{scheme:8}{steps:5} steps in {1e3 * time:5.2f} ms a sample: "
            f"{seconds[0] / time:.1f} times sooner"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)  # Coarse runs are measured too.
    studies = {"dipole": dipole, "noise": noise}
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(f"name one study: {', '.join(studies)}")
    studies[sys.argv[1]]()
