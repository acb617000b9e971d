"""Exact solutions in which two terms meet."""

import dataclasses

import numpy as np
import pytest
from support import QUIET, assert_close, torus

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)
SCHEMES = ["tav", "bdf2", "rk4"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", ["velocity", "salt"])
def test_the_pressure_takes_the_gradient_part_of_transport_noise(kind, scheme):
    """σ = (sin y, 0) on v = ε cos x has the potential -½ε sin x cos y, of either kind."""
    noise = sv.TransportNoise([("sin(y)", 0)], kind)
    problem = torus(16, viscosity=0, initial=(0, "1e-3*cos(x)"), transport=noise)
    path = np.full((1, 20, 1), 1e-4)
    result = sv.simulate(
        problem, tau=1e-3, t_end=0.02, scheme=scheme, keep_fields=True, increments=path
    )
    shape = -0.5e-3 * np.sin(result.x) * np.cos(result.y)
    assert_close(result.p_integral[0], 2e-3 * shape, 1e-2)
    assert_close(result.p[0], 0.1 * shape, 1e-2)


@pytest.mark.parametrize("kind", ["velocity", "salt"])
def test_a_uniform_transport_only_shifts_the_pressure(kind):
    cells = ("sin(x)*cos(y)", "-cos(x)*sin(y)")
    problem = torus(16, viscosity=0, initial=cells, transport=sv.TransportNoise([(1, 0)], kind))
    result = sv.simulate(
        problem, tau=0.01, t_end=0.1, scheme="rk4", increments=np.full((1, 10, 1), 0.02)
    )
    assert_close(result.p_mean[0], (np.cos(2 * result.x - 0.4) + np.cos(2 * result.y)) / 4, 1e-6)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
def test_a_run_with_transport_noise_goes_on_between_walls(scheme):
    sigma = ("sin(pi*x)^2*sin(2*pi*y)/9", "-sin(2*pi*x)*sin(pi*y)^2/9")
    start = sv.RandomField("exp(-k)", 0.1)
    problem = sv.Problem(sv.Box(20), 0.05, initial=start, transport=sv.TransportNoise([sigma]))
    options = {"tau": 1e-3, "scheme": scheme, "keep_fields": True}
    half, whole = (sv.simulate(problem, t_end=t, **options) for t in (0.01, 0.02))
    later = dataclasses.replace(problem, initial=half)
    rest = sv.simulate(later, t_start=0.01, t_end=0.02, **options)
    for name in ("u", "p", "p_integral"):
        assert_close(rest[name], whole[name], 1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.slow
def test_float32_sums_the_pressure_in_float64(scheme, tmp_path):
    cells = ("sin(x)*cos(y)", "-cos(x)*sin(y)")
    problem = torus(8, viscosity=1, initial=cells, force=[f"2*{part}" for part in cells])
    options = {"tau": 1e-2, "scheme": scheme, "dtype": "float32", "keep_fields": True}
    result = sv.simulate(problem, t_end=1000, average=(999, 1000), **options)
    assert_close(result.p_average, result.p, 1e-5)
    sv.simulate(problem, t_end=1, checkpoint=tmp_path / "c", **options)
    resumed = sv.simulate(problem, t_end=2, checkpoint=tmp_path / "c", resume=True, **options)
    assert resumed.p_integral.equals(sv.simulate(problem, t_end=2, **options).p_integral)


def test_bdf2_keeps_its_order_with_beta_and_a_force_of_the_flow():
    problem = torus(8, viscosity=0, beta=5, initial=(0, "cos(x)"), force=("-u/2", "-v/2"))
    errors = []
    for tau in (0.02, 0.01):
        result = sv.simulate(problem, scheme="bdf2", tau=tau, t_end=2)
        errors.append(float(abs(result.v_mean * np.e - np.cos(result.x + 10)).max()))
    assert errors[1] < min(1e-4, errors[0] / 3.5)


def test_beta_only_turns_what_bdf2_makes_of_a_noise_in_proportion_to_the_flow():
    def amplitude(beta):
        noise = sv.ModalNoise([(1, 1)])
        problem = torus(8, viscosity=0.1, beta=beta, initial=(0, "cos(x)"), noise=noise, g="u")
        result = sv.simulate(problem, scheme="bdf2", tau=0.05, t_end=1)
        return np.fft.rfft(result.v_mean[0, :, 0])[1]

    assert amplitude(7) == pytest.approx(amplitude(0) * np.exp(7j), rel=1e-12)


def test_fluxes_are_those_of_the_advecting_field():
    start = sv.RandomField("k^4*exp(-k^2/4)")
    problem = torus(32, viscosity=0, initial=start, advecting=("(1 + 9*t)*sin(y)", "cos(x)"))
    times = [0.0999, 0.1, 0.1001]
    result = sv.simulate(
        problem, tau=1e-4, t_end=0.1001, scheme="rk4", snapshots=times, fluxes=True
    )
    lost = (result.spectrum_mean[0] - result.spectrum_mean[2]).cumsum() / 2e-4
    assert_close(result.energy_flux_mean[1], lost, 1e-5)


@pytest.mark.parametrize(("kind", "share"), [("salt", 1), ("velocity", 1 / 4)])
def test_the_eddy_viscosity_of_kraichnans_noise(kind, share):
    noise = sv.TransportNoise.kraichnan(0.1, exponent=-2, largest_wavenumber=8, kind=kind)
    problem = torus(32, viscosity=0, initial=("1e-6*sin(y)", 0), transport=noise)
    result = sv.simulate(problem, tau=2e-3, t_end=0.1, scheme="rk4", samples=200)
    left = 2e6 * (result.u_mean * np.sin(result.y)).mean()
    assert -np.log(float(left)) / 0.01 == pytest.approx(share, rel=0.2)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("scalar", [None, sv.Scalar(1e-6, initial=293, buoyancy=(0, 2e-3))])
@pytest.mark.slow
def test_gravity_does_not_swamp_a_slow_flow_in_float32(scheme, scalar):
    start = sv.StreamFunction("1e-5*sin(pi*x)^2*sin(pi*y)^2")
    problem = sv.Problem(sv.Box(16), 1e-6, force=(0, -9.81), initial=start, scalar=scalar)
    single, double = (
        sv.simulate(problem, scheme=scheme, tau=0.1, t_end=50, dtype=dtype, keep_fields=True)
        for dtype in ("float32", "float64")
    )
    for name in ("u", "p", "p_integral"):
        assert_close(single[name], double[name], 1e-4)


@pytest.mark.parametrize(
    "domain",
    [sv.Periodic(8, size=2 * np.pi), sv.Channel((8, 16), size=(1, np.pi))],
    ids=["periodic", "channel"],
)
def test_a_radius_weighs_stratonovich_noise_as_it_does_any_force(domain):
    """A shear of k = 1 obeys da = w·a(-ν dt + ∘dβ) with w = 1/(1 + 1/R²), in each member."""
    problem = sv.Problem(
        domain,
        0.1,
        initial=("sin(y)", 0),
        noise=sv.ModalNoise([(1, 1)]),
        g="u",
        calculus="stratonovich",
        deformation_radius="R",
        parameters={"R": [1, 0.5]},
    )
    increments = np.random.default_rng(3).normal(size=(2, 1000, 1)) / 1000**0.5
    energy = sv.simulate(problem, scheme="auto", tau=1e-3, t_end=1, increments=increments).energy
    exact = np.array([1 / 2, 1 / 5]) * (increments.sum(axis=(1, 2)) - 0.1)
    assert np.abs(np.log(energy[:, -1] / energy[:, 0]) / 2 - exact).max() < 2e-3
