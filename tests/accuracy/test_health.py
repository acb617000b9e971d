"""Runs know their own error."""

import dataclasses
import warnings

import numpy as np
import pytest
import twins
import validate
import xarray as xr
from scaled_flows import heard
from support import QUIET, assert_close, distance, torus, velocity

import savns_numba as sv


def told(problem, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sv.simulate(problem, **options)
    return result, " ".join(str(warning.message) for warning in caught)


@pytest.mark.filterwarnings(QUIET)
def test_reversion_keeps_xi_at_one_in_a_forced_flow():
    assert (
        validate.kolmogorov(200, 32, 0.005)[1]
        < 0.05
        < 0.2
        < validate.kolmogorov(200, 32, 0.005, 1, reversion=0)[1]
    )


def test_reversion_is_the_papers_zero_unless_something_else_feeds_the_flow():
    def rate(problem):
        return told(problem, tau=0.001, t_end=0.001)[0].attrs["reversion"]

    assert [rate(sv.preset(name, modes=48)) for name in ("vortex", "shear-layer", "dipole")] == [
        0,
        0,
        0,
    ]
    assert [
        rate(p)
        for p in (
            sv.preset("cavity", modes=8),
            sv.preset("forced-turbulence"),
            torus(force=("sin(y)", 0)),
        )
    ] == [100] * 3


@pytest.mark.parametrize(
    "domain",
    [
        sv.Box((20, 22), lid="16*x^2*(1-x)^2"),
        sv.Channel((16, 22), lid="1 + sin(2*pi*x)/2"),
        sv.Periodic(24),
    ],
)
def test_the_audits_equal_the_twin_and_the_residual_shrinks_with_tau(domain):
    noise = sv.ModalNoise([("sin(2*pi*y)^2", "sin(2*pi*x)*sin(2*pi*y)^2")])
    problem = sv.Problem(
        domain,
        0.05,
        noise=noise,
        force=("sin(2*pi*y)*(1 + t)", 0),
        drag=0.3,
        initial=sv.RandomField("exp(-k)", 0.1),
    )
    t, beta, tau = twins.twin_of(domain), np.array([[[0.03]]]), 1e-3
    result, _ = told(problem, tau=tau, t_end=tau, increments=beta, snapshots=[0, tau])
    u = np.stack([result.u_mean, result.v_mean], axis=1)
    x, y = np.meshgrid(2 * np.pi * domain.x, 2 * np.pi * domain.y, indexing="ij")
    g = t.cut(0.03 * np.array([np.sin(y) ** 2, np.sin(x) * np.sin(y) ** 2]))
    power = t.inner(np.sin(y) * np.array([1, 1 + tau])[:, None, None, None], u[:, :1])
    power -= 0.05 * t.inner(t.curl(u), t.curl(u)) + 0.3 * t.inner(u, u)
    if domain.WALLS:
        lid = (
            16 * (domain.x * (1 - domain.x)) ** 2
            if isinstance(domain, sv.Box)
            else 1 + np.sin(x[:, 0]) / 2
        )
        power[:, 0, 0, 0] -= 0.05 * (t.curl(u)[:, 0, :, -1] * lid) @ domain.weights.sum(axis=1)
    gained = (
        np.diff(t.inner(u, u).ravel()) / 2
        - t.inner(u[0], g)
        - t.inner(t.project(g), t.project(g)) / 2
    )
    assert_close(result.energy_residual[0, -1], gained - tau * power.mean(), 1e-7)

    coarse, fine = (
        float(told(problem, tau=tau, t_end=1, samples=4)[0].residual_share.mean())
        for tau in (1 / 250, 1 / 4000)
    )
    assert fine < min(coarse / 3, 0.01)


def test_the_thinned_audits_agree_with_the_whole_budget():
    result, _ = told(
        sv.preset("shear-layer", modes=64, viscosity=2e-3, noise=None),
        tau=1e-3,
        t_end=1,
        records=1000,
    )
    whole = (
        result.energy
        - result.energy[:, 0]
        + result.viscous_dissipation.cumulative_integrate("time")
    )
    assert_close(result.energy_residual, whole, 0.05)


@pytest.mark.slow
def test_each_warning_says_what_to_refine():
    _, text = told(sv.preset("vortex"), tau=1 / 200, t_end=0.2, samples=4)
    assert "energy budget misses" in text and "lower tau" in text and "modes" not in text
    result, text = told(
        sv.preset("dipole", modes=96, viscosity=1 / 1250), tau=4e-4, t_end=0.5, scheme="bdf2"
    )
    assert "of the energy budget unexplained; raise modes" in text and "first raise modes" in text
    assert float(result.grid_share[0]) > 0.005
    assert told(sv.preset("vortex"), tau=1 / 3200, t_end=0.2, samples=8)[1] == ""


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("problem", "tau", "t_end", "scheme"),
    [
        (sv.preset("vortex", modes=12, g="2 - cos(u)"), 1 / 400, 0.05, "tav"),
        (sv.Problem(sv.Box(14, lid="16*x^2*(1-x)^2"), 0.005), 0.02, 2, "bdf2"),
        (sv.preset("shear-layer", modes=32, viscosity=2e-3), 2e-3, 0.4, "tav"),
    ],
)
@pytest.mark.breadth(3)
def test_verify_is_within_a_factor_two_and_its_advice_suffices(problem, tau, t_end, scheme):
    def run(tau, modes):
        resized = dataclasses.replace(
            problem, domain=dataclasses.replace(problem.domain, modes=modes)
        )
        result = sv.simulate(
            resized, tau=tau, t_end=t_end, scheme=scheme, samples=4, keep_fields=True
        )
        points = (np.arange(96) + 0.5) / 96
        return velocity(sv.interpolate(result, points, points))

    check = sv.verify(problem, tau=tau, t_end=t_end, scheme=scheme, rel_tol=0.05)
    n = problem.domain.modes[0]
    assert 0.5 < float(check.error_tau) / distance(run(tau, n), run(tau / 128, n)) < 2
    assert 0.5 < float(check.error_modes) / distance(run(tau / 2, n), run(tau / 2, 3 * n)) < 2
    advised = run(float(check.suggested_tau), check.suggested_modes.values)
    assert distance(advised, run(min(tau / 32, float(check.suggested_tau) / 8), 2 * n)) < 0.05


