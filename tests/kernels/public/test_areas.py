"""The Lévy areas, and runs that are given them."""

import numpy as np
import pytest
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba import kernels

pytestmark = pytest.mark.filterwarnings(QUIET)

TORUS = sv.Periodic(12, size="2*pi")


@pytest.mark.parametrize("levels", [1, 3, 8])
def test_the_areas_are_the_trapezoidal_rule_on_the_finer_path(levels):
    parts, tau = 2**levels, 0.3
    fine = kernels.brownian_increments(4, tau / parts, (2, 3 * parts, 19), 7, 5 * parts)
    path = np.pad(fine.reshape(2, 3, parts, 19).cumsum(axis=2), [(0, 0), (0, 0), (1, 0), (0, 0)])
    expected = (path[:, :, 1:] + path[:, :, :-1]).mean(axis=2) / 2 - path[:, :, -1] / 2
    assert_close(kernels.levy_areas(4, tau, (2, 3, 19), 7, 5, levels), expected)


def test_the_areas_have_their_law():
    increments, areas = (
        draw(0, 12.0, (40, 50, 20)).ravel()
        for draw in (kernels.brownian_increments, kernels.levy_areas)
    )
    assert np.cov(increments / np.sqrt(12), areas) == pytest.approx(np.eye(2), abs=0.03)


@pytest.mark.parametrize("domain", [sv.Box(32), sv.Periodic(32)])
def test_increments_with_their_areas_replay_a_path_exactly(domain):
    problem = sv.Problem(domain, 0.05, noise=sv.SineNoise(2))
    grid, run = kernels.make_grid(problem), {"tau": 0.01, "samples": 2, "scheme": "auto"}
    shape, levels = (2, 6, grid.motions), grid.area_levels
    increments = kernels.brownian_increments(3, 0.01, shape)
    given = increments, kernels.levy_areas(3, 0.01, shape, levels=levels), levels

    def end(**options):
        return sv.simulate(problem, t_end=0.06, keep_fields=True, **run, **options).u.values

    np.testing.assert_array_equal(end(increments=given), end(seed=3))
    whole = end(increments=(increments, kernels.levy_areas(3, 0.01, shape)))
    errors = [np.abs(one - whole).max() for one in (end(seed=3), end(increments=increments))]
    assert 0 < errors[0] < errors[1] / 2
    np.testing.assert_array_equal(end(increments=tuple(increments)), end(increments=increments))


@pytest.mark.parametrize("time", [0, 0.1])
def test_an_ensemble_repeats_its_own_path_with_any_noises(time):
    dye = sv.Scalar(0.1, noise=sv.SineNoise(1))
    noise = sv.RingNoise(1.5, 0.4, 0.1, correlation_time=time)
    problem = sv.Problem(TORUS, 0.05, noise=noise, scalar=dye)
    drawn, given = (sv.Ensemble(problem, tau=0.02, samples=2, scheme="rk4") for _ in range(2))
    for _ in range(2):
        given.advance(0.06, drawn.increments(0.06, areas=True))
        drawn.advance(0.06)
    assert np.array_equal(drawn.velocity, given.velocity)
    assert np.array_equal(drawn.scalar, given.scalar)


def test_a_checkpoint_knows_the_areas(tmp_path):
    problem, ones = sv.Problem(TORUS, 0.05, noise=sv.SineNoise(1)), np.ones((1, 2, 1))
    run = {"tau": 0.01, "t_end": 0.02, "samples": 1, "scheme": "rk4", "checkpoint": tmp_path / "c"}
    sv.simulate(problem, increments=(ones, ones), **run)
    for other in (ones, (ones, 2 * ones), (ones, ones, 3)):
        with pytest.raises(sv.InputError, match="increments"):
            sv.simulate(problem, increments=other, resume=True, **run)
    with pytest.raises(sv.InputError, match="the areas in increments: the shape"):
        sv.simulate(problem, tau=0.01, t_end=0.02, samples=1, increments=(ones, ones[0]))
