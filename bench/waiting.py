"""The waits around the steps, against an earlier release. Contenders take turns.

python bench/waiting.py FOLDER      after `pip install --no-deps --target FOLDER` of that release
"""

import os
import subprocess
import sys
import tempfile
import time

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


def main(release):
    sites = "", os.path.abspath(release)

    def compare(label, caches, arguments, rounds=1, seconds=lambda took, _: took):
        pairs = list(zip(sites, caches, strict=True))
        times = [[seconds(*run(arguments, *pair)) for pair in pairs] for _ in range(rounds)]
        ours, theirs = map(min, zip(*times, strict=True))
        print(f"{label:32}{ours:8.4g} s against {theirs:.4g}: {ours / theirs:.2f}", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        caches = [tempfile.mkdtemp(dir=folder) for _ in range(4)]
        compare("the main job, first", caches[:2], MAIN_JOB)
        compare("the main job, later", caches[:2], MAIN_JOB, 4)
        compare("the first run of rk4", caches[2:], ("-c", ONE_STEP.format(1)))
        warm = "-c", ONE_STEP.format(100)
        compare("one step in a warm process", caches[2:], warm, 3, lambda _, text: float(text))


if __name__ == "__main__":
    main(*sys.argv[1:])