def test_spectra_resolve_the_longest_wave_and_fluxes_close():
    problem = sv.Problem(sv.Periodic((64, 8), size=(8, 1)), 0.5, initial=(0, "sin(pi*x/4)"))
    assert float(
        sv.simulate(problem, tau=0.01, t_end=0.01).spectrum_mean[-1].idxmax()
    ) == pytest.approx(np.pi / 4)
    problem = torus(32, viscosity=0, initial=sv.RandomField("k^4*exp(-k^2/4)"))
    result = sv.simulate(
        problem, tau=1e-4, t_end=2e-4, scheme="rk4", snapshots=[0, 1e-4, 2e-4], fluxes=True
    )
    lost = (result.spectrum_mean[0] - result.spectrum_mean[2]).cumsum() / 2e-4
    assert_close(result.energy_flux_mean[1], lost, 1e-5)
    assert (
        abs(result.enstrophy_flux_mean[1, -1])
        < 1e-12
        < 1e-3
        < abs(result.enstrophy_flux_mean[1]).max()
    )


@pytest.mark.slow
def test_float32_tells_of_an_origin_that_blurs_a_terms_coordinates():
    def run(force):
        problem = sv.Problem(sv.Periodic(8, size=10, origin=(0, 5e6)), 0.1, force=(force, 0))
        return heard(sv.simulate, problem, tau=0.01, t_end=0.1, dtype="float32", scheme="rk4")[1]

    assert "a term that reads y" in run("sin(pi*y/5) * cos(t)")[0]
    assert run("sin(pi*y/5)") == []


def test_a_message_gives_no_value_for_a_parameter_that_varies_in_time():
    series = xr.DataArray([5.0, 7.0], coords={"time": [0, 1]})
    problem = torus(
        initial=("A*sin(x)", 0), force=("F*sin(y)", 0), parameters={"F": series, "A": 2}
    )
    assert "member 0, with A = 2: the initial field" in told(problem, tau=0.01, t_end=0.01)[1]
