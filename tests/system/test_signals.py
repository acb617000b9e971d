"""Ctrl-C and SIGTERM at awkward moments. Each case needs a process of its own."""

import os
import sys

import pytest
from support import python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

IN_LLVM = """
import signal, sys
import savns_numba as sv

def press(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_raw_object_cache_getbuffer":
        calls.append(1)
        if len(calls) == {moment}:
            signal.raise_signal(signal.SIGINT)

def increments():
    return sv.kernels.brownian_increments(0, 0.01, (2, 3, 4), 0, 0).sum()

def run(size=1):
    def force(x, y, t):
        total = 0.0
        while total < size + x:  # It is numba that compiles such a function.
            total += 1.0
        return total, 0.0
    problem = sv.Problem(sv.Periodic(16), 1, force=force)
    return sv.simulate(problem, scheme="rk4", tau=0.01, t_end=0.01, threads=1).energy.values.sum()

calls = []
signal.signal(signal.SIGINT, signal.default_int_handler)
{before}
sys.setprofile(press)
try:
    {cell}
except KeyboardInterrupt:
    print("stopped")
sys.setprofile(None)
print({cell} != 0)
"""


@pytest.mark.slow
def test_ctrl_c_while_a_kernel_compiles_or_loads_is_heard_and_breaks_nothing(tmp_path):
    script = IN_LLVM.format(moment=2, before="sv.kernels", cell="increments()")
    for _ in ("compiles", "loads"):
        done = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stdout.split() == ["stopped", "True"], done.stderr
        assert "Exception ignored" not in done.stderr


@pytest.mark.slow
def test_so_is_one_while_a_function_of_the_users_compiles():
    done = python("-c", IN_LLVM.format(moment=1, before="run()", cell="run(2)"))
    assert done.stdout.split() == ["stopped", "True"], done.stderr


WHILE_WRITING = """
import os, signal, sys
import savns_numba as sv
from savns_numba import cli
from savns_numba.cli import commands

def stop(*_):
    signal.raise_signal(signal.SIGTERM)

def command(*flags):
    sys.exit(cli.main(["run", "--modes", "20", "--t-end", "0.005", "--samples", "2", *flags]))

def result(**more):
    return sv.simulate(sv.preset("vortex", modes=20), tau=0.001, t_end=0.002, **more)

frames = sv.Trajectory("t.nc", 0.001)
"""


@pytest.mark.parametrize(
    ("lines", "kept"),
    [
        ("os.fsync = stop; command('--output', 'a.nc')", []),
        ("os.fsync = stop; command('--plot', 'a.png')", []),
        ("commands.report = stop; command('--output', 'a.nc')", ["a.nc"]),
        ("commands._checked_output_files = stop; command()", []),
        ("os.fsync = stop; sv.save(result(), 'a.csv')", []),
        ("result(trajectory=frames); os.fsync = stop; sv.plot('t.nc', 'a.gif')", ["t.nc"]),
        ("os.truncate = stop; result(trajectory=frames)", ["t.nc"]),
    ],
)
@pytest.mark.slow
def test_sigterm_while_anything_is_written_leaves_no_partial_file(lines, kept, tmp_path):
    done = python("-c", WHILE_WRITING + lines, cwd=tmp_path)
    assert (done.returncode, os.listdir(tmp_path)) == (143, kept), done.stderr
    assert "Traceback" not in done.stderr


IN_AN_IMPORT = """
import signal, sys
import savns_numba as sv

def press(frame, event, _):
    if event == "call" and frame.f_globals.get("__name__") == "xarray.core.dataset":
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

problem = sv.preset("vortex", modes=20)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.setprofile(press)
for _ in range(2):
    try:
        print(sv.simulate(problem, tau=0.001, t_end=0.002, threads=1).kind)
    except KeyboardInterrupt:
        print("stopped", "xarray" in sys.modules)
"""


@pytest.mark.slow
def test_ctrl_c_waits_for_the_import_of_xarray():
    done = python("-c", IN_AN_IMPORT)
    assert done.stdout.split() == ["stopped", "True", "simulation"], done.stderr
