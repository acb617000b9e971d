"""Batch systems, other operating systems and notebooks. What is not at hand is mocked."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from support import python

import savns_numba as sv
from savns_numba.files import atomic
from savns_numba.kernels.jit.cache import digest_of
from savns_numba.kernels.simd.tiles import registers_of
from savns_numba.system import limits

SMALL = ["--modes", "20", "--t-end", "0.005", "--samples", "2"]


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": "3000000000",
                "slurm/job/memory.stat": "anon 2000000000",
                "slurm/job/step/memory.max": "max",
                "slurm/cpu.max": "100000 100000",
                "slurm/job/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/job/step\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "3000000000",
                "memory/job/memory.stat": "total_rss 2000000000",
                "cpu/job/cpu.cfs_quota_us": "50000",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_limits_of_nested_control_groups(groups, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_quotas", limits._quotas.__wrapped__)
    monkeypatch.setattr(limits, "_PROCESS_GROUPS", tmp_path / "own")
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    assert 0 < limits.available_bytes() <= 10**9 and limits.available_cores() == 1


def test_a_file_that_another_program_holds_ends_no_run(savns, tmp_path, monkeypatch):
    replace, refusals = Path.replace, [3]

    def held(self, target):
        if Path(target).name in ("a.nc", "c") and refusals[0]:
            refusals[0] -= 1
            raise PermissionError(errno.EACCES, "in use")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(atomic, "_RENAME_WAITS", (0,) * 5)
    assert savns("run", *SMALL, "--output", "a.nc")[0] == 0
    refusals[0] = 1000
    with pytest.warns(sv.SimulationWarning, match="close the program"):
        sv.simulate(
            sv.preset("vortex", modes=20), tau=1e-3, t_end=0.002, checkpoint="c", checkpoint_every=0
        )
    with pytest.raises(sv.SimulationError, match=r"a\.savns-new\.nc"):
        sv.save(sv.load("a.nc"), "a.nc", force=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "a.nc",
        "a.savns-new.nc",
        "c.savns-new",
    ]


@pytest.mark.slow
def test_a_closed_stderr_and_a_legacy_code_page(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [
        sys.executable,
        "-m",
        "savns_numba",
        "convergence",
        *SMALL,
        "--taus",
        "0.005",
        "--g",
        "2 − cos(π*u)",
        "--output",
        "a.nc",
    ]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=writer,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        check=False,
    )
    os.close(writer)
    assert (
        done.returncode == 0
        and b"g = 2 - cos(pi*u)" in done.stdout
        and (tmp_path / "a.nc").exists()
    )


@pytest.mark.slow
def test_two_threads_may_call_the_kernels_under_the_workqueue_layer():
    script = """
from concurrent.futures import ThreadPoolExecutor
import numba, numpy as np, savns_numba as sv
grid, u = sv.kernels.make_grid(sv.Box(40)), np.ones((64, 2, 40, 40))
def calls(_):
    return sum(sv.kernels.inner_product(grid, u, u)[0] for _ in range(200))
with ThreadPoolExecutor(3) as pool:
    totals = pool.map(calls, range(3))
    sv.simulate(sv.preset("vortex"), tau=1e-4, t_end=0.01, samples=8, threads=2)
    print([round(total) for total in totals], numba.threading_layer())
"""
    done = python("-c", script, NUMBA_THREADING_LAYER="workqueue", NUMBA_NUM_THREADS="2")
    assert done.stdout == "[400, 400, 400] workqueue\n", done.stderr


def test_apple_silicon_gets_the_neon_tile():
    assert (
        registers_of("arm64-apple-darwin23", [""])
        == registers_of("aarch64-unknown-linux-gnu", ["+neon"])
        == (2, 4)
    )


def test_the_hash_of_the_source_ignores_line_ends_and_sees_subfolders(tmp_path):
    (tmp_path / "deep").mkdir()
    digests = []
    for text in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        (tmp_path / "deep/module.py").write_bytes(text)
        digests.append(digest_of(tmp_path))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.slow
def test_a_fresh_jupyter_kernel_shows_the_figure():
    manager = pytest.importorskip("jupyter_client.manager")
    path, shown = Path(__file__).parents[1] / "fixtures/format-1/langevin.nc", []
    kernel, client = manager.start_new_kernel(startup_timeout=120)
    try:
        client.execute_interactive(
            f"import savns_numba as sv; sv.plot({str(path)!r})",
            output_hook=shown.append,
            timeout=120,
        )
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert sum("image/png" in message["content"].get("data", {}) for message in shown) == 1
