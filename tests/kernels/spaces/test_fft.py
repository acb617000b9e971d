"""Our own transform against rocket-fft, through the kernel that uses both directions."""

import numpy as np
import pytest
from support import assert_close

import savns_numba as sv
from savns_numba import kernels
from savns_numba.kernels.spaces.periodic import fft


@pytest.mark.parametrize("modes", [(8, 16), (64, 128), (120, 256), (512, 200), (24, 2048)])
def test_our_transform_equals_rocket_fft(modes, monkeypatch):
    domain = sv.Periodic(modes, dealias="none")
    a, w = np.random.default_rng(0).normal(size=(2, 2, 2, *modes))
    ours = kernels.make_grid(domain)
    monkeypatch.setattr(fft, "radices", lambda n: [])
    library = kernels.make_grid(domain)
    for grid, own in ((ours, True), (library, False)):
        space = grid.internals.tables.space
        assert [len(plan.passes) > 0 for plan in (space.x, space.y)] == [own, own]
    assert_close(kernels.convection(ours, a, w), kernels.convection(library, a, w), 1e-13)
