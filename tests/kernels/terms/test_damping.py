"""A rate of decay for each wavenumber."""

import numpy as np
import pytest
import twins
import xarray as xr
from support import QUIET, assert_close, start_of, torus, velocity

import savns_numba as sv

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "rate", ["0.3 + 0.05 * max(0, k^2 - 4)", lambda k: 0.3 + 0.05 * max(0, k * k - 4)]
)
@pytest.mark.parametrize(("scheme", "tolerance"), [("tav", 3e-4), ("bdf2", 1e-6), ("rk4", 1e-12)])
def test_each_wave_decays_at_its_rate(rate, scheme, tolerance):
    problem = torus(viscosity=0, damping=rate, initial=("1 + sin(y) + cos(4*y)", 0))
    result = sv.simulate(problem, tau=1e-3, t_end=1, scheme=scheme, keep_fields=True)
    y, t = result.y.values, result.time.values
    assert_close(
        result.u[0, 0], (1 + np.sin(y)) * np.exp(-0.3) + np.cos(4 * y) * np.exp(-0.9), tolerance
    )
    power = (2 * np.pi) ** 2 * (0.3 * 1.5 * np.exp(-0.6 * t) + 0.9 * 0.5 * np.exp(-1.8 * t))
    assert_close(result.damping_dissipation, power, tolerance)
    assert result.residual_share < 3e-4


@pytest.mark.filterwarnings(QUIET)
def test_a_step_is_the_twins():
    domain = sv.Periodic((24, 20), size=(2, 3))
    problem = sv.Problem(
        domain, 0.01, drag=0.2, damping="sqrt(k) + 1", initial=sv.RandomField("exp(-k)")
    )
    t, result = (
        twins.twin_of(domain),
        sv.simulate(problem, tau=0.01, t_end=0.01, scheme="rk4", keep_fields=True),
    )
    rates = -0.01 * t.k2 - 1.2 - t.k2**0.25
    expected = twins.rk4_step(
        t, start_of(problem), 0, 0.01, rates, lambda u, _: -t.convection(u, u)
    )
    assert_close(velocity(result), expected)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["tav", "bdf2", "rk4"])
def test_it_can_stand_for_the_other_linear_terms_and_adds_to_them(scheme):
    fields = {"initial": sv.RandomField("exp(-k)"), "noise": sv.RingNoise(2, 0.5, 1)}
    named = torus(viscosity=0.1, drag=0.3, hyperviscosity=(2e-3, 2), **fields)
    own = torus(viscosity=0, hyperviscosity=(1e-3, 2), damping="0.3 + k^2/10 + k^4/1000", **fields)
    a, b = (sv.simulate(p, tau=0.01, t_end=0.2, scheme=scheme) for p in (named, own))
    for name in ("energy", "energy_residual", "step_error"):
        assert_close(b[name], a[name], 1e-7)


def test_a_rate_that_is_not_finite_at_0_leaves_the_mean_flow_alone():
    problem = torus(viscosity=0, damping="2 / k^2", initial=("1 + sin(2*y)", 0))
    result = sv.simulate(problem, tau=0.1, t_end=1, scheme="rk4")
    assert_close(result.u_mean[0, 0], 1 + np.exp(-0.5) * np.sin(2 * result.y))


def test_a_function_is_known_again_by_its_rates_on_the_grid(tmp_path):
    run = {"tau": 0.1, "t_end": 0.2, "checkpoint": tmp_path / "c"}
    domain = sv.Periodic(8, size=1e-6)
    first = sv.simulate(sv.Problem(domain, 0, damping=lambda k: 1.0 * (k > 1e7)), **run)
    with pytest.raises(sv.InputError, match="damping has other values"):
        sv.simulate(sv.Problem(domain, 0, damping=lambda k: 2.0 * (k > 1e7)), resume=True, **run)
    again = sv.load_problem(first, damping=lambda k: np.heaviside(k - 1e7, 0))
    xr.testing.assert_identical(sv.simulate(again, resume=True, **run), first)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"damping": "k^2 - 4"}, "damping: the rate is -4 at k = 0, and must be at least 0"),
        ({"damping": lambda k: 5 - k}, "the rate is -2.07 at k = 7.071"),
        ({"damping": lambda k: k * RNG.random()}, "another value"),
        ({"damping": -1}, "must be at least 0"),
        ({"damping": "1 / (k - 1)"}, "damping: some values on the grid are not finite"),
        ({"damping": "x"}, "unknown name 'x'; use k"),
        ({"damping": np.ones((16, 16))}, "give an expression in k"),
        ({"damping": "k", "domain": sv.Box(8)}, "damping needs a periodic domain"),
    ],
)
def test_bad_rates_are_refused(fields, words):
    with pytest.raises(sv.InputError, match=words):
        torus(**fields)


def test_the_flag(savns):
    flags = "--preset", "forced-turbulence", "--t-end", 0.001, "--samples", 1
    assert savns("run", *flags, "--damping", "max(0, k - 9)", "--output", "a.nc")[0] == 0
    assert sv.load_problem("a.nc").damping == "max(0, k - 9)"
    assert sv.load_problem("a.nc", damping="none").damping is None
