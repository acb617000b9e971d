"""Threads, growth with the size of the job, and sizes of grid.

python bench/scaling.py threads | growth | sizes | large        each takes one to four minutes
"""

import math
import os
import subprocess
import sys
import tempfile
import time

from timing import best_of, box, periodic, step, timed

import savns_numba as sv


def measure(*arguments, **environment):
    """The seconds and the peak memory in MB of a Python process, on Linux.

    A child's peak starts at its parent's, so the parent must run no simulation itself.
    """
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, env=os.environ | environment
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def threads():
    def ensemble(count):
        return timed(
            lambda: sv.simulate(box(40), tau="1/3200", t_end=0.2, samples=100, threads=count), 1
        )

    def single(problem, steps, **method):
        return [step(problem, steps, threads=count, **method) for count in (1, 2)]

    for name, contenders, rounds in (
        ("ensemble, box 40, whole call", [ensemble(1), ensemble(2)], 8),
        ("one sample, box 256", single(box(256), 3), 200),
        ("one sample, box 256, stream", single(box(256), 1, scheme="stream"), 100),
        ("one sample, periodic 512", single(periodic(512), 10), 200),
    ):
        one, two = best_of(rounds, *contenders)
        print(f"{name:30} two threads are {one / two:.2f} times as fast as one")


def growth():
    script = (
        "import sys, warnings, savns_numba as sv\n"
        "warnings.simplefilter('ignore', sv.SimulationWarning)\n"
        "problem = sv.preset({!r}, modes={})\n"
        "result = sv.simulate(problem, tau={}, t_end={}, samples={}, scheme={!r})\n"
        "open(sys.argv[1], 'w').write(str(result.encoding['steps_per_second']))\n"
    )
    for name, modes, tau, steps, samples, scheme in (
        ("vortex", 40, 1 / 3200, 640, 300, "tav"),
        ("vortex", 40, 1 / 800, 160, 100, "stream"),
        ("shear-layer", 128, 1e-4, 200, 40, "tav"),
    ):
        measure(
            "-c", script.format(name, modes, tau, tau, 2, scheme), os.devnull
        )  # Fills the cache.
        base = None
        for label, n, count, paths in (
            ("as given", modes, steps, samples),
            ("10 x samples", modes, steps, 10 * samples),
            ("10 x steps", modes, 10 * steps, samples),
            ("10 x modes", 10 * modes, 100, 2),
        ):
            with tempfile.NamedTemporaryFile("r") as rate:
                _, memory = measure(
                    "-c", script.format(name, n, tau, count * tau, paths, scheme), rate.name
                )
                seconds = 1 / float(rate.read())
            base = base or (seconds, memory)
            print(
                f"{name:12}{scheme:7}{label:13}{n:5} modes{count:6} steps{paths:6} samples: "
                f"a step takes {seconds / base[0]:6.2f} times as long; "
                f"{memory:4.0f} MB, {memory / base[1]:.2f} times"
            )


def sizes():
    """The time of a step for each point, over that at 128². g(u) needs the grid's own points."""
    counts = range(96, 161, 2)
    for scheme, g in (("rk4", 1), ("tav", 1), ("rk4", "cos(u)")):
        flows = (sv.preset("shear-layer", modes=n, g=g) for n in counts)
        times = best_of(7, *(step(flow, 30, scheme=scheme) for flow in flows))
        each = {n: seconds / n**2 for n, seconds in zip(counts, times, strict=True)}
        print(f"{scheme}, g = {g}:", *(f"{n}: {t / each[128]:.2f}," for n, t in each.items()))


def large():
    """The time of an rk4 step over n² log n, against that on 128² points."""
    counts = 128, 256, 512, 1024, 2048
    flows = {n: sv.preset("shear-layer", modes=n, noise=None) for n in counts}
    steps = (step(flow, max(4, 2**22 // n**2), scheme="rk4") for n, flow in flows.items())
    each = [
        seconds / (n**2 * math.log(n))
        for n, seconds in zip(counts, best_of(5, *steps), strict=True)
    ]
    print(*(f"{n}: {one / each[0]:.2f}," for n, one in zip(counts, each, strict=True)))


if __name__ == "__main__":
    studies = {"threads": threads, "growth": growth, "sizes": sizes, "large": large}
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(f"name one study: {', '.join(studies)}")
    studies[sys.argv[1]]()
