"""The cache, other CPUs and forks. Each needs a process of its own."""

import contextlib
import platform
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import QUIET, python

import savns_numba as sv
from savns_numba import kernels
from savns_numba.kernels.jit import cache

RUN = (
    "import savns_numba as sv\n"
    "problem = sv.preset({!r}, modes={}, g='2 - cos(u)')\n"
    "r = sv.simulate(problem, tau=1e-3, t_end=0.01, samples=2, threads=1)\n"
    "print(repr(r.energy.values[1, -1].item()))\n"
)


def energy(name, modes):
    problem = sv.preset(name, modes=modes, g="2 - cos(u)")
    return sv.simulate(problem, tau=1e-3, t_end=0.01, samples=2).energy.values[1, -1]


def printed_from_a_cold_cache(script, folder):
    """By two processes that fill it together, and by a third that must find it complete."""

    def start(_):
        return python("-c", script, NUMBA_CACHE_DIR=str(folder))

    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(start, range(2)))
    files = {path: path.stat().st_mtime_ns for path in folder.glob("*/*")}
    runs.append(start(None))
    assert len(files) > 1
    assert files == {path: path.stat().st_mtime_ns for path in folder.glob("*/*")}
    return [float(run.stdout) for run in runs]


@pytest.mark.slow
def test_two_processes_fill_a_cold_cache_together(tmp_path):
    script = (  # These kernels link to each other as a scheme's do, and compile in a moment.
        "from savns_numba import kernels\n"
        "print(repr(kernels.brownian_increments(0, 0.01, (2, 3, 4), 0, 0).sum().item()))\n"
    )
    expected = kernels.brownian_increments(0, 0.01, (2, 3, 4), 0, 0).sum()
    assert printed_from_a_cold_cache(script, tmp_path) == [expected] * 3


@pytest.mark.parametrize(
    ("name", "modes", "unused"),
    [
        ("vortex", 16, "rocket_fft numba.np.linalg dask.array"),
        ("shear-layer", (257, 8), "dask.array"),
    ],
)
@pytest.mark.filterwarnings(QUIET)
@pytest.mark.breadth(2)
def test_a_later_run_imports_only_what_its_kernels_need(name, modes, unused):
    """A length of 257 is rocket-fft's, whose symbols the cached kernels must find."""
    script = (
        "import sys, savns_numba as sv\n"
        f"r = sv.simulate(sv.preset({name!r}, modes={modes}), tau=1e-3, t_end=0.01, threads=1)\n"
        f"print(r.energy.values[0, -1], *set({unused.split()}) & set(sys.modules))\n"
    )
    here = sv.simulate(sv.preset(name, modes=modes), tau=1e-3, t_end=0.01, threads=1)
    assert python("-W", "ignore", "-c", script).stdout.split() == [str(here.energy.values[0, -1])]


@pytest.mark.slow
def test_a_terminal_sees_the_kernels_counted(tmp_path):
    script = (
        "from savns_numba import kernels\n"
        "from savns_numba.system import display\n"
        "display.is_terminal = lambda _: True\n"
        "with display.compile_notice(True):\n"
        "    kernels.brownian_increments(0, 0.01, (2, 3, 4), 0, 0)\n"
    )
    first, later = (
        python("-c", script, NUMBA_CACHE_DIR=str(tmp_path), FORCE_COLOR="1", TERM="xterm").stderr
        for _ in range(2)
    )
    assert f"Kernel {len(list(tmp_path.glob('*/*')))}" in first and later == ""


def test_a_rehearsal_names_the_kernels_of_a_run_and_compiles_none(tmp_path):
    script = (
        "from savns_numba.studies import rehearsal\n"
        "real = rehearsal.rehearse\n"
        "rehearsal.rehearse = lambda run: print(*(k.__name__ for k, _ in real(run))) or []\n"
        "rehearsal.main('Periodic', 'rk4', 'float64', 'noisy', '2')\n"
    )
    names = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split()
    assert names.index("evaluate_noise") < names.index("rk4_step") < names.index("_advance_on")
    assert not list(tmp_path.glob("*/*"))


@pytest.mark.slow
def test_a_second_process_lives_from_the_first_compilation_to_the_end_of_the_block(tmp_path):
    script = (
        "import psutil\n"
        "from savns_numba import kernels\n"
        "from savns_numba.system import second_core as own\n"
        "own._LEAST_BYTES, count = 0, lambda: print(len(psutil.Process().children()))\n"
        "with own.second_core('Box', 'tav', 'float64', '', '1'):\n"
        "    count(), kernels.brownian_increments(0, 0.01, (2, 3, 4), 0, 0), count()\n"
        "count()\n"
    )
    assert python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split() == ["0", "1", "0"]


def test_the_second_process_ends_when_the_first_is_killed(tmp_path):
    """By itself it would compile a whole run's kernels."""
    script = (
        "import os, psutil\n"
        "from savns_numba import kernels\n"
        "from savns_numba.kernels.jit.compiling import on_compiling\n"
        "from savns_numba.system import second_core as own\n"
        "def die():\n"
        "    print(psutil.Process().children()[0].pid, flush=True), os._exit(1)\n"
        "own._LEAST_BYTES = 0\n"
        "with own.second_core('Box', 'tav', 'float64', '', '1'), on_compiling(die):\n"
        "    kernels.brownian_increments(0, 0.01, (2, 3, 4), 0, 0)\n"
    )
    pid = int(python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).stdout)
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.05)
    assert len(list(tmp_path.glob("*/*"))) < 5


