"""Lyapunov exponents against exact rates, and against the growth of a small difference."""

import json

import numpy as np
import pytest
import xarray as xr
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba.files.report import summary

pytestmark = pytest.mark.filterwarnings(QUIET)

TORUS = sv.Periodic(32, size=2 * np.pi)
CHAOS = sv.Problem(
    TORUS,
    1 / 30,
    drag=0.05,
    force=("sin(3*y)", 0),
    initial=sv.RandomField("k^4 * exp(-k^2/4)", 20),
    noise=sv.RingNoise(3, 1, 0.001),
)


def test_a_box_at_rest_has_the_eigenvalues_of_stokes():
    """The first four of the unit square, which are known to ten digits."""
    result = sv.lyapunov(sv.Problem(sv.Box(24), 1), tau=2e-4, t_end=0.8, transient=0.6, count=4)
    assert_close(result.exponents, [-52.3446911, -92.1243940, -92.1243940, -128.209584], 1e-5)
    assert result.standard_error.max() < 1e-2


def test_a_torus_at_rest_has_two_mean_flows_and_then_its_longest_waves():
    domain = sv.Periodic(16, size=(2 * np.pi, np.pi))
    problem = sv.Problem(domain, 0.5, drag=0.25, beta=2)
    result = sv.lyapunov(problem, tau=0.05, t_end=50, transient=40, count=5)
    assert_close(result.exponents, [-0.25, -0.25, -0.75, -0.75, -2.25], 1e-8)


def test_kolmogorovs_flow_grows_as_its_eigenvalue_says():
    """ψ = exp(ikx)·Σaₙexp(iny) about u = sin(y) (Meshalkin and Sinai, 1961)."""
    nu, k, n = 0.2, 0.5, np.arange(-20, 21)
    squares = k**2 + n**2
    coupling = k / 2 * (np.eye(41, k=1) - np.eye(41, k=-1)) * (squares - 1) / squares[:, None]
    rate = np.linalg.eigvals(coupling - nu * np.diag(squares)).real.max()
    domain = sv.Periodic((8, 40), size=(2 * np.pi / k, 2 * np.pi))
    problem = sv.Problem(domain, nu, initial=("sin(y)", 0), force=(f"{nu} * sin(y)", 0))
    result = sv.lyapunov(problem, tau=0.05, t_end=120, transient=100, count=2)
    assert rate > 0.1
    assert_close(result.exponents, [rate, rate], 1e-6)


def test_conduction_turns_unstable_at_rayleighs_rate():
    """Between free-slip walls, with Pr = 1: σ = √(Ra·k²/q) - q, where q = k² + π²."""
    domain = sv.Channel((8, 16), size=(2 * 2**0.5, 1), walls=("free-slip", "free-slip"))
    heat = sv.Scalar(1, walls={"bottom": 1, "top": 0}, buoyancy=(0, "Ra"))
    problem = sv.Problem(domain, 1, scalar=heat, parameters={"Ra": [800, 1000]})
    result = sv.lyapunov(problem, tau=0.002, t_end=8, transient=7)
    assert_close(result.exponents, np.sqrt(result.Ra.values / 3) - 1.5 * np.pi**2, 1e-5)


@pytest.mark.parametrize("buoyancy", [0, 100])
@pytest.mark.parametrize("rise", [0, 1])
@pytest.mark.breadth(3)
def test_the_units_change_nothing_even_in_a_short_run(buoyancy, rise):
    def exponents(length, time, degree):
        walls = {"bottom": (293 + rise) * degree, "top": 293 * degree}
        lift, diffusivity = buoyancy * length / time**2 / degree, length**2 / time
        heat = sv.Scalar(diffusivity, walls=walls, buoyancy=(0, lift))
        problem = sv.Problem(sv.Box(12, size=length), 7 * diffusivity, scalar=heat)
        return sv.lyapunov(problem, tau=time / 200, t_end=time, count=2).exponents * time

    assert_close(exponents(1e-3, 7, 1e4), exponents(1, 1, 1), 1e-7)


def test_samples_on_one_path_do_not_lower_the_error_of_their_mean():
    problem = sv.Problem(sv.Periodic(8), 1, noise=sv.ModalNoise([(1, 1)]), g="u")
    result = sv.lyapunov(problem, tau=0.01, t_end=5, paths=[0] * 9, samples=9)
    assert_close(summary(result)["exponent_se"], result.standard_error[0], 1e-6)


@pytest.mark.slow
def test_chaos_has_the_growth_of_a_small_difference():
    """Two members share a path, and their difference is scaled back after each unit of time."""
    run = {"tau": 0.025, "seed": 1}
    result = sv.lyapunov(CHAOS, t_end=150, transient=50, **run)
    pair, logs = sv.Ensemble(CHAOS, samples=2, paths=[0, 0], scheme="rk4", **run), []
    for _ in range(150):
        u, other = pair.velocity
        size = np.linalg.norm(other - u)
        logs.append(np.log(size / 1e-6))
        pair.velocity = np.array([u, u + 1e-6 / size * (other - u)])
        pair.advance(1)
    exponent, error = result.exponents.item(), result.standard_error.item()
    assert exponent > 4 * error
    assert abs(np.mean(logs[50:]) - exponent) < 3 * error


def test_each_member_has_its_own_bits_on_any_threads():
    run = {"tau": 0.025, "t_end": 2, "count": 3}
    result = sv.lyapunov(CHAOS, samples=3, threads=2, **run)
    xr.testing.assert_identical(result, sv.lyapunov(CHAOS, samples=3, threads=1, **run))
    last = sv.lyapunov(CHAOS, first_sample=2, **run)
    np.testing.assert_array_equal(last.running[0], result.running[2])
    np.testing.assert_array_equal(result.running[:, -1], result.exponents)


def test_exponents_that_rounding_hides_are_warned_of():
    with pytest.warns(sv.PrecisionWarning, match="rounding hides them; lower tau"):
        sv.lyapunov(sv.Problem(sv.Periodic(8), 1), tau=2, t_end=50, count=4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"count": 0}, "count"),
        ({"count": 500}, "count is 500, .*; raise modes"),
        ({"transient": 1}, "transient is as long as the run"),
        ({"scheme": "tav"}, "tav is not; use rk4"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(sv.InputError, match=words):
        sv.lyapunov(CHAOS, tau=0.025, t_end=1, **options)


@pytest.mark.parametrize("samples", [1, 2])
@pytest.mark.breadth(2)
def test_the_command(savns, samples):
    flags = "--modes", 16, "--t-end", 0.05, "--count", 2, "--samples", samples, "--quiet"
    status, out, _ = savns("lyapunov", *flags, "--json", "--output", "a.nc", "--plot")
    result = sv.load("a.nc")
    assert status == 0 and result.sizes["sample"] == samples
    assert_close(json.loads(out)["exponent"], result.exponents.mean("sample"))
    own = sv.lyapunov(sv.load_problem(result), tau=result.tau, t_end=0.05, count=2, samples=samples)
    xr.testing.assert_identical(result, own)
    assert len(sv.plot(result.isel(sample=0)).axes[0].lines) == 3
