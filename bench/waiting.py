"""The waits around the steps, against an earlier release. Contenders take turns.

python bench/waiting.py FOLDER      after `pip install --no-deps --target FOLDER` of that release
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

import psutil

MAIN_JOB = "-m", "savns_numba.run", "--tau", "1/3200", "--samples", "300", "--quiet"
ONE_STEP = """
import timeit, savns_numba as sv
problem = sv.preset("shear-layer", modes=64)
def run():
    sv.simulate(problem, tau=1e-3, t_end=1e-3, samples=1, scheme="rk4")
print(min(timeit.repeat(run, number=1, repeat={})))
"""


def run(arguments, site, cache):
    """The seconds of a process, and what it printed."""
    own = {"NUMBA_CACHE_DIR": cache, "PYTHONWARNINGS": "ignore", "PYTHONPATH": site}
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, *arguments], env=os.environ | own, cwd=cache)
    return time.perf_counter() - began, printed


def peak_memory(site, cache):
    """Of the main job with any second process, in MB. Pages that they share count once."""
    own, peak = {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": site}, 0
    job = psutil.Popen(
        [sys.executable, *MAIN_JOB], env=os.environ | own, cwd=cache, stdout=subprocess.DEVNULL
    )
    while job.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_full_info().pss for p in (job, *job.children())))
        time.sleep(0.02)
    return peak / 1e6


def main(release):
    sites = "", os.path.abspath(release)

    def compare(label, arguments, rounds, caches=None, seconds=lambda took, _: took):
        """Without `caches`, each round has empty ones. Returns those of the last round."""
        times = []
        for _ in range(rounds):
            used = caches or empty_caches()
            times.append(
                [seconds(*run(arguments, *pair)) for pair in zip(sites, used, strict=True)]
            )
        ours, theirs = map(min, zip(*times, strict=True))
        print(f"{label:32}{ours:8.4g} s against {theirs:.4g}: {ours / theirs:.2f}", flush=True)
        return used

    def empty_caches():
        return [tempfile.mkdtemp(dir=folder) for _ in sites]

    with tempfile.TemporaryDirectory() as folder:
        caches = compare("the main job, first", MAIN_JOB, 3)
        compare("the main job, later", MAIN_JOB, 4, caches)
        caches = compare("the first run of rk4", ("-c", ONE_STEP.format(1)), 3)
        warm = "-c", ONE_STEP.format(100)
        compare("one step in a warm process", warm, 6, caches, lambda _, text: float(text))
        caches = empty_caches()
        for label in ("first", "later"):
            ours, theirs = map(peak_memory, sites, caches)
            print(f"peak memory, {label}: {ours:.0f} MB against {theirs:.0f}: {ours / theirs:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
