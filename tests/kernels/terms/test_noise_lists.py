"""Sums of noises, modes that are given by their curl, and thermal noise."""

import numpy as np
import pytest
import xarray as xr
from scipy import linalg
from support import QUIET, assert_close, torus, velocity

import savns_numba as sv

PARTS = [sv.SineNoise(2), sv.RingNoise(2, 0.5, 0.3), sv.ModalNoise([("sin(y)", 0), (0, 1)], [2, 3])]
RUN = {"scheme": "rk4", "tau": 0.01, "t_end": 0.04, "keep_fields": True}


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("g", [1e-9, "1e-9 * (2 + cos(x))"])
def test_the_noises_of_a_list_add_up(g):
    """They are so weak that convection does not count."""
    rng, problems = np.random.default_rng(0), [torus(16, noise=part, g=g) for part in PARTS[1:]]
    own = [rng.standard_normal((1, 4, problem.motions)) for problem in problems]
    each = [
        velocity(sv.simulate(p, increments=i, **RUN)) for p, i in zip(problems, own, strict=True)
    ]
    whole = sv.simulate(torus(16, noise=PARTS[1:], g=g), increments=np.dstack(own), **RUN)
    assert_close(velocity(whole), sum(each), 1e-7)


@pytest.mark.filterwarnings(QUIET)
def test_a_list_keeps_the_path_of_its_first_noise_and_is_stored():
    silent = sv.ModalNoise([np.ones((2, 16, 16))], [0])
    result = sv.simulate(torus(16, noise=[PARTS[0], silent, silent]), **RUN)
    assert_close(velocity(result), velocity(sv.simulate(torus(16, noise=PARTS[0]), **RUN)))
    xr.testing.assert_identical(sv.simulate(sv.load_problem(result), **RUN), result)


def test_a_mode_may_be_given_by_its_curl():
    by_curl = torus(8, noise=sv.ModalNoise([sv.Vorticity("cos(2*y)")]))
    result = sv.simulate(by_curl, **RUN)
    plain = sv.simulate(torus(8, noise=sv.ModalNoise([("-sin(2*y)/2", 0)])), **RUN)
    assert_close(velocity(result), velocity(plain))
    assert sv.load_problem(result) == by_curl


DOMAINS = {
    "periodic": sv.Periodic(12, size=(1, 1.3)),
    "channel": sv.Channel((12, 12), size=(1.5, 1), walls=("no-slip", "free-slip")),
    "box": sv.Box(12, size=(1, 1.3)),
}


@pytest.mark.filterwarnings("ignore::savns_numba.TimeStepWarning")
@pytest.mark.parametrize("scheme", ["auto", "bdf2"])
@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.slow
def test_each_slow_stokes_mode_holds_half_of_kt(name, scheme):
    """The flow is linear, so the responses to single impulses give its covariance exactly.

    That is kT times a projection, whose leading eigenvalues are the modes' ‖u‖².
    """
    problem = sv.Problem(DOMAINS[name], 0.02, noise=sv.ThermalNoise(kT=1e-16))
    tau, count = 0.001, problem.motions
    members = sv.Ensemble(problem, scheme=scheme, tau=tau, samples=count)
    members.advance(tau, increments=np.eye(count)[:, None] * tau**0.5)
    roots, covariance, lengths = (
        np.sqrt(problem.domain.weights),
        0,
        np.repeat(2 ** np.arange(9), 10),
    )
    before = (members.velocity * roots).reshape(count, -1)
    for steps in lengths:
        members.advance(steps * tau, increments=np.zeros((count, steps, count)))
        now = (members.velocity * roots).reshape(count, -1)
        covariance += steps * (before.T @ before + now.T @ now) / 2
        before = now
    np.testing.assert_allclose(linalg.eigvalsh(covariance)[-20:], 1e-16, 0.05)


@pytest.mark.filterwarnings("ignore::savns_numba.TimeStepWarning")
@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.breadth(2)
def test_thermal_noise_is_not_told_to_raise_modes(name):
    problem = sv.Problem(DOMAINS[name], 0.02, noise=sv.ThermalNoise(kT=1e-6))
    assert (
        sv.simulate(problem, scheme="auto", tau=0.002, t_end=1, samples=2).spectral_tail.min() > 0.1
    )


def test_thermal_noise_heeds_a_drag_or_refuses_it():
    problem = torus(8, viscosity=0.01, drag=2, noise=sv.ThermalNoise(1e-6))
    result = sv.simulate(problem, scheme="rk4", tau=0.05, t_end=2, samples=512, sampling="sobol")
    assert_close(result.energy[:, -1].mean(), problem.motions * 1e-6 / 2, 0.01)
    with pytest.raises(sv.InputError, match="cannot keep its temperature under drag"):
        sv.Problem(DOMAINS["box"], 1, drag=1, noise=sv.ThermalNoise(1))


def test_a_trace_of_thermal_noise_does_not_hide_a_coarse_grid():
    problem = sv.Problem(sv.Box(10, lid="sin(pi*x)^2"), 1e-4, noise=sv.ThermalNoise(1e-20))
    with pytest.warns(sv.SimulationWarning, match="cannot hold the layers"):
        sv.simulate(problem, scheme="stream", tau=0.01, t_end=0.5)
