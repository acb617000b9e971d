"""Times on the grid of steps."""

import itertools
import math

import numpy as np
import pytest
from support import torus

import savns_numba as sv
from savns_numba.options import times


def test_too_many_snapshots_are_refused_without_going_through_them(monkeypatch):
    monkeypatch.setattr(times, "available_bytes", lambda: 10**9)
    monkeypatch.delattr(times.Clock, "step_at")
    with pytest.raises(sv.InputError, match=r"1000001 snapshots need at least 16\.4 GB"):
        sv.simulate(torus(), tau=1e-6, t_end=1, snapshots=np.linspace(0, 1, 10**6 + 1))


def test_records_take_the_least_stride_that_divides_the_steps():
    for steps, records in itertools.product(range(1, 200), (1, 2, 3, 5, 8, 13, 100)):
        least = math.ceil(steps / records)
        stride = min((s for s in range(least, 2 * least) if steps % s == 0), default=least)
        assert times.record_steps(records, steps) == (*range(0, steps, stride), steps)
    prime = 999_999_937
    assert times.record_steps(2, prime) == (0, prime)
