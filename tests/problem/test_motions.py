"""One Brownian path on any grid."""

import numpy as np
import pytest
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba import kernels
from savns_numba.problem.motions import path_numbers

pytestmark = pytest.mark.filterwarnings(QUIET)

TURN = 2 * np.pi
WAVE_NOISES = {
    "a ring that the coarse grid cuts": sv.RingNoise(4, 1.5, 1e-12),
    "an endless spectrum": sv.SpectralNoise("k^-3", 1e-12),
    "a band": sv.SpectralNoise("(k > 2) * (k < 13)", 1e-12),
}
OTHER_NOISES = {"sines": sv.SineNoise(3), "modes": sv.ModalNoise([("sin(y)", 0), (0, "sin(x)")])}
GRIDS = [
    (TURN, 32, 48),
    (TURN, (32, 64), (64, 40)),
    ((2 * TURN, TURN), (64, 32), (64, 64)),
    ((TURN, 1.5 * TURN), 48, (40, 72)),
]


def phases(field, reach=(10, 10)):
    """Those of the forced waves tell their paths, whatever amplitude the grid gives them."""
    waves = np.fft.fft2(field)[np.ix_(*(np.arange(-k, k + 1) for k in reach))]
    return np.where(abs(waves) > 1e-4 * abs(waves).max(), np.sign(waves), 0)


def one_step(size, modes, scheme="bdf2", **terms):
    problem = sv.Problem(sv.Periodic(modes, size=size), 0, **terms)
    return sv.simulate(problem, tau=0.01, t_end=0.01, scheme=scheme, keep_fields=True).isel(
        sample=0
    )


@pytest.mark.parametrize("scheme", ["bdf2", "rk4"])
@pytest.mark.parametrize(("size", "one", "other"), GRIDS)
@pytest.mark.parametrize("noise", WAVE_NOISES)
def test_each_wave_keeps_its_path(noise, size, one, other, scheme):
    a, b = (
        phases(one_step(size, modes, scheme, noise=WAVE_NOISES[noise]).vorticity)
        for modes in (one, other)
    )
    assert np.count_nonzero(a) > 100
    assert_close(a, b, 1e-3)


@pytest.mark.parametrize(("size", "one", "other"), GRIDS)
@pytest.mark.parametrize("first", WAVE_NOISES | OTHER_NOISES)
@pytest.mark.breadth(3)
def test_a_second_noise_keeps_its_path(first, size, one, other):
    noise = (WAVE_NOISES | OTHER_NOISES)[first]
    dye = sv.Scalar(0, noise=WAVE_NOISES["an endless spectrum"])
    a, b = (phases(one_step(size, m, noise=noise, scalar=dye).scalar) for m in (one, other))
    assert_close(a, b, 1e-6)
    drift = {"transport": sv.TransportNoise([(0, 1)]), "initial": ("sin(2*y)", 0), "g": 1e-9}
    a, b = (one_step(size, m, "rk4", noise=noise, **drift).u[0, 0] for m in (one, other))
    assert abs(a) > 1e-3
    assert_close(a, b, 1e-6)


@pytest.mark.parametrize("kind", [sv.Box, sv.Channel])
def test_a_second_noise_follows_the_first_between_walls(kind):
    dye = sv.Scalar(0.1, noise=sv.ModalNoise(["1"]))
    for modes in (12, (16, 20)):
        problem = sv.Problem(kind(modes), 1, noise=sv.SineNoise(3), scalar=dye)
        result = sv.simulate(problem, tau=0.01, t_end=0.01)
        beta = kernels.brownian_increments(0, 0.01, (1, 1, 10))
        assert_close(result.scalar_mean.mean(), beta[0, 0, 9])


@pytest.mark.parametrize("first", [sv.RingNoise(3, 0.5, 1), sv.SpectralNoise("k < 5", 1)])
def test_noises_that_the_grid_holds_whole_are_numbered_in_a_row(first):
    kraichnan = sv.TransportNoise.kraichnan(0.1)
    problem = sv.Problem(sv.Periodic(32, size=TURN), 0, noise=first, transport=kraichnan)
    assert np.array_equal(path_numbers(problem), np.arange(problem.motions))


def test_no_two_modes_share_a_motion_when_a_spectrum_has_a_gap():
    noise, dye = sv.SpectralNoise("(k < 3) + (k > 400)", 1), sv.Scalar(1, noise=sv.SineNoise())
    problem = sv.Problem(sv.Periodic(900, size=TURN), 0, noise=noise, scalar=dye)
    assert len(set(path_numbers(problem))) == problem.motions


def test_an_exact_solution_gets_the_path_of_a_second_noise():
    problem = sv.Problem(
        sv.Periodic(16, size=TURN),
        0,
        initial=("sin(y)", 0),
        noise=sv.SpectralNoise("k^-3", 0),
        transport=sv.TransportNoise([(0, 0.3)]),
    )
    table = sv.convergence(
        problem,
        exact=lambda x, y, t, beta: (np.sin(y - 0.3 * beta[-1]), 0),
        taus=[0.02, 0.01],
        t_end=0.2,
        samples=3,
        scheme="rk4",
    )
    assert table.e_u.max() < 1e-6


@pytest.mark.parametrize(
    ("noise", "motions"),
    [(sv.SineNoise(3), 9), (sv.SineNoise(2, independent=True), 8), (sv.RingNoise(2, 1, 0.1), 136)],
)
def test_the_kernels_increments_give_the_path_of_the_seed(noise, motions):
    problem = sv.Problem(sv.Periodic(16, size="2*pi"), 0.1, noise=noise)
    increments = sv.kernels.brownian_increments(3, 0.01, (2, 4, motions))
    run = {"tau": 0.01, "samples": 2, "threads": 1}
    seeded, steered = sv.Ensemble(problem, seed=3, **run), sv.Ensemble(problem, **run)
    shaped = seeded.increments(0.04)
    seeded.advance(0.04)
    steered.advance(0.04, increments)
    np.testing.assert_array_equal(steered.velocity, seeded.velocity)
    own = sv.simulate(problem, t_end=0.04, increments=increments, keep_fields=True, **run)
    np.testing.assert_array_equal(own.u, seeded.velocity[:, 0])
    linear = (
        sv.linearize(problem, times=[0.04], increments=i, **run) for i in (increments, shaped)
    )
    np.testing.assert_array_equal(*(one.velocity for one in linear))
    with pytest.raises(sv.InputError, match=rf"or \(2, 4, {motions}\) in the kernels' order"):
        steered.advance(0.04, increments[..., :1])
