"""Ctrl-C and SIGTERM at awkward moments. Each case needs a process of its own."""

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


def test_ctrl_c_while_a_kernel_compiles_or_loads_is_heard_and_breaks_nothing(tmp_path):
    script = IN_LLVM.format(moment=2, before="sv.kernels", cell="increments()")
    for _ in ("compiles", "loads"):
        done = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stdout.split() == ["stopped", "True"], done.stderr
        assert "Exception ignored" not in done.stderr


def test_so_is_one_while_a_function_of_the_users_compiles():
    done = python("-c", IN_LLVM.format(moment=1, before="run()", cell="run(2)"))
    assert done.stdout.split() == ["stopped", "True"], done.stderr
