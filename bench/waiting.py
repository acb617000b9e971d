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

    def compare(label, caches, arguments, rounds=1, seconds=lambda took, _: took):
        pairs = list(zip(sites, caches, strict=True))
        times = [[seconds(*run(arguments, *pair)) for pair in pairs] for _ in range(rounds)]
        ours, theirs = map(min, zip(*times, strict=True))
        print(f"{label:32}{ours:8.4g} s against {theirs:.4g}: {ours / theirs:.2f}", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        caches = [tempfile.mkdtemp(dir=folder) for _ in range(6)]
        compare("the main job, first", caches[:2], MAIN_JOB)
        compare("the main job, later", caches[:2], MAIN_JOB, 4)
        compare("the first run of rk4", caches[2:4], ("-c", ONE_STEP.format(1)))
        warm = "-c", ONE_STEP.format(100)
        compare("one step in a warm process", caches[2:4], warm, 3, lambda _, text: float(text))
        for label in ("first", "later"):
            ours, theirs = map(peak_memory, sites, caches[4:])
            print(f"peak memory, {label}: {ours:.0f} MB against {theirs:.0f}: {ours / theirs:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
