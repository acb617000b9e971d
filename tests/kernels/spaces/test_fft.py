"""Our own transform against rocket-fft, through the kernel that uses both directions."""

import numpy as np
import pytest
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba import kernels
from savns_numba.kernels.spaces import field_ops
from savns_numba.kernels.spaces.periodic import fft, geometry

SIZES = [(8, 16), (64, 128), (120, 256), (512, 200), (24, 2048), (100, 9), (135, 150)]
SIZES += [(98, 130), (158, 77), (251, 2002), (1792, 11)]  # These have larger primes.


@pytest.mark.parametrize("modes", SIZES)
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


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("modes", [(34, 22), (102, 32), (31, 14)])
@pytest.mark.parametrize("method", [{"scheme": "tav"}, {"scheme": "rk4", "cfl": 0.1}])
def test_convection_on_faster_points_changes_a_run_by_rounding(modes, method, monkeypatch):
    """The start fills every wave, so that any aliasing would show."""
    start = np.random.default_rng(0).normal(size=(2, *modes))
    run = {"tau": 0.002, "t_end": 0.02, "keep_fields": True} | method
    padded = sv.simulate(sv.Problem(sv.Periodic(modes), 1e-4, initial=start), **run)
    monkeypatch.setattr(geometry, "quadratic_points", geometry.product_points)
    monkeypatch.setattr(field_ops, "_MOST_KEPT_POINTS", 0)  # Or the first run's tables would serve.
    plain = sv.simulate(sv.Problem(sv.Periodic(modes), 1e-4, initial=start), **run)
    assert_close(padded.u, plain.u, 1e-13)
    assert (padded.u != plain.u).any()


@pytest.mark.filterwarnings(QUIET)
def test_a_slow_size_is_named_once_with_a_fast_one(caplog):
    for force in (None, ("u", 0), ("v", 0)):
        sv.simulate(sv.Problem(sv.Periodic((142, 8)), 1, force=force), tau=0.01, t_end=0.01)
        assert len(caplog.messages) == bool(force)
    assert "142 points are slow" in caplog.text and "take 144" in caplog.text
