"""What it costs that members differ, against a plain ensemble. Contenders take turns.

python bench/members.py sweep | control | memory
"""

import dataclasses
import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
from timing import best_of, timed

import savns_numba as sv

PLAIN = sv.Problem(
    sv.Periodic(64, size=2 * np.pi),
    0.025,
    force=("sin(4*y)", 0),
    initial=sv.StreamFunction("cos(x) * cos(y) + sin(2*x + y) / 3"),
    noise=sv.RingNoise(4, 1, 0.01),
)
CAVITY = sv.Problem(sv.Box(40, lid="16 * x^2 * (1 - x)^2"), 0.025, force=("sin(4*y)", 0))


def swept(problem, count):
    values = {"Re": np.linspace(20, 60, count), "A": np.linspace(0.5, 1.5, count)}
    return dataclasses.replace(
        problem, viscosity="1/Re", force=("A * sin(4*y)", 0), parameters=values
    )


def controlled(problem):
    return dataclasses.replace(problem, force=("sin(4*y) + push", 0), parameters={"push": 0})


def sweep():
    """The whole call, with the building of the problem."""
    for plain, scheme in ((PLAIN, "tav"), (PLAIN, "rk4"), (CAVITY, "stream")):
        for steps in (200, 600, 2000):
            run = {"tau": 0.002, "t_end": 0.002 * steps, "samples": 50, "scheme": scheme}

            def whole(make, plain=plain, run=run):
                sv.simulate(make(plain), **run)

            def loop(plain=plain, run=run):
                for re in np.linspace(20, 60, 10):
                    sv.simulate(
                        dataclasses.replace(plain, viscosity=1 / re), **run | {"samples": 1}
                    )

            makers = partial(swept, count=50), dataclasses.replace
            contenders = (timed(partial(whole, make), 1) for make in makers)
            ours, base, looped = best_of(1200 // steps + 2, *contenders, timed(loop, 0.2))
            print(
                f"50 members, {steps:4} steps of {scheme:7}{base:7.3f} s: as a sweep "
                f"{ours / base:.3f} times, as a loop of runs {looped / base:.2f}",
                flush=True,
            )


def control():
    grid = PLAIN.domain
    phases = np.random.default_rng(0).uniform(0, 6, (4, 32, 1, 1))
    fields = 0.1 * np.sin(grid.x[:, None] + 2 * grid.y + phases)
    for scheme in ("tav", "rk4"):
        for threads in (1, 2):
            options = {"tau": 0.002, "samples": 32, "scheme": scheme, "threads": threads}
            plain, members = (
                sv.Ensemble(PLAIN, **options),
                sv.Ensemble(controlled(PLAIN), **options),
            )

            def steer(members, fields):
                for n in range(52):
                    if fields is not None:
                        members.parameters = {"push": fields[n % 4]}
                    members.advance(0.02)

            works = (steer, members, fields), (steer, plain, None), (plain.advance, 1.04)
            ours, *bases = best_of(9, *(timed(partial(*work), 1) for work in works))
            print(
                f"new fields every 10 steps of {scheme}, {threads} threads: {ours / bases[0]:.3f} "
                f"times the same calls without, {ours / bases[1]:.3f} times one long call"
            )


def peak(work):
    tracemalloc.start()
    work()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size / 1e6


def memory():
    """The peak of what Python and NumPy hold, for 1000 members. One field of each is 33 MB."""
    fields, run = np.ones((1000, 64, 64)), {"tau": 0.002, "samples": 1000, "scheme": "rk4"}

    def held(problem, **parameters):
        members = sv.Ensemble(problem, **run)
        if parameters:
            members.parameters = parameters
        members.advance(0.002)

    for label, work in {
        "simulate, plain": lambda: sv.simulate(PLAIN, t_end=0.002, **run),
        "simulate, own viscosity and amplitude": lambda: sv.simulate(
            swept(PLAIN, 1000), t_end=0.002, **run
        ),
        "Ensemble, plain": lambda: held(PLAIN),
        "Ensemble, own field": lambda: held(controlled(PLAIN), push=fields),
        "Ensemble, own viscosity and amplitude": lambda: held(swept(PLAIN, 1000)),
    }.items():
        work()
        print(f"{label:40}{peak(work):7.1f} MB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)
    for name in sys.argv[1:] or ("sweep", "control", "memory"):
        {"sweep": sweep, "control": control, "memory": memory}[name]()