@pytest.mark.slow
def test_two_whole_runs_fill_a_cold_cache_together(tmp_path):
    found = printed_from_a_cold_cache(RUN.format("vortex", 16), tmp_path)
    assert found == [energy("vortex", 16)] * 3


@pytest.mark.slow
def test_the_cache_stays_out_of_the_package_and_may_be_damaged_or_missing(tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    ignore = shutil.ignore_patterns("__pycache__", "kernels")
    shutil.copytree(Path(sv.__file__).parent, site / "savns_numba", ignore=ignore)
    shutil.copytree(Path(cache.__file__).parents[1], site / "savns_numba/kernels", ignore=ignore)
    installed = {path for path in site.rglob("*") if path.is_file()}
    earlier = site / "savns_numba/kernels/__pycache__/savns-0123456789abcdef"
    earlier.mkdir(parents=True)
    (earlier / "kernel").touch()

    def run(folder):
        script = (
            "import savns_numba as sv; print(sv.langevin(steps=50, samples=9, spread=0).samples)"
        )
        done = python("-c", script, cwd=site, XDG_CACHE_HOME=str(folder), NUMBA_CACHE_DIR="")
        assert done.stdout == "9\n", done.stderr
        return done.stderr

    assert run(home) == ""
    files = list(home.glob("savns-numba/*/*"))
    assert files
    assert {p for p in site.rglob("*") if p.is_file() and p.suffix != ".pyc"} == installed
    for path in files:
        path.write_bytes(path.read_bytes()[:-100])
    assert run(home) == ""
    assert "set NUMBA_CACHE_DIR" in run(files[0])


def test_the_cache_that_an_uninstalled_release_left_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.sysconfig, "get_path", lambda _: tmp_path)
    earlier = tmp_path / "savns_numba/kernels/__pycache__/savns-0123456789abcdef"
    for others in ([], [tmp_path / "savns_numba/notes.txt"]):
        earlier.mkdir(parents=True)
        for path in (earlier / "kernel", *others):
            path.touch()
        cache._clear_installed_caches()
        assert list(tmp_path.glob("*/*")) == others
        assert (tmp_path / "savns_numba").exists() == bool(others)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs x86-64")
def test_avx2_gives_the_same_numbers():
    cases = [("vortex", 44), ("shear-layer", 128)]

    def start(case):
        features = "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2"
        return python(
            "-c", RUN.format(*case), NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=features
        )

    with ThreadPoolExecutor(2) as pool:
        found = [float(run.stdout) for run in pool.map(start, cases)]
    np.testing.assert_allclose(found, [energy(*case) for case in cases], rtol=1e-13)


@pytest.mark.skipif(platform.system() != "Linux", reason="needs fork")
@pytest.mark.slow
def test_a_forked_pool_works_after_a_run_in_the_parent():
    script = """
import multiprocessing, numpy as np, savns_numba as sv
from savns_numba import kernels
def job(_):
    result = sv.simulate(sv.preset("vortex", modes=16), tau=0.01, t_end=0.05, samples=4, threads=2)
    ones = np.ones((4, 1, 8, 8))
    areas = kernels.inner_product(kernels.make_grid(sv.Box(8)), ones, ones)
    return result.energy.values.sum(), areas.sum()
first = job(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(job, range(2)).get(100) == [first] * 2)
"""
    assert python("-c", script).stdout == "True\n"


@pytest.mark.skipif(platform.system() != "Linux", reason="needs fork")
@pytest.mark.slow
def test_a_grid_works_only_in_processes_that_have_its_code():
    script = """
import multiprocessing, numpy as np, savns_numba as sv
from concurrent.futures import ProcessPoolExecutor
def new(g):
    return sv.kernels.make_grid(sv.Box(8), sv.SineNoise(2), g)
def works(grid):
    try:
        return sv.kernels.noise_term(grid, np.ones((1, 2, 8, 8)), np.ones((1, grid.motions))).any()
    except ValueError as error:
        assert "another process" in str(error)
        return False
early = new("1 + u")
works(early)
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    theirs = pool.submit(new, "2 + u").result()
    grids = [early, new("1 + u"), new(2), new("3 + u"), theirs]
    print(*map(int, pool.map(works, grids)), "and", *map(int, map(works, grids)))
"""
    done = python("-c", script)
    assert done.stdout == "1 1 1 0 1 and 1 1 1 1 0\n", done.stderr


TWICE = """
import numba
from savns_numba.kernels.jit.compiling import kernel, on_compiling
@kernel
def twice(x):
    return 2 * x
{}
with on_compiling(lambda: print("compiles")):
    twice(1.0)
"""


@pytest.mark.parametrize(
    ("line", "environment"),
    [
        ("", {"NUMBA_OPT": "0"}),
        ("", {"NUMBA_LOOP_VECTORIZE": "0"}),
        ("", {"NUMBA_DEBUGINFO": "1"}),
        ("numba.config.OPT = type(numba.config.OPT)(0)", {}),
        ("twice(1); numba.config.SLP_VECTORIZE = 1", {}),
    ],
)
@pytest.mark.slow
def test_code_from_other_settings_of_numba_serves_no_usual_run(line, environment, tmp_path):
    def printed(line="", **more):
        return python("-c", TWICE.format(line), NUMBA_CACHE_DIR=str(tmp_path), **more).stdout

    assert printed(line, **environment) == printed() == "compiles\n"


@pytest.mark.slow
def test_settings_that_change_no_code_share_the_cache(tmp_path):
    script = TWICE.format("print('ran')")
    found = [
        python("-c", script, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS=n).stdout
        for n in "12"
    ]
    assert found == ["ran\ncompiles\n", "ran\n"]
