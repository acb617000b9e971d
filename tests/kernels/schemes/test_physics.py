"""Exact solutions and published benchmarks."""

import dataclasses

import allen_cahn
import manufactured
import numpy as np
import pytest
import stability
import validate
from support import QUIET, assert_close, velocity

import savns_numba as sv


def test_stokes_decay():
    problem = sv.Problem(sv.Box(24), 0.5, initial=sv.StreamFunction("1e-6*(x*(1-x)*y*(1-y))^2"))
    energy = sv.simulate(problem, tau=2e-5, t_end=0.4, scheme="bdf2").energy[0]
    rate = np.log(energy.sel(time=0.3) / energy.sel(time=0.4)) / (2 * 0.5 * 0.1)
    assert float(rate) == pytest.approx(52.344691168, rel=1e-6)
    energy = sv.simulate(problem, tau=2e-5, t_end=0.4).energy[0]
    rate = np.log(energy.sel(time=0.3) / energy.sel(time=0.4)) / (2 * 0.5 * 0.1)
    assert float(rate) == pytest.approx(52.344691168, rel=5e-4)  # Backward Euler: λντ/2.


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.slow
def test_spectral_convergence_in_space():
    errors = np.array([manufactured.error("bdf2", 2e-5, (n + 3, n)) for n in (8, 12, 16)])
    assert errors[0] / errors[1] > 100
    assert errors[1] / errors[2] > errors[0] / errors[1]  # Faster than any power.


@pytest.mark.parametrize(("scheme", "order"), [("tav", 1), ("bdf2", 2)])
def test_order_in_time_on_a_manufactured_solution(scheme, order):
    coarse, fine = (manufactured.error(scheme, tau) for tau in (1 / 400, 1 / 800))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("dealias", ["2/3", "3/2", "none"])
def test_taylor_green(dealias):
    domain = sv.Periodic((15, 16), size=2 * np.pi, origin=(-1, 2), dealias=dealias)
    problem = sv.Problem(domain, 0.1, initial=("sin(x)*cos(y)", "-cos(x)*sin(y)"))
    result = sv.simulate(problem, tau=1e-3, t_end=1, scheme="bdf2")
    assert_close(result.energy, np.pi**2 * np.exp(-0.4 * result.time), 1e-7)
    assert_close(
        result.p_mean, (np.cos(2 * result.x) + np.cos(2 * result.y)) / 4 * np.exp(-0.4), 1e-5
    )
    result = sv.simulate(problem, tau=1e-3, t_end=1)
    assert_close(result.energy[0, -1], np.pi**2 * (1 + 2e-4) ** -2000, 1e-7)


@pytest.mark.slow
def test_shear_layer():
    for name, found in validate.shear_layer().items():
        np.testing.assert_allclose(found, validate.SHEAR_LAYER[name], rtol=2e-3)


@pytest.mark.filterwarnings("ignore:the energy budget")
def test_variance_of_a_linear_mode_under_additive_noise():
    """A shear mode has no convection, and so weak a noise leaves η at 1."""
    amplitude, rate, samples = 1e-3, 0.1 * (2 * np.pi) ** 2, 6000
    noise = sv.ModalNoise([("sqrt(2)*sin(2*pi*y)", 0)], [amplitude])
    for tau in (0.1, 0.025):
        result = sv.simulate(
            sv.Problem(sv.Periodic(8), 0.1, noise=noise),
            tau=tau,
            t_end=1,
            samples=samples,
            records=1,
        )
        found, factor = 2 * float(result.energy[:, -1].mean()), (1 + tau * rate) ** -2
        exact = amplitude**2 * tau * factor * (1 - factor ** round(1 / tau)) / (1 - factor)
        assert abs(found / exact - 1) < 3 * np.sqrt(2 / samples)
        continuous = amplitude**2 * (1 - np.exp(-2 * rate)) / (2 * rate)
        assert tau < 0.1 or abs(found / continuous - 1) > 3 * np.sqrt(2 / samples)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
def test_cavity(scheme):
    extrema, drift = validate.cavity(100, 56, 4e-3, 24, scheme)
    np.testing.assert_allclose(extrema, validate.CAVITY[100], rtol=5e-3)
    assert drift < 1e-4


