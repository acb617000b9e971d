"""Times on the grid of steps."""

import numpy as np
import pytest
from support import torus

import savns_numba as sv
from savns_numba.problem import times


def test_too_many_snapshots_are_refused_without_going_through_them(monkeypatch):
    monkeypatch.setattr(times, "available_bytes", lambda: 10**9)
    monkeypatch.delattr(times.Clock, "step_at")
    with pytest.raises(sv.InputError, match=r"1000001 snapshots need at least 16\.4 GB"):
        sv.simulate(torus(), tau=1e-6, t_end=1, snapshots=np.linspace(0, 1, 10**6 + 1))