def test_the_lid_moves_at_its_speed():
    problem = sv.Problem(sv.Box((20, 18), size=(2, 1), lid="sin(pi*x/2)^2"), 0.5)
    result = sv.simulate(problem, tau=2e-3, t_end=10, scheme="bdf2")
    assert_close(result.u_mean[0, :, -1], np.sin(np.pi * result.x / 2) ** 2, 1e-5)
    assert np.abs(result.u_mean[0, :, 0]).max() < 1e-5


def test_dipole_before_the_collision():
    result = sv.simulate(sv.preset("dipole", modes=112), tau=2e-4, t_end=0.25, scheme="bdf2")
    np.testing.assert_allclose(
        result.energy[0, [0, -1]], [2, validate.DIPOLE["energy"][0]], rtol=2e-3
    )
    np.testing.assert_allclose(
        result.enstrophy[0, [0, -1]], [800, validate.DIPOLE["enstrophy"][0]], rtol=5e-3
    )


RING = sv.Problem(
    sv.Periodic((32, 24), size=(3, 2)), 5e-3, drag=0.2, noise=sv.RingNoise(9, 2, 0.05)
)


@pytest.mark.parametrize(("tau", "scheme"), [(4e-3, "tav"), (1e-3, "tav"), (4e-3, "bdf2")])
def test_ring_forcing_closes_its_energy_budget(tau, scheme):
    rate, error = validate.ring_budget(RING, tau, 0.4, 300, scheme)
    assert abs(rate - 0.05) < 3 * error < 0.05 * 0.05


def test_ring_forcing_has_the_stated_spectrum_and_no_divergence():
    problem = dataclasses.replace(RING, viscosity=0, drag=0, noise=sv.RingNoise(9, 2, 1e-9))
    result = sv.simulate(problem, tau=1, t_end=1, samples=1000, keep_fields=True)
    assert np.abs(result.p).max() < 1e-12 * np.abs(result.u).max()
    k = (
        np.hypot(
            *np.meshgrid(np.fft.fftfreq(32, 3 / 32), np.fft.fftfreq(24, 2 / 24), indexing="ij")
        )
        * 2
        * np.pi
    )
    power = (np.abs(np.fft.fft2(result.vorticity)) ** 2).mean(axis=0)
    ratio = (power / np.exp(-((k - 9) ** 2) / 8))[(np.abs(k - 9) < 8) & (k > 0)]
    assert np.abs(ratio / ratio.mean() - 1).max() < 4.5 / np.sqrt(1000)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("domain", "noise"),
    [
        (RING.domain, RING.noise),
        (RING.domain, sv.ModalNoise([("sin(pi*y)", "x")], [0.3])),
        (sv.Box(15), sv.ModalNoise([("sin(pi*y)", "x")], [0.3])),
    ],
)
def test_a_g_that_only_looks_variable_equals_the_constant(domain, noise):
    problems = [sv.Problem(domain, 0.1, noise=noise, g=g) for g in (0.5, "0.5 + 0*u")]
    results = [sv.simulate(problem, tau=1e-3, t_end=0.01, keep_fields=True) for problem in problems]
    assert_close(*map(velocity, results))


def test_moments_stay_bounded_where_the_plain_scheme_blows_up():
    for scheme in ("tav", "bdf2"):
        for tau in (1, 0.1):
            roots, failed = stability.moments(scheme, tau, samples=16)
            assert failed == 0
            assert float(roots.to_dataarray().max()) < 20
    assert stability.moments("semi-implicit", 0.1, samples=16)[1] == 16


@pytest.mark.slow
def test_the_allen_cahn_example_has_the_linear_growth_rate():
    """A small first mode is constant along the streamlines, and grows at 1 - 2π²κ."""
    (found,), _ = allen_cahn.run(1, 1e-5, g=0.0, stirring=0.5)
    factor = (1 + 0.005) / (1 + 0.005 * 0.01 * 2 * np.pi**2)
    assert found == pytest.approx(1e-10 / 4 * factor**400, rel=1e-7)
